"""Tables as spreadsheets save them: CSV, or a sheet of a workbook."""

import csv
import io
import logging
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

from ndnapp.base.errors import InputError
from ndnapp.base.spelling import as_listed, folded, spaced
from ndnapp.base.storage import read_bytes
from ndnapp.exchange import datums, placing
from ndnapp.exchange.numbers import parse_decimal, plain
from ndnapp.exchange.spreadsheets import NoValue, unprotected
from ndnapp.exchange.text import decode_text
from ndnapp.geo.location import Location

log = logging.getLogger(__name__)
COORDINATES = {
    "lat": ("lat", "latitude", "緯度", "y"),
    "lon": ("lon", "longitude", "lng", "long", "経度", "x"),
}
# For each column, the headings that it may have, best first.
Columns: TypeAlias = Mapping[str, Sequence[str]]
MAX_TABLE_BYTES = 100_000_000
_HEADER_WITHIN_ROWS, _MOST_ROWS, _MOST_COLUMNS, _MOST_CELLS = 50, 1_000_000, 16_384, 10_000_000
_SEPARATORS = ",;\t|"
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# Any other may change what the cells mean, as in "Age (months)".
_IDLE_REMARK = re.compile(
    r"_?[(\[](people|persons?|patients|beds|years?|start|salt|optional|[人名床歳]|任意|必須)[)\]]$"
)
_TOTAL = re.compile(r"((grand )?totals?|sum|合計|総計|計) ?:?")
_ALL_READ = "category", "note"  # Under each of their headings, since to drop one may harm a victim.


@dataclass(frozen=True)
class Row:
    number: int  # Among the data rows, from 1. Empty rows are not counted.
    _cells: Mapping[str, str]
    _problem: str
    _by_heading: Mapping[str, str] = field(default_factory=dict)

    def get(self, column: str) -> str:
        if self._problem:
            raise InputError(self._problem)
        return self._cells.get(column, "")

    def all_under(self, headings: Sequence[str]) -> dict[str, str]:
        """Each of these that the table has, unless its cell is empty."""
        return {name: cell for name, cell in self._by_heading.items() if cell and _bare(name) in headings}

    def location(self) -> Location:
        return placing.place_of(self.get("lat"), self.get("lon"), self._by_heading)


def with_strays_refused(rows: list[Row]) -> list[Row]:
    places = {}
    for row in rows:
        with suppress(InputError):
            places[row.number] = row.location() if row.get("lat") else None
    strays = placing.strays({number: each for number, each in places.items() if each})
    return [replace(row, _problem=strays[row.number]) if row.number in strays else row for row in rows]


def _bare(heading: str) -> str:
    return _IDLE_REMARK.sub("", heading)


def heading_among(headings: Collection[str], names: Sequence[str]) -> str | None:
    found = (each for name in names for each in sorted(headings, key=len) if _bare(each) == name)
    return next(found, None)


def _used(headings: Collection[str], wanted: Columns) -> set[str | None]:
    used = {heading_among(headings, names) for names in wanted.values()}
    used |= {each for each in headings for column in _ALL_READ if _bare(each) in wanted.get(column, ())}
    return used | {each for each in headings if "lat" in wanted and placing.qualifies_places(each)}


def warn_of_unused(headings: Iterable[str], wanted: Columns, path: Path) -> None:
    """`headings` are of the columns that hold anything."""
    used = _used(filled := list(dict.fromkeys(headings)), wanted)
    if unused := [each or "(no heading)" for each in filled if each not in used]:
        log.warning("these columns of %s were not used: %s", path, ", ".join(unused)[:1000])


class _Header(NamedTuple):
    missing: list[Sequence[str]]
    headings: list[str]
    below: Iterator[list[str]]
    above: tuple[str, ...] = ()  # Its titles.


def _header(records: Iterator[list[str]], required: Columns) -> _Header:
    """The first row with the required headings, or else the one that comes nearest."""
    best, above = _Header(list(required.values()), [], records), list[str]()
    for _, record in zip(range(_HEADER_WITHIN_ROWS), records, strict=False):
        headings = list(map(heading_of, record))
        missing = [names for names in required.values() if not heading_among(headings, names)]
        if len(missing) < len(best.missing):
            best = _Header(missing, headings, records, tuple(above))
        if not missing:
            break
        above.append(" ".join(filter(None, record)))
    return best


def _no_header(tried: Iterable[_Header], required: Columns, path: Path) -> InputError:
    missing = min((each.missing for each in tried), key=len, default=list(required.values()))
    wanted = "; ".join(" or ".join(names) for names in missing)
    return InputError(f"the table {path} has no header row with the columns: {wanted}")


def read_table(path: Path, required: Columns, optional: Columns | None = None) -> list[Row]:
    """The data rows."""
    return parse_table(table_in(path), path, required, optional)


def _file_and_sheet(path: Path) -> tuple[Path, str]:
    named = re.fullmatch(r"(.+\.xls[xm])#(.+)", path.name, re.IGNORECASE)
    return (path.with_name(named[1]), named[2]) if named and not path.exists() else (path, "")


def table_in(path: Path) -> str | bytes:
    """The file's text, or the bytes of a workbook."""
    file, sheet = _file_and_sheet(path)
    data = read_bytes(file, "the table", MAX_TABLE_BYTES)
    if data.startswith(_OLD_OFFICE):
        raise InputError(f"the table {file} is an .xls workbook or has a password; save it as plain .xlsx")
    return data if sheet or data.startswith(_ZIP) else decode_text(data, f"the table {path}")


def parse_table(table: str | bytes, path: Path, required: Columns, optional: Columns | None) -> list[Row]:
    wanted, tried = {**required, **(optional or {})}, []
    if isinstance(table, bytes):
        return _rows(_sheet(table, path, required), wanted, "", path)
    if not table.strip():
        raise InputError(f"the table {path} is empty")
    if table.count("\n") > _MOST_ROWS or max(map(table.count, _SEPARATORS)) > _MOST_CELLS:
        raise InputError(
            f"the table {path} has more than the limit of {_MOST_ROWS:,} rows or {_MOST_CELLS:,} cells"
        )
    for separator in _SEPARATORS:
        tried.append(header := _header(_records(table, separator, path), required))
        if not header.missing:
            return _rows(header, wanted, separator, path)
    raise _no_header(tried, required, path)


def _sheet(workbook: bytes, path: Path, required: Columns) -> _Header:
    """The one that the path names, or else the only one in view that has the columns."""
    from ndnapp.exchange.workbooks import read_sheets  # Slow to import.

    file, named = _file_and_sheet(path)
    try:
        sheets = {each.name: each for each in read_sheets(workbook)}
        if named and (named := as_listed(named, sheets)) not in sheets:
            raise InputError(f"it has no sheet called {named}; it has {', '.join(sheets)}")
    except InputError as error:
        raise InputError(f"the table {file}: {error}") from None
    headers = {
        name: _header((row for row in sheets[name].rows if any(map(plain, row))), required)
        for name in ([named] if named else [name for name, each in sheets.items() if not each.is_hidden])
    }
    if not (fitting := [name for name, each in headers.items() if not each.missing]):
        raise _no_header(headers.values(), required, path)
    if len(fitting) > 1:
        raise InputError(
            f"the table {file} has these columns in the sheets {', '.join(fitting)}; "
            f"name one, as in '{file}#{fitting[0]}'"
        )
    others = [name for name, each in sheets.items() if name not in fitting and any(map(any, each.rows))]
    if others and not named:
        log.warning("read the sheet %s of %s, and not: %s", fitting[0], file, ", ".join(others)[:1000])
    return (header := headers[fitting[0]])._replace(above=(fitting[0], *header.above))


def _rows(header: _Header, wanted: Columns, separator: str, path: Path) -> list[Row]:
    """A workbook has no `separator`, and its cells cannot slip into other columns."""
    headings = header.headings
    data = [each for each in header.below if list(map(heading_of, each)) != headings]
    if not separator:
        headings = headings + [""] * (max(map(len, data), default=0) - len(headings))
    columns, used = _columns(headings, wanted, path), _used(headings, wanted)
    if "lat" in columns and "lon" in columns:
        footnotes = [" ".join(each) for each in data if sum(map(bool, each)) <= 2]
        datums.check_titles([*header.above, *headings, *footnotes], f"the table {path}")
    if data and _is_total(data, columns.get("lat")):
        log.warning("the last row of %s is a total, and was left out", path)
        data.pop()
    filled = sorted({at for each in data for at, cell in enumerate(each[: len(headings)]) if cell.strip()})
    warn_of_unused((headings[at] for at in filled), wanted, path)
    rows = []
    for number, record in enumerate(data, 1):
        texts = [unprotected(each.strip()) for each in record]
        cells = {name: spaced(texts[at]) for name, at in columns.items() if at < len(texts)}
        problem = _slip(record, columns, headings, separator) if separator else _gap(record, headings, used)
        problem = problem or _lone_side(record, columns, headings)
        rows.append(Row(number, cells, problem, dict(zip(headings, texts, strict=False))))
    return with_strays_refused(rows)


def _is_total(data: list[list[str]], lat_at: int | None) -> bool:
    """Whether the last row is. A place that is called Total has a latitude of its own."""
    if len(data) < 2 or not _TOTAL.fullmatch(next(filter(None, map(folded, data[-1])), "")):
        return False
    if lat_at is None:
        return not any(re.search(r"[^\W\d]", cell) for cell in [*filter(str.strip, data[-1])][1:])
    *lats, last = ("".join(each[lat_at : lat_at + 1]).strip() for each in data)
    try:
        total = sum(parse_decimal(each, "latitude") for each in lats if each)
        return not last or (len(lats) > 1 and math.isclose(parse_decimal(last, "total"), total, abs_tol=0.01))
    except InputError:
        return not re.search(r"\d", last)


def heading_of(cell: str) -> str:
    """Without a unit or datum of degrees, as in "Latitude (deg)"."""
    bare = re.sub(r"[(\[](°|deg(rees)?|度|wgs ?84|世界測地系)[)\]]$", "", plain(cell).casefold())
    return re.sub(r"[\s_-]+", "_", bare.strip())


def _records(text: str, separator: str, path: Path) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for record in reader:
            if len(record) > _MOST_COLUMNS:
                raise csv.Error(f"it has more than the limit of {_MOST_COLUMNS:,} columns")
            if plain("".join(record)):
                yield record
    except csv.Error as error:
        raise InputError(f"the table {path} cannot be read at line {reader.line_num}: {error}") from None


def _columns(headings: list[str], wanted: Columns, path: Path) -> dict[str, int]:
    columns = {}
    for column, names in wanted.items():
        if name := heading_among(headings, names):
            if headings.count(name) > 1:
                raise InputError(f"the table {path} has two columns called {name!r}; remove one")
            columns[column] = headings.index(name)
    return columns


def _places(record: list[str], columns: Mapping[str, int]) -> list[int]:
    return [columns[each] for each in COORDINATES if columns.get(each, len(record)) < len(record)]


def _gap(record: list[str], headings: list[str], used: Collection[str | None]) -> str:
    cells = zip(headings, record, strict=False)
    return next(
        (f"its {name} {cell}" for name, cell in cells if isinstance(cell, NoValue) and name in used), ""
    )


def _slip(record: list[str], columns: Mapping[str, int], headings: list[str], separator: str) -> str:
    """Ways in which a row of CSV would otherwise be misread."""
    width, places = len(headings), _places(record, columns)
    if any(map(plain, record[width:])):
        return f"it has {len(record)} cells but the header has {width}"
    for line in (line.split(separator) for cell in record if "\n" in cell for line in cell.split("\n")[1:]):
        is_row = (
            all(re.search(r"\d", "".join(line[at : at + 1])) for at in places)
            if places
            else len(line) == width
        )
        if is_row and 1 < len(line) <= width:
            return "a quotation mark in it is not closed, and takes in the rows below"
    # An unquoted decimal comma shifts the cells, and half a latitude would pass for a longitude.
    run = record[min(places, default=0) :][:4]
    if places and separator == "," and len(run) == 4 and all(re.fullmatch(r"-?\d+", each) for each in run):
        return "its coordinates seem to have decimal commas; quote them, or separate cells with semicolons"
    return ""


def _lone_side(record: list[str], columns: Mapping[str, int], headings: list[str]) -> str:
    for at in _places(record, columns):
        following = "".join(record[at + 1 : at + 2]).strip()
        if (
            placing.is_negative_side(following)
            and not placing.qualifies_places(headings[at + 1])
            and not record[at].strip().startswith("-")
            and at + 1 not in columns.values()
        ):
            return f"{following} stands in a cell of its own; put it in the coordinate's cell"
    return ""
