"""The caller's state machine keeps its promises, and the page's copy takes the same steps."""

import asyncio
import dataclasses
import json
import random
import re
import shutil
import subprocess
from typing import get_args
from unittest import mock

import pytest

from ndnapp.base import timers
from ndnapp.call.caller import events, machine, wants
from ndnapp.call.caller.events import Choice
from ndnapp.call.caller.machine import CallState, Schedule
from ndnapp.call.messages.answer import Answer
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.credentials.attributes import Audience
from ndnapp.geo import Location
from ndnapp.testbed.scenario.schedule import links
from tests.support import ROOT, draft
from tests.virtual import town, virtually

ANSWERS = [Answer(name, name.encode()) for name in "ABC"]
PLACED = Audience.FIRST, Audience.NEAR_200, Audience.BACKUP, Audience.LAST_RESORT
needs_node = pytest.mark.skipif(not shutil.which("node"), reason="THE PAGE WAS NOT TESTED: it needs Node.js")


def random_event(rng, state):
    def coin(chance=0.5):
        return rng.random() < chance

    choice = Choice(rng.choice(ANSWERS), state.epoch + rng.randint(0, 2))
    transfer = rng.choice([None, None, choice, state.transfer and state.transfer.choice])
    common = [
        events.Sent(coin()),
        events.Receipted(state.epoch - coin(0.1), coin(0.2), rng.choice([0, 5, 30])),
        events.Receipted(state.epoch, False, 30, b"way back"),
        events.Pinged(coin()),
        events.WatchTaken(),
        events.Released(state.releases if coin(0.8) else ()),
        events.Heard(coin(0.3), coin(0.05), transfer, coin(0.3)),
        events.Tick(),
    ]
    rare = [
        events.Resumed(),
        events.Late(),
        events.MayBeHeld(),
        events.Answered(rng.choice(PLACED), choice.answer),
        events.WatchEnded(coin()),
        events.Wrote(),
        events.ByRadio(),
        events.Claimed(choice),
        events.Revoked() if coin(0.3) else events.Tick(),
    ]
    if coin(0.02):
        return events.Withdrew()
    if state.withdrawn == "asked" and coin(0.3):
        return events.Released(state.releases) if state.releases else events.WithdrawalTaken()
    if state.audiences and coin(0.04):
        return events.Placed(PLACED)
    if not state.audiences or (state.is_placeless and not state.answer and coin(0.2)):
        return events.Signed(rng.choice([PLACED, PLACED, (Audience.LAST_RESORT,)]))
    return rng.choice(common * 2 + rare if state.answer else [events.Sent(coin()), *rare[:4]])


def walk(seed):
    """A first state, and events with their times. The clock is sometimes set back."""
    rng, now, steps = random.Random(seed), 1000.0, []
    schedule = rng.choice([Schedule(), Schedule(), Schedule(None, None), Schedule(2, 0.5, 3)])
    start = state = CallState(schedule, is_practice=rng.random() < 0.1)
    for _ in range(60):
        now += rng.choice([0, 0.25, 1, 1, 2, 3, 8, 19, -50 * (rng.random() < 0.2)])
        steps.append((event := random_event(rng, state), now))
        state = machine.apply(state, event, now)
    return start, steps


def states(start, steps):
    return [start := machine.apply(start, event, now) for event, now in steps]


def as_in_the_page(value):
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, Answer):
        return {"office": value.office, "key": value.office_key.hex()}
    if dataclasses.is_dataclass(value) or hasattr(value, "_asdict"):
        fields = vars(value) if dataclasses.is_dataclass(value) else value._asdict()
        kind = {"type": type(value).__name__} if isinstance(value, events.Event | wants.Want) else {}
        camel = {re.sub("_(.)", lambda found: found[1].upper(), name): each for name, each in fields.items()}
        return kind | {name: as_in_the_page(each) for name, each in camel.items()}
    return list(map(as_in_the_page, value)) if isinstance(value, list | tuple) else value


def replay_in_the_page(traces):
    lines = "\n".join(
        json.dumps(
            {"start": None if start == CallState() else as_in_the_page(start), "steps": as_in_the_page(steps)}
        )
        for start, steps in traces
    )
    command = "node", ROOT / "tests/javascript/machine_peer.js"
    printed = subprocess.run(command, input=lines, capture_output=True, text=True, check=True).stdout
    for (start, steps), line in zip(traces, printed.splitlines(), strict=True):
        for (event, now), state, theirs in zip(steps, states(start, steps), json.loads(line), strict=True):
            assert theirs == as_in_the_page([state, machine.wanted(state), state.is_unseen(now)]), event


@needs_node
def test_the_page_takes_the_same_steps_on_random_walks():
    traces = list(map(walk, range(150)))
    assert {type(event) for _, steps in traces for event, _ in steps} == set(get_args(events.Event))
    ever_wanted = {type(e) for trace in traces for state in states(*trace) for e in machine.wanted(state)}
    assert ever_wanted == set(get_args(wants.Want))
    replay_in_the_page(traces)


@needs_node
@virtually
async def test_the_page_takes_the_same_steps_as_a_real_call_that_is_held_unseen_claimed_and_closed():
    with mock.patch.object(machine, "apply", wraps=machine.apply) as apply:
        async with town(links("access:core core:station"), {"Town": "station", "Region": "core"}) as world:
            world.link("access", "core").up = False
            async with world.call("access", draft(at=Location(lat=34.49, lon=135.31))) as call:
                await asyncio.sleep(4)
                world.link("access", "core").up = True
                await asyncio.sleep(60)
                for name, act in ("Region", Dispatcher.read), ("Region", Dispatcher.close):
                    act(Dispatcher(world.store(name)), 1)
                    await asyncio.sleep(20)
                assert call.record.ended and call.record.answer.office == "Region"
    recorded = [each.args for each in apply.call_args_list]
    assert {events.MayBeHeld, events.Released, events.Claimed} <= {type(each[1]) for each in recorded}
    replay_in_the_page([(recorded[0][0], [each[1:] for each in recorded])])


def test_the_page_s_other_timers_are_those_of_python():
    folder = ROOT / "ndnapp/web/pages/sealing"
    tables = re.findall(
        r"const SECONDS = {(.*?)}", "".join(map(type(folder).read_text, folder.glob("*.js"))), re.S
    )
    theirs = re.findall(r"(\w+): ([\d.]+)", " ".join(tables))
    ours = [getattr(timers, re.sub("([A-Z])", r"_\1", name).upper()) for name, _ in theirs]
    assert len(ours) > 8 and [getattr(each, "longest", each) for each in ours] == [
        float(s) for _, s in theirs
    ]


@pytest.mark.parametrize("seed", range(40))
def test_a_call_is_never_left_with_nothing_to_wait_for(seed):
    before, steps = walk(seed)
    for state in states(before, steps):
        wanted = machine.wanted(state)
        is_asking = any(isinstance(each, wants.Attempt | wants.Confirm) for each in wanted)
        is_asking |= state.is_given_up and bool(wanted)  # Then it waits for a node to take its word.
        assert is_asking or state.ended or (state.has_receipt and not state.is_revoked)
        assert all(
            each.behind in (None, *wanted[:at]) for at, each in enumerate(wanted) if hasattr(each, "behind")
        )
        assert not state.confirmed or state.has_receipt
        assert state.epoch >= before.epoch + (state.answer != before.answer)
        assert state.released >= before.released and state.ended >= before.ended
        before = state
