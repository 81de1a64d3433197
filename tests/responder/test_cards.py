"""A crew's card follows its call, and the commands give the call as it now stands."""

import json
from xml.etree import ElementTree

import pytest

from ndnapp.base import clock, timers
from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.call.messages.body import NOWHERE, Body, CallerKeys, Kind
from ndnapp.call.messages.details import Details
from ndnapp.call.messages.frames import Frame, numbered_id
from ndnapp.call.messages.statement import Assessment, Verdict
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.store import OfficeStore
from ndnapp.exchange.pidf import read_pidf
from ndnapp.responder.sending import Sending
from tests.maps.towns import map_of
from tests.staff import NEXT_DOOR, Person, alerted, meet
from tests.support import IN_POSTER, ndnapp, ndnapp_here

MOVED = IN_POSTER.moved(400, 180)


def called(path=None, kind=Kind.AMBULANCE, place=IN_POSTER):
    store, keys = OfficeStore(path), CallerKeys(bytes(32))
    details = Details(address="Blue door", floor="3")
    body = Body(
        keys.public,
        kind,
        "He has fallen",
        "",
        place,
        place != NOWHERE,
        int(clock.now()),
        b"",
        details=details,
    )
    store.add(
        body, body.sign_in_parts(keys), "first", Assessment(Verdict.UNVERIFIED, "", None), bytes(32), b""
    )
    return store


def writes(store, kind, body):
    transcript = store.transcript(store.by_number(1))
    number = transcript.received_without_gap() + 1
    transcript.receive(Frame(number, kind, 0, 1, body, numbered_id(number), numbered_id(number - 1)))


async def sent(store):
    meet(desk := Person("chief"), ann := Person("ann"))
    await (sending := Sending(store, desk.perform, map_of())).send(1, ["ann"])

    async def card():
        meet(desk, ann)
        await sending.catch_up()
        meet(desk, ann)
        return next(iter(ann("callouts")["callouts"]), None)

    return ann, card


def news(person):
    return [each["id"] for each in person("alerts")["alerts"] if each["kind"] == "callout_news"]


async def test_the_card_follows_the_call_and_rings_for_each_change_of_place_or_danger():
    ann, card = await sent(store := called())
    first = await card()
    assert (first["address"], "Street" in first["nearest"], news(ann)) == ("Blue door", True, [])
    assert "callout" in alerted(ann) and "assigned" not in [each["kind"] for each in ann("alerts")["alerts"]]
    rung = set()

    async def changed():
        shown = await card()
        assert set(news(ann)) - rung
        rung.update(news(ann))
        return shown

    Dispatcher(store).say(1, "Is he talking?")
    writes(store, MessageKind.TEXT, b"no")
    writes(store, MessageKind.TEXT, b"Not breathing")
    assert (await changed())["text"] == "He has fallen\n> Is he talking? no\n> Not breathing"
    writes(store, MessageKind.POSITION, MOVED.to_bytes())
    moved = await changed()
    assert moved["lat"] == pytest.approx(MOVED.lat) and moved["nearest"] != first["nearest"]
    assert (moved["other_place"]["what"], moved["other_place"]["distance_m"]) == ("first", 400)
    Dispatcher(store).prioritise(1, "urgent")
    assert (await changed())["urgent"]
    Dispatcher(store).correct(1, {"address": "Red door"}, IN_POSTER.moved(90, 0))
    corrected = await changed()
    assert (corrected["address"], corrected["other_place"]["what"]) == ("Red door", "phone")
    assert corrected["lat"] == pytest.approx(IN_POSTER.moved(90, 0).lat)
    entries = len(list(ann.replica.store.entries()))
    writes(store, MessageKind.POSITION, MOVED.moved(5, 0).to_bytes())
    assert await card() == corrected and len(list(ann.replica.store.entries())) == entries


async def test_a_fire_stays_where_it_is_and_the_latest_words_outlast_a_long_conversation():
    _, card = await sent(store := called(kind=Kind.FIRE))
    writes(store, MessageKind.POSITION, MOVED.to_bytes())
    for each in (*["火" * 400] * 5, "Someone is trapped"):
        writes(store, MessageKind.TEXT, each.encode())
    shown = await card()
    assert (shown["lat"], shown["other_place"]["what"]) == (IN_POSTER.lat, "phone")
    assert shown["text"].startswith("He has fallen") and shown["text"].endswith("> Someone is trapped")


async def test_closing_a_call_stops_no_alarm_about_its_crew(tmp_path, monkeypatch):
    ann, card = await sent(store := called(path := tmp_path / "office.db"))
    writes(store, MessageKind.TEXT, b"He stopped breathing")
    warned = ndnapp("dispatch", "close", "--db", path, 1).stderr
    assert "ann has NOT ANSWERED call 1" in warned and "He stopped breathing" in warned
    later = clock.now() + timers.CREW_SILENCE + 2
    with monkeypatch.context() as patch:
        patch.setattr(clock, "now", lambda: later)
        (listed,) = json.loads(ndnapp_here(f"dispatch list --db {path} --json"))["calls"]
    assert (listed["closed"], listed["crew_alert"]) == (True, "silent")
    await card()
    ann("answer_callout", step="clear")
    await card()
    assert store.open_calls()


def test_pidf_gives_the_latest_place_and_the_address(tmp_path):
    writes(called(path := tmp_path / "office.db"), MessageKind.POSITION, MOVED.to_bytes())
    pidf = ndnapp("dispatch", "pidf", "--db", path, 1).stdout
    assert read_pidf(pidf).distance_m(MOVED) < 1
    civic = ElementTree.fromstring(pidf).find(
        ".//{urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr}civicAddress"
    )
    assert [each.text for each in civic] == ["Blue door", "3"]


async def test_a_call_with_no_place_is_given_one_and_found_by_what_it_shows(tmp_path):
    store, path, town = called(tmp_path / "office.db", place=NOWHERE), tmp_path / "office.db", map_of().path
    ndnapp_here(f"dispatch edit --db {path} 1 --at '12 Plum Street' --map {town} --as ben")
    ndnapp_here(f"dispatch edit --db {path} 1 --text 'Other words'", expect=2)
    _, card = await sent(store)
    assert (await card())["nearest"].startswith(("12 Plum Street", "Plum Street 12"))
    for words, count in (("plum AMBULANCE", 1), ("cedar", 0), ("fire", 0)):
        found = json.loads(ndnapp_here(f"dispatch list --db {path} --find '{words}' --map {town} --json"))[
            "calls"
        ]
        assert [(each["place_set_by"], each["text"]) for each in found] == [("ben", "He has fallen")] * count


async def test_a_new_incident_is_new_though_another_is_near():
    fire = (desk := Person("chief")).found(at=[NEXT_DOOR[0] - 0.002, NEXT_DOOR[1] - 0.002])
    sending = Sending(called(kind=Kind.FIRE), desk.perform)
    assert (await sending.join([1]))["id"] != fire
    assert len((await sending.incidents())["incidents"]) == 2
