"""NDNLPv2's fragments, as NFD cuts and joins them on a link with an MTU."""

from ndnapp.base import chance, clock
from ndnapp.base.errors import DecodeError
from ndnapp.net import tlv
from ndnapp.net.packets import FORWARDER_LIMIT

_OVERHEAD_BYTES = 32  # Of the LpPacket, its sequence, index and count, and the fragment's own header.
_MOST_FRAGMENTS, _MOST_PARTIAL, _PATIENCE_SECONDS = 400, 32, 2
_OF_FRAGMENTING = tlv.LP_SEQUENCE, tlv.FRAGMENT_INDEX, tlv.FRAGMENT_COUNT, tlv.FRAGMENT


def _link_fields(fields: dict[int, bytes]) -> bytes:
    return b"".join(tlv.element(kind, value) for kind, value in fields.items() if kind not in _OF_FRAGMENTING)


class Fragments:
    """For one face."""

    def __init__(self) -> None:
        self._sequence = chance.source().getrandbits(62)
        self._partial: dict[int, tuple[float, dict[int, dict[int, bytes]]]] = {}  # By first sequence.

    def cut(self, wire: bytes, mtu: int) -> list[bytes]:
        if len(wire) <= mtu:
            return [wire]
        kind, value = tlv.only(wire)
        fields = dict(tlv.elements(value)) if kind == tlv.LP_PACKET else {tlv.FRAGMENT: wire}
        header, packet = _link_fields(fields), fields[tlv.FRAGMENT]
        starts = range(0, len(packet), room := mtu - _OVERHEAD_BYTES - len(header))
        first, self._sequence = self._sequence, self._sequence + len(starts)
        return [
            tlv.element(
                tlv.LP_PACKET,
                tlv.element(tlv.LP_SEQUENCE, (first + index).to_bytes(8, "big"))
                + tlv.number(tlv.FRAGMENT_INDEX, index)
                + tlv.number(tlv.FRAGMENT_COUNT, len(starts))
                + (b"" if index else header)
                + tlv.element(tlv.FRAGMENT, packet[start : start + room]),
            )
            for index, start in enumerate(starts)
        ]

    def join(self, wire: bytes) -> bytes | None:
        """The whole frame, once its last fragment has come. Raises DecodeError."""
        kind, value = tlv.only(wire)
        fields = dict(tlv.elements(value)) if kind == tlv.LP_PACKET else {}
        sequence, index, count = (
            int.from_bytes(fields.get(each, b""), "big") for each in _OF_FRAGMENTING[:3]
        )
        if count <= 1:
            return wire
        if not index < count <= _MOST_FRAGMENTS:
            raise DecodeError("a fragment is misnumbered")
        recent = [each for each in self._partial.items() if each[1][0] > clock.steady() - _PATIENCE_SECONDS]
        self._partial = dict(recent[-_MOST_PARTIAL:])
        _, parts = self._partial.setdefault(sequence - index, (clock.steady(), {}))
        parts[index] = fields
        if sum(len(each.get(tlv.FRAGMENT, b"")) for each in parts.values()) > FORWARDER_LIMIT:
            del self._partial[sequence - index]
            raise DecodeError("a fragmented packet is too long")
        if any(each not in parts for each in range(count)):
            return None
        del self._partial[sequence - index]
        packet = b"".join(parts[each].get(tlv.FRAGMENT, b"") for each in range(count))
        return tlv.element(tlv.LP_PACKET, _link_fields(parts[0]) + tlv.element(tlv.FRAGMENT, packet))
