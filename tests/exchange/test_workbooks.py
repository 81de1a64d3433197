import struct
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import openpyxl
import pytest

from ndnapp.base.errors import InputError
from ndnapp.exchange.tables import COORDINATES, read_table
from ndnapp.geo import Location
from ndnapp.kgc.roster import read_roster
from ndnapp.liveplan.files import read_casualties, read_helpers, read_posts
from ndnapp.triage.files import read_victims
from tests.exchange.fuzzed_workbooks import packed, parts_of, sample

SHEET = "xl/worksheets/sheet1.xml"
VICTIMS = [["id", "lat", "lon", "category", "note"], ["v1", 34.5, 135.25, "red"]]


def book_of(**sheets):
    (book := openpyxl.Workbook()).remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


@pytest.fixture
def saved(tmp_path):
    def save(book, *changes):
        parts = parts_of(book)
        for name, old, new in changes:
            assert old in parts[name]
            parts[name] = parts[name].replace(old, new)
        (path := tmp_path / "book.xlsx").write_bytes(packed(parts, zipfile.ZIP_DEFLATED))
        return path

    return save


def test_a_roster_with_a_title_numbers_for_ids_and_merged_agencies(saved):
    rows = [["夜勤"], [], [None, "ID", "Role", "所属"], [None, 101, "nurse", "岬病院"], [None, 7, "doctor"]]
    sheet = (book := book_of(Night=rows))["Night"]
    sheet["B5"].number_format = "000"
    sheet.merge_cells("A1:D1")
    sheet.merge_cells("D4:D6")
    path = saved(book, (SHEET, b"<v>101</v>", b"<v>101.0</v>"))
    assert read_roster(path, "main") == [("101", "nurse", "岬病院"), ("007", "doctor", "岬病院")]


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (datetime(2026, 3, 1), "2026-03-01"),
        (datetime(2026, 3, 1, 9, 30), "2026-03-01 09:30:00"),
        (timedelta(hours=34, minutes=29, seconds=4), "34:29:04"),
        (0.1 + 0.2, "0.3"),
        (819012345678, "819012345678"),
        (True, "TRUE"),
        ("1,2,3_x000D_\n4,5,6", "1,2,3\n4,5,6"),
        ("_xD83D__xDE91_ _xD83D_", "🚑 \ufffd"),
    ],
)
def test_a_cell_is_read_as_it_is_shown(saved, value, text):
    (victim,) = read_victims(saved(book_of(A=[VICTIMS[0], [*VICTIMS[1], value]])))
    assert (victim["note"], victim["lat"], victim["lon"]) == (text, 34.5, 135.25)


def test_shared_text_is_read_whole_and_without_its_reading(tmp_path):
    (tmp_path / "t.xlsx").write_bytes(packed(sample()))
    assert read_table(tmp_path / "t.xlsx", {"id": ("id",)})[0].get("id") == "岬町"


def test_a_formula_gives_its_saved_value_and_is_never_taken_as_empty(saved):
    book = book_of(A=[["id", "lat", "lon", "capacity", "sum"], ["P", 34.5, 135.25, "=4*5", "=1/0"]])
    cell = b'<c r="D2"><f>4*5</f><v /></c>'
    for kept, capacity in ((b"><f>4*5</f><v>20</v>", 20), (b' t="str"><f>""</f><v></v>', None)):
        assert read_posts(saved(book, (SHEET, cell, b'<c r="D2"%b</c>' % kept)))[0].capacity == capacity
    for kept, cause in (
        (b"><f>4*5</f>", "is a formula with no saved value"),
        (b"><f>4*5</f><v>0</v>", "is a formula with no saved value"),
        (b' t="e"><f>A9</f><v>#REF!</v>', "holds the error #REF!"),
    ):
        with pytest.raises(InputError, match=f"row 1 .* its capacity {cause}"):
            read_posts(saved(book, (SHEET, cell, b'<c r="D2"%b</c>' % kept)))


def test_the_sheet_is_the_one_with_the_columns_or_the_one_named(saved, caplog):
    book = book_of(
        Notes=[["Read me"]], Old=VICTIMS, Victims=VICTIMS, Staff=[VICTIMS[0][:3], ["m", 1, 2]], E=[]
    )
    book["Old"].sheet_state = "hidden"
    path = saved(book)
    assert [each.id for each in read_casualties(path)] == ["v1"]
    assert caplog.messages[0].endswith("and not: Notes, Old, Staff")
    with pytest.raises(InputError, match=r"sheets Victims, Staff; name one, as in .*book\.xlsx#Victims"):
        read_helpers(path)
    assert read_helpers(Path(f"{path}#staff"))[0].location == Location(lat=1, lon=2)
    with pytest.raises(InputError, match="no sheet called Posts; it has Notes, Old"):
        read_posts(Path(f"{path}#Posts"))
    with pytest.raises(InputError, match="no header row with the columns: role"):
        read_roster(path, "main")


def test_rows_beyond_the_declared_size_are_read_and_a_column_with_no_heading_is_named(saved, caplog):
    book = book_of(A=[["lat", "lon"], [1, 2], [1.1, 2, "allergy"]])
    assert len(read_table(saved(book, (SHEET, b'ref="A1:C3"', b'ref="A1"')), COORDINATES)) == 2
    assert "(no heading)" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"<sheetData>", b"<sheetData>" + b" " * 50_000_000, "unpacks to more than the limit of 50,000,000"),
        (b'<row r="2"', b'<row r="99999999999"', "limit of 2,000,000 cells"),
        (b"</sheetData>", b'<row><c r="XFD9"/></row>' * 200 + b"</sheetData>", "limit of 2,000,000 cells"),
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet', "damaged workbook"),
        (b"</sheetData>", b"", "damaged workbook"),
    ],
    ids=["bomb", "far row", "far columns", "entities", "cut"],
)
def test_limits(saved, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_victims(saved(book_of(A=VICTIMS), (SHEET, old, new)))


def test_a_bomb_that_lies_about_its_size_is_not_unpacked(saved):
    path = saved(book_of(A=VICTIMS), (SHEET, b"<sheetData>", b"<sheetData>" + b" " * 60_000_000))
    true_size = struct.pack("<I", zipfile.ZipFile(path).getinfo(SHEET).file_size)
    path.write_bytes(path.read_bytes().replace(true_size, struct.pack("<I", 999)))
    with pytest.raises(InputError, match="damaged workbook: Bad CRC"):
        read_victims(path)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", r"\.xls workbook or has a password"),
        (packed({"content.xml": b""}), r"no \.xlsx workbook"),
        (packed({"xl/workbook.xml": b""}, zipfile.ZIP_BZIP2), "packed in a way"),
        (packed({f"{number}/workbook.xml": b"" for number in range(1001)}), "1,000 parts"),
    ],
    ids=["xls", "ods", "bzip2", "parts"],
)
def test_other_files_are_named(tmp_path, data, cause):
    (tmp_path / "t").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_victims(tmp_path / "t")
