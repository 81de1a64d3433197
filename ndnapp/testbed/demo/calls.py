"""The demo: a small network around the poster's example."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple

import shapely

from ndnapp.base.errors import NdnappError
from ndnapp.base.tasks import until
from ndnapp.call.caller.call import Call, State
from ndnapp.call.caller.machine import Schedule
from ndnapp.call.caller.outbox import Draft
from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.call.messages.body import Kind
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.opener import Outcome
from ndnapp.emulator.network import Network
from ndnapp.emulator.topology import topology_of
from ndnapp.geo.area import Area
from ndnapp.geo.location import Location
from ndnapp.kgc.centre import OfficeOptions
from ndnapp.testbed.bed import POSTER_PREDICATE, Bed, Plan, Site
from ndnapp.testbed.demo.incident import play_incident

_SCHEDULE = Schedule(backup_after=1.5)
_PATIENCE_SECONDS = 20


class _Scene(NamedTuple):
    title: str
    draft: Draft
    expected: str


_SCENES = [
    _Scene(
        "The poster's example",
        Draft("119", "Fire on the second floor", Location(lat=34.49, lon=135.31), Kind.FIRE),
        "Poster",
    ),
    _Scene(
        "Ten metres past its eastern border: a key reaches a little beyond its area, but only East covers it",
        Draft("119", "My father has collapsed", Location(lat=34.49, lon=135.33011), Kind.AMBULANCE),
        "East",
    ),
    _Scene(
        "The police, from the first spot",
        Draft("110", "A break-in", Location(lat=34.49, lon=135.31)),
        "Police",
    ),
    _Scene("No fix, so the carrier's circle is used", Draft("119", "I am trapped", None), "Poster"),
    _Scene(
        "From a place at sea, which only a backup key reaches and this carrier does not",
        Draft("119", "Our boat is sinking", Location(lat=34.50, lon=135.24)),
        "Regional",
    ),
]


def _plan() -> Plan:
    poster = Area.from_predicate(POSTER_PREDICATE)
    east = Area(shapely.Polygon([(135.33, 34.46), (135.36, 34.47), (135.355, 34.51), (135.33, 34.53)]))
    region = Area.from_predicate("135 < x < 135.8 and 34.2 < y < 35.1")
    offices = {
        "Poster": Site("west", poster),
        "East": Site("east", east),
        "Tokyo": Site("east", Area.from_predicate("139.6 < x < 139.9 and 35.5 < y < 35.8")),
        "Regional": Site("core", region, OfficeOptions("119", backup_only=True)),
        "Police": Site("west", poster, OfficeOptions("110")),
    }
    return Plan(["core"], offices, {"access": Location(lat=34.49, lon=135.315, accuracy_m=1500)})


async def run_demo(forwarder: str, say: Callable[[str], None]) -> None:
    """Raises NdnappError if anything goes otherwise than it should."""
    say(f"Starting four nodes (forwarder: {forwarder}), with new keys:\n")
    say("    caller -- access -- core (rendezvous) -- west: offices Poster, and Police for 110")
    say("                         |  \\")
    say("           office Regional   east: offices East and Tokyo")
    say(f"\nThe key of the office Poster is {POSTER_PREDICATE}.")
    network = Network(topology_of(["access:core", "core:west", "core:east"]), forwarder)
    async with Bed(network, _plan()) as bed:
        for scene in _SCENES:
            try:
                await asyncio.wait_for(_play(bed, scene, say), _PATIENCE_SECONDS)
            except TimeoutError:
                raise NdnappError(f"the demo got stuck at: {scene.title}") from None
        say("\nEvery call reached the right office.")
        await play_incident(bed, say)


async def _play(bed: Bed, scene: _Scene, say: Callable[[str], None]) -> None:
    received, opened = bed.tally(*Outcome), bed.tally(Outcome.OURS, Outcome.OUTSIDE)
    draft = scene.draft
    place = f" at {draft.fix.lat}, {draft.fix.lon}" if draft.fix else ""
    say(f'\n{scene.title}\n  call to /{draft.service}{place}: "{draft.text}"')
    async with bed.call("access", draft, schedule=_SCHEDULE) as call:
        await call.until(lambda: call.record.confirmed)
        await until(lambda: all(office.intake.idle for office in bed.offices.values()), 5)
        record = call.record
        assert record.answer and record.answered_at
        stored = bed.stores[record.answer.office].by_id(record.id)
        if record.answer.office != scene.expected or not stored:
            raise NdnappError(
                f"{record.answer.office} answered, but the call belongs in {scene.expected}'s store"
            )
        milliseconds = (record.answered_at - record.made_at) * 1000
        say(f"  received by    {', '.join(received())}")
        say(f"  opened by      {', '.join(opened())}")
        say(f"  answered by    {record.answer.office}, in {milliseconds:.0f} ms")
        say(f"  location       {stored.verdict}: {stored.verdict_reason}")
        if scene is _SCENES[0]:
            await _converse(call, Dispatcher(bed.stores[scene.expected]), stored.number, say)


async def _converse(call: Call, dispatcher: Dispatcher, number: int, say: Callable[[str], None]) -> None:
    dispatcher.say(number, "An engine is on its way. Is anyone inside?")
    await call.until(
        lambda: call.state == State.READ and any(m.kind == MessageKind.TEXT for m in call.messages())
    )
    call.say("No, we are all out.")
    await call.until(lambda: all(message.delivered for message in call.messages()))
    for message in call.messages():
        if message.kind == MessageKind.TEXT:
            say(f'  {"caller" if message.outgoing else "dispatcher":15}"{message.text}"')
