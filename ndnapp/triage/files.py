"""Tables of victims, as CSV, a workbook or GeoJSON."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ndnapp.base.errors import InputError
from ndnapp.base.spelling import folded
from ndnapp.exchange.numbers import parse_decimal
from ndnapp.exchange.points import read_points, write_points
from ndnapp.exchange.spreadsheets import write_csv
from ndnapp.exchange.tables import COORDINATES, Row
from ndnapp.ledger.fields import place_fields
from ndnapp.triage.details import DETAILS, read_sex
from ndnapp.triage.importing import TableRow
from ndnapp.triage.vocabulary import read_category, read_stage

_RANKS = "priority", "triage_priority", "優先度", "優先順位"
_IN_ENGLISH = "category", "triage", "colour", "color", "triage_category", "triage_colour", "triage_color"
CATEGORY = {"category": (*_IN_ENGLISH, *_RANKS, "区分", "トリアージ区分", "トリアージ", "色")}
ID = {"id": ("id", "tag", "tag_id", "victim", "victim_id", "番号")}
_NOTES = "note", "notes", "remark", "remarks", "comment", "comments", "備考", "メモ", "特記事項"
_OPTIONAL = {"stage": ("stage", "status"), "place": ("place",), "note": _NOTES, "exercise": ("exercise",)}
_DETAILS = {
    "name": ("name", "氏名", "名前"),
    "age": ("age", "年齢"),
    "sex": ("sex", "性別"),
    "paper_tag": ("paper_tag", "タグ番号"),
}
_EXPORTED = (
    *("id", "label", "category", "stage", "place", "lat", "lon", "protocol", "score", "level"),
    *("assessed_at", "assessed_by", "conflict", "provisional", "note"),
    *(*DETAILS, "photo_record", "ambulance"),
)
_NOT_KNOWN = "unknown", "n/a", "?", "-", "不明", "不詳"
_YEARS = re.compile(r"(?<=\d)\s?(歳|才|y|yrs?|years?( old)?)$", re.IGNORECASE)
_UNASSESSED = "unassessed"
_UNASSESSED_WORDS = _UNASSESSED, "not assessed", "untriaged", "not triaged", "未判定", "未実施"


def _category(heading: str, cell: str) -> str | None:
    if folded(cell) in _UNASSESSED_WORDS:
        return None
    # A number alone is a rank only under a heading that says so.
    return read_category(f"P{cell}" if heading in _RANKS and folded(cell) in ("1", "2", "3") else cell)


def category_in(row: Row) -> str | None:
    """Every column that may hold it must agree: a "category" of minor may mean a child."""
    first, cells = row.get("category"), row.all_under(CATEGORY["category"])
    if len(cells) < 2:
        return _category(*next(iter(cells.items()), ("", first)))
    with suppress(InputError):
        if len(found := {_category(*each) for each in cells.items()}) == 1:
            return found.pop()
    rivals = " and ".join(f"{heading} {cell[:30]!r}" for heading, cell in cells.items())
    raise InputError(f"{rivals} do not give one category; rename the column that is not the triage")


def _victim(row: Row) -> TableRow:
    age, sex = ("" if folded(each) in _NOT_KNOWN else each for each in map(row.get, ("age", "sex")))
    place = place_fields(row.location() if row.get("lat") or row.get("lon") else None)
    victim: TableRow = {
        "id": row.get("id"),
        "category": category_in(row),
        "stage": read_stage(row.get("stage")) if row.get("stage") else None,
        "place": row.get("place"),
        "note": "; ".join(dict.fromkeys(row.all_under(_NOTES).values())),
        "name": row.get("name"),
        "age": int(parse_decimal(_YEARS.sub("", age), "age")) if age else None,
        "sex": read_sex(sex) if sex else None,
        "paper_tag": row.get("paper_tag"),
        "lat": place["lat"],
        "lon": place["lon"],
    }
    return {**victim, "exercise": row.get("exercise")} if row.get("exercise") else victim


def read_victims(path: Path) -> list[TableRow]:
    """One for each data row, in order."""
    victims = []
    for row in read_points(path, {**COORDINATES, **CATEGORY}, {**ID, **_OPTIONAL, **_DETAILS}):
        try:
            victims.append(_victim(row))
        except InputError as error:
            raise InputError(f"row {row.number} of {path}: {error}") from None
    return victims


def write_victims(victims: Sequence[Mapping[str, Any]], form: str) -> bytes:
    columns = ("exercise", *_EXPORTED) if any(each.get("exercise") for each in victims) else _EXPORTED
    rows = [
        {
            **{name: each[name] for name in columns},
            "category": each["category"] or _UNASSESSED,
            "assessed_at": each["assessed_at"]
            and datetime.fromtimestamp(each["assessed_at"], UTC).isoformat(),
            "conflict": " ".join(each["conflict"]),
        }
        for each in victims
    ]
    return write_points("victims", rows) if form == "geojson" else write_csv(columns, rows)
