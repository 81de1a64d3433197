"""Putting the findings of all nodes together, as the way that a probe took."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from ndnapp.copss.trace.findings import Findings, Measurement, Outcome, Way


class Hop(NamedTuple):
    source: str
    target: str
    role: str  # The target's.
    way: Way
    link: str
    outcome: Outcome
    reason: str
    round_trip_ms: float | None
    least_round_trip_ms: float | None
    total_ms: float | None  # The sum of the round trips from the asker to the target.
    queue_bytes: int | None
    depth: int  # Of the source, below the node at which the probe turned down.

    @property
    def delay_ms(self) -> float:
        """A link that was spared the probe is slow, and must not pass for a quick one."""
        return (self.least_round_trip_ms if self.outcome == Outcome.SPARED else self.round_trip_ms) or 0


@dataclass(frozen=True)
class Route:
    """Each hop comes before those beyond it, and the first is the asker's own to its node."""

    hops: list[Hop]
    top: str | None  # The node at which the probe turned down, if that is known.
    top_is_root: bool

    @property
    def offices(self) -> list[Hop]:
        """Those that got the probe."""
        return [each for each in self.hops if each.role == "office" and each.outcome == Outcome.ANSWERED]

    @property
    def slowest(self) -> Hop:
        return max(self.hops, key=lambda each: each.delay_ms)

    @property
    def is_complete(self) -> bool:
        """Whether the probe reached all that a call would."""
        return self.top_is_root and all(e.outcome == Outcome.ANSWERED for e in self.hops if e.way != "aside")


def assemble(asker: str, first: Measurement, pieces: Iterable[Findings]) -> Route:
    nodes: dict[tuple[bytes, bool], Findings] = {}
    for piece in pieces:
        if (known := nodes.setdefault((piece.node_id, piece.is_descending), piece)) is not piece:
            known.hops += piece.hops
    hops, top, seen_aside = list[Hop](), None, set[tuple[str, str]]()
    waiting = [(asker, first, 0, 0)]
    while waiting:
        source, measured, before_us, depth = waiting.pop()
        total_us, outcome = before_us + (measured.round_trip_us or 0), measured.outcome
        if measured.way == "aside":  # A node that the probe passes twice tells of it twice.
            if (source, measured.name) in seen_aside:
                continue
            seen_aside.add((source, measured.name))
        if measured.node_id and outcome == Outcome.ANSWERED:
            # Each is used once, so that false findings cannot lead round in a circle.
            node = nodes.pop((measured.node_id, measured.way == "down"), None)
            if not node or len(node.hops) < node.hops_in_all:
                outcome = Outcome.UNREPORTED
            if node:
                climbs = any(each.way == "up" and each.outcome == Outcome.ANSWERED for each in node.hops)
                top = top if node.is_descending or climbs else node
                below = depth + 1 if node.is_descending else 0
                waiting += [(measured.name, each, total_us, below) for each in reversed(node.hops)]
        hops.append(_hop(source, measured, outcome, total_us, depth))
    return Route(hops, top.name if top else None, bool(top and top.is_root))


def _hop(source: str, measured: Measurement, outcome: Outcome, total_us: int, depth: int) -> Hop:
    return Hop(
        source,
        measured.name,
        measured.role,
        measured.way,
        measured.link,
        outcome,
        measured.reason,
        _in_ms(measured.round_trip_us),
        _in_ms(measured.least_round_trip_us),
        None if measured.round_trip_us is None else _in_ms(total_us),
        measured.queue_bytes,
        depth,
    )


def _in_ms(microseconds: int | None) -> float | None:
    return None if microseconds is None else round(microseconds / 1000, 1)
