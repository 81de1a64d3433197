"""The packed messages that callers of 0.1.0 and 0.2.0 exchange with their node."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

from ndnapp.base import sealing, timers
from ndnapp.base.wire import Reader, counted, sized, uint
from ndnapp.copss.order import BOOK_BYTES, Declaration, Order
from ndnapp.copss.publication import Publication
from ndnapp.copss.tree.hello import COOKIE_BYTES, Greeting
from ndnapp.copss.tree.subscribe import MAX_DESCRIPTORS, Authority, Subscribe, Verdict
from ndnapp.net.names import Name, decode_components

HELLO = b"H\x01\x00"
REFUSED_NODE = b"\x02it speaks a later protocol between nodes; upgrade this node"
REFUSED_PROGRAM = (
    "this node is of a later release, which serves only callers of earlier ones; upgrade this program"
)
NOT_HELD, NO_REPLY_YET, REPLY = b"\x00", b"\x01", b"\x02"
_MOST_PARCELS = 8


def greeting_bytes(greeting: Greeting) -> bytes:
    """Callers read a path to the root in it, and never use that."""
    path = uint(0, 1) + sized("", 1) + bytes(16) + counted([], 1)
    body = greeting.session + greeting.cookie + sized(b"", 1) + uint(greeting.revocations, 4) + path
    return HELLO[:2] + sized(body + uint(greeting.time, 5))


def read_subscribe(data: bytes) -> Subscribe:
    reader = Reader(data, "the Subscribe")
    reader.header(b"S\x01")
    cookie, lease, authority = reader.take(COOKIE_BYTES), reader.uint(4) / 1000, reader.uint(1)
    descriptors = reader.counted(lambda: decode_components(reader.sized()), 1)
    if authority > max(Authority) or len(descriptors) > MAX_DESCRIPTORS:
        raise reader.fail("asks for more than is allowed")
    return Subscribe(cookie, lease, Authority(authority), descriptors, data[: reader.offset], reader.rest())


def verdict_bytes(verdict: Verdict) -> bytes:
    if verdict.is_stale:
        return b"\x02"
    return b"\x01" + verdict.reason.encode()[:500] if verdict.reason else b"\x00"


def read_parameters(descriptor: Name, parameters: bytes) -> Publication:
    return Publication.from_bytes(sized(b"".join(descriptor)) + parameters)


def parameters_of(publication: Publication) -> bytes:
    return publication.to_bytes()[len(sized(b"".join(publication.descriptor))) :]


class Watch(NamedTuple):
    """A question to be asked later, and what is to be held unless its reply is empty."""

    seconds: int
    question: Publication
    otherwise: Sequence[Publication]  # The parts, then the copy for the backups.

    @classmethod
    def read(cls, reader: Reader) -> Self:
        seconds, listed = reader.uint(2), reader.counted(lambda: Publication.from_bytes(reader.sized()), 1)
        if not 2 <= len(listed) <= _MOST_PARCELS + 1 or seconds > timers.MOST_DELAY:
            raise reader.fail("asks for more than is allowed, or for nothing")
        return cls(seconds, listed[0], listed[1:])

    def with_parts(self, parts: Sequence[Publication]) -> Self:
        """They are held under the copy's lock, since their own is about to be released."""
        copy = self.otherwise[-1]
        relocked = [
            replace(each, own_lock=copy.lock) for each in parts[: _MOST_PARCELS - 1] if not each.reply_key
        ]
        return self._replace(otherwise=[*relocked, copy])

    def declaration(self) -> Declaration:
        """Its book is named after the copy too, or an office that opened the call could leave a useless watch."""
        *parts, copy = self.otherwise
        asking = Order.of(self.question, id=1, not_before=self.seconds, repeat=timers.REPEAT.longest)
        holding = Order.of(
            copy, parts, id=2, not_before=timers.WATCH, unless=1, unless_reply=b"", hold_after=0
        )
        book = sealing.digest("watch", self.question.id, copy.id)[:BOOK_BYTES]
        return Declaration(book, orders=[asking, holding], publications=[self.question, *self.otherwise])
