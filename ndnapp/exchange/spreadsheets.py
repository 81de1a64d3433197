"""Cells as spreadsheets treat them, and CSV that one opens with the right encoding and without running it."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence

_FORMULA = re.compile(r"'*(\s*[=+\-@＝＋－＠]|[\t\r\n])")
_CONTROL = re.compile(
    "[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]"
)  # A terminal that shows the file would obey them.


class NoValue(str):
    """In place of a workbook's cell that cannot be read: why not."""


def _protected(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = _CONTROL.sub("\ufffd", value)
    return f"'{text}" if _FORMULA.match(text) else text


def unprotected(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def write_csv(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> bytes:
    # All text is quoted, or a spreadsheet that splits at semicolons would find formulas inside a cell.
    writer = csv.writer(text := io.StringIO(), quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(columns)
    writer.writerows([_protected(row[name]) for name in columns] for row in rows)
    return text.getvalue().encode("utf-8-sig")
