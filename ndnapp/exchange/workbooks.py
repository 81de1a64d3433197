"""The sheets of an .xlsx workbook, as the text that their cells show."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple

import openpyxl
from openpyxl.utils.cell import range_boundaries
from openpyxl.utils.escape import unescape

from ndnapp.base.errors import InputError
from ndnapp.base.wire import mended
from ndnapp.exchange.spreadsheets import NoValue

MAX_UNPACKED_BYTES, MAX_PARTS, MAX_CELLS = 50_000_000, 1000, 2_000_000
# The library takes time by the element, and far more for one outside the sheets and their strings.
_MOST_ELEMENTS, _MOST_OTHER_ELEMENTS, _MOST_COLUMNS = 1_000_000, 50_000, 16_384
_READ_WHOLE = ("styles.xml", "workbook.xml", "[Content_Types].xml", ".rels", "core.xml", "custom.xml")
_PICTURES = (".png", ".jpg", ".jpeg", ".gif", ".emf", ".wmf", ".tif", ".tiff", ".bmp")
_ROW = re.compile(rb"<(?:\w{1,20}:)?row[ />]")
_FORMULA = re.compile(rb"<(\w{1,20}:)?f[ />]")
_MERGED = re.compile(rb"<(?:\w{1,20}:)?mergeCell\s+ref=[\"']([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})")
_TO_BE_CALCULATED = re.compile(rb"fullCalcOnLoad=[\"'](1|true)")


class Sheet(NamedTuple):
    name: str
    is_hidden: bool
    rows: list[list[str]]


def _unpacked(data: bytes) -> dict[str, bytes]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    parts = [each for each in archive.infolist() if not each.filename.lower().endswith(_PICTURES)]
    if not any(each.filename.endswith("workbook.xml") for each in parts):
        raise InputError("it is a zip file, but no .xlsx workbook; unpack it, or save it as .xlsx or CSV")
    if len(parts) > MAX_PARTS:
        raise InputError(f"it has more than the limit of {MAX_PARTS:,} parts")
    if sum(each.file_size for each in parts) > MAX_UNPACKED_BYTES:
        raise InputError(f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes; save it as CSV")
    if any(each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in parts):
        raise InputError("it is packed in a way that spreadsheets do not use; save it again")
    # No further than the size that each declares, which may be a lie.
    return _few_enough({each.filename: archive.open(each).read(each.file_size) for each in parts})


def _few_enough(parts: dict[str, bytes]) -> dict[str, bytes]:
    counts = {name: part.count(b"<") - part.count(b"</") for name, part in parts.items()}
    if sum(count for name, count in counts.items() if name.endswith(_READ_WHOLE)) > _MOST_OTHER_ELEMENTS:
        raise InputError(
            f"it has more than the limit of {_MOST_OTHER_ELEMENTS:,} styles and names; save it as CSV"
        )
    if sum(counts.values()) > _MOST_ELEMENTS:
        raise InputError(
            f"its cells and values are more than the limit of {_MOST_ELEMENTS:,}; save it as CSV"
        )
    for part in parts.values():
        if any(row.count(b"<") > 8 * _MOST_COLUMNS for row in _ROW.split(part)[1:]):
            raise InputError(f"a row has more than the limit of {_MOST_COLUMNS:,} cells")
    return parts


def _open(parts: Mapping[str, bytes], *, as_values: bool) -> Any:
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return openpyxl.load_workbook(packed, read_only=True, data_only=as_values, keep_links=False)


def _number(value: float, form: str) -> str:
    if form.endswith("%"):
        return f"{value * 100:.15g}%"
    # A spreadsheet keeps 15 digits, and an id such as 007 is a number with a format.
    text = str(value) if isinstance(value, int) else f"{value:.15g}"
    return text.zfill(len(form)) if re.fullmatch("0+", form) else text


def _shown(cell: Any) -> str:
    match cell.value:
        case None:
            return ""
        case error if cell.data_type == "e":
            return NoValue(f"holds the error {str(error)[:20]}")
        case bool(flag):
            return str(flag).upper()
        case int(number) | float(number):
            return _number(number, cell.number_format or "")
        case datetime() as moment:
            return moment.isoformat(" ").removesuffix(" 00:00:00")
        case date() | time() as moment:
            return moment.isoformat()
        case timedelta() as span:  # What a spreadsheet makes of degrees typed as 34:29:24.
            minutes, seconds = divmod(round(abs(span.total_seconds()), 3), 60)
            return f"{'-' * (span.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:02g}"
        case text:
            return mended(re.sub(r"\r\n?", "\n", unescape(str(text))))


def _cells(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # Some programs declare too few rows.
    yield from sheet.iter_rows()


class _Workbook:
    def __init__(self, data: bytes) -> None:
        self._parts, self._cells_left = _unpacked(data), MAX_CELLS
        self._values, self._formulas = _open(self._parts, as_values=True), None
        self._zeros_are_blanks = bool(_TO_BE_CALCULATED.search(self._parts.get("xl/workbook.xml", b"")))

    def _count(self, cells: int) -> None:
        self._cells_left -= max(cells, 1)
        if self._cells_left < 0:
            raise InputError(f"it spans more than the limit of {MAX_CELLS:,} cells; save the table as CSV")

    def sheets(self) -> list[Sheet]:
        return [
            Sheet(each.title, each.sheet_state != "visible", self._rows(number, each))
            for number, each in enumerate(self._values.worksheets)
        ]

    def _rows(self, number: int, sheet: Any) -> list[list[str]]:
        source, rows = self._parts[sheet._worksheet_path], []  # noqa: SLF001
        formulas: Iterator[Any] = iter(())
        self._count(len(source) // 100)  # Many sheets may name one part.
        if _FORMULA.search(source):
            self._formulas = self._formulas or _open(self._parts, as_values=False)
            formulas = _cells(self._formulas.worksheets[number])
        for cells in _cells(sheet):
            self._count(len(cells))
            rows.append(row := list(map(_shown, cells)))
            for at, written in enumerate(next(formulas, ())):
                if written.data_type == "f" and self._was_never_calculated(cells[at]):
                    row[at] = NoValue("is a formula with no saved value; open the workbook and save it")
        for merged in _MERGED.findall(source):
            self._fill_down(rows, merged.decode())
        return rows

    def _was_never_calculated(self, cell: Any) -> bool:
        """Programs that write formulas leave out their values, or put 0."""
        return bool(
            cell.data_type == "n" and (cell.value is None or (self._zeros_are_blanks and not cell.value))
        )

    def _fill_down(self, rows: list[list[str]], merged: str) -> None:
        """A cell that is merged down several rows holds for each that has anything else in it."""
        left, top, _, bottom = (each or 1 for each in range_boundaries(merged))
        first, *below = rows[top - 1 : bottom] or [[]]
        self._count(len(below))
        for row in below if any(first[left - 1 : left]) else ():
            self._count(max(left, len(row)))
            if any(row):
                row += [""] * (left - len(row))
                row[left - 1] = first[left - 1]


def read_sheets(data: bytes) -> list[Sheet]:
    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = _Workbook(data).sheets()
    except InputError:
        raise
    except Exception as error:  # The library lets out errors of every kind.
        cause = str(error.__cause__ or error).partition("\n")[0][:100]
        raise InputError(f"it is a damaged workbook: {cause}") from None
    if not sheets:
        raise InputError("it has no sheet that we can read; save it as an ordinary .xlsx, not a Strict one")
    return sheets
