"""Monkeys at two desks of one office and one of another, with callers and a crew."""

import asyncio
import random
import re
from contextlib import AsyncExitStack, suppress

import pytest

from ndnapp.base.errors import InputError
from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.call.office.dispatch import HELP_IS_COMING, Dispatcher
from tests.support import IN_POSTER, draft, eventually
from tests.web.browsing import browsing
from tests.web.desks import LAPTOP
from tests.web.monkey import Monkey

STEPS = 14


class Desk(Monkey):
    def __init__(self, shift, office, name):
        super().__init__(shift.web, f"{office} {name}")
        self.shift, self.office, self.name = shift, office, name
        self.store = shift.web.showcase.bed.stores[office]

    def actions(self):
        on_calls = {self.take: 3, self.reply: 5, self.reply_while_taken: 2, self.urgent: 1, self.close: 3}
        rarer = {self.reopen: 1, self.enter: 1, self.send_help: 2, self.transfer: 2}
        return {**on_calls, **rarer, self.reload: 1, self.change_link: 3, self.wait_minutes: 1}

    async def loaded(self):
        link, self.link = self.link, "up"
        assert await self.until(lambda: self.page.locator(".calls h2:not(:empty)").count())
        self.link = link

    async def choose(self):
        """The call that is then on the screen, if it is of this shift."""
        await self.pass_time(3100)
        await self.page.evaluate(_CHOOSE, self.rng.random())
        return await self.on_screen()

    async def on_screen(self):
        number = re.match(r"Call (\d+)", await self.page.locator(".chosen h2").text_content())
        return number and self.shift.calls.get(self.store.by_number(int(number[1])).body.text)

    async def press(self, name):
        """False if that opened no dialog."""
        return await self.tap(name) and bool(await self.page.locator("dialog").count())

    async def confirm(self, name):
        """A dispatcher waits a while for the answer, and then puts the dialog away."""

        async def is_over():
            return not await self.page.locator("dialog:not(:has([role=alert]:not(:empty)))").count()

        await self.tap(name)
        assert await self.until(is_over)
        if is_refused := await self.page.locator("dialog").count():
            await self.page.keyboard.press("Escape")
        return not is_refused

    async def take(self):
        if call := await self.choose():
            call.touched_by.add(self.name)
            await self.tap("TakeT")

    async def reply(self, meanwhile=None):
        field = self.page.get_by_label("Message")
        if not (call := await self.choose()) or not await field.is_visible():
            return
        call.touched_by.add(self.name)
        for _ in range(self.rng.choice([1, 2])):
            await field.focus()
            await self.page.keyboard.press("End")
            await self.page.keyboard.type(word := self.shift.new_word())
            call.replies.append((self, word))
            if meanwhile:
                await meanwhile(call)
            await self.page.keyboard.type(" Keep calm\n")

    async def reply_while_taken(self):
        async def colleague_acts(call):
            call.touched_by.add("Ben")
            number = call.at(self.store).number
            with suppress(InputError):
                Dispatcher(self.store).take(number, "Ben")
            await asyncio.sleep(0.3)
            await self.pass_time(5000)
            await asyncio.sleep(0.1)
            if call.at(self.store).taken_by == "Ben":
                with suppress(InputError):
                    Dispatcher(self.store).release(number)

        await self.reply(colleague_acts)

    async def urgent(self):
        if call := await self.choose():
            call.may_be.add("urgent")
            call.touched_by.add(self.name)
            await self.tap("Urgent1")

    async def close(self):
        if (call := await self.choose()) and await self.press("CloseC"):
            call.may_be.add("closed")
            call.touched_by.add(self.name)
            call.seen += await self.page.locator(".thread").text_content()
            await self.confirm("Close")

    async def reopen(self):
        if call := await self.on_screen():
            call.touched_by.add(self.name)
            await self.tap("ReopenO")

    async def enter(self):
        assert await self.press("Enter a callN")
        call = self.shift.add(self.shift.new_word())
        call.touched_by.add(self.name)
        await self.page.get_by_label("What has happened?").fill(call.text)
        await self.page.get_by_label("Coordinates, or").fill(
            "34.5, 135.3" if self.office == "Misaki" else "34.5, 135.35"
        )
        while not await self.confirm("Save"):
            self.link = "up"
            assert await self.press("Enter a callN")
        assert await self.on_screen() in (call, None)

    async def send_help(self):
        if not (call := await self.choose()) or not await self.press("Send helpS"):
            return
        assert await self.until(lambda: self.page.locator("dialog :is(.tick, .ticks .note)").count())
        if await (box := self.page.get_by_label("medic-1")).count():
            call.may_be.add("sent")
            call.touched_by.add(self.name)
            await box.evaluate("(box) => box.click()")
        await self.confirm("Send help")

    async def transfer(self):
        if (call := await self.choose()) and await self.press("TransferX"):
            call.may_be.add("transferred")
            call.touched_by.add(self.name)
            await self.page.get_by_label("Office", exact=True).fill(
                "east" if self.office == "Misaki" else "misaki"
            )
            await self.confirm("Transfer")


_CHOOSE = """(share) => {
  const entries = document.querySelectorAll(".queue button");
  entries[Math.floor(share * entries.length)]?.click();
}"""


class Meant:
    def __init__(self, text, line=None):
        self.text, self.line = text, line
        self.replies, self.written, self.seen = [], [], ""
        self.may_be, self.touched_by = set(), set()

    def copies(self, store):
        return [each for each in store.calls() if each.body.text == self.text]

    def at(self, store):
        return next(iter(self.copies(store)), None)


class Shift:
    """The pages stay open from one seed to the next, as they would."""

    def __init__(self, web):
        self.web, self.bed = web, web.showcase.bed
        self.desks = [Desk(self, "Misaki", "Ann"), Desk(self, "Misaki", "Kei"), Desk(self, "East", "Jun")]

    def new_word(self):
        self.words += 1
        return f"<{self.seed}.{self.words}>"

    def add(self, text, line=None):
        return self.calls.setdefault(text, Meant(text, line))

    async def new_caller(self):
        place = IN_POSTER.moved(self.rng.uniform(0, 1000), self.rng.uniform(0, 360))
        line = await self.lines.enter_async_context(
            self.bed.call("access", draft(text := self.new_word(), place))
        )
        self.add(text, line)
        await eventually(lambda: line.record.is_settled)

    async def caller_writes(self):
        if staying := [each for each in self.calls.values() if each.line and not each.line.record.ended]:
            (call := self.rng.choice(staying)).written.append(self.new_word())
            call.line.say(call.written[-1])

    async def crew_answers(self):
        if cards := self.web.do("medic-1", "callouts")["callouts"]:
            with suppress(InputError):
                self.web.do(
                    "medic-1", "answer_callout", step="accepted", callout=self.rng.choice(cards)["id"]
                )

    async def play(self, seed):
        self.seed, self.rng, self.words, self.calls, story = seed, random.Random(seed), 0, {}, []
        for desk in self.desks:
            desk.rng, desk.story = self.rng, story
        async with AsyncExitStack() as self.lines:
            await self.new_caller()
            await self.new_caller()
            for _ in range(STEPS):
                (desk,) = self.rng.choices(self.desks, [3, 3, 1])
                actions = {**desk.actions(), self.new_caller: 1, self.caller_writes: 6, self.crew_answers: 1}
                (action,) = self.rng.choices(list(actions), list(actions.values()))
                story.append(f"{desk.name}: {action.__name__}")
                await action()
            for desk in self.desks:
                desk.link = "up"
            for _ in range(200):
                for desk in self.desks:
                    await desk.pass_time(1600)
                if not (differences := await self.differences()):
                    break
                await asyncio.sleep(0.2)
            assert not differences, f"seed {seed}: {differences}, after {story}"
        await self.tidy()

    async def differences(self):
        found = []
        for call in self.calls.values():
            copies = [(store, each) for store in self.bed.stores.values() for each in call.copies(store)]
            held = [(store, each) for store, each in copies if not each.has_left]
            if len(held) != 1:
                found.append(f"{call.text} is held {len(held)} times")
                continue
            found += [f"{call.text} {each}" for each in self._unmeant(call, copies)]
            found += [f"{call.text} {each}" for each in await self._unheard(call, *held[0])]
        return found

    def _unmeant(self, call, copies):
        for store, each in copies:
            facts = {
                "urgent": each.priority == "urgent",
                "closed": each.closed_at,
                "sent": store.sent(each.number),
            }
            facts["transferred"] = each.transfer_to
            yield from (f"is {name}" for name, is_so in facts.items() if is_so and name not in call.may_be)
            yield from (
                f"was handled by {e.by}" for e in each.entries if e.by and e.by not in call.touched_by
            )

    async def _unheard(self, call, store, stored):
        found, texts = [], [e for e in store.transcript(stored).whole_call() if e.kind == MessageKind.TEXT]
        if [each.text for each in texts if not each.outgoing] != call.written:
            found.append("lacks its caller's words")
        if stored.closed_at and any(each not in call.seen for each in call.written):
            found.append("is closed, with words that were not on the screen")
        replies = [each.text for each in texts if each.outgoing and each.text != HELP_IS_COMING]
        words = re.findall(r"<[\d.]+>", "".join(replies))
        for desk, _ in dict(call.replies).items():
            key = f"draft call {call.at(desk.store).number}"
            words += re.findall(
                r"<[\d.]+>", await desk.page.evaluate("(key) => localStorage[key] ?? ''", key)
            )
        if sorted(words) != sorted(word for _, word in call.replies):
            found.append(f"has the replies and drafts {words}, for {[word for _, word in call.replies]}")
        if call.line and call.line.record.ended and "closed" not in call.may_be:
            found.append("has ended for its caller")
        cards = [
            each for each in self.web.do("medic-1", "callouts")["callouts"] if each["call"] == stored.id.hex()
        ]
        if store.sent(stored.number) and not any(
            all(w in each["text"] for w in call.written) for each in cards
        ):
            found.append(f"has the cards {[each['text'] for each in cards]}")
        return found

    async def tidy(self):
        for card in self.web.do("medic-1", "callouts")["callouts"]:
            for step in ("arrived", "clear"):
                self.web.do("medic-1", "answer_callout", step=step, callout=card["id"])
        for store in self.bed.stores.values():
            await eventually(lambda store=store: not any(e.offer for e in store.open_calls()))
            for each in store.open_calls():
                Dispatcher(store).close(each.number)


async def play(seeds):
    async with browsing() as web:
        shift = Shift(web)
        for desk in shift.desks:
            await desk.open(web.showcase.link(desk.office, desk.name), viewport=LAPTOP)
        for seed in seeds:
            await shift.play(seed)


@pytest.mark.slow
async def test_what_was_stored_is_what_was_meant():
    await play(range(4))


@pytest.mark.long
@pytest.mark.timeout(900)
@pytest.mark.parametrize("first", range(0, 200, 10))
async def test_200_seeds(first):
    await play(range(first, first + 10))
