"""The Wireshark dissector: its tables, what tshark makes of a real call, and packets made to be awkward."""

import asyncio
import random
import re
import shutil
from typing import NamedTuple
from unittest import mock

import pytest

from ndnapp.base import sealing
from ndnapp.base.wire import sized
from ndnapp.call.messages.envelope import Form
from ndnapp.copss import wire
from ndnapp.copss.agent import Reach
from ndnapp.copss.order import Declaration, Order, Report, Status
from ndnapp.copss.publication import Publication, Reply, published_name
from ndnapp.copss.wire import Type
from ndnapp.emulator.network import Network
from ndnapp.emulator.topology import topology_of
from ndnapp.net import packets, tlv
from ndnapp.net.names import from_uri, name_of, random_component, to_uri, value_of
from ndnapp.net.pipes.wire import Ack, Kind, Packet, Piece
from ndnapp.net.stream import PacketStream
from ndnapp.net.urgency import Urgency
from ndnapp.testbed.bed import Bed, Plan
from tests.conftest import NO_NFD
from tests.support import EAST, confirmed, draft, eventually, mutations, site
from tests.testbed.capturing import DISSECTOR, Capture, dissect, ndn_tools_dissector, needs_tshark, tshark
from tests.wiretap import whole_publications

WORDS = "Fire in the kitchen", "The third floor"
SERVICE = name_of("119")
LONG = Publication(name_of("long"), bytes(range(250)) * 20)


def table(name):
    """The keys of a table in the dissector, each with the first string of its value."""
    body = re.search(rf"^local {name} = {{\n(.*?)^}}", DISSECTOR.read_text(), re.M | re.S)[1]
    return dict(re.findall(r'^ +\[?(\w+)\]? = (?:{ )?"(\w+)"', body, re.M))


def test_its_tables_are_those_of_the_code():
    assert table("TYPES") == {str(each.value): each.name.title().replace("_", "") for each in Type}
    assert table("PIECE_KINDS") == {str(each.value): each.name.lower() for each in Kind}
    assert table("CALL_FORMS") == {str(each.value): each.name.lower() for each in Form}
    assert table("URGENCIES") == {str(each.value): each.name.lower() for each in Urgency}
    names = {key.lower(): name for key, name in vars(wire).items() if isinstance(name, tuple)}
    in_pipes = {key: name for key, name in names.items() if name[0][0] == tlv.KEYWORD_COMPONENT}
    assert table("PIPE_VERBS") == {value_of(name[0]).decode(): key for key, name in in_pipes.items()}
    of_agent = [value_of(name[-1]).decode() for name in names.values() if name[:-1] == wire.HELLO[:-1]]
    assert table("AGENT_VERBS") == {each: each for each in of_agent}
    assert f"\nlocal VERSION = {wire.VERSION}\n" in DISSECTOR.read_text()


class Recording(NamedTuple):
    links: list  # Between forwarders.
    streams: list  # What each program sent to its forwarder.

    def between(self, *nodes):
        return [each for each in self.links if {each.source, each.target} <= set(nodes)]

    def head(self):
        """The first publication of the call, as the Python code reads it from a pipe."""
        crossings = whole_publications(self.between("a", "r"))
        sent = (each.publication for each in crossings if each.publication.descriptor == SERVICE)
        return next(each for each in sent if each.payload[2] == Form.FIRST)


def capture_of(links):
    capture = Capture()
    for each in links:
        capture.udp(*each)
    return capture


class RecordedNetwork(Network):
    async def _start(self):
        await super()._start()
        self.captured = self.record()


async def make_calls(forwarder):
    """One call from the node `a`, and one through a session from `phone`, which has only a forwarder."""
    streams, send = [], PacketStream.send

    def note_and_send(stream, packet):
        streams.append((id(stream), packet))
        return send(stream, packet)

    topology = topology_of(["a:r", "r:near", "r:far", "phone:r"])
    network = RecordedNetwork(topology, forwarder, tapped=True, mtu=1400 if forwarder == "nfd" else None)
    offices, prefix = {"Misaki": site("near"), "Hannan": site("far", EAST)}, from_uri("/ndn/one/r")
    plan = Plan(["r"], offices, routers=["phone"], reach={"r": Reach(prefix)})
    with mock.patch.object(PacketStream, "send", note_and_send):
        async with Bed(network, plan) as bed:
            for node, via in (("a", []), ("phone", [prefix])):
                async with bed.call(node, draft(WORDS[0]), via=via) as call:
                    assert await confirmed(call, 120) == "Misaki"
                    call.say(WORDS[1])
                    await eventually(lambda: all(each.delivered for each in call.messages()), 120)
            await network.advertise(wire.RENDEZVOUS, ["r"])
            async with network.connect("phone") as connection:
                declaration = Declaration(bytes(16), orders=[Order.of(LONG, id=7)], publications=[LONG])
                name = (*wire.ROUTED_ORDERS, random_component())
                await connection.express(name, declaration.to_bytes(), lifetime=60, resend=2)
            return Recording(list(network.captured), list(streams))


@pytest.fixture(scope="module")
def recording():
    return asyncio.run(make_calls("nfd" if shutil.which("nfd") else "embedded"))


def on_a_real_call(test):
    return pytest.mark.slow(needs_tshark(test))


@on_a_real_call
def test_every_publication_that_crossed_a_link_is_found_with_its_digest(recording, tmp_path):
    links = recording.between("a", "r", "near", "far")
    rows = dissect(capture_of(links), tmp_path, "verb digest descriptor traffic form malformed unknown_type")
    verbs = {wire.UP: "up", wire.DOWN: "down"}
    sent = {
        (source, target, verbs[way], to_uri(publication.descriptor), publication.digest.hex())
        for source, target, way, publication in whole_publications(links)
    }
    whole = [row for row in rows if row["digest"] and row["verb"] in (["up"], ["down"])]
    assert {(*row["way"], *row["verb"], *row["descriptor"], *row["digest"]) for row in whole} == sent
    assert {row["traffic"][0] for row in whole} >= {"call", "conversation"}
    assert {form for row in rows for form in row["form"]} >= {"first", "part", "confirmation"}
    assert not [row for row in rows if row["verb"] == ["subscribe"] and row["traffic"]]
    assert {"probe", "hello", "subscribe"} <= {verb for row in rows for verb in row["verb"]}
    assert not [row for row in rows if row["malformed"] or row["unknown_type"] or row["verb"] == ["unknown"]]
    ours = [row for row, each in zip(rows, links, strict=True) if b"".join(wire.AGENT) in each.wire]
    assert ours and all(row["verb"] for row in ours)


@on_a_real_call
@pytest.mark.parametrize("passes", [[], ["-2"]])
def test_a_filter_follows_a_call_to_every_office_and_its_reply_back(recording, tmp_path, passes):
    head = recording.head().id.hex()
    wanted = f'-Yndnapp.id == "{head}"'
    rows = dissect(capture_of(recording.links), tmp_path, "digest tlv.reply", wanted, *passes)
    assert {
        row["way"]: row["info"].split(" (")[0] for row in rows if row["digest"] and "down" in row["info"]
    } == {("r", office): f"CALL down /119 first id={head[:8]}" for office in ("near", "far")}
    assert rows[0]["way"] == ("a", "r") and rows[0]["info"].startswith(f"CALL up /119 first id={head[:8]}")
    replies = {row["way"]: bytes.fromhex(row["tlv.reply"][0]) for row in rows if row["tlv.reply"]}
    assert set(replies) == {("near", "r"), ("r", "a")}
    assert all(map(recording.head().open_reply, replies.values()))


@on_a_real_call
def test_nothing_that_is_sealed_is_shown(recording, tmp_path):
    capture = capture_of(recording.links)
    rows = dissect(capture, tmp_path, "id session sealed", '-Yndnapp.verb == "sealed"')
    assert {row["way"] for row in rows if row["sealed"]} == {("phone", "r"), ("r", "phone")}
    assert all(row["session"] and not row["id"] for row in rows)
    tree = tshark(capture, tmp_path, "-V", "-Ondnapp")
    assert f"Payload: {len(recording.head().payload)} bytes" in tree and "Sealed: " in tree
    assert not [each for each in (*WORDS, "Misaki", "Hannan") if each in tree]


@on_a_real_call
@pytest.mark.skipif(not shutil.which("nfd"), reason=NO_NFD)
def test_it_joins_the_fragments_that_nfd_made(recording, tmp_path):
    wanted = f'-Yndnapp.id == "{LONG.id.hex()}"'
    rows = dissect(capture_of(recording.between("phone", "r")), tmp_path, "digest tlv.order_id", wanted, "-2")
    whole = next(row for row in rows if row["digest"])
    assert (whole["digest"], whole["tlv.order_id"]) == ([LONG.digest.hex()], ["7"])
    assert rows[0]["info"] == f"OTHER orders /long id={LONG.id.hex()[:8]} (fragment 1 of 4)"
    assert any(row["way"] == ("r", "phone") and "[Status" in row["info"] for row in rows)


@on_a_real_call
@pytest.mark.parametrize("transport", [Capture.tcp, Capture.websocket])
def test_it_reads_what_clients_and_their_nodes_say_over_a_stream(recording, tmp_path, transport):
    capture, head = Capture(), recording.head()
    for stream, packet in recording.streams:
        transport(capture, f"client {stream}", "forwarder", packet)
    rows = dissect(
        capture, tmp_path, "verb response digest tlv.reply malformed", f'-Yndnapp.id == "{head.id.hex()}"'
    )
    assert {row["verb"][0] for row in rows if head.digest.hex() in row["digest"]} >= {"orders", "deliver"}
    assert {row["verb"][0] for row in rows if row["tlv.reply"]} >= {"orders", "deliver"}
    assert not [row for row in rows if row["malformed"]]


@on_a_real_call
def test_it_works_beside_the_dissector_of_ndn_tools_in_either_order(recording, tmp_path):
    theirs, capture = ndn_tools_dissector(), capture_of(recording.links)
    for stream, packet in recording.streams:
        capture.tcp(f"client {stream}", "forwarder", packet)
        capture.websocket(f"browser {stream}", "forwarder", packet)
    our_fields, their_fields = "response verb id digest tlv.order_id", "ndn.name ndn.nonce ndn.type"
    ours_alone = dissect(capture, tmp_path, our_fields)
    theirs_alone = dissect(capture, tmp_path, their_fields, scripts=[theirs])
    assert any(row["ndn.name"] for row in theirs_alone)
    expected = [
        their | our | {"info": (our if our["response"] else their)["info"]}
        for their, our in zip(theirs_alone, ours_alone, strict=True)
    ]
    for scripts in ([DISSECTOR, theirs], [theirs, DISSECTOR]):
        assert dissect(capture, tmp_path, f"{our_fields} {their_fields}", scripts=scripts) == expected


@on_a_real_call
def test_damaged_packets_raise_no_error(recording, tmp_path):
    capture, rng = Capture(), random.Random(1)
    for source, target, packet in recording.links[:600]:
        for each in (packet, *mutations(packet, rng, 3)):
            capture.udp(source, target, each)
    for _, packet in recording.streams[:600]:
        for each in mutations(packet, rng, 1):
            capture.tcp("client", "forwarder", each)
            capture.websocket("browser", "forwarder", each)
    assert len(dissect(capture, tmp_path, "verb")) == len(capture.frames)


def in_pipe(piece, number=0):
    """The Interest's name, and the Interest."""
    name = (*wire.AGENT, tlv.element(tlv.SEQUENCE_COMPONENT, random.randbytes(4)))
    return packets.make_interest(name, Packet(b"one", number, 0, piece).to_bytes())


def message(name, parameters):
    return sized(b"".join(name), 1) + parameters


def ordering(parameters):
    return packets.make_interest((*wire.ORDERS, random_component()), parameters)


@needs_tshark
def test_pieces_are_joined_in_any_order_and_late_answers_find_their_question(tmp_path):
    publication, capture = Publication(SERVICE, bytes(range(256)) * 4, bytes(32)), Capture()
    data = message((*wire.UP, *SERVICE), publication.parameters)
    for position in (0, 2, 2, 8, 7, 6, 5, 4, 3, 1):  # Over seven pieces have a longer header.
        piece = Piece(Kind.CALL, Urgency.CALL, 5, position, 9, data[120 * position :][:120])
        capture.udp("a", "b", in_pipe(piece, position)[1], port=20_000)
    name, query = in_pipe(Piece(Kind.QUERY), 1)
    capture.udp("a", "b", query, port=20_000)
    ack = Ack(b"two", True, answer=b"\x01" + tlv.number(Type.DUE, 1500) + tlv.element(Type.RADIO, b""))
    capture.udp("b", "a", packets.make_data(name, ack.to_bytes()), port=20_000)
    answer = Piece(Kind.ANSWER, message=5, data=b"\x01" + tlv.element(Type.REPLY, b"yes"))
    capture.udp("b", "a", in_pipe(answer)[1], port=20_000)

    about = f"up /119 id={publication.id.hex()[:8]}"
    rows = dissect(capture, tmp_path, "digest tlv.due")
    assert [rows[each]["info"] for each in (0, 2, 9, 10, 11, 12)] == [
        "CALL up /119 (piece 1 of 9)",
        "CALL up /119 (piece 3 of 9) (resent)",
        f"CALL {about} (piece 2 of 9)",
        f"CALL query: {about}",
        f"CALL ack: {about}",
        f"CALL answer: {about} [Reply]",
    ]
    assert (rows[9]["digest"], rows[11]["tlv.due"]) == ([publication.digest.hex()], ["1500"])
    rows = dissect(capture, tmp_path, "id whole_in", "-2", "-Yndnapp")
    assert all(row["id"] == [publication.id.hex()] for row in rows) and rows[0]["whole_in"] == ["10"]


@needs_tshark
def test_a_held_reply_and_a_report_are_tied_to_their_publication(tmp_path):
    seed, capture = sealing.new_secret(), Capture()
    asked = Publication(SERVICE, b"help", sealing.verifying_key(seed))
    reply = asked.carry_reply(asked.sign_reply(Reply(b"coming", seed)))
    parcel = message(wire.PARCEL, tlv.only(reply.to_element())[1])
    capture.ethernet("a", "b", in_pipe(Piece(Kind.CALL, data=parcel))[1] + bytes(9))
    capture.udp("a", "b", ordering(Declaration(b"b" * 16, orders=[Order.of(asked, id=3)]).to_bytes())[1])
    for book in (b"b" * 16, b"c" * 16):
        name, interest = ordering(Declaration(book).to_bytes())
        capture.udp("a", "b", interest)
        capture.udp("b", "a", packets.make_data(name, Report(b"boot", [Status(3, is_late=True)]).to_bytes()))
    held, own = [reply.id.hex(), asked.id.hex()], [asked.id.hex()]
    assert [row["id"] for row in dissect(capture, tmp_path, "id")] == [held, own, [], own, [], []]


@needs_tshark
def test_a_stream_is_read_however_it_is_cut_and_after_a_lost_segment(tmp_path):
    sent = [Publication(SERVICE, bytes([255]) * size) for size in range(130)]  # Every padding of SHA-256.
    stream = [packets.make_interest(published_name(each), each.parameters)[1] for each in sent]
    capture = Capture()
    capture.tcp("a", "b", stream[0][:40], segment=20)
    del capture.frames[-1], capture.ways[-1]
    capture.tcp("a", "b", b"".join(stream[:2]), segment=1)
    capture.tcp("a", "b", b"".join(stream[2:]), segment=700)
    capture.frames.insert(-3, capture.frames[-5])  # A segment comes twice.
    capture.ways.append(("a", "b"))
    rows = dissect(capture, tmp_path, "digest")
    assert [digest for row in rows for digest in row["digest"]] == [each.digest.hex() for each in sent]


@needs_tshark
def test_unknown_malformed_and_foreign_packets_are_told_apart(tmp_path):
    capture, deep = Capture(), b""
    for _ in range(1000):
        deep = tlv.element(Type.ORDER, deep)
    for parameters in (tlv.element(1000, b"later") + tlv.number(Type.WAIT, 250), b"\x93\x10short", deep):
        capture.udp("a", "b", ordering(parameters)[1])
    capture.udp("a", "b", in_pipe(Piece(Kind.CALL, data=message([tlv.element(32, b"?")], b"later")))[1])
    nack = tlv.element(tlv.NACK, b"") + tlv.element(tlv.FRAGMENT, ordering(b"")[1])
    capture.udp("b", "a", tlv.element(tlv.LP_PACKET, nack))
    name, foreign = packets.make_interest((*name_of("video"), random_component()), b"\x89")
    for each in (
        foreign,
        packets.make_data(name, tlv.element(Type.REPLY, b"")),
        b"",
        b"\x05",
        b"\x64\xff" * 9,
    ):
        capture.udp("a", "b", each)
    rows = dissect(capture, tmp_path, "verb unknown_type tlv.wait")
    assert [row["info"] for row in rows[:5]] == [
        "orders [type-1000]",
        "orders (malformed)",
        "orders [Order] (malformed)",
        "unknown",
        "nack: orders",
    ]
    assert (rows[0]["unknown_type"], rows[0]["tlv.wait"]) == (["1000"], ["250"])
    assert [row["verb"] for row in rows[5:]] == [[]] * 5


@needs_tshark
def test_no_value_of_any_element_and_no_piece_raises_an_error(tmp_path):
    capture, rng = Capture(), random.Random(2)
    for kind in (tlv.NAME, 0, 2**64 - 1, *Type):
        for size in (0, 1, 3, 5, 8, 9, 16, 70):
            element = tlv.element(kind, rng.choice([bytes(size), b"\xff" * size, rng.randbytes(size)]))
            capture.udp("a", "b", ordering(element + rng.choice([b"", tlv.element(Type.PAYLOAD, b"")]))[1])
    data = message((*wire.UP, *SERVICE), Publication(SERVICE, b"help", bytes(32)).parameters)
    for kind in Kind:
        name, packet = in_pipe(Piece(kind))[0][:-1], Packet(b"one", 1, 0, Piece(kind, data=data)).to_bytes()
        for each in (*(packet[:size] for size in range(20)), *mutations(packet, rng, 100)):
            whole_name, interest = packets.make_interest(name, each)
            capture.udp("a", "b", interest)
            capture.udp("b", "a", packets.make_data(whole_name, each))
    rows = dissect(capture, tmp_path, "response malformed")
    assert all(row["response"] for row in rows) and any(row["malformed"] for row in rows)
    assert "Lua Error" not in tshark(capture, tmp_path, "-V", "-2", "-Yframe")
