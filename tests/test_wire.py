"""docs/wire.md is a specification, so its vectors and its tables must be those of the code."""

import hashlib
import re
from contextvars import copy_context
from pathlib import Path
from random import Random

from pymcl import Fr, g2, pairing

from ndnapp.abe import PublicKey, group
from ndnapp.base import chance, sealing
from ndnapp.call.messages.body import Body, CallerKeys, Kind, split_body
from ndnapp.call.messages.confirmation import (
    Confirmation,
    Receipt,
    confirmation_tag,
    receipt_seed,
    seal_confirmation,
)
from ndnapp.call.messages.envelope import Form, seal_attempt
from ndnapp.call.messages.escalation import seal_question
from ndnapp.call.messages.frames import Direction, Frame, FrameField
from ndnapp.call.messages.parts import seal_parts
from ndnapp.call.messages.statement import statement_request
from ndnapp.copss.order import Declaration, Order, Report, Status, reply_id
from ndnapp.copss.publication import Reply, lock_for
from ndnapp.copss.wire import Type
from ndnapp.credentials.attributes import TRANSFER, Audience
from ndnapp.geo.cells import cells_holding
from ndnapp.geo.location import Location

PAGE = (Path(__file__).parent.parent / "docs/wire.md").read_text()


class Scripted(Random):
    scalars = (7, 11, 13, 17)

    def randrange(self, _):
        first, *self.scalars = self.scalars
        return first - 1

    def randbytes(self, size):
        return bytes(size)


def sha256(data):
    return hashlib.sha256(data).digest()


def vectors():
    chance.handed.set(Scripted())
    keys, office_key = CallerKeys(b"\1" * 32), sealing.exchange_key(b"\2" * 32)
    place = Location(lat=34.49, lon=135.31, accuracy_m=20)
    body = Body(keys.public, Kind.FIRE, "Fire", "", place, True, 1_800_000_000, b"").sign_in_parts(keys)
    points = [*(g2 * Fr(each) for each in "235"), pairing(group.hash_to_g1("example"), g2)]
    key = b"P\1" + b"".join(each.serialize() for each in points)
    attempt = seal_attempt(
        PublicKey.from_bytes(key), "119", Audience.FIRST, place, body, True, release=keys.release(0, 0)
    )
    (part,) = seal_parts(keys.public, "119", body, lock_for(keys.release(Form.PART, 0)))
    confirmation = seal_confirmation(keys, "119", Confirmation(1, office_key))
    seed = receipt_seed(keys.exchange_secret, office_key)
    reply = confirmation.sign_reply(Reply(Receipt(False, 30).seal(seed), seed))
    order = Order.of(confirmation, id=1, repeat=4, hold_after=1)
    to_office = Direction.derive(sealing.agree(keys.exchange_secret, office_key, "conversation"), "office")
    frame = to_office.seal(Frame(1, 1, 0, 1, b"Help", b"\5" * 8))
    south = Location(lat=-33.87, lon=-70.67, accuracy_m=20)
    long = Body(keys.public, Kind.FIRE, "火" * 700, "", south, True, 1_800_000_000, b"").sign_in_parts(keys)
    return {
        'digest("a", "b", "c")': sealing.digest("a", b"b", b"c"),
        'siv(secret, "a")': sealing.seal_repeatably(keys.secret, b"a"),
        "V": keys.public.verifying_key,
        "X": keys.public.exchange_key,
        "O": office_key,
        "call id": keys.public.call_id,
        "call tag": confirmation_tag(keys.public),
        "release(0, 0)": keys.release(0, 0),
        "head sha256": sha256(split_body(body)[0]),
        "part's lock": part.own_lock,
        "part's payload sha256": sha256(part.payload),
        "part's id": part.id,
        "g2": g2.serialize(),
        'H("example")': group.hash_to_g1("example").serialize(),
        "public key sha256": sha256(key),
        "cell(19)": next(each.label for each in cells_holding(place) if each.level == 19).encode(),
        "long call's cell(19)": next(
            each.label for each in cells_holding(south) if each.level == 19
        ).encode(),
        "long call's head sha256": sha256(split_body(long)[0]),
        "its three parts sha256": sha256(b"".join(split_body(long)[1])),
        "attempt's reply key": attempt.reply_key,
        "attempt's header sha256": sha256(attempt.payload[3:][:737]),
        "attempt's payload sha256": sha256(attempt.payload),
        "attempt's id": attempt.id,
        "key of the answer's seal": sealing.agree(keys.exchange_secret, office_key, "answer"),
        "receipt seed": seed,
        "declaration": Declaration(
            b"\3" * 16, wait=0.25, orders=[order], publications=[confirmation]
        ).to_bytes(),
        "report": Report(b"\4" * 4, [Status(1, is_sent=True, reply=reply)]).to_bytes(),
        "receipt's reply id": reply_id(reply),
        "question's id": seal_question(keys.public, "119", 1, seed).id,
        "request to the carrier": statement_request(keys.public),
        "transfer schema's id": TRANSFER.id,
        "frame's descriptor": b"".join(frame.descriptor),
        "frame's id": frame.id,
    }


def test_the_vectors_are_what_the_code_makes():
    block = PAGE.partition("```vectors\n")[2].partition("```")[0]
    written = re.findall(r"^(\S.*?) += ((?:[0-9a-f]+\n *)+)", block, re.MULTILINE)
    assert {name: bytes.fromhex(value) for name, value in written} == copy_context().run(vectors)


def test_the_tables_of_types_are_those_of_the_code():
    messages, frames = (
        {re.sub(r"\B([A-Z])", r"_\1", name).upper(): int(kind) for kind, name in rows}
        for rows in (
            re.findall(r"^\| (\d{3}) \| `(\w+)`", e, re.MULTILINE) for e in PAGE.split("## Conversations")
        )
    )
    of_radios = Type.RADIO, Type.BARRED, Type.ASKED_FOR
    public = (each for each in Type if each < 213 or each in of_radios or each >= Type.TRACE)
    assert messages == {each.name: each.value for each in public}
    assert frames == {each.name: each.value for each in FrameField}
