"""Which rendezvous node roots the tree, and through which neighbour it is reached.

Each node tells its neighbours its path to the best root that it knows, and never takes a path that
already holds it, so there are no loops. A node that loses its path takes no longer one until the root's
heartbeat has risen, as in Babel (RFC 8966), which ends the rumour of a dead root. A root beats only when
asked. Every node may be a root; rendezvous nodes simply outrank the others, so a fragment without one
still grows a tree.
"""

from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, Self, TypeVar

from ndnapp.copss import wire
from ndnapp.copss.wire import Type
from ndnapp.net import tlv
from ndnapp.net.fields import Fields

RANK_DETAIL = "rendezvous"  # In a rendezvous node's certificate.
ORDINARY_RANK = 255
MAX_PATH = 128
_ID_BYTES = 8
Hop = TypeVar("Hop")  # Whatever leads to a neighbour.


class Root(NamedTuple):
    rank: int  # The lowest wins.
    name: str
    boot: bytes


@dataclass(frozen=True)
class Path:
    """A way to a root, as one node announces it."""

    root: Root
    heartbeat: int
    nodes: tuple[bytes, ...]  # From the root to whoever announces it.
    proof: bytes = field(default=b"", compare=False)  # The root's attestation of its `claim`.
    claim: bytes = field(
        default=b"", compare=False
    )  # As the root wrote it, with any fields that we do not know.
    radio_hops: int = 0

    @classmethod
    def of_root(cls, root: Root, heartbeat: int, node_id: bytes) -> Self:
        claim = tlv.number(Type.RANK, root.rank) + tlv.element(Type.ROOT_NAME, root.name.encode())
        claim += tlv.element(Type.INCARNATION, root.boot) + tlv.number(Type.HEARTBEAT, heartbeat)
        return cls(root, heartbeat, (node_id,), claim=claim)

    def to_elements(self) -> bytes:
        nodes = b"".join(tlv.element(Type.NODE_ID, each) for each in self.nodes)
        hops = tlv.number(Type.RADIO_HOPS, self.radio_hops) if self.radio_hops else b""
        return tlv.element(Type.ROOT_CLAIM, self.claim) + nodes + hops

    @classmethod
    def from_fields(cls, fields: Fields) -> Self:
        claim = wire.read(fields.one(Type.ROOT_CLAIM), "the root's claim")
        root = Root(
            claim.number(Type.RANK), claim.text(Type.ROOT_NAME), claim.one(Type.INCARNATION, _ID_BYTES)
        )
        if not (nodes := tuple(fields.all(Type.NODE_ID, _ID_BYTES))):
            raise fields.fail("has an empty path")
        hops = min(fields.number(Type.RADIO_HOPS), MAX_PATH) if Type.RADIO_HOPS in fields else 0
        return cls(root, claim.number(Type.HEARTBEAT), nodes, b"", fields.one(Type.ROOT_CLAIM), hops)


class Election(Generic[Hop]):
    """One node's choice of parent. It does no I/O."""

    def __init__(
        self, node_id: bytes, itself: Root, vouch: Callable[[Path], Path] = lambda path: path
    ) -> None:
        """`vouch` adds its proof to a path of which this node is the root."""
        self._node_id, self._itself, self._vouch = node_id, itself, vouch
        self._lost: dict[Root, Path] = {}
        self._beats = 0
        self.parent: Hop | None = None
        self.path = vouch(Path.of_root(itself, 0, node_id))
        self.needs_heartbeat = False  # A better path is on offer, which may be only a rumour.

    def beat(self) -> None:
        self._beats += 1

    def _is_feasible(self, path: Path) -> bool:
        lost = self._lost.get(path.root)
        return not lost or (-path.heartbeat, len(path.nodes) + 1) <= (-lost.heartbeat, len(lost.nodes))

    def _way_across(self, own: Hop, direct: Path, beside: Mapping[Hop, Path]) -> Hop:
        """Of the nodes that reach the same one across a slow link, that with the lowest id does so for all."""
        far, crossing_nodes = direct.nodes[-1], {own: self._node_id}
        for hop, path in beside.items():
            if path.root == direct.root and far in path.nodes[:-1]:
                crossing_nodes[hop] = path.nodes[path.nodes.index(far) + 1]
        return min(crossing_nodes, key=crossing_nodes.__getitem__)

    def choose(
        self,
        offers: Mapping[Hop, Path],
        route_costs: Mapping[str, Mapping[Hop, int]],
        guests: Container[Hop] = (),
        narrow: Container[Hop] = (),
        radios: Container[Hop] = (),
    ) -> bool:
        """Pick among the neighbours' paths. Of equals, the first wins. True if there is news for them.

        `route_costs` gives, for a root's name, the forwarder's next hops towards it. They are
        preferred, and where they fail the shortest path will do. `guests` are links that the
        operator did not make. They come last, as a stranger could be relaying a real node's hellos.
        `narrow` are slow sessions, which may share their link with those of other nodes.
        Before all that, a way with fewer `radios` wins.
        """
        sound = {
            hop: path
            for hop, path in offers.items()
            if path.root < self._itself and self._node_id not in path.nodes and len(path.nodes) < MAX_PATH
        }
        kept = None if self.parent is None else sound.get(self.parent)
        if self.parent is not None and not (kept and kept.root == self.path.root and self._is_feasible(kept)):
            self._lost[self.path.root] = self.path

        def preference(hop: Hop) -> tuple[Root, int, bool, float, int, bool]:
            path = offers[hop]
            cost = route_costs.get(path.root.name, {}).get(hop, float("inf"))
            return (
                path.root,
                path.radio_hops + (hop in radios),
                hop in guests,
                cost,
                len(path.nodes),
                hop != self.parent,
            )

        def pick(hops: Iterable[Hop]) -> Hop | None:
            ranked = sorted(hops, key=preference)
            if not ranked or ranked[0] not in narrow:
                return next(iter(ranked), None)
            beside = {hop: offers[hop] for hop in ranked if hop not in narrow and hop not in guests}
            return self._way_across(ranked[0], offers[ranked[0]], beside)

        before, best = (self.parent, self.path), pick(sound)
        self.parent = pick(hop for hop, path in sound.items() if self._is_feasible(path))
        self.needs_heartbeat = self.parent != best
        if self.parent is None:
            own = Path.of_root(self._itself, self._beats, self._node_id)
            self.path = self.path if own == self.path else self._vouch(own)
        else:
            chosen = offers[self.parent]
            hops = chosen.radio_hops + (self.parent in radios)
            self.path = replace(chosen, nodes=(*chosen.nodes, self._node_id), radio_hops=hops)
        return before != (self.parent, self.path)
