"""Each party of the first table in docs/security.md, played with just what it holds."""

import asyncio
import importlib
import random
import re
from collections import Counter
from contextlib import closing
from dataclasses import replace

import pytest
import shapely

from ndnapp.abe import MasterKey
from ndnapp.base import timers
from ndnapp.base.tasks import until
from ndnapp.call.caller.outbox import Outbox
from ndnapp.call.messages.envelope import Form, ciphertext_of
from ndnapp.call.office import erasure
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.opener import Opener, Outcome
from ndnapp.call.office.views import call_fields
from ndnapp.copss.delivery.crowds import Crowds
from ndnapp.copss.delivery.shares import Shares
from ndnapp.copss.publication import lock_for
from ndnapp.copss.wire import BACK, PROBE, RELEASE, Type
from ndnapp.credentials.area_key import DEFAULT_GATE, AreaKey
from ndnapp.credentials.attributes import NEAR, Audience
from ndnapp.credentials.bundle import Bundle
from ndnapp.emulator.shaping import Shape
from ndnapp.geo import Area, Location
from ndnapp.geo.cells import cells_holding, side
from ndnapp.kgc.centre import Centre
from ndnapp.net import packets, tlv
from ndnapp.net.connection import Connection
from ndnapp.net.link import Face
from ndnapp.net.names import name_of
from ndnapp.testbed.bench.leaks import pieces_of
from ndnapp.testbed.scenario.keys import ENROLLED
from ndnapp.testbed.scenario.schedule import links
from ndnapp.web.caller import CallerServer
from ndnapp.web.options import WebOptions
from ndnapp.web.server import Visitor, WebServer
from tests.call.messages.test_sealing import MASTER, attempt, office
from tests.call.parties import Tap, keys_of
from tests.call.test_capture import spellings
from tests.support import IN_POSTER, PNG, POSTER, ROOT, draft
from tests.virtual import town, virtually

# By how each row begins. A test with no module is in this one.
ROWS = {
    "Routers, rendezvous nodes": [
        "test_an_eavesdropper_learns_the_kind_of_each_publication_and_how_long_the_words_are",
        "test_an_eavesdropper_learns_whether_a_dispatcher_saw_the_call_in_time",
        "test_releases_tie_a_calls_parcels_together_and_tell_whether_its_fix_has_an_accuracy",
        "test_the_surplus_mark_tells_whether_a_replayed_call_entered_at_this_node",
        "call.test_capture:test_no_packet_shows_a_place_a_word_or_an_office_and_sizes_never_differ",
    ],
    "The access node": [
        "test_the_access_node_holds_a_call_that_it_cannot_read",
        "test_a_node_that_serves_the_page_has_all_of_the_call",
    ],
    "The covering office": ["test_the_covering_office_reads_everything_and_a_distant_one_nothing"],
    "An office whose border": [
        "test_an_altered_neighbour_has_the_conversation_and_can_keep_the_call_from_an_office_that_is_away",
        "call.messages.test_sealing:test_random_polygons_take_what_they_hold_and_open_nothing_far_beyond",
        "call.test_calls:test_a_neighbour_that_can_open_a_call_stays_silent_and_keeps_nothing",
        "call.test_nobody_else:test_the_covering_office_goes_on_showing_a_call_that_a_neighbour_snatched",
    ],
    "An office whose area touches": [
        "test_an_adjoining_office_tells_its_piece_of_a_gate_cell_from_the_next_and_no_more",
        "call.messages.test_sealing:test_a_near_office_learns_no_more_than_the_gate_cell",
    ],
    "Any other office": [
        "test_another_office_learns_a_coarser_cell_until_the_call_goes_to_those_near",
        "call.messages.test_sealing:test_two_offices_mixing_rows_open_nothing_new",
    ],
    "Backup offices": [
        "test_a_backup_reads_a_call_only_if_the_answer_is_held_up",
        "test_keys_reach_no_further_than_is_said",
        "call.test_reaching_a_person:test_an_unseen_call_comes_whole_to_the_backups_though_its_caller_has_gone",
        "call.test_reaching_a_person:test_a_call_that_is_seen_in_time_goes_nowhere_else",
    ],
    "Offices within 200 m": [
        "test_a_near_office_reads_a_call_after_5_s_and_anyone_sees_which_circle",
        "test_keys_reach_no_further_than_is_said",
    ],
    "An office of last resort": [
        "test_the_last_resort_reads_a_call_after_15_s_or_at_once_if_it_has_no_place"
    ],
    "Anyone who subscribes": ["test_an_eavesdropper_sees_an_office_start_and_whose_notice_of_erasure_passes"],
    "An office's standby": [
        "call.office.test_keeping:test_a_standby_takes_over_and_the_first_machine_returns_as_its_standby"
    ],
    "Anyone in range of a radio": ["test_a_listener_to_the_radio_learns_the_stations_and_no_word_or_place"],
    "An office that transferred": ["test_an_office_that_transferred_a_call_reads_nothing_said_afterwards"],
    "An office that gets a call": [
        "call.office.test_one_record:test_a_backup_gets_what_the_caller_wrote_before_leaving",
        "call.office.test_one_record:test_an_office_that_claims_a_call_for_no_reason_gets_none_of_its_record",
        "call.office.test_one_record:test_only_an_office_can_add_to_a_record",
    ],
    "A revoked office": [
        "kgc.test_centre:test_a_revoked_office_cannot_open_a_call_made_with_the_new_parameters",
        "kgc.test_centre:test_revocation_spreads_from_one_node_and_callers_of_both_generations_get_through",
        "call.test_nobody_else:test_a_caller_with_old_parameters_learns_of_a_revocation_and_leaves_that_office",
    ],
    "The key generation centre": ["test_the_centre_opens_a_call_that_it_saw_and_another_centre_does_not"],
    "A plain router": [
        "test_a_plain_router_sees_prefixes_verbs_and_the_count_of_each_sessions_requests",
        "copss.sessions.test_routers:test_a_whole_call_crosses_and_the_router_sees_nothing_of_it",
    ],
    "A node or an office that traces": [
        "copss.test_trace:test_the_tree_has_every_node_and_office_and_a_trace_only_the_way_of_a_call",
        "copss.test_trace:test_a_trace_shows_neither_one_call_nor_a_conversation_in_a_queue_but_shows_a_surge",
        "copss.test_trace:test_a_node_refuses_all_but_a_fresh_probe_of_a_node_or_an_office",
    ],
    "An eavesdropper on a trace": [
        "copss.test_trace:test_an_eavesdropper_learns_who_traces_and_no_offices_name"
    ],
    "Whoever takes or overhears": [
        "warning.test_census:test_an_eavesdropper_learns_which_warning_is_counted_and_a_digest_of_each_node",
        "warning.test_census:test_only_an_office_or_a_node_may_ask_and_not_too_often",
    ],
    "Anyone who sees an exercise": [
        "exercise.test_calls:test_an_eavesdropper_sees_the_mark_and_who_takes_part_and_no_word"
    ],
    "Whoever reads the logs": [
        "copss.test_fates:test_the_logs_of_all_nodes_do_not_show_which_branch_answered"
    ],
}
LINKS, TOWN = links("access:core core:station"), {"Town": "station"}
WORDS = draft("Fire in the kitchen " * 10, Location(lat=34.491234, lon=135.312345), note="Takes insulin")


def parties():
    table = (ROOT / "docs/security.md").read_text().split("| Party | Learns |")[1].split("\n\n")[0]
    return [row.split("|")[1].strip() for row in table.splitlines()[2:]]


def party_of(start):
    return next(each for each in parties() if each.startswith(start))


def test_every_row_has_tests_that_exist():
    assert [[start for start in ROWS if party.startswith(start)] for party in parties()] == [
        [r] for r in ROWS
    ]
    for tests in ROWS.values():
        assert tests
        for module, _, name in (each.rpartition(":") for each in tests):
            assert name in (vars(importlib.import_module(f"tests.{module}")) if module else globals())


def is_whole(body, words=WORDS):
    return (body.text, body.note, body.location) == (words.text, words.note, words.fix)


async def talk(call, store, said, replied):
    call.say(said)
    Dispatcher(store).say(1, replied)
    await asyncio.sleep(2)


@virtually
async def test_an_eavesdropper_sees_an_office_start_and_whose_notice_of_erasure_passes():
    async with town(LINKS, TOWN) as world:
        tap, store = Tap(world), world.store("Town")
        world.programs["Town"].kill()
        world.programs["Town"].start()
        await world.time_call("access", WORDS)
        Dispatcher(store).close(1)
        erasure.erase(store, store.calls())
        await asyncio.sleep(10)
        (beacon,), (notice,) = tap.forms[Form.BEACON], tap.forms[Form.ERASED]
        assert (
            b"Town" not in beacon.payload and b"Town" in notice.payload and b"kitchen" not in notice.payload
        )


@virtually
async def test_a_listener_to_the_radio_learns_the_stations_and_no_word_or_place():
    async with town({}, {"Town": "core"}, in_earshot=[("core", "access")]) as world:
        await world.time_call("access", WORDS)
        heard = world.overheard()["the radio"]
        assert b"access" in heard and b"core" in heard
        assert not any(each in heard for each in (b"kitchen", b"insulin", b"Town", WORDS.fix.to_bytes()[:8]))


@virtually
async def test_an_eavesdropper_learns_the_kind_of_each_publication_and_how_long_the_words_are():
    async with town(LINKS, TOWN) as world:
        parts = []
        for text in ("Fire", "Flood and smoke", "火" * 1000):
            tap = Tap(world)
            async with world.call("access", draft(text)) as call:
                call.say(text[:300])
                call.send_photo(PNG + text.encode() + bytes(2000))
                await asyncio.sleep(2)
            (first,) = tap.forms[Form.FIRST]
            assert first.descriptor == name_of("119")
            assert ciphertext_of(first)[1].key_id == world.keys.public[ENROLLED].key.id
            assert sorted({len(each.payload) // 1000 for each in tap.frames}) == [0, 1, 6]
            parts.append(len(tap.forms[Form.PART]))
        assert parts[0] == parts[1] < parts[2]


@pytest.mark.parametrize("is_seen", [True, False])
@virtually
async def test_an_eavesdropper_learns_whether_a_dispatcher_saw_the_call_in_time(is_seen):
    async with town(links("access:core core:station", Shape(delay=0.1)), TOWN) as world:
        await world.time_call("access", WORDS)
        tap = Tap(world)
        if is_seen:
            Dispatcher(world.store("Town")).read(1)
        await asyncio.sleep(35)
        (question,) = tap.forms[Form.QUESTION]
        replies = [e.one(Type.REPLY) for e in tap.messages(BACK) if e.one(Type.PUBLICATION_ID) == question.id]
        assert {question.open_reply(each) == b"" for each in replies} == {is_seen}


@pytest.mark.parametrize(("accuracy_m", "releases"), [(None, 4), (30, 5)])
@virtually
async def test_releases_tie_a_calls_parcels_together_and_tell_whether_its_fix_has_an_accuracy(
    accuracy_m, releases
):
    async with town(LINKS, TOWN) as world:
        world.programs["Town"].kill()
        tap, retirement = Tap(world), world._agents["access"].custody._retirement
        given, take = [], retirement.take
        retirement.take = lambda *arguments: given.append(arguments[0]) or take(*arguments)
        async with world.call("access", draft(at=replace(IN_POSTER, accuracy_m=accuracy_m))):
            await asyncio.sleep(2)
            world.programs["Town"].start()
            await asyncio.sleep(2.5)
        assert [len(each) for each in given] == [releases]
        (passed_on,) = {tuple(each.all(Type.RELEASE)) for each in tap.messages(RELEASE)}
        locks = set(map(lock_for, passed_on))
        assert locks == {each.lock for form in (Form.FIRST, Form.PART) for each in tap.forms[form]}


@pytest.mark.parametrize("entered_here", [True, False])
def test_the_surplus_mark_tells_whether_a_replayed_call_entered_at_this_node(entered_here):
    shares, call = (
        Shares(Counter(), lambda _: False, lambda _: None, Crowds(Counter(), None, None)),
        attempt(IN_POSTER),
    )
    if entered_here:
        shares.admit(Face(1), call)
    assert [shares.admit(Face(2), replace(call, payload=bytes([n]))) for n in range(8)][-1].is_surplus
    assert shares.admit(Face(2), call).is_surplus != entered_here


@virtually
async def test_the_access_node_holds_a_call_that_it_cannot_read():
    async with town(LINKS, {}) as world, world.call("access", WORDS) as call:
        await asyncio.sleep(3)
        agent = world._agents["access"]
        held = [agent.store.get(each).publication for each in agent.store.under(name_of("119"))]
        assert call._sealer.attempt(Audience.FIRST, 0) in held
        on_disk = b"".join(each.read_bytes() for each in world.folder.glob("access.db*"))
        assert all(each.payload[:100] in on_disk for each in held)
        secrets = [b"kitchen", b"insulin", call.record.keys.public.verifying_key, *spellings(WORDS.fix)]
        assert sum(each in call.record.body for each in secrets) >= 5, "the search must find plain text"
        assert [each for each in secrets if each in on_disk] == []
        assert "keys" in Bundle.load(world.bundle("Town")).fields
        assert "keys" not in Bundle.load(world.bundle("access")).fields


@virtually
async def test_a_node_that_serves_the_page_has_all_of_the_call(monkeypatch):
    monkeypatch.setattr(WebServer, "_start", lambda _: asyncio.sleep(0))  # No socket.
    async with town(LINKS, TOWN) as world, Connection(world.transport("access"), quiet=True) as connection:
        bundle, path = Bundle.load(world.bundle("access")), world.database("page")
        async with CallerServer(
            WebOptions(), connection, world._agents["access"].orders, bundle, path
        ) as page:
            visitor = Visitor("a" * 64, "127.0.0.1")
            page.routes["call"].run(visitor, "fire", "Fire", WORDS.note, "34.491234, 135.312345")
            assert await until(lambda: world.store("Town").calls(), 10)
            Dispatcher(world.store("Town")).say(1, "Which floor?")
            await asyncio.sleep(2)
        with closing(Outbox(path)) as box:
            (call,) = box.calls()
            assert (call.draft.text, call.draft.note, call.draft.fix) == ("Fire", WORDS.note, WORDS.fix)
            assert b"Which floor?" in [each.body for each in box.transcript(call).whole_call()]


@virtually
async def test_the_covering_office_reads_everything_and_a_distant_one_nothing():
    async with town(LINKS, TOWN) as world:
        tap = Tap(world)
        async with world.call("access", WORDS) as call:
            await call.until(lambda: call.record.is_settled)
            await talk(call, world.store("Town"), "Third floor", "Stay low")
        assert is_whole(tap.calls_opened(keys_of(world, "Town"))[Form.FIRST])
        read = tap.conversation(world.store("Town").by_number(1))
        assert b"Third floor" in read and b"Stay low" in read
        assert not tap.calls_opened(keys_of(world, "West"))


@pytest.mark.parametrize(("away_s", "alerts"), [(10, ["taken_elsewhere"]), (timers.RETIREMENT + 10, [])])
@virtually
async def test_an_altered_neighbour_has_the_conversation_and_can_keep_the_call_from_an_office_that_is_away(
    away_s, alerts, monkeypatch
):
    monkeypatch.setattr(Opener, "_is_ours", lambda *_: True)
    async with town(LINKS, {**TOWN, "East": "core"}) as world:
        for each in ("Town", "East"):
            world.programs[each].kill()
        tap = Tap(world)
        async with world.call("access", draft(at=Location(lat=34.49, lon=135.32999))) as call:
            await asyncio.sleep(2)  # So that nodes hold it.
            world.programs["East"].start()
            await call.until(lambda: call.record.is_settled)
            await talk(call, world.store("East"), "Third floor", "Stay low")
        assert b"Third floor" in tap.conversation(world.store("East").by_number(1))
        await asyncio.sleep(away_s)
        world.programs["Town"].start()
        await asyncio.sleep(60)
        assert [call_fields(each)["alert"] for each in world.store("Town").open_calls()] == alerts


def hits(opener, place, audience=Audience.FIRST):
    """All that an office can tell of a call that it cannot open: which of its trapdoors match."""

    def walk(tests):
        found = [each for each in tests if each.trapdoor.matches(ciphertext)]
        return [hit for each in found for hit in (each.trapdoor.to_bytes(), *walk(each.within))]

    ciphertext = ciphertext_of(attempt(place, audience=audience))[1]
    key = opener.keys.calls[audience, MASTER.public.id]
    assert key.secret.decrypt(ciphertext) is None
    return walk(key._tests)


def in_cell(cell, east, north):
    return Location(
        lon=(cell.column + east) * side(cell.level) - 180, lat=(cell.row + north) * side(cell.level) - 90
    )


def box_in(cell, *corners):
    low, high = in_cell(cell, *corners[:2]), in_cell(cell, *corners[2:])
    return Area(shapely.box(low.lon, low.lat, high.lon, high.lat))


GATE = cells_holding(IN_POSTER)[DEFAULT_GATE - 8].ancestor(12).quarters()[0]


def test_an_adjoining_office_tells_its_piece_of_a_gate_cell_from_the_next_and_no_more():
    area, rng = box_in(GATE, 0.51, 0.01, 1.49, 0.99), random.Random(1)
    opener = office(area, level=15)
    west, east = (
        {tuple(hits(opener, in_cell(GATE, x + rng.uniform(0, 0.49), rng.random()))) for _ in range(4)}
        for x in (0, 1.51)
    )
    assert len(west) == len(east) == 1 and west != east
    assert not hits(office(area, gate=None, level=15), in_cell(GATE, 0.2, 0.5))
    assert list(pieces_of(area)[1].values()) == pytest.approx([19.7 / 2] * 2, rel=0.05)


def test_another_office_learns_a_coarser_cell_until_the_call_goes_to_those_near():
    opener = office(box_in(GATE, 0.51, 0.01, 1.49, 0.99), level=15)
    north_west, north_east = in_cell(GATE, 0.1, 1.95), in_cell(GATE, 1.9, 1.95)
    assert hits(opener, north_west) == hits(opener, north_east) != []
    assert not hits(opener, Location(lat=-40, lon=20))
    # Its key for those near is for a wider area, which does touch these gate cells.
    wider = office(box_in(GATE, 0.51, 0.01, 1.49, 0.8), level=15)
    assert hits(wider, north_west) == hits(wider, north_east)
    assert hits(wider, north_west, Audience.NEAR_2500) != hits(wider, north_east, Audience.NEAR_2500)


@pytest.mark.parametrize("is_held_up", [False, True])
@virtually
async def test_a_backup_reads_a_call_only_if_the_answer_is_held_up(is_held_up):
    async with town(LINKS, TOWN) as world:
        tap, keys = Tap(world), keys_of(world, "Region")
        if is_held_up:
            world.link("core", "station").muted.add("station")
        async with world.call("access", WORDS):
            await asyncio.sleep(4.9)
            assert tap.forms[Form.FIRST] and not tap.calls_opened(keys)
            await asyncio.sleep(8)
        opened = {form: is_whole(body) for form, body in tap.calls_opened(keys).items()}
        assert opened == ({Form.BACKUP: True} if is_held_up else {})


@pytest.mark.parametrize(("accuracy_m", "form"), [(200, 5), (201, 6), (2501, 7)])
@virtually
async def test_a_near_office_reads_a_call_after_5_s_and_anyone_sees_which_circle(accuracy_m, form):
    fix = replace(Location(lat=34.53, lon=135.3).moved(150, 0), accuracy_m=accuracy_m)
    async with town(LINKS, {}) as world:
        tap, keys = Tap(world), keys_of(world, "Town")
        del keys[0]  # For the first attempt. Its cells are of 2 km here, and reach the caller.
        async with world.call("access", words := replace(WORDS, fix=fix)):
            await asyncio.sleep(4.9)
            assert not tap.calls_opened(keys)
            await asyncio.sleep(2)
        assert {each for each in tap.forms if each.audience in NEAR} == {form}
        assert is_whole(tap.calls_opened(keys)[form], words)


@pytest.mark.parametrize(
    ("audience", "level", "said_km"),
    [
        (Audience.BACKUP, 15, 1.7),
        (Audience.NEAR_200, 16, 0.9),
        (Audience.NEAR_2500, 14, 3.6),
        (Audience.NEAR_20000, 12, 15),
    ],
)
def test_keys_reach_no_further_than_is_said(audience, level, said_km):
    """At worst: at the equator, where the key's area just touches the corner of a cell."""
    cell, radius = cells_holding(Location(lat=0.001, lon=10))[level - 8], NEAR.get(audience, 0)
    corner = in_cell(cell, 0, 0).moved(radius * 1.04 - 3, 225)
    area = Area(shapely.box(corner.lon - 1e-5, corner.lat - 1e-5, corner.lon, corner.lat))
    opener = office(area, level=19, audience="first" if radius else "backup")
    key, furthest = opener.keys.calls[audience, MASTER.public.id], in_cell(cell, 0.999, 0.999)
    assert key.open(ciphertext_of(call := attempt(furthest, audience=audience))[1])
    assert (area.metres_to(furthest) - radius) / 1000 == pytest.approx(said_km, rel=0.04)
    assert opener.decide(call).outcome == Outcome.OUTSIDE
    assert not key.open(ciphertext_of(attempt(in_cell(cell, 1.001, 1.001), audience=audience))[1])
    said = party_of("Offices within" if radius else "Backup offices").partition("up to")[2]
    assert f"{said_km:g}" in re.findall(r"[\d.]+", said)


@pytest.mark.parametrize(("fix", "after_s"), [(Location(lat=-40, lon=20), 15), (None, 3)])
@virtually
async def test_the_last_resort_reads_a_call_after_15_s_or_at_once_if_it_has_no_place(fix, after_s):
    """With no fix, the 3 s go on looking for a carrier."""
    async with town(LINKS, {}) as world:
        tap, keys = Tap(world), keys_of(world, "Region")
        async with world.call("access", replace(WORDS, fix=fix)):
            await asyncio.sleep(after_s - 0.1)
            assert not tap.calls_opened(keys)
            await asyncio.sleep(3)
        assert {form: body.note for form, body in tap.calls_opened(keys).items()} == {
            Form.LAST_RESORT: WORDS.note
        }
        assert not tap.calls_opened(keys_of(world, "Town"))


@virtually
async def test_an_office_that_transferred_a_call_reads_nothing_said_afterwards():
    async with town(LINKS, {**TOWN, "West": "core"}) as world:
        tap, old, new = Tap(world), world.store("Town"), world.store("West")
        async with world.call("access", WORDS) as call:
            await call.until(lambda: call.record.is_settled)
            await talk(call, old, "Third floor", "Stay low")
            Dispatcher(old).transfer(1, "West")
            await call.until(lambda: call.record.answer.office == "West" and call.record.confirmed)
            await talk(call, new, "By the window", "We see you")
        words = b"Third floor", b"Stay low", b"By the window", b"We see you"
        assert [each in tap.conversation(old.by_number(1)) for each in words] == [True, True, False, False]
        assert all(each in tap.conversation(new.by_number(1)) for each in words[2:])


@virtually
async def test_the_centre_opens_a_call_that_it_saw_and_another_centre_does_not():
    async with town(LINKS, TOWN) as world:
        tap = Tap(world)
        await world.time_call("access", WORDS)
        await asyncio.sleep(1)
        with closing(Centre(world.keys.params().parent.parent / "kgc")) as centre:
            master = MasterKey.from_bytes(centre.generations[1])
    # It need not know the place: a key of the coarsest cells is for a whole region.
    own, other = (
        AreaKey.issue(each, "119", Audience.FIRST, POSTER.widened(200_000), None, 8)
        for each in (master, MASTER)
    )
    assert is_whole(tap.calls_opened([own])[Form.FIRST])
    assert not tap.calls_opened([other])


@virtually
async def test_a_plain_router_sees_prefixes_verbs_and_the_count_of_each_sessions_requests():
    async with town(links("phone:x x:core core:station"), TOWN) as world:
        tap = Tap(world)
        await world.time_call("phone", WORDS)
    frames = [
        packets.parse_frame(wire)
        for source, target, wire in tap.captured
        if (source, target) == ("x", "core")
    ]
    names = [
        packets.parse_interest(each.packet).name
        for each in frames
        if each.packet[:1] == bytes([tlv.INTEREST])
    ]
    names = [each for each in names if each[:3] != PROBE]  # A probe, which holds nothing of a call.
    assert {each[:4] for each in names} == {
        name_of("ndn", "core", "copss", verb) for verb in ("open", "sealed")
    }
    sealed = {each[4:6] for each in names if each[3:4] == name_of("sealed")}
    assert len({session for session, _ in sealed}) == 1
    assert sorted(int.from_bytes(number[2:]) for _, number in sealed) == list(range(1, len(sealed) + 1))
    assert not any(b"\x08\x03119" in each.packet for each in frames)
