"""An office's key for an area: an ABE key, and a tree of trapdoors that leads to the right row of it."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

from ndnapp.abe import Ciphertext, MasterKey, SecretKey, Trapdoor
from ndnapp.abe.policy import Or
from ndnapp.base import sealing
from ndnapp.base.wire import Reader, counted, sized, uint
from ndnapp.credentials.attributes import (
    CALL,
    ROW_LEVELS,
    Audience,
    call_policy,
    cell_attribute,
    cell_keyword,
)
from ndnapp.geo.cells import COARSEST, FINEST, Cell

if TYPE_CHECKING:
    from ndnapp.geo.area import Area
    from ndnapp.geo.cover import Cover

DEFAULT_GATE, DEFAULT_LEVEL = 13, 19
MAX_CELLS, _MAX_ROWS = 5000, 20_000
# Alike but for their rows. An office of 0.1.0 must refuse a new key, as it would drop every compact call.
_HEADER, _OLD_HEADER = b"G\x02", b"G\x01"


class Unfinished(Exception):
    """The search has used its tests. `progress` has the place of each hit so far, and of the next test."""

    def __init__(self, progress: tuple[int, ...]) -> None:
        self.progress = progress


@dataclass(frozen=True)
class _Test:
    """A cell to test for. A hit leads to `within`, or else to the key's row for `row`, if it has one."""

    trapdoor: Trapdoor
    row: str
    within: tuple["_Test", ...]

    def to_bytes(self) -> bytes:
        return sized(self.trapdoor.to_bytes(), 1) + sized(self.row, 1) + _encode(self.within)


class Found(NamedTuple):
    plaintext: bytes
    tests_allowed: int  # At least as many as were made, and a number that tells nothing of the cell.


def _encode(tests: Iterable[_Test]) -> bytes:
    return counted((test.to_bytes() for test in tests), 4)


def _read_tests(reader: Reader, depth: int = 0) -> tuple[_Test, ...]:
    if depth > FINEST:
        raise reader.fail("nests too deeply")
    return reader.counted(
        lambda: _Test(Trapdoor(reader.sized(1)), reader.text(1), _read_tests(reader, depth + 1)), 4
    )


def rows_of(cell: Cell) -> Iterator[Cell]:
    """The cell itself, or its parts of the next level that a compact call has."""
    if cell.level in ROW_LEVELS:
        yield cell
    else:
        for quarter in cell.quarters():
            yield from rows_of(quarter)


def key_cover(area: "Area", level: int) -> "Cover":
    from ndnapp.geo.cover import cover  # Only the KGC needs geometry here.

    while True:
        covering = cover(area.shape, min(level, ROW_LEVELS[-1]), MAX_CELLS)
        rows = sum(4 ** min(n - cell.level for n in ROW_LEVELS if n >= cell.level) for cell in covering.cells)
        if rows <= _MAX_ROWS or covering.level == COARSEST:
            return covering
        level = covering.level - 1


@dataclass(frozen=True)
class AreaKey:
    secret: SecretKey
    level: int  # Of the cells on the border; 0 in a key that release 0.1.0 made of a predicate.
    _tests: tuple[_Test, ...]

    @classmethod
    def issue(
        cls, master: MasterKey, service: str, audience: Audience, area: "Area", gate: int | None, level: int
    ) -> Self:
        """With a `gate`, an office rules out a call quickly, but learns a near one's cell of that level."""
        covering = key_cover(area, level)
        cells = sorted(covering.cells)

        def test(cell: Cell, within: Sequence[_Test]) -> _Test:
            if not within and cell.level not in ROW_LEVELS:
                within = [test(quarter, ()) for quarter in cell.quarters()]
            row = cell_attribute(cell)
            label = "" if within else f"{row.name}={row.value}"
            return _Test(Trapdoor.issue(master, cell_keyword(service, audience, cell)), label, tuple(within))

        place = Or(tuple(cell_attribute(row) for cell in cells for row in rows_of(cell)))
        secret = SecretKey.issue(master, CALL, call_policy(service, audience, place))
        return cls(secret, covering.level, tuple(_tests_for(cells, COARSEST, gate or 0, test)))

    def open(self, ciphertext: Ciphertext) -> bytes | None:
        return found.plaintext if (found := self.search(ciphertext)) else None

    def search(
        self,
        ciphertext: Ciphertext,
        most_tests: float = math.inf,
        progress: tuple[int, ...] = (0,),
        call: bytes = b"",
        matches: Callable[[Trapdoor, Ciphertext], bool] | None = None,
    ) -> Found | None:
        """Raises Unfinished if it cannot be decided in so many tests, of a pairing each.

        The small cells of a border are many, and are tested from a start that is drawn in secret for each `call`.
        So each is found after any number of those tests alike, and on average after half of them.
        """
        start, fraction = self._draw(call)
        tests, row, (*hits, next_test) = self._tests, "", progress
        quantile, replayed = fraction, iter(hits.copy())
        while tests:
            fixed, drawn = self._split(tests)
            order = [*fixed, *drawn[(at := int(start * len(drawn))) :], *drawn[:at]]
            if (hit := next(replayed, None)) is None:
                for hit in range(next_test, len(order)):
                    if (most_tests := most_tests - 1) < 0:
                        raise Unfinished((*hits, hit))
                    if (matches or Trapdoor.matches)(order[hit].trapdoor, ciphertext):
                        break
                else:
                    return None
                hits, next_test = [*hits, hit], 0
            if hit >= len(fixed):
                quantile = (hit - len(fixed) + fraction) / len(drawn)
            tests, row = order[hit].within, order[hit].row
        if (plaintext := self.secret.decrypt(ciphertext, known=row or None)) is None:
            return None
        # The quantile is uniform for every cell, and at any quantile no cell needs more tests than this.
        longest = max(
            (before + int(quantile * count) + 1 for count, before in self._dearest.items()), default=0
        )
        return Found(plaintext, longest)

    def _draw(self, call: bytes) -> tuple[float, float]:
        """Two fractions, which are the same at each turn of a search, and in each worker."""
        drawn = sealing.digest("order of tests", self._seed, call)
        return int.from_bytes(drawn[:4], "big") / 2**32, int.from_bytes(drawn[4:8], "big") / 2**32

    @cached_property
    def _seed(self) -> bytes:
        return sealing.digest("seed of a key", self.secret.to_bytes())

    def _split(self, tests: Sequence[_Test]) -> tuple[Sequence[_Test], Sequence[_Test]]:
        """Those that hold most of the area stay first, so that most calls cost few tests."""
        small, count = (f"cell{self.level}=", f"cell{self.level - 1}="), len(tests)
        while count and tests[count - 1].row.startswith(small):
            count -= 1
        return tests[:count], tests[count:]

    @cached_property
    def _dearest(self) -> dict[int, int]:
        """For each length of a run of drawn tests, the most that come before one. A fixed test is a run of one."""
        dearest: dict[int, int] = {}

        def walk(tests: Sequence[_Test], before: int) -> None:
            fixed, drawn = self._split(tests)
            count, ahead = (len(drawn), len(fixed)) if drawn else (1, len(fixed) - 1)
            dearest[count] = max(dearest.get(count, 0), before + ahead)
            for place, test in enumerate(fixed, 1):
                if test.within:
                    walk(test.within, before + place)

        if self._tests:
            walk(self._tests, 0)
        return dearest

    def to_bytes(self) -> bytes:
        return _HEADER + uint(self.level, 1) + sized(self.secret.to_bytes(), 4) + _encode(self._tests)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        reader = Reader(data, "the area key")
        reader.header(_HEADER, _OLD_HEADER)
        level, secret, tests = reader.uint(1), SecretKey(reader.sized(4)), _read_tests(reader)
        reader.end()
        return cls(secret, level, tests)


def _tests_for(
    cells: Sequence[Cell], level: int, gate: int, make: Callable[[Cell, Sequence[_Test]], _Test]
) -> list[_Test]:
    """Tests for cells (sorted, largest first), grouped under their ancestors from `level` to the gate."""
    if level > gate:
        return [make(cell, ()) for cell in cells]
    groups: dict[Cell, list[Cell]] = {}
    for cell in cells:
        groups.setdefault(cell.ancestor(level), []).append(cell)
    tests = []
    # The likeliest first: the one that holds most of the area.
    for parent, members in sorted(groups.items(), key=lambda g: -sum(4.0**-cell.level for cell in g[1])):
        within = [make(members[0], ())] if len(members) == 1 else _tests_for(members, level + 1, gate, make)
        # A cell with one thing in it is not worth a pairing, nor what its trapdoor would reveal.
        tests.append(within[0] if len(within) == 1 else make(parent, within))
    return tests
