"""Where a probe goes next from a node, and what the node may tell of each link."""

from collections.abc import Iterator
from typing import NamedTuple

from ndnapp.base import timers
from ndnapp.copss import wire
from ndnapp.copss.trace.findings import Measurement, Outcome, Way
from ndnapp.copss.tree.membership import Membership
from ndnapp.net.link import Link
from ndnapp.net.names import Name
from ndnapp.net.pipes.estimator import FRAME_BYTES
from ndnapp.net.pipes.pipe import Pipe
from ndnapp.net.urgency import Urgency

QUEUE_STEP = 8192  # More than the whole of an ordinary call, so that one call does not show.
# A conversation goes only to the office that has the call, so its bytes would point at that office.
_OF_CONVERSATIONS = Urgency.TEXT, Urgency.PHOTO


class NextHop(NamedTuple):
    link: Link
    measured: Measurement


def is_slow(link: Link) -> bool:
    return isinstance(link, Pipe) and (link.is_radio or 0 < link.rate * timers.NARROW_SESSION < FRAME_BYTES)


def upward(tree: Membership) -> NextHop | None:
    return _neighbour(tree, tree.parent, "up") if tree.parent else None


def downward(tree: Membership, service: Name) -> list[NextHop]:
    """Those that a call to the service is copied to. With no service, every child and every office."""
    table, own_id, alive = tree.table, tree.election.path.nodes[-1:], tree.neighbours.alive
    subscriptions = (
        table.matching(service) if service else table.where(lambda e: wire.is_service(e.descriptor))
    )
    signers = {each.link: each.signer for each in subscriptions if each.signer}
    hops = [
        _neighbour(tree, pipe, "down")
        for pipe, greeted in alive.items()
        if (pipe in signers if service else greeted.path.nodes[-2:-1] == own_id)
    ]
    for link, signer in signers.items():
        if link not in alive:
            role = "office" if signer.role == "office" else "subscriber"
            kind = "session" if isinstance(link, Pipe) else "face"
            hops.append(NextHop(link, Measurement("down", signer.holder, role, b"", kind)))
    return sorted(hops, key=lambda each: (bool(each.measured.node_id), each.measured.name))


def unusable(tree: Membership) -> Iterator[Measurement]:
    """Nodes of other releases. They are no part of the tree, and calls do not reach them."""
    for each in tree.neighbours.status()["incompatible"]:
        kind = "face" if each["face"] else "session"
        yield Measurement(
            "aside", each["uri"], "node", b"", kind, Outcome.OTHER_RELEASE, reason=each["problem"]
        )


def _neighbour(tree: Membership, pipe: Pipe, way: Way) -> NextHop:
    greeted = tree.neighbours.greeted(pipe)
    assert greeted
    kind = "radio" if pipe.is_radio else "face" if tree.neighbours.face_of(pipe) else "session"
    measured = Measurement(way, greeted.certificate.holder, "node", greeted.certificate.key_id, kind)
    queued = sum(size for urgency, size in pipe.queued.items() if urgency not in _OF_CONVERSATIONS)
    measured.queue_bytes = queued - queued % QUEUE_STEP
    if not pipe.is_radio:  # A radio keeps no least, and its average would tell of recent traffic.
        measured.least_round_trip_us = round(pipe.status()["round_trip_ms"] * 1000)
    return NextHop(pipe, measured)
