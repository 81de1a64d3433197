"""Small files that would cost far more to read than anything that users bring."""

import io
import json
import math
import zipfile

import openpyxl
import pytest
from PIL import Image

from ndnapp.base.errors import InputError
from ndnapp.exchange.boundaries import read_areas
from ndnapp.exchange.markup import parse_xml
from ndnapp.exchange.photos import fit_to_show
from ndnapp.exchange.tables import COORDINATES, read_table
from ndnapp.exchange.text import parse_toml
from ndnapp.town.settings import read_settings
from tests.exchange.fuzzed_workbooks import packed, parts_of
from tests.support import ndnapp


def test_a_tangled_ring_is_refused_and_a_bow_tie_is_mended(tmp_path):
    def read(ring):
        (path := tmp_path / "a.json").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
        return read_areas(path, None, "a")

    turns = (2 * math.pi * 1000 * each / 2001 for each in range(2002))
    with pytest.raises(InputError, match="crosses itself too often"):
        read([[135 + math.cos(each), 35 + math.sin(each)] for each in turns])
    assert read([[0, 0], [1, 1], [1, 0], [0, 1], [0, 0]])


@pytest.mark.parametrize(
    ("part", "before", "many", "cause"),
    [
        ("xl/styles.xml", b"</cellXfs>", b"<xf/>" * 60_000, "styles"),
        ("xl/worksheets/sheet1.xml", b"</row>", b"<c/>" * 200_000, "a row has more"),
        ("xl/worksheets/sheet1.xml", b"</sheetData>", b"<row/>" * 1_000_001, "cells and values"),
    ],
    ids=["styles", "cells", "rows"],
)
def test_a_swollen_workbook_is_refused(tmp_path, part, before, many, cause):
    (book := openpyxl.Workbook()).active.append(["lat", "lon"])
    parts = parts_of(book)
    parts[part] = parts[part].replace(before, many + before, 1)
    (path := tmp_path / "a.xlsx").write_bytes(packed(parts, zipfile.ZIP_DEFLATED))
    with pytest.raises(InputError, match=cause):
        read_table(path, COORDINATES)


def test_a_small_zip_that_unpacks_hugely_is_refused(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.geojson", b"[" + b"[]," * 3_000_000)
    with pytest.raises(InputError, match="unpacks to more"):
        read_areas(path, None, "a")


@pytest.mark.parametrize("text", ["," * 20_000, "lat,lon\n" + ",\n" * 1_000_001], ids=["wide", "long"])
def test_a_table_of_commas_is_refused(tmp_path, text):
    (path := tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match="more than the limit"):
        read_table(path, COORDINATES)


@pytest.mark.slow
def test_xml_of_bare_elements_is_refused():
    with pytest.raises(InputError, match="elements"):
        parse_xml(f"<a>{'<b/>' * 200_001}</a>")


@pytest.mark.parametrize("part", ["a.", '"a,#".', "'='."])
def test_settings_of_dotted_keys_are_refused_and_a_list_of_decimals_is_not(tmp_path, part):
    assert len(parse_toml(f"a = {[0.5] * 500}  # {'.' * 500}")["a"]) == 500
    (tmp_path / "town.toml").write_text(part * 5000 + "a = 1")
    with pytest.raises(InputError, match="line 1 has more than"):
        read_settings(tmp_path)


@pytest.mark.parametrize("side", [9000, 14_000])
def test_a_photo_of_too_many_pixels_is_refused(side):
    Image.new("1", (side, side)).save(file := io.BytesIO(), "PNG", compress_level=1)
    with pytest.raises(InputError, match="pixels"):
        fit_to_show(file.getvalue())


def test_a_photo_with_no_end_is_refused():
    result = ndnapp("triage", "add", "--photo", "/dev/zero", expect=2)
    assert "larger than the limit" in result.stderr
