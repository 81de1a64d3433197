"""What an eavesdropper on every link sees."""

import struct
from collections import defaultdict
from dataclasses import replace

import pytest

from ndnapp.call.caller.machine import Schedule
from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.call.messages.envelope import Form, ciphertext_of, unwrap
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.copss.order import Declaration, Report
from ndnapp.copss.publication import Publication
from ndnapp.copss.wire import KEY_ROOT, ORDERS, ROUTED_ORDERS, Type, read
from ndnapp.geo import Area, Location
from ndnapp.geo.cells import cells_holding
from ndnapp.kgc import Bundle
from ndnapp.net import packets, tlv
from ndnapp.net.connection import Connection
from ndnapp.net.names import is_prefix, name_of
from tests.call.messages.test_sealing import guess_confirmed
from tests.support import PNG, bed_of, confirmed, draft, eventually, site
from tests.wiretap import whole_publications

OFFICES = {
    "Misaki": site("x"),
    "Bomberos de Santiago de Chile, 消防本部": site(
        "y", Area.from_predicate("-70.7 < x < -70.6 and -33.5 < y < -33.4")
    ),
}
PLACES = [Location(lat=34.491234, lon=135.312345), Location(lat=-33.456789, lon=-70.654321, accuracy_m=30)]
CIRCLES = {
    "c": Location(lat=34.492222, lon=135.313333, accuracy_m=900),
    "far-access": replace(PLACES[1], lon=-70.655555),
}
WORDS = [
    "Fire in the kitchen",
    "Allergic to penicillin",
    "Which floor?",
    "The third floor",
    "It is on your side",
]


def spellings(place):
    for value in (place.lat, place.lon):
        yield f"{abs(value):.6f}"[:6].encode()
        yield from (struct.pack(order + "d", value) for order in "<>")
    for cell in cells_holding(place):
        yield cell.label.encode()


def kind_of(publication):
    if publication.descriptor[0] == KEY_ROOT:
        return (
            "photo"
            if len(publication.payload) > 3000
            else "words"
            if len(publication.payload) > 1000
            else "here"
        )
    return unwrap(publication)[0]


@pytest.mark.virtual
async def test_no_packet_shows_a_place_a_word_or_an_office_and_sizes_never_differ(forwarder, monkeypatch):
    access, from_offices, send, receive = [], [], Connection.send, Connection._receive
    async with bed_of(forwarder, "c:r far-access:r r:x r:y", OFFICES, carriers=CIRCLES) as bed:
        on_links = bed.network.record()
        offices = {office._connection for office in bed.offices.values()}

        # A caller's own link is its socket to the forwarder. An office shows its own node who it is.
        def spy_send(self, frame, *way):
            (from_offices if self in offices else access).append(frame.packet)
            return send(self, frame, *way)

        def spy_receive(self, wire):
            access.append(wire)
            receive(self, wire)

        monkeypatch.setattr(Connection, "send", spy_send)
        monkeypatch.setattr(Connection, "_receive", spy_receive)
        names = list(OFFICES)
        for number, (node, place) in enumerate(zip(CIRCLES, PLACES, strict=True)):
            # The second call also goes by store and forward.
            schedule = Schedule(spread_after=0 if number else None)
            async with bed.call(
                node, draft(WORDS[0] * (1 + 9 * number), place, note=WORDS[1]), schedule=schedule
            ) as call:
                assert await confirmed(call) == names[number]
                store, other = bed.stores[names[number]], names[1 - number]
                stored = store.by_id(call.record.id)
                assert stored.assessment.circle
                Dispatcher(store).say(stored.number, WORDS[2] * (1 + 50 * number))
                call.say(WORDS[3])
                call.send_photo(PNG + b"pixels" * 1500 * (number + 1))
                await call.until(
                    lambda: any(m.kind == MessageKind.TEXT and not m.outgoing for m in call.messages())
                )
                Dispatcher(store).transfer(stored.number, other, WORDS[4] * (1 + 9 * number))
                await call.until(
                    lambda other=other: call.record.answer.office == other and call.record.confirmed
                )
                await eventually(lambda: all(each.delivered for each in call.messages()))
        secrets = [*(word.encode() for word in [*WORDS, *OFFICES, "office", "pixels"])]
        secrets += [each for place in [*PLACES, *CIRCLES.values()] for each in spellings(place)]
        for name in OFFICES:
            certificate = Bundle.load(bed.office_bundle(name)).identity.certificate
            secrets += [certificate.key_id, certificate.signature]
        for call in bed.outbox.calls():
            secrets.append(call.keys.public.verifying_key)
        bodies = b"".join(each.signed_body for each in bed.stores["Misaki"].calls())
        public = bed.public.key

    assert sum(secret in bodies for secret in secrets) >= 10, "the search must find these in plain text"
    wires = [each.wire for each in on_links] + access
    everything = b"|".join(wires)
    assert [secret for secret in secrets if secret in everything] == []

    sizes, forms, attempts, declarations = defaultdict(set), {}, {}, {}
    frames = [
        frame
        for frame in map(packets.parse_frame, wires + from_offices)
        if frame.packet and frame.nack is None
    ]
    for interest in (packets.parse_interest(f.packet) for f in frames if f.packet[0] == tlv.INTEREST):
        name = interest.name
        if name[:2] == name_of("localhop", "carrier"):
            forms[name] = "statement", "asked"
        elif is_prefix(ORDERS, name) or is_prefix(ROUTED_ORDERS, name):
            declarations[name] = Declaration.from_bytes(interest.parameters)
        elif name[0] == KEY_ROOT or name[:-2] == name_of("119"):
            fields = read(interest.parameters, "the delivery")
            way = "held" if Type.HELD in fields else "delivered"
            forms[name] = kind_of(Publication.from_fields(fields, name[:-2])), way
        if name in forms:
            sizes[forms[name], "out"].add(len(interest.wire))
    # Declarations and reports are in the clear, and batched. Only what is sealed in them has anything to hide.
    declared = {each.id: each for d in declarations.values() for each in d.publications}
    ordered = {(d.book, each.id): each.publication for d in declarations.values() for each in d.orders}
    for publication in declared.values():
        sizes[(kind_of(publication), "ordered"), "out"].add(len(publication.to_element()))
        if kind_of(publication) == Form.FIRST:
            attempts[publication.digest] = publication
    for data in (packets.parse_data(f.packet) for f in frames if f.packet[0] == tlv.DATA):
        if data.name in forms:
            kind, way = forms[data.name]
            # An office with no reply to a held delivery says so, where on the tree it stays silent.
            way = "held in vain" if way == "held" and not data.content else way
            sizes[(kind, way), "back"].add(len(data.wire))
        elif data.name in declarations:
            for status in (each for each in Report.from_bytes(data.content).statuses if each.reply):
                answered = declared[ordered[declarations[data.name].book, status.order]]
                sizes[(kind_of(answered), "ordered"), "back"].add(len(status.reply))
    for _, _, way, publication in whole_publications(on_links):
        sizes[(kind_of(publication), way), "out"].add(len(publication.to_element()))
    kinds = {"statement", "photo", "words", "here", Form.FIRST, Form.CONFIRMATION, Form.TRANSFER}
    # A caller leaves these with its own node, in case they are needed. They go no further.
    spare = {Form.NEAR_200, Form.BACKUP, Form.LAST_RESORT, Form.QUESTION, Form.UNSEEN}
    assert {key for key in sizes if key[0][0] in spare} == {((kind, "ordered"), "out") for kind in spare}
    # An office's beacon goes by its own timer, so a capture may or may not have one.
    assert {(kind, way) for (kind, _), way in sizes if kind not in (*spare, Form.BEACON)} == {
        (kind, way) for kind in (*kinds, Form.PART) for way in ("out", "back")
    } | {(Form.RECORD, "out")}
    assert {key: found for key, found in sizes.items() if len(found) > 1} == {}
    assert len(attempts) == 2
    for publication in attempts.values():
        assert not any(
            guess_confirmed(ciphertext_of(publication)[1], place, public=public) for place in PLACES
        )
