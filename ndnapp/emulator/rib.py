"""Routes, with NFD's rules of inheritance, capture and expiry."""

from collections.abc import Callable
from dataclasses import dataclass

from ndnapp.net.management import CAPTURE, CHILD_INHERIT
from ndnapp.net.names import Name, prefixes

MAX_PREFIX_COMPONENTS = 32


@dataclass(frozen=True)
class Route:
    face: int
    origin: int
    cost: int
    flags: int
    expires: float = float("inf")


class Rib:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self.entries: dict[Name, dict[tuple[int, int], Route]] = {}

    def add(self, prefix: Name, route: Route) -> None:
        self.entries.setdefault(prefix, {})[route.face, route.origin] = route

    def remove(self, prefix: Name, face: int, origin: int) -> None:
        routes = self.entries.get(prefix, {})
        routes.pop((face, origin), None)
        if not routes:
            self.entries.pop(prefix, None)

    def remove_where(self, doomed: Callable[[Route], bool]) -> None:
        for prefix, routes in list(self.entries.items()):
            for route in list(filter(doomed, routes.values())):
                self.remove(prefix, route.face, route.origin)

    def next_hops(self, name: Name) -> dict[int, int]:
        """The faces of the longest matching prefix and those that it inherits, cheapest first."""
        now = self._clock()
        hops: dict[int, int] = {}
        for prefix in prefixes(name):
            if prefix not in self.entries:
                continue
            routes = [route for route in self.entries[prefix].values() if route.expires > now]
            inherited = bool(hops)
            for route in sorted(routes, key=lambda route: route.cost):
                if not inherited or route.flags & CHILD_INHERIT:
                    hops.setdefault(route.face, route.cost)
            if any(route.flags & CAPTURE for route in routes):
                break
        return dict(sorted(hops.items(), key=lambda hop: hop[1]))
