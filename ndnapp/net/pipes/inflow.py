"""The receiving end of a pipe: it takes each packet once, and puts messages together."""

import asyncio

from ndnapp.net.pipes.wire import Packet, Piece


class Inflow:
    """All that is known of one epoch of the peer's."""

    def __init__(self) -> None:
        self._oldest = 0
        self.answers: dict[int, asyncio.Future[bytes]] = {}  # What each packet's acknowledgement carries.
        self._begun: dict[tuple[int, int], dict[int, bytes]] = {}

    def is_stale(self, packet: Packet) -> bool:
        if packet.oldest > self._oldest:
            self._oldest = packet.oldest
            self.answers = {number: each for number, each in self.answers.items() if number >= self._oldest}
        return packet.number < self._oldest

    def join(self, piece: Piece, most_pieces: int) -> bytes | None:
        """The message, if this piece completes it."""
        key = piece.kind, piece.message
        (pieces := self._begun.setdefault(key, {}))[piece.position] = piece.data
        if len(pieces) >= piece.pieces:
            return b"".join(data for _, data in sorted(self._begun.pop(key).items()))
        while sum(map(len, self._begun.values())) > max(most_pieces, piece.pieces):
            del self._begun[next(iter(self._begun))]
        return None
