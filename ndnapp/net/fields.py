"""Messages made of NDN TLV elements. python-ndn's models are slower, and do not check lengths."""

from collections.abc import Container

from ndnapp.base.errors import DecodeError
from ndnapp.net import tlv
from ndnapp.net.names import Name, decode_components


def flag(kind: int, is_set: bool) -> bytes:
    return tlv.element(kind, b"") if is_set else b""


def optional(kind: int, value: bytes | None) -> bytes:
    return tlv.element(kind, value) if value else b""


def duration(kind: int, seconds: float | None) -> bytes:
    """In milliseconds, as NDN's own durations are. None leaves the element out."""
    return b"" if seconds is None else tlv.number(kind, round(seconds * 1000))


class Fields:
    """The elements of one message, by type. Every failure is a DecodeError that names `what` was being read.

    By NDN's rule, an unknown element is skipped if its type is even and over 31, and otherwise spoils the message.
    """

    def __init__(self, data: bytes, what: str, known: Container[int]) -> None:
        self._what, self._known = what, known
        self._values: dict[int, list[bytes]] = {}
        for kind, value in tlv.elements(data):
            if kind in known:
                self._values.setdefault(kind, []).append(value)
            elif kind < 32 or kind % 2:
                raise self.fail(f"has a critical element of the unknown type {kind}")

    def __contains__(self, kind: int) -> bool:
        return kind in self._values

    def fail(self, problem: str) -> DecodeError:
        return DecodeError(f"{self._what} {problem}")

    def all(self, kind: int, size: int | None = None) -> list[bytes]:
        values = self._values.get(kind, [])
        if size is not None and any(len(each) != size for each in values):
            raise self.fail(f"has an element of type {kind} that is not {size} bytes long")
        return values

    def get(self, kind: int, size: int | None = None) -> bytes:
        """Empty if it is absent."""
        return self.one(kind, size) if kind in self._values else b""

    def one(self, kind: int, size: int | None = None) -> bytes:
        if len(values := self.all(kind, size)) != 1:
            raise self.fail(f"must have one element of type {kind}")
        return values[0]

    def number(self, kind: int) -> int:
        if len(value := self.one(kind)) not in (1, 2, 4, 8):
            raise self.fail(f"has an element of type {kind} that is not a number")
        return int.from_bytes(value, "big")

    def seconds(self, kind: int) -> float | None:
        return self.number(kind) / 1000 if kind in self._values else None

    def text(self, kind: int) -> str:
        return self.get(kind).decode(errors="replace")

    def name(self) -> Name:
        return decode_components(self.one(tlv.NAME))

    def nested(self, kind: int) -> list["Fields"]:
        return [Fields(each, self._what, self._known) for each in self.all(kind)]
