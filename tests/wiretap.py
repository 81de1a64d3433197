"""Reading pipes from captured packets, as an eavesdropper on the links can."""

from collections import defaultdict
from typing import NamedTuple

from ndnapp.base.wire import Reader
from ndnapp.copss.publication import Publication
from ndnapp.copss.wire import AGENT, DOWN, UP
from ndnapp.net import packets, tlv
from ndnapp.net.names import decode_components, is_prefix
from ndnapp.net.pipes.inflow import Inflow
from ndnapp.net.pipes.wire import Kind, Packet


class Crossing(NamedTuple):
    source: str
    target: str
    way: tuple
    publication: Publication


def calls_in_pipes(captured):
    """Each as its source, target, name and parameters. One that was sent twice is given twice."""
    inflows = defaultdict(Inflow)
    for source, target, wire in captured:
        frame = packets.parse_frame(wire)
        if frame.nack is not None or frame.packet[:1] != bytes([tlv.INTEREST]):
            continue
        interest = packets.parse_interest(frame.packet)
        if is_prefix(AGENT, interest.name) and interest.name[len(AGENT)][0] == tlv.SEQUENCE_COMPONENT:
            piece = Packet.from_bytes(interest.parameters).piece
            if piece.kind == Kind.CALL and (data := inflows[source, target].join(piece, 1000)):
                reader = Reader(data, "a call")
                yield source, target, decode_components(reader.sized(1)), reader.rest()


def whole_publications(captured):
    return [
        Crossing(source, target, name[:1], Publication.from_parameters(name[1:], body))
        for source, target, name, body in calls_in_pipes(captured)
        if name[:1] in (UP, DOWN) and name[1:]  # A repeat has only an id, and no descriptor.
    ]
