"""Whatever a caller does on the page, the offices have what was meant, and nothing else."""

from dataclasses import dataclass, field

import pytest

from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.call.messages.body import Mark
from ndnapp.call.office.dispatch import Dispatcher
from tests.web.browsing import browsing, close, needs_libraries
from tests.web.monkey import Monkey
from tests.web.test_sealed_calls import WITHOUT_WASM

HERE = {"latitude": 34.49, "longitude": 135.31, "accuracy": 20}
_SCREEN = """() => {
  const shown = (selector) => [...document.querySelectorAll(selector)].filter((each) => each.checkVisibility());
  return {
    buttons: shown("button").map((each) => each.textContent),
    thread: shown(".thread li").map((each) => each.textContent).join("|"),
    isPractice: shown(".banner.practice").length > 0,
    isPlaced: shown("main")[0]?.innerText.includes("34.49000"),
    hasFocus: document.activeElement !== document.body,
  };
}"""


@dataclass
class Meant:
    text: str
    kind: str
    messages: list = field(default_factory=list)
    replies: list = field(default_factory=list)
    is_withdrawn: bool = False


class CallersMonkey(Monkey):
    def __init__(self, web, seed):
        super().__init__(web, seed)
        self.store, self.calls, self.words = web.showcase.bed.stores["Misaki"], [], 0
        self.earlier = len(self.store.calls())

    async def screen(self):
        screen = await self.page.evaluate(_SCREEN)
        screen["call"] = next((each for each in self.calls if each.text in screen["thread"]), None)
        assert not (screen["call"] and screen["isPractice"]), "a real call is under the practice banner"
        return screen

    async def loaded(self):
        async def is_ready():
            screen = await self.screen()
            return screen["isPlaced"] or screen["thread"]

        assert await self.until(is_ready)

    async def possible(self):
        screen = await self.screen()
        by_button = {
            "Send emergency call": {self.call: 14, self.practise: 4},
            "Send a practice call": {self.send_practice: 8},
            "Make a real call": {self.leave_practice: 5},
            "Someone is trapped": {self.quick_reply: 7, self.write: 5, self.be_asked: 3},
            "Not awake": {self.answer: 8},
            "Withdraw this call": {self.withdraw: 2},
            "Make a new call": {self.new_call: 2},
        }
        offered = (each for name, each in by_button.items() if name in screen["buttons"])
        return {**self.actions(), **{action: weight for each in offered for action, weight in each.items()}}

    def new_words(self, about):
        self.words += 1
        return f"{about} {self.seed}-{self.words}."

    async def call(self):
        meant = Meant(self.new_words("call"), self.rng.choice(["Fire", "Ambulance"]))
        if not await self.tap(meant.kind):
            return
        field = self.page.get_by_label("What has happened?")
        assert "practice" not in await field.input_value()
        await field.fill(meant.text)
        if await self.tap("Send emergency call"):
            self.calls.append(meant)
            screen = await self.screen()
            assert screen["call"] is meant and screen["hasFocus"]

    async def practise(self):
        if await self.tap("Practise, without calling anyone"):
            await self.page.get_by_label("What has happened?").fill(self.new_words("practice"))

    async def send_practice(self):
        await self.tap("Send a practice call")

    async def leave_practice(self):
        await self.tap("Make a real call")

    async def say(self, words):
        meant = (await self.screen())["call"]
        if await self.tap(words):
            meant.messages.append(words)

    async def quick_reply(self):
        await self.say(self.rng.choice(["Yes", "Someone is trapped", "I cannot speak or hear"]))

    async def answer(self):
        await self.say("Not awake")

    async def write(self):
        meant, words = (await self.screen())["call"], self.new_words("message")
        await self.page.get_by_label("Message").fill(words)
        if await self.tap("Send"):
            meant.messages.append(words)

    async def be_asked(self):
        meant = (await self.screen())["call"]
        for stored in (each for each in self.stored() if each.body.text == meant.text):
            meant.replies.append(words := self.rng.choice(["Is the person awake?", self.new_words("reply")]))
            Dispatcher(self.store).say(stored.number, words)

    async def withdraw(self):
        meant = (await self.screen())["call"]
        if await self.tap("Withdraw this call"):
            meant.is_withdrawn = self.rng.random() < 0.7
            assert await self.tap("Withdraw the call" if meant.is_withdrawn else "Keep my call")

    async def new_call(self):
        if await self.tap("Make a new call") and await self.page.locator("dialog").count():
            assert await self.tap("Make a new call")

    def stored(self):
        return [each for each in self.store.calls()[self.earlier :] if Mark.PRACTICE not in each.body.marks]

    def differences(self):
        stored = self.stored()
        yield from (
            f"not meant: {e.body.text!r}" for e in stored if e.body.text not in [m.text for m in self.calls]
        )
        for meant in self.calls:
            found = [each for each in stored if each.body.text == meant.text]
            if len(found) > 1 or not (found or meant.is_withdrawn):
                yield f"{meant.text} was stored {len(found)} times"
            for call in found:
                whole = [
                    each for each in self.store.transcript(call).whole_call() if each.kind == MessageKind.TEXT
                ]
                heard = [each.text.rpartition("” → ")[2] for each in whole if not each.outgoing]
                if (call.body.kind.name, call.body.location.lat) != (meant.kind.upper(), HERE["latitude"]):
                    yield f"{meant.text} has another kind or place"
                if meant.is_withdrawn:
                    if not call.withdrawn_at and "I no longer need help" not in heard:
                        yield f"the office does not know that {meant.text} was withdrawn"
                elif heard != meant.messages or not all(each.delivered for each in whole if each.outgoing):
                    yield f"{meant.text} has {heard} for {meant.messages}, or a reply has not arrived"

    async def check(self):
        async def agrees():
            return not list(self.differences())

        await self.until(agrees)
        await self.pass_time(1000)
        assert list(self.differences()) == [], (self.seed, self.story)


async def play(seeds):
    needs_libraries()
    async with browsing() as web:
        for seed in seeds:
            monkey = CallersMonkey(web, seed)
            script = WITHOUT_WASM if seed % 4 == 3 else None
            await monkey.open(
                web.showcase.link("caller"), script, geolocation=HERE, permissions=["geolocation"]
            )
            try:
                await monkey.play()
                await monkey.check()
            except AssertionError as error:
                raise AssertionError(f"seed {seed}, after {monkey.story}") from error
            finally:
                await close(monkey.context)


@pytest.mark.slow
async def test_what_was_stored_is_what_was_meant():
    await play([*range(7), 100])  # In the last, two tabs send the same messages.


@pytest.mark.long
@pytest.mark.timeout(900)
@pytest.mark.parametrize("first", range(0, 200, 10))
async def test_200_seeds(first):
    await play(range(first, first + 10))
