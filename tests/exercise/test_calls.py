"""An exercise's calls and warnings, beside real ones."""

import asyncio
import subprocess
import sys
from collections import Counter
from contextlib import asynccontextmanager, closing
from dataclasses import replace

import pytest

from ndnapp.base import clock
from ndnapp.base.errors import InputError
from ndnapp.call.messages.body import NOWHERE, Body, CallerKeys, Kind, Mark, exercise_field
from ndnapp.call.messages.exercise import Exercise, exercise_notice
from ndnapp.call.messages.late_fix import better_placed, with_fix
from ndnapp.call.office import erasure
from ndnapp.call.office.copying import Merge, batch_after
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.exercises import Exercises
from ndnapp.call.office.review import call_log
from ndnapp.call.office.store import OfficeStore
from ndnapp.copss.client import Client
from ndnapp.copss.delivery.store import NodeStore
from ndnapp.copss.publication import Publication
from ndnapp.copss.wire import Type
from ndnapp.credentials.bundle import Bundle
from ndnapp.emulator.shaping import Shape
from ndnapp.geo import Location
from ndnapp.net import tlv
from ndnapp.net.names import name_of
from ndnapp.net.urgency import Urgency
from ndnapp.responder.sending import Sending
from ndnapp.testbed.crew import Crew, Post
from ndnapp.testbed.scenario.schedule import links
from ndnapp.warning.issuing import Issuer, Notice, read_board
from tests.releases import source_of
from tests.support import EAST, IN_EAST, IN_POSTER, bed_of, confirmed, draft, eventually, site
from tests.virtual import town, virtually

OFFICES = {
    "Town": site("r", may_warn="/"),
    "East": site("a", EAST, may_warn="/"),
    "Region": site("r", backup_only=True, backup_m=3000),
}


@asynccontextmanager
async def exercising(forwarder, *others):
    async with bed_of(forwarder, "r:a", OFFICES, unseen_after=2) as bed:
        exercise = Exercises(bed.stores["Town"]).begin("Autumn", others).id
        await eventually(lambda: all(Exercises(bed.stores[each]).get(exercise) for each in others))
        yield bed, exercise


def texts(store):
    return [each.facts.text for each in store.open_calls()]


@pytest.mark.virtual
async def test_an_exercise_s_call_is_worked_like_a_real_one_and_escalates_only_to_those_who_take_part(
    forwarder,
):
    async with (
        exercising(forwarder) as (bed, exercise),
        bed.call("a", draft("Fire").for_exercise(exercise)) as played,
    ):
        store, region = bed.stores["Town"], bed.stores["Region"]
        assert await confirmed(played) == "Town"
        async with bed.call("a", draft("DRILL")):  # No word makes a call an exercise's.
            await eventually(
                lambda: texts(region) and bed.offices["Region"].counters["dropped_others_exercise"], 90
            )
        assert [each.facts.text for each in region.calls()] == ["DRILL"] and not Exercises(region).all()
        assert [(each.exercise, Mark.PRACTICE in each.body.marks) for each in store.open_calls()] == [
            (exercise, True),
            (None, False),
        ]
        assert [bed.offices["Town"].counters[each] for each in ("calls_taken", "exercise_calls_taken")] == [
            1,
            1,
        ]
        (desk := Dispatcher(store)).say(1, "Are you safe?")
        played.say("Yes")
        await eventually(lambda: store.transcript(store.by_number(1)).last_text() == "Yes")
        await eventually(lambda: "Are you safe?" in [each.text for each in played.messages()])
        with pytest.raises(InputError, match="Region takes no part"):
            desk.transfer(1, "Region")
        with pytest.raises(InputError, match="all real, or all of one exercise"):
            desk.say_to_many([1, 2], "This is only an exercise")
        desk.correct(1, {}, IN_EAST)
        assert store.by_number(1).facts.exercise == exercise


@pytest.mark.virtual
async def test_an_unseen_call_reaches_a_backup_that_takes_part_and_can_be_transferred(forwarder):
    async with (
        exercising(forwarder, "Region", "East") as (bed, exercise),
        bed.call("a", draft("Fire").for_exercise(exercise)) as played,
    ):
        await eventually(lambda: texts(bed.stores["Region"]) == ["(EXERCISE) Fire"], 90)
        Dispatcher(bed.stores["Region"]).read(1)
        await eventually(lambda: played.record.answer.office == "Region" and played.record.confirmed)
        Dispatcher(bed.stores["Region"]).transfer(1, "East")
        await eventually(lambda: played.record.answer.office == "East")
        assert [each.exercise for each in bed.stores["East"].open_calls()] == [exercise]


@pytest.mark.virtual
@pytest.mark.parametrize("ender", ["office", "commander"])
async def test_one_action_ends_its_calls_callouts_incidents_and_warnings_and_nothing_real(forwarder, ender):
    staff = {"desk": Post("r", "dispatcher"), "chief": Post("a", "commander"), "ann": Post("a")}
    async with (
        exercising(forwarder, "East") as (bed, exercise),
        Crew(bed.network, staff, bed.centre) as crew,
        bed.call("a", draft("Fire").for_exercise(exercise)) as played,
        bed.call("a", draft("Flood", IN_EAST).for_exercise(exercise)) as in_east,
        bed.call("a", draft("Real")) as real,
        bed.network.connect("r") as connection,
    ):
        await crew.start()
        store = bed.stores["Town"]
        for call in (played, in_east, real):
            await confirmed(call)
        for office, is_exercise in (("Town", True), ("East", True), ("Town", False)):
            notice = Notice(
                {"event": f"{office} {is_exercise}", "severity": "Severe"},
                replace(IN_POSTER, accuracy_m=900),
                1,
                None,
                is_exercise,
            )
            await Issuer(Bundle.load(bed.office_bundle(office)), connection).issue(notice)

        async def warned():
            return [
                each["event"]
                for each in (await read_board(connection, bed.public)).in_force(clock.now(), None)
            ]

        async with Sending(store, crew.responders["desk"].commands.perform) as sending:
            await eventually(lambda: "ann" in crew.responders["desk"].device.ledger.staff)
            numbers = [store.by_id(each.record.id).number for each in (played, real)]
            for number in numbers:
                await sending.send(number, ["ann"])
            with pytest.raises(InputError, match="all real"):
                await sending.join(numbers)
            with pytest.raises(InputError, match="all real"):
                await sending.join(numbers[1:], store.by_number(numbers[0]).incident)
            await eventually(lambda: len(crew.do("ann", "callouts")["callouts"]) == 2)
            assert len(shown := await warned()) == 3 and shown[0] == "Town False"
            if ender == "office":
                Exercises(bed.stores["East"]).end(exercise)
            else:
                await eventually(lambda: crew.do("chief", "exercises")["exercises"])
                crew.do("chief", "end_exercise", exercise=exercise)
            await eventually(lambda: played.record.ended and in_east.record.ended)
            await eventually(
                lambda: [each["exercise"] for each in crew.do("ann", "callouts")["callouts"]] == [None]
            )
            await eventually(lambda: not any(Exercises(each).untold() for each in bed.stores.values()))
            await asyncio.sleep(2)
            assert await warned() == ["Town False"]
            assert (texts(store), texts(bed.stores["East"]), real.record.ended) == (["Real"], [], False)
            assert list(store.crews_out()) == numbers[1:]
            assert [each["exercise"] for each in crew.do("ann", "list")["incidents"]] == [None]
        with pytest.raises(InputError, match="has ended"):
            Dispatcher(store).reopen(numbers[0])
        async with bed.call("a", draft("Late").for_exercise(exercise)) as late:
            await eventually(lambda: late.record.ended)
        assert texts(store) == ["Real"]


@pytest.mark.virtual
async def test_an_office_that_takes_no_part_cannot_end_it_and_a_late_beginning_revives_nothing(forwarder):
    async with (
        exercising(forwarder, "East") as (bed, exercise),
        bed.network.connect("r") as connection,
        Client(connection) as client,
    ):
        book = Exercises(bed.stores["Town"])

        async def tell(office, word):
            await client.hold(exercise_notice(word, Bundle.load(bed.office_bundle(office)).identity, "119"))
            await asyncio.sleep(2)

        begun = book.get(exercise)
        await tell("Region", Exercise(exercise, "Autumn", ("Town", "Region"), 1, 2))
        assert book.going_on() == [begun]
        book.end(exercise)
        await tell("East", begun)
        assert not book.going_on()


@pytest.fixture
def office():
    with closing(OfficeStore(None)) as store:
        store.claim("Town", "119")
        yield store, Exercises(store).begin("Autumn").id


def test_no_export_mixes_them_even_after_erasure(office):
    store, exercise = office
    desk = Dispatcher(store)
    for text, mark in (("Real", None), ("Played", exercise)) * 2:
        desk.close(desk.enter(text, IN_POSTER, exercise=mark).number)
    erasure.erase(store, store.calls()[2:])
    assert [(each["number"], "exercise" in each) for each in call_log(store)] == [(1, False), (3, False)]
    assert [(each["number"], each["exercise"]) for each in call_log(store, exercise)] == [
        (2, exercise),
        (4, exercise),
    ]


def test_a_form_that_is_saved_again_as_real_makes_a_real_call(office):
    store, exercise = office
    desk = Dispatcher(store, "Desk 1", "one action")
    marks = [
        desk.enter("Fire", IN_POSTER, exercise=each).exercise for each in (exercise, exercise, None, None)
    ]
    assert marks == [exercise, exercise, None, None] and len(store.calls()) == 2


def test_a_standby_knows_the_exercise_and_its_end(office):
    store, exercise = office
    with closing(OfficeStore(None)) as standby:
        standby.marks.set("is_standby", 1)
        for is_going_on in (True, False):
            for record in batch_after(store, 0, b"standby").records:
                Merge(standby, b"acting").take(record)
            assert Exercises(standby).get(exercise).is_going_on == is_going_on
            Exercises(store).end(exercise)


def signed(keys, exercise, marks=Mark.PRACTICE, text="Fire"):
    body = Body(
        keys.public, Kind.FIRE, text, "", NOWHERE, False, 0, b"", marks=marks, fields=exercise_field(exercise)
    )
    return body.sign_in_parts(keys)


@pytest.mark.parametrize("text", ["Fire", "Fire " * 100])
def test_a_late_fix_keeps_the_mark_and_cannot_change_it(text):
    keys = CallerKeys(bytes(32))
    played, real = signed(keys, "0a0b0c0d", text=text), signed(keys, None, Mark(0), text)
    placed = with_fix(played, keys, IN_POSTER, 1 << 31)
    assert Body.verified(better_placed(played, placed)).exercise == "0a0b0c0d"
    assert better_placed(real, placed) is None
    assert Body.verified(signed(keys, "0a0b0c0d", Mark(0))).exercise is None  # To 0.2.0 it would be real.


@pytest.mark.slow
def test_release_0_2_0_reads_an_exercise_s_call_as_a_practice(tmp_path):
    wire = signed(CallerKeys(bytes(32)), "0a0b0c0d", text=draft("Fire").for_exercise("0a0b0c0d").text)
    script = f"from ndnapp.call.messages.body import Body; b = Body.verified({wire!r}); print(b.marks.name, b.text)"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=source_of("0.2.0", tmp_path), capture_output=True, text=True
    )
    assert done.stdout == "PRACTICE (EXERCISE) Fire\n", done.stderr


def test_a_full_node_drops_an_exercise_s_parcels_first_and_never_a_real_one_for_them():
    def parcel(number, is_exercise):
        return Publication(name_of("119"), bytes([number]), is_exercise=is_exercise)

    store = NodeStore(None, Counter(), capacity=3)
    for number, is_exercise in enumerate((False, False, True)):
        store.add(parcel(number, is_exercise), 60, "a")
    assert store.get(parcel(2, True).id).publication.urgency == Urgency.EXERCISE
    assert {each: len(ids) for each, ids in store.by_urgency(()).items()} == {
        Urgency.HELD_CALL: 2,
        Urgency.EXERCISE: 1,
    }
    assert store.add(parcel(3, False), 60, "a") and not store.add(parcel(4, True), 60, "b")
    assert store.under(()) == [parcel(each, False).id for each in (0, 1, 3)]
    assert parcel(0, True).id != parcel(0, False).id  # So a marked copy holds no real one back.


@virtually
async def test_a_real_call_overtakes_an_exercise_that_fills_a_slow_link():
    async def seconds_behind(count, is_exercise):
        async with town(links("access:core", Shape(9600, 0.05)), {"Town": "core"}) as world:
            exercise, place = (
                Exercises(world.store("Town")).begin("Autumn").id,
                Location(lat=34.47, lon=135.29),
            )
            crowd = draft("Fire", place).for_exercise(exercise) if is_exercise else draft("Fire", place)
            others = [asyncio.create_task(world.time_call("access", crowd, 900)) for _ in range(count)]
            await asyncio.sleep(3)
            seconds = await world.time_call("access", draft("Real", place), 900)
            await asyncio.gather(*others)  # They are only delayed.
            return seconds

    alone, beside_exercise, in_a_surge = [
        await seconds_behind(*each) for each in ((0, False), (20, True), (20, False))
    ]
    print(
        f"alone {alone:.1f} s, behind an exercise {beside_exercise:.1f} s, behind real calls {in_a_surge:.1f} s"
    )
    assert beside_exercise < 2 * alone < in_a_surge / 2


@virtually
async def test_an_eavesdropper_sees_the_mark_and_who_takes_part_and_no_word():
    async with town(links("access:core"), {"Town": "core", "Region": "access"}) as world:
        mark, place = tlv.element(Type.EXERCISE, b""), Location(lat=34.47, lon=135.29)
        mark += bytes([Type.PAYLOAD])  # Which follows it.

        def overheard():
            return b"".join(world.overheard().values())

        await world.time_call("access", draft("Real words", place))
        assert mark not in overheard()
        exercise = Exercises(world.store("Town")).begin("Autumn drill", ["Region"]).id
        await world.time_call("access", draft("Played words", place).for_exercise(exercise))
        await eventually(lambda: b'"Autumn drill","offices":["Town","Region"]' in overheard())
        assert mark in overheard()
        assert b"words" not in overheard()
