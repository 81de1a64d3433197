"""A fix's age, a late fix, a withdrawal and a long note: from the page's own sealing code, and from a plain call."""

import asyncio
import json
from contextlib import asynccontextmanager

import pytest

from ndnapp.base import clock, sealing, timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.storage import from_text
from ndnapp.call.messages import withdrawal
from ndnapp.call.messages.body import Body, CallerKeys, Kind, split_body
from ndnapp.call.messages.envelope import Form, unwrap
from ndnapp.call.messages.late_fix import better_placed, with_fix
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.review import call_log
from ndnapp.call.office.views import call_fields, incident_fields
from ndnapp.cli.dispatch import describe_call
from ndnapp.geo import Location
from ndnapp.web.options import WebOptions
from ndnapp.web.server import Visitor, WebServer
from tests.support import EAST, IN_EAST, IN_POSTER, bed_of, confirmed, draft, site
from tests.web.test_sealing_on_the_phone import js  # noqa: F401

CIRCLE = Location(lat=34.49, lon=135.32, accuracy_m=5000)  # Its centre is in Town, and it reaches into East.
OFFICES = {"Town": site("r"), "East": site("r", EAST), "Region": site("r", backup_only=True)}
NOWHERE_NEAR = Location(lat=40, lon=140)
NOTE = "喘息。" * 164 + "Allergic to penicillin!!"
VISITOR = Visitor("a" * 64, "127.0.0.1")
pytestmark = pytest.mark.virtual


class Phone:
    def __init__(self, page, peer):
        self.page, self.peer = page, peer

    async def ask(self, route, fields):
        return json.loads(json.dumps(await self.page.perform(route, VISITOR, fields)))

    async def until(self, condition, seconds=40):
        deadline = clock.steady() + seconds
        while not condition(view := await self.poll()):
            assert clock.steady() < deadline, view
            await asyncio.sleep(0.2)
        return view

    async def wait(self, seconds):
        then = clock.steady() + seconds
        await self.until(lambda _: clock.steady() > then, seconds + 10)


class SealingPhone(Phone):
    def js(self, *request):
        self.peer("clock", clock.now())
        return self.peer(*request)

    async def call(self, place=None, text="Fire", note="", fix_age_s=None, age_s=0):
        fix_at = None if fix_age_s is None else clock.now() - fix_age_s
        words = {"kind": "fire", "text": text, "note": note, "service": "119", "marks": [], "details": {}}
        self.js("dial", {**words, "place": place, "at": clock.now() - age_s, "fix_at": fix_at})

    async def poll(self):
        request = self.js("advance", await self.ask("deployment", {}))
        while request:
            request = self.js("resolve", await self.ask(request["route"], request["fields"]))
        return self.js("view")

    async def move(self, place):
        self.js("add", {"id": str(place), "at": clock.now(), "place": place})

    async def withdraw(self):
        self.js("withdraw")
        self.js("reload")


class PlainPhone(Phone):
    async def call(self, place=None, text="Fire", **more):
        await self.ask("call", {"kind": "fire", "text": text, "fix": place and vars(place), **more})

    async def poll(self):
        return (await self.ask("state", {}))["call"]

    async def move(self, place):
        await self.ask("say", {"place": vars(place)})

    async def withdraw(self):
        await self.ask("withdraw", {})


@pytest.fixture(params=[SealingPhone, PlainPhone])
def calling(request, forwarder, js, monkeypatch):  # noqa: F811
    monkeypatch.setattr(WebServer, "_start", lambda _: asyncio.sleep(0))

    @asynccontextmanager
    async def calling(**plan):
        async with (
            bed_of(forwarder, "a:r", OFFICES, **plan) as bed,
            await bed.nodes["a"].new_page(WebOptions(), None) as page,
        ):
            await page._connection.ready()  # Or it could not ask its carrier.
            yield bed, request.param(page, js)

    return calling


def shown(bed, office):
    return [call_fields(each) for each in bed.stores[office].open_calls()]


def owners(bed):
    return [name for name in OFFICES for each in shown(bed, name) if each["standing"] == "owned"]


async def cut(bed):
    bed.network.link("a", "r").up = False
    await asyncio.sleep(0)


@pytest.mark.parametrize(("age", "status"), [(None, "verified"), (20, "verified"), (21_600, "unverified")])
async def test_an_old_fix_shows_its_age_and_is_not_verified(forwarder, calling, age, status):
    async with calling(carriers={"a": CIRCLE}) as (bed, phone):
        await phone.call(IN_POSTER, "火" * 60, fix_age_s=age)
        await phone.until(lambda _: any(each["whole"] for each in shown(bed, "Town")))
        (call,), store = shown(bed, "Town"), bed.stores["Town"]
        assert (call["location_status"], call["text"]) == (status, "火" * 60)
        assert call["fix_age_s"] == call_log(store)[0]["fix_age_s"] == pytest.approx(age, abs=3)
        assert any("6 hours old" in each for each in describe_call(store.by_number(1))) == (age == 21_600)


@pytest.mark.parametrize("carriers", [{}, {"a": CIRCLE}], ids=["placeless", "in a circle"])
async def test_a_late_fix_takes_an_answered_call_to_the_covering_office(forwarder, calling, carriers):
    async with calling(carriers=carriers) as (bed, phone):
        await phone.call(text="火" * 60, note=NOTE)
        await phone.until(lambda _: owners(bed) == ["Town" if carriers else "Region"])
        await phone.move(IN_EAST)
        view = await phone.until(lambda view: view["office"] == "East" and owners(bed) == ["East"])
        assert (view["place"], view["placeless"]) == (vars(IN_EAST), False)
        await phone.until(lambda _: shown(bed, "East")[0]["whole"])
        (call,) = shown(bed, "East")
        assert (call["lat"], call["has_fix"]) == (IN_EAST.lat, True)
        assert (call["text"], call["medical_note"]) == ("火" * 60, NOTE)
        await phone.move(IN_POSTER)  # This one is only a move.
        await phone.wait(3)
        assert owners(bed) == ["East"] and shown(bed, "East")[0]["lat"] == IN_EAST.lat


@pytest.mark.parametrize("waited", [0, 6], ids=["unsigned", "held"])
async def test_a_late_fix_takes_an_unanswered_call_to_the_covering_office(forwarder, calling, waited):
    async with calling() as (bed, phone):
        await cut(bed)
        await phone.call()
        if waited:
            await phone.wait(waited)
            assert (await phone.poll())["placeless"]
        await phone.move(IN_EAST)
        await phone.wait(4)
        bed.network.link("a", "r").up = True
        await phone.until(lambda view: view["office"] == "East" and owners(bed) == ["East"])
        await phone.until(lambda _: not shown(bed, "Region"))
        assert shown(bed, "East")[0]["fix_age_s"] < 10


@pytest.mark.parametrize(
    ("carriers", "fix", "office"), [({}, NOWHERE_NEAR, "Region"), ({"a": CIRCLE}, IN_POSTER, "Town")]
)
async def test_a_late_fix_places_the_call_at_an_office_that_keeps_it(
    forwarder, calling, carriers, fix, office
):
    async with calling(carriers=carriers) as (bed, phone):
        await phone.call(note=NOTE)
        await phone.until(lambda _: owners(bed) == [office] and shown(bed, office)[0]["whole"])
        Dispatcher(bed.stores[office]).read(1)
        await phone.move(fix)
        await phone.until(lambda _: shown(bed, office)[0]["has_fix"])
        (call,) = shown(bed, office)
        assert (call["lat"], call["has_place"], call["whole"], call["medical_note"]) == (
            fix.lat,
            True,
            True,
            NOTE,
        )
        assert bed.stores[office].by_number(1).read_up_to is None and owners(bed) == [office]


async def test_a_withdrawn_call_is_held_no_longer_and_reaches_no_office(forwarder, calling):
    async with calling() as (bed, phone):
        store = bed.agents["a"].store

        def held():
            parcels = filter(None, map(store.get, store.under(())))
            return {unwrap(each.publication)[0] for each in parcels}

        await cut(bed)
        await phone.call(IN_POSTER)
        view = await phone.until(lambda _: Form.BACKUP in held())
        assert view["withdrawn"] is None
        await phone.withdraw()
        await phone.until(lambda view: view["withdrawn"] == "told" and view["ended"])
        await phone.until(lambda _: held() == {Form.WITHDRAWAL}, timers.RETIREMENT + 5)
        bed.network.link("a", "r").up = True
        await bed.settle()
        await phone.wait(5)
        assert not any(each.calls() for each in bed.stores.values())


@pytest.mark.parametrize("is_answered", [False, True])
async def test_an_office_that_has_a_withdrawn_call_is_shown_that_and_keeps_it(
    forwarder, calling, is_answered
):
    async with calling() as (bed, phone):
        if not is_answered:
            await cut(bed)
        await phone.call(IN_POSTER, age_s=3 * 86_400)
        await phone.until(lambda view: view["office"] if is_answered else len(bed.agents["a"].store) > 1)
        await phone.withdraw()
        view = await phone.until(lambda view: view["withdrawn"] == "told")
        assert view["ended"] != is_answered
        bed.network.link("a", "r").up = True
        await phone.until(lambda _: [each["withdrawn"] for each in shown(bed, "Town")] == [True])
        lines = "\n".join(describe_call(bed.stores["Town"].by_number(1)))
        assert "WITHDREW" in lines and "came 3 days after" in lines


async def test_a_call_that_is_withdrawn_before_it_is_signed_never_leaves(forwarder, calling):
    async with calling() as (bed, phone):
        await phone.call()
        await phone.withdraw()
        await phone.wait(6)
        view = await phone.poll()
        assert (view["withdrawn"], view["state"]) == ("told", "queued")
        assert not len(bed.agents["a"].store) and not any(each.calls() for each in bed.stores.values())


@pytest.mark.parametrize("note", [NOTE, "x" * 200], ids=len)
async def test_the_longest_words_and_note_come_whole(forwarder, calling, note):
    assert len(NOTE.encode()) == 1500
    async with calling() as (bed, phone):
        await phone.call(IN_POSTER, text := "火事" * 833, note=note, fix_age_s=1, age_s=0)
        await phone.until(lambda _: any(each["whole"] for each in shown(bed, "Town")))
        (call,) = bed.stores["Town"].calls()
        assert (call.body.text, call.body.note) == (text, note)
        for_incident = incident_fields(call)["note"]
        assert for_incident.endswith(f"…\n{note}") and len(for_incident.encode()) <= 4000


async def test_a_caller_is_shown_that_its_office_has_fallen_silent(forwarder, calling):
    async with calling() as (bed, phone):
        await phone.call(IN_POSTER)
        assert not (await phone.until(lambda _: owners(bed)))["unanswered"]
        await phone.wait(1)
        await cut(bed)
        await phone.until(lambda view: view["unanswered"])


async def test_a_plain_message_that_is_sent_twice_is_written_once(forwarder, calling):
    async with calling() as (_, phone):
        plain = PlainPhone(phone.page, None)
        await plain.call(IN_POSTER)
        for message in "aab":
            await plain.ask("say", {"id": message, "text": "Hurry"})
        assert len((await plain.poll())["messages"]) == 2


async def test_a_caller_that_is_no_page_sends_a_long_note_whole(forwarder):
    async with bed_of(forwarder, "r", {"A": site("r")}) as bed, bed.call("r", draft(note=NOTE)) as call:
        await confirmed(call)
        await asyncio.wait_for(call.until(lambda: call.record.is_settled), 30)
        assert bed.stores["A"].by_number(1).body.note == NOTE


async def test_a_waiting_call_is_sealed_again_to_a_new_key(forwarder, calling):
    async with calling() as (bed, phone):
        store, generations = bed.agents["a"].store, bed.agents["a"].generations

        def held_for(public):
            return any(public.key.id in store.get(each).publication.payload for each in store.under(()))

        await cut(bed)
        await phone.call(IN_POSTER)
        await phone.until(lambda _: held_for(bed.public))
        bed.centre.rotate()
        generations.learn((rotated := bed.centre.public).call_key.wire)
        await phone.until(lambda _: held_for(rotated))
        assert from_text((await phone.ask("deployment", {}))["key"]) == rotated.encoded_key


def test_the_page_fits_the_most_that_a_draft_can_hold_and_a_note_in_transit_is_marked(js):  # noqa: F811
    keys, details = CallerKeys(bytes(32)), {"address": "a" * 880}
    words = {"kind": "fire", "text": "x" * 5000, "note": NOTE, "marks": [], "details": details, "at": 0}
    js("keys", keys.secret)
    signed = js("body", {**words, "place": IN_POSTER}, IN_POSTER, bytes(908), 7)
    body, (head, parts) = Body.verified(signed), split_body(signed)
    assert (body.text, body.note, body.details.address, body.fix_age_s) == ("x" * 5000, NOTE, "a" * 880, 7)
    so_far = Body.verified(head + parts[0]).note
    assert so_far.endswith("…") and NOTE.startswith(so_far[:-1])


def test_a_note_that_an_older_page_may_have_cut_is_marked(monkeypatch):
    keys = CallerKeys(bytes(32))
    body = Body(keys.public, Kind.FIRE, "", "喘" * 66, IN_POSTER, True, 0, b"")
    assert Body.verified(body.sign_in_parts(keys)).note == body.note
    with monkeypatch.context() as older:
        older.setattr("ndnapp.call.messages.body._IS_NOTE_WHOLE", 0)
        signed = body.sign_in_parts(keys)
    assert Body.verified(signed).note == f"{body.note}…"


def test_only_its_caller_can_place_or_withdraw_a_call():
    keys, other = CallerKeys(bytes(32)), CallerKeys(b"\1" * 32)
    rough, theirs = (
        Body(k.public, Kind.FIRE, "", "", CIRCLE, False, 0, b"").sign_in_parts(k) for k in (keys, other)
    )
    placed = with_fix(rough, keys, IN_EAST, 0)
    assert better_placed(rough, split_body(placed)[0]) == placed
    assert better_placed(placed, split_body(rough)[0]) is None
    for forged in (with_fix(rough, other, IN_EAST, 0), with_fix(theirs, other, IN_EAST, 0), b""):
        assert better_placed(rough, split_body(forged)[0]) is None
    signature = sealing.sign(other.signing_seed, "withdrawal")
    with pytest.raises(DecodeError):
        sealed = sealing.seal_repeatably(withdrawal._key(keys.public), signature)
        withdrawal.check_withdrawal(bytes(16) + sealed, keys.public)
