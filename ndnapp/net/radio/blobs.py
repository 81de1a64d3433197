"""Messages as blobs, which are named by their content. So what has been on the air once need not go again."""

from collections import OrderedDict
from collections.abc import Sequence

from ndnapp.net.radio.frames import BlobPiece, blob_id

_MOST_BYTES = 2_000_000


def cut(data: bytes, room: int) -> list[bytes]:
    """Into pieces of nearly one size, so that none is short enough to be padded."""
    count = -(-len(data) // room)
    return [data[len(data) * n // count : len(data) * (n + 1) // count] for n in range(count)]


class Blobs:
    """The pieces that this station has heard or sent of late, whoever they were for."""

    def __init__(self) -> None:
        self._pieces: OrderedDict[tuple[bytes, int], bytes] = OrderedDict()
        self._bytes = 0

    def keep(self, piece: BlobPiece) -> None:
        self._forget(key := (piece.blob, piece.position))
        self._pieces[key] = piece.data
        self._bytes += len(piece.data)
        while self._bytes > _MOST_BYTES:
            self._forget(next(iter(self._pieces)))

    def _forget(self, key: tuple[bytes, int]) -> None:
        self._bytes -= len(self._pieces.pop(key, b""))

    def lacking(self, blob: bytes, count: int) -> Sequence[int]:
        return [position for position in range(count) if (blob, position) not in self._pieces]

    def whole(self, blob: bytes, count: int) -> bytes | None:
        if self.lacking(blob, count):
            return None
        if blob_id(pieces := [self._pieces[blob, position] for position in range(count)]) == blob:
            return b"".join(pieces)
        for position in range(count):
            self._forget((blob, position))
        return None
