"""Which rendezvous node roots the tree, and through which neighbour it is reached.

Each node tells its neighbours its path to the best root that it knows, and never takes a path that
already holds it, so there are no loops. A node that loses its path takes no longer one until the root's
heartbeat has risen, as in Babel (RFC 8966), which ends the rumour of a dead root. A root beats only when
asked. Every node may be a root; rendezvous nodes simply outrank the others, so a fragment without one
still grows a tree.
"""

from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from ndnapp.base.wire import Reader, counted, sized, uint

RANK_DETAIL = "rendezvous"  # In a rendezvous node's certificate.
ORDINARY_RANK = 255
MAX_PATH = 128
_ID_BYTES = 8


class Root(NamedTuple):
    rank: int  # The lowest wins.
    name: str
    boot: bytes


@dataclass(frozen=True)
class Path:
    root: Root
    heartbeat: int
    nodes: tuple[bytes, ...]  # From the root to whoever announces it.
    proof: bytes = field(default=b"", compare=False)  # The root's attestation of its `claim`.

    @property
    def claim(self) -> bytes:
        return uint(self.root.rank, 1) + sized(self.root.name, 1) + self.root.boot + uint(self.heartbeat, 8)

    def to_bytes(self) -> bytes:
        return self.claim + counted(self.nodes, 1)

    @classmethod
    def read(cls, reader: Reader) -> Self:
        root = Root(reader.uint(1), reader.text(1), reader.take(_ID_BYTES))
        return cls(root, reader.uint(8), reader.counted(lambda: reader.take(_ID_BYTES), 1))


class Election:
    def __init__(
        self, node_id: bytes, itself: Root, vouch: Callable[[Path], Path] = lambda path: path
    ) -> None:
        """`vouch` adds its proof to a path of which this node is the root."""
        self._node_id, self._itself, self._vouch = node_id, itself, vouch
        self._lost: dict[Root, Path] = {}
        self._beats = 0
        self.parent: int | None = None
        self.path = vouch(Path(itself, 0, (node_id,)))
        self.needs_heartbeat = False  # A better path is on offer, which may be only a rumour.

    def beat(self) -> None:
        self._beats += 1

    def _is_feasible(self, path: Path) -> bool:
        lost = self._lost.get(path.root)
        return not lost or (-path.heartbeat, len(path.nodes) + 1) <= (-lost.heartbeat, len(lost.nodes))

    def _way_across(self, own: int, direct: Path, beside: Mapping[int, Path]) -> int:
        """Of the nodes that reach the same one across a slow link, that with the lowest id does so for all."""
        far, crossing_nodes = direct.nodes[-1], {own: self._node_id}
        for face, path in beside.items():
            if path.root == direct.root and far in path.nodes[:-1]:
                crossing_nodes[face] = path.nodes[path.nodes.index(far) + 1]
        return min(crossing_nodes, key=crossing_nodes.__getitem__)

    def choose(
        self,
        offers: Mapping[int, Path],
        route_costs: Mapping[str, Mapping[int, int]],
        guests: Container[int] = (),
        narrow: Container[int] = (),
    ) -> bool:
        """Pick among the neighbours' paths, by face. True if there is news for them.

        `route_costs` gives, for a root's name, the forwarder's next hops towards it. They are
        preferred, and where they fail the shortest path will do. `guests` are faces that the
        operator did not make. They come last, as a stranger could be relaying a real node's hellos.
        `narrow` are slow sessions, which may share their link with those of other nodes.
        """
        sound = {
            face: path
            for face, path in offers.items()
            if path.root < self._itself and self._node_id not in path.nodes and len(path.nodes) < MAX_PATH
        }
        kept = None if self.parent is None else sound.get(self.parent)
        if self.parent is not None and not (kept and kept.root == self.path.root and self._is_feasible(kept)):
            self._lost[self.path.root] = self.path

        def preference(face: int) -> tuple[Root, bool, float, int, bool, int]:
            path = offers[face]
            cost = route_costs.get(path.root.name, {}).get(face, float("inf"))
            return path.root, face in guests, cost, len(path.nodes), face != self.parent, face

        def pick(faces: Iterable[int]) -> int | None:
            ranked = sorted(faces, key=preference)
            if not ranked or ranked[0] not in narrow:
                return next(iter(ranked), None)
            beside = {face: offers[face] for face in ranked if face not in narrow and face not in guests}
            return self._way_across(ranked[0], offers[ranked[0]], beside)

        before, best = (self.parent, self.path), pick(sound)
        self.parent = pick(face for face, path in sound.items() if self._is_feasible(path))
        self.needs_heartbeat = self.parent != best
        if self.parent is None:
            own = Path(self._itself, self._beats, (self._node_id,))
            self.path = self.path if own == self.path else self._vouch(own)
        else:
            chosen = offers[self.parent]
            self.path = Path(chosen.root, chosen.heartbeat, (*chosen.nodes, self._node_id), chosen.proof)
        return before != (self.parent, self.path)
