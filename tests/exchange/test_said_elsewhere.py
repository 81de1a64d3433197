"""What a file says of its places, away from the places themselves."""

import json

import openpyxl
import pytest

from ndnapp.base.errors import InputError
from ndnapp.exchange.boundaries import read_areas
from ndnapp.exchange.links import read_link
from ndnapp.exchange.points import read_points
from ndnapp.exchange.spreadsheets import write_csv
from ndnapp.exchange.tables import COORDINATES, read_table

ROWS = "name,lat,lon\nHall,34.5,135.3\n"


@pytest.mark.parametrize(
    "words",
    ["避難所一覧（日本測地系）", "Shelters (Tokyo Datum)", "Datum:,Luzon", "NAD27", "EPSG:4301", "※旧測地系"],
)
def test_a_datum_in_a_title_or_a_footnote_is_not_ignored(tmp_path, words):
    for text in (f"{words}\n{ROWS}", f"{ROWS}{words}\n"):
        (path := tmp_path / "a.csv").write_text(text)
        with pytest.raises(InputError, match="datum"):
            read_table(path, COORDINATES)


@pytest.mark.parametrize(
    "words",
    [
        "避難所（世界測地系）",
        "日本測地系2011",
        "Shelters (Tokyo)",
        "Datum: 3.4.2026",
        "Datum: WGS 84",
        "Updated 27 May",
    ],
)
def test_other_titles_do_no_harm(tmp_path, words):
    (path := tmp_path / "a.csv").write_text(f"{words}\n{ROWS}")
    assert read_table(path, COORDINATES)[0].location().lat == 34.5


def test_a_sheet_s_name_is_a_title(tmp_path):
    (book := openpyxl.Workbook()).active.title = "日本測地系"
    for row in ROWS.split():
        book.active.append(row.split(","))
    book.save(path := tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="datum"):
        read_table(path, COORDINATES)


def test_a_link_with_a_destination_gives_that_or_nothing():
    for link in ("waze.com/livemap?ll=1,2&to=ll.34.5%2C135.3", "maps.apple.com/?ll=1,2&daddr=34.5,135.3"):
        assert read_link(link).lat == 34.5
    for link in (
        "waze.com/livemap?ll=1,2&to=place.ChIJ",
        "waze.com/ul?ll=1,2&place=ChIJ",
        "maps.apple.com/?ll=1,2&daddr=Osaka",
        "bing.com/maps?cp=1~2&rtp=~pos.34.5_135.3",
        "osm.org/?route=3,4;34.5,135.3#map=9/1/2",
    ):
        with pytest.raises(InputError):
            read_link(link)


@pytest.mark.parametrize(
    "document",
    [
        {"geometryType": "esriGeometryPoint", "features": []},
        {"features": [{"attributes": {}}]},
        {"rings": []},
    ],
)
def test_esri_s_json_is_named(tmp_path, document):
    (path := tmp_path / "a.json").write_text(json.dumps(document))
    for read in (lambda: read_areas(path, None, "a"), lambda: read_points(path, COORDINATES, {})):
        with pytest.raises(InputError, match="Esri"):
            read()


def test_an_export_has_no_terminal_codes():
    written = write_csv(["note"], [{"note": "a\x1b[2J\x9b\x07\nb"}]).decode("utf-8-sig")
    assert written == '"note"\r\n"a\ufffd[2J\ufffd\ufffd\nb"\r\n'
