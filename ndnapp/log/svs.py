"""State Vector Sync, version 3 (named-data/StateVectorSync), as a state machine with no I/O."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

from ndnapp.base import chance
from ndnapp.net import tlv
from ndnapp.net.names import Name, decode_components, encode_name
from ndnapp.net.packets import parsing

Writer: TypeAlias = tuple[Name, int]  # A node's name and a bootstrap time.
Vector: TypeAlias = dict[Writer, int]

STATE_VECTOR, _ENTRY, _SEQ_NO_ENTRY, _BOOTSTRAP_TIME, _SEQ_NO = 201, 202, 210, 212, 214
SUPPRESSION_PERIOD = 0.2
_DECAY = 10
_STIRRED_SECONDS, _LONGEST_GAP_SECONDS = 4, 16
_PAGE_BYTES, _LONGEST_NAME_BYTES = 7400, 100  # A page, and the two names that bound it, fit a packet.


def encode_vector(vector: Mapping[Writer, int]) -> bytes:
    by_name: dict[Name, bytes] = {}
    for (name, boot), seq in sorted(vector.items()):  # Encoded components sort in canonical order.
        pair = tlv.number(_BOOTSTRAP_TIME, boot) + tlv.number(_SEQ_NO, seq)
        by_name[name] = by_name.get(name, encode_name(name)) + tlv.element(_SEQ_NO_ENTRY, pair)
    return tlv.element(STATE_VECTOR, b"".join(tlv.element(_ENTRY, each) for each in by_name.values()))


def decode_vector(content: bytes) -> Vector:
    vector: Vector = {}
    with parsing("a state vector"):
        kind, entries = tlv.only(content)
        if kind != STATE_VECTOR:
            raise ValueError
        for entry in (value for kind, value in tlv.elements(entries) if kind == _ENTRY):
            (_, encoded), *pairs = tlv.elements(entry)
            name = decode_components(encoded)
            for pair in (value for kind, value in pairs if kind == _SEQ_NO_ENTRY):
                fields = dict(tlv.elements(pair))
                boot, seq = (fields.get(each, b"") for each in (_BOOTSTRAP_TIME, _SEQ_NO))
                if not {len(boot), len(seq)} <= {1, 2, 4, 8}:
                    raise ValueError
                vector[name, int.from_bytes(boot, "big")] = int.from_bytes(seq, "big")
    return vector


class Page(NamedTuple):
    """A vector too long for one packet goes in pages, each of which speaks only for a range of writers.

    This is our extension. A vector that fits has no bounds, and is exactly as in the specification.
    """

    vector: Vector
    after: Writer | None = None
    up_to: Writer | None = None

    def covers(self, writer: Writer) -> bool:
        return (self.after is None or writer > self.after) and (self.up_to is None or writer <= self.up_to)


class Sync:
    """Its period is half the time since the vector last changed, as in Trickle (RFC 6206), within bounds."""

    def __init__(self, vector: Vector, period: float, now: float, longest_period: float = 0) -> None:
        self.vector, self.period, self.longest_period = vector, period, longest_period
        self._changed_at = now
        self._answered_at, self._gap = -math.inf, SUPPRESSION_PERIOD
        self.deadline = now
        self._insist = False
        self._updated: dict[Writer, float] = {}
        self._behind: dict[Writer, int] | None = None  # In suppression: what the group has not yet shown.

    def _periodic(self, now: float) -> float:
        period = max(self.period, min((now - self._changed_at) / 2, self.longest_period))
        return now + period * chance.source().uniform(0.9, 1.1)

    def _soon(self, now: float) -> float:
        return now - SUPPRESSION_PERIOD * math.expm1((chance.source().random() - 1) * _DECAY)

    def _stir(self, now: float) -> None:
        """What we are about to say matters, and may be lost."""
        self._changed_at = max(self._changed_at, now - _STIRRED_SECONDS)

    def publish(self, writer: Writer, seq: int, now: float) -> None:
        if seq > self.vector.get(writer, 0):
            self.vector[writer], self._updated[writer], self._changed_at = seq, now, now
            self.hurry(now)

    def hurry(self, now: float) -> None:
        self.deadline, self._behind = now, None
        self._stir(now)

    def prompt(self, now: float) -> None:
        """Someone new may be listening. All who noticed are prompted, and one's speaking is enough."""
        self.deadline = min(self.deadline, self._soon(now))
        self._stir(now)

    def speak_soon(self) -> None:
        """Speak at the next deadline, even if others seem to have said it all."""
        self._insist = True

    def receive(self, page: Page, now: float) -> Vector:
        """Merge it, and return the part that is news."""
        news = {writer: seq for writer, seq in page.vector.items() if seq > self.vector.get(writer, 0)}
        news = {
            writer: seq for writer, seq in news.items() if sum(map(len, writer[0])) <= _LONGEST_NAME_BYTES
        }
        self.vector.update(news)
        self._updated.update(dict.fromkeys(news, now))
        if news:
            self._changed_at = now
            self.deadline = min(self.deadline, self._periodic(now))
        if self._behind is not None:
            self._behind = {w: seq for w, seq in self._behind.items() if page.vector.get(w, 0) < seq}
        elif self.deadline > now:  # Or else we are about to speak anyway.
            behind = {
                w: seq for w, seq in self.vector.items() if page.vector.get(w, 0) < seq and page.covers(w)
            }
            if behind:
                self._answer(behind, now)
            elif page.after is None and not self._insist:
                self.deadline = self._periodic(now)
                self._gap = max(self._gap / 2, SUPPRESSION_PERIOD)
        return news

    def _answer(self, behind: Vector, now: float) -> None:
        """At doubling gaps. On a slow link, outdated vectors go on coming while our answer is in its queue."""
        if now > self._answered_at + 2 * _LONGEST_GAP_SECONDS:
            self._gap = SUPPRESSION_PERIOD
            self._stir(now)
        if now >= self._answered_at + self._gap and any(
            now - self._updated.get(writer, -math.inf) > SUPPRESSION_PERIOD for writer in behind
        ):
            self._behind, self.deadline = behind, self._soon(now)
            self._answered_at, self._gap = now, min(2 * self._gap, _LONGEST_GAP_SECONDS)

    def expire(self, now: float) -> list[Page]:
        """Call at `deadline`. Returns what to send."""
        suppressed = self._behind == {} and not self._insist
        self.deadline, self._behind, self._insist = self._periodic(now), None, False
        return [] if suppressed else list(self._pages())

    def _pages(self) -> Iterator[Page]:
        vector: Vector = {}
        after, last, size = None, None, 0
        for writer, seq in sorted(self.vector.items()):
            cost = 2 + len(tlv.number(_BOOTSTRAP_TIME, writer[1]) + tlv.number(_SEQ_NO, seq))
            name_cost = 6 + sum(map(len, writer[0]))
            cost += 0 if last and last[0] == writer[0] else name_cost
            if size + cost > _PAGE_BYTES:
                yield Page(vector, after, last)
                vector, after, size = {}, last, name_cost
            vector[writer], last, size = seq, writer, size + cost
        yield Page(vector, after)
