"""Python and the page's JavaScript open each other's messages, and refuse the same damaged ones."""

import json
import math
import random
import shutil
import subprocess
from contextlib import closing, suppress
from dataclasses import replace
from types import SimpleNamespace

import pytest

from ndnapp.base import sealing
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.storage import from_text, to_text
from ndnapp.call.messages.answer import make_answer
from ndnapp.call.messages.body import Body, CallerKeys, Kind, Mark
from ndnapp.call.messages.confirmation import (
    TAG_BYTES,
    Confirmation,
    Receipt,
    confirmation_tag,
    receipt_seed,
    seal_confirmation,
)
from ndnapp.call.messages.details import Details
from ndnapp.call.messages.envelope import Form, unwrap
from ndnapp.call.messages.escalation import labelled_epoch, seal_news, seal_question
from ndnapp.call.messages.frames import Direction, Frame
from ndnapp.call.messages.parts import seal_parts
from ndnapp.call.messages.statement import answer_request, statement_request
from ndnapp.call.office.opener import Opener, Outcome
from ndnapp.copss.order import Declaration, Report, Status
from ndnapp.copss.publication import Publication, Reply, lock_for
from ndnapp.exchange.locations import parse_location
from ndnapp.geo import Location
from ndnapp.geo.cells import cells_holding, side
from ndnapp.geo.geojson import ring_reaches
from ndnapp.kgc import Bundle
from ndnapp.kgc.centre import Centre, Member, OfficeOptions, Terms
from ndnapp.net.names import name_of
from ndnapp.testbed.samples import random_place
from tests.support import IN_EAST, POSTER, ROOT, mutations
from tests.web.browsing import needs_libraries

CIRCLE = Location(lat=34.49, lon=135.31, accuracy_m=900)


@pytest.fixture(scope="module")
def js():
    needs_libraries()
    if not shutil.which("node"):
        pytest.skip("THE PAGE'S CRYPTOGRAPHY WAS NOT TESTED: it needs Node.js")
    command, pipe = ["node", ROOT / "tests/javascript/sealing_peer.js"], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as peer:

        def ask(*request):
            print(json.dumps(request, default=encode), file=peer.stdin, flush=True)
            result = json.loads(peer.stdout.readline(), object_hook=decode)
            assert not isinstance(result, dict) or "crash" not in result, result["crash"]
            return result

        yield ask


def encode(value):
    return {"bytes": to_text(value)} if isinstance(value, bytes) else vars(value)


def decode(fields):
    return from_text(fields["bytes"]) if "bytes" in fields else fields


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    with closing(Centre.create(tmp_path_factory.mktemp("centre"))) as centre:

        def office(name, service="119", **options):
            (member,) = centre.enrol_offices(
                {name: POSTER}, OfficeOptions(service, level=16, **options), Terms()
            )
            return Bundle.load(centre.bundle_path(member))

        found = SimpleNamespace(
            office=office("岬町", backup_m=0, last_resort=True), police=office("P", "110")
        )
        found.node = Bundle.load(centre.bundle_path(centre.enrol_node("van", Terms(), coverage=CIRCLE)))
        found.revoked = centre.enrol_node("old", Terms(), coverage=CIRCLE)
        found.revoked = Bundle.load(centre.bundle_path(found.revoked))
        centre.revoke(Member("node", "", "old"))
        found.public = centre.public
    with closing(Centre.create(tmp_path_factory.mktemp("other"))) as other:
        found.stranger = Bundle.load(other.bundle_path(other.enrol_node("van", Terms(), coverage=CIRCLE)))
    return found


def begin(js, town, rng):
    keys, public = CallerKeys(rng.randbytes(32)), town.public.to_fields()
    js("begin", {**public, "revocations": [public["revocations"]]}, keys.secret, "119")
    return keys


@pytest.mark.parametrize("seed", range(6))
def test_the_office_opens_what_the_page_seals(js, town, seed):
    keys, opener = begin(js, town, rng := random.Random(seed)), Opener(town.office.fields)
    place = replace(random_place(rng, POSTER), accuracy_m=rng.choice([None, 12.5, 150]))
    text = "".join(rng.choices("a 火😀\n\ufeff", k=rng.choice([0, 30, 149, 1200])))
    details = {"address": "岬 1-2-3", "floor": '"4"', "fix": IN_EAST} if seed % 2 else {}
    draft = {
        "kind": "fire",
        "text": text,
        "note": "喘息" * seed,
        "place": place,
        "details": details,
        "at": 1.8e9,
    }
    signed = js(
        "body", {**draft, "marks": ["cannot_hear", "by_hand"]}, place, statement := rng.randbytes(seed * 150)
    )
    marks = Mark.CANNOT_HEAR | Mark.BY_HAND
    expected = Body(
        keys.public,
        Kind.FIRE,
        text,
        draft["note"],
        place,
        True,
        1.8e9,
        statement,
        b"",
        marks,
        Details(**details),
    )
    assert Body.verified(signed) == expected
    lock = lock_for(keys.release(Form.PART, seed))
    assert js("parts", signed, seed) == [
        each.to_bytes() for each in seal_parts(keys.public, "119", signed, lock)
    ]
    for form in ("first", "backup", "near_200", "last_resort", "unseen")[: 5 if seed < 2 else 1]:
        attempt = Publication.from_bytes(js("attempt", form, place, signed, 3))
        decision = opener.decide(attempt)
        assert decision.outcome == Outcome.OURS and signed.startswith(decision.opened.content)
        assert attempt.lock == lock_for(keys.release(Form[form.upper()], 3))
    if seed < 2:
        assert labelled_epoch(unwrap(attempt)[1], keys.public) == 3
    assert opener.decide(Publication.from_bytes(js("attempt", "first", IN_EAST, signed, 0))).opened is None
    # The label of an unseen call lies outside its ciphertext, so the office opens both.
    at = len(attempt.payload) - len(unwrap(attempt)[1]) + TAG_BYTES
    in_the_label = attempt.payload[:at] + bytes([attempt.payload[at] ^ 1]) + attempt.payload[at + 1 :]
    for payload in (*mutations(attempt.payload, rng, 10), in_the_label):
        if opener.decide(damaged := replace(attempt, payload=payload)).opened is not None:
            assert form == "unseen"
            if (label := unwrap(damaged)[1])[:TAG_BYTES] == confirmation_tag(keys.public):
                with pytest.raises(DecodeError):
                    labelled_epoch(label, keys.public)
            else:  # The tag only finds a call that the office already has.
                assert label[TAG_BYTES:] == unwrap(attempt)[1][TAG_BYTES:]


def on_the_page(frame):
    return {
        **{each: getattr(frame, each) for each in ("number", "kind", "part", "parts", "data")},
        **{each: getattr(frame, each).hex() for each in ("follows", "salt", "read")},
        "uid": frame.message_id.hex(),
        "isAfterAck": frame.is_after_ack,
        "forgot": None if frame.forgot is None else frame.forgot.hex(),
    }


@pytest.mark.parametrize("seed", range(4))
def test_the_page_reads_what_an_office_sends_and_nothing_damaged(js, town, seed):
    keys, secret = begin(js, town, rng := random.Random(seed)), rng.randbytes(32)
    office_key, answer = (
        sealing.exchange_key(secret),
        make_answer(town.office.identity, "119", keys.public, secret),
    )
    assert js("answer", answer).items() >= {"office": "岬町", "key": to_text(office_key)}.items()
    confirmation = seal_confirmation(keys, "119", Confirmation(seed + 1, office_key))
    assert js("confirmation", seed + 1, office_key) == confirmation.to_bytes()
    shared = receipt_seed(secret, keys.public.exchange_key)
    assert js("question", 2, office_key) == seal_question(keys.public, "119", 2, shared).to_bytes()
    reply = confirmation.sign_reply(Reply(receipt := Receipt(True, 30, office_key).seal(shared), shared))
    assert js("reply", confirmation.to_bytes(), reply) == receipt
    assert js("receipt", receipt, office_key) == {
        "lacksParts": True,
        "unseenIn": 30,
        "wayBack": to_text(office_key),
    }
    news = seal_news(keys.public, 7, answer).payload
    assert js("news", news)["epoch"] == 7
    word = answer_request(statement_request(keys.public), town.node.carrier, 0)
    assert js("statement", word)["circle"] == vars(CIRCLE)

    conversation = sealing.agree(secret, keys.public.exchange_key, "conversation")
    outward, inward = (Direction.derive(conversation, each) for each in ("office", "caller"))
    data, ids = rng.randbytes(rng.choice([0, 1200, 6000])), (rng.randbytes(8), rng.randbytes(8))
    frame = Frame(
        70_000, 2, seed, 4, data, *ids, seed > 1, rng.randbytes(seed), forgot=[None, b"", *ids][seed]
    )
    assert js("seal", office_key, on_the_page(frame)) == outward.seal(frame).to_bytes()
    sent = inward.seal(from_office := frame._replace(read=ids[1]))
    assert js("open", office_key, sent.to_bytes()) == on_the_page(from_office)
    assert sent.open_reply(js("acknowledge", office_key, sent.to_bytes())) == b""
    assert js("open", office_key, outward.seal(frame).to_bytes()) == "malformed"

    for wire, read in (
        (answer, lambda each: js("answer", each)),
        (news, lambda each: js("news", each)),
        (word, lambda each: js("statement", each)),
        (receipt, lambda each: js("receipt", each, office_key)),
        (reply, lambda each: js("reply", confirmation.to_bytes(), each)),
        (sent.payload, lambda each: js("open", office_key, replace(sent, payload=each).to_bytes())),
    ):
        assert [read(each) for each in mutations(wire, rng, 15)] == ["malformed"] * 15


def test_the_page_believes_only_those_whom_python_would(js, town):
    keys, rng = begin(js, town, random.Random(1)), random.Random(2)
    for signer in (town.police.identity, town.node.identity, town.stranger.identity):
        assert js("answer", make_answer(signer, "119", keys.public, rng.randbytes(32))) == "malformed"
    for signer in (town.revoked.carrier, town.stranger.carrier, town.node.identity):
        assert js("statement", answer_request(statement_request(keys.public), signer, 0)) == "malformed"
    attestation = town.office.identity.attest
    for damaged in range(60):
        forger = SimpleNamespace(
            attest=lambda *each, n=damaged: next(mutations(attestation(*each), random.Random(n), 1))[:1040]
        )
        assert js("answer", make_answer(forger, "119", keys.public, rng.randbytes(32))) == "malformed"


def test_the_page_asks_again_for_a_reply_that_was_damaged_on_its_way(js):
    seed = bytes(32)
    sent = Publication(name_of("119"), b"call", sealing.verifying_key(seed))
    reply = sent.sign_reply(Reply(b"answer", seed))
    reports = [
        Report(b"node", [Status(1, is_sent=True, reply=each)]).to_bytes()
        for each in (bytes(64) + reply[64:], reply[:-1], reply)
    ]
    seen = js("order", sent.to_bytes(), reports)
    assert seen["replies"] == [b"answer"]
    assert not any(Declaration.from_bytes(each).refusals for each in seen["declarations"])


def test_a_page_with_no_fix_goes_on_asking_for_a_carrier(js, town):
    keys = begin(js, town, random.Random(3))
    word = answer_request(statement_request(keys.public), town.node.carrier, 0)
    draft = {"kind": "fire", "text": "", "note": "", "place": None, "service": "119", "at": 1.8e9}
    draft |= {"marks": [], "details": {}}
    assert js("placeless", draft, [b"", b"", word], Report(b"node").to_bytes()) == [True, True, False]


def test_both_put_a_point_in_the_same_cells_even_on_an_edge(js):
    rng, places = random.Random(1), [(90, 180), (-90, -180), (-5e-324, 5e-324)]
    for _ in range(100):
        lat, lon = (rng.randrange(-n, n) * side(19) for n in (1 << 17, 1 << 18))
        places += [(math.nextafter(lat, way), math.nextafter(lon, way)) for way in (-200, 200)] + [(lat, lon)]
    for lat, lon in places:
        place = Location(lat=lat, lon=lon)
        assert js("cells", place) == [each.label for each in cells_holding(place)[:-1]]


def test_a_typed_place_is_read_as_python_reads_it_or_not_at_all(js):
    plain = [
        "34.49, 135.31",
        "-33.9 -70.6",
        "３４．４９、１３５．３１",
        "34°29'24\"N 135°18'36.5\"E",
        "12.5S, 77.0W",
    ]
    plain += [
        "geo:34.49,135.31",
        "https://www.google.com/maps/place/X/@34.6,135.4,17z/data=!3d34.49!4d135.31",
    ]
    plain += [
        "https://maps.apple.com/?q=34.49,135.31",
        "https://osm.org/?mlat=34.49&mlon=135.31#map=9/34/135",
    ]
    rng, read = random.Random(1), 0
    assert all(js("place", each) for each in plain)
    for _ in range(2000):
        text = rng.choice(plain)
        for _ in range(rng.randrange(3)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(["", *"059 ,.-°'\"NSEW&"]) + text[at + rng.randrange(2) :]
        if found := js("place", text):
            with suppress(InputError):
                assert parse_location(text).distance_m(Location(**found)) < 0.01, text
                read += 1
    assert read > 700


def test_both_judge_a_warnings_area_alike(js):
    rng = random.Random(1)
    for middle in (135, 179.99):
        corners = [
            (34 + math.sin(n) * rng.uniform(0.01, 0.05), middle + math.cos(n) * 0.04) for n in range(7)
        ]
        ring = [(lat, (lon + 180) % 360 - 180) for lat, lon in [*corners[:6], corners[0]]]
        for _ in range(150):
            lon = (middle + rng.uniform(-0.07, 0.07) + 180) % 360 - 180
            place = Location(lat=rng.uniform(33.93, 34.07), lon=lon, accuracy_m=rng.choice([None, 500]))
            expected = ring_reaches([each[::-1] for each in ring], place)
            assert js("reaches", {"circles": [], "polygons": [ring]}, place) == expected
