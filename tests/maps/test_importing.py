import gzip
import json
import random
import sqlite3
from contextlib import closing

import pytest

from ndnapp.base.errors import InputError
from ndnapp.geo.location import Location
from ndnapp.maps import extracts
from ndnapp.maps.importing import import_extract
from ndnapp.maps.map_file import open_map
from ndnapp.maps.municipalities import municipalities
from tests.fuzz import TARGETS
from tests.maps.towns import extract_of, map_of
from tests.support import mutations, ndnapp, ndnapp_here

STREET = """<osm version="0.6"><node id="1" lat="1" lon="2"/><node id="2" lat="1.001" lon="2"/>
<way id="1"><nd ref="7"/><nd ref="1"/><nd ref="2"/><nd ref="8"/><tag k="highway" v="residential"/></way>
<relation id="1"><member type="way" ref="1" role="outer"/><member type="way" ref="9" role="outer"/>
<tag k="type" v="boundary"/><tag k="boundary" v="administrative"/><tag k="admin_level" v="8"/>
<tag k="name" v="Half"/></relation></osm>"""


@pytest.mark.parametrize("packed", [bytes, gzip.compress])
def test_what_the_edge_has_cut_is_ordinary_whatever_the_file_is_called(tmp_path, packed):
    (tmp_path / "download").write_bytes(packed(STREET.encode()))
    summary = json.loads(ndnapp_here(f"map import {tmp_path}/download {tmp_path}/out.map --json"))
    assert (summary["bounds"], summary["shapes"], summary["municipalities"]) == ([2, 1, 2, 1.001], 1, 0)
    assert open_map(tmp_path / "out.map").id == summary["id"]


@pytest.mark.slow
def test_liechtenstein_s_municipalities_have_their_exclaves():
    found = municipalities(map_of("liechtenstein"))
    alp_pradamee = Location(lat=47.1002, lon=9.5976)  # 7 km from the town, beyond Triesenberg.
    assert len(found) == 11
    assert [name for name, area in found.items() if area.contains(alp_pradamee)] == ["Vaduz"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "not an OpenStreetMap extract"),
        (b"PK\x03\x04", "not an OpenStreetMap extract"),
        (STREET[:150].encode(), "damaged or cut short"),
        (b'<osm version="0.6"></osm>', "holds nothing"),
        (b'<osm version="0.6"><way id="1"><nd ref="7"/><tag k="highway" v="path"/></way></osm>', "no street"),
    ],
)
def test_a_bad_extract_is_refused_by_its_cause_and_the_old_map_stays(tmp_path, content, cause):
    (extract := tmp_path / "in.osm").write_text(STREET)
    import_extract(extract, out := tmp_path / "out.map")
    before = out.read_bytes()
    extract.write_bytes(content)
    with pytest.raises(InputError, match=cause):
        import_extract(extract, out)
    assert out.read_bytes() == before and sorted(tmp_path.iterdir()) == [extract, out]


def test_an_oversized_extract_is_refused_unread(tmp_path):
    with (huge := tmp_path / "planet.osm").open("w") as file:
        file.write(STREET)
        file.truncate(extracts.MOST_BYTES["osm"] + 1)
    with pytest.raises(InputError, match="the limit is 1,000 MB"):
        import_extract(huge, tmp_path / "out.map")


def test_a_pbf_that_is_cut_short_is_refused(tmp_path):
    (cut := tmp_path / "cut.pbf").write_bytes(extract_of("helsinki").read_bytes()[:-999])
    with pytest.raises(InputError, match="damaged or cut short"):
        import_extract(cut, tmp_path / "out.map")


def test_a_null_character_in_a_pbf_is_refused_and_does_not_crash_the_reader(tmp_path):
    pbf = TARGETS["extracts"]()[1][1].replace(b"admin_level", b"\0\0\0\0\0\0\0bvel")
    (extract := tmp_path / "in.pbf").write_bytes(pbf)
    assert "null character" in ndnapp("map", "import", extract, tmp_path / "out.map", expect=2).stderr


def test_damage_gives_a_map_or_a_refusal(tmp_path):
    refused = 0
    for data in mutations(STREET.encode(), random.Random(1), 60):
        (tmp_path / "in.osm").write_bytes(data)
        try:
            import_extract(tmp_path / "in.osm", tmp_path / "out.map")
        except InputError:
            refused += 1
    assert 0 < refused < 60


def test_only_a_map_is_opened_or_replaced(tmp_path):
    with closing(sqlite3.connect(other := tmp_path / "calls.db")) as database:
        database.execute("CREATE TABLE calls (text)")
    with pytest.raises(InputError, match="some other kind of file"):
        open_map(other)
    with pytest.raises(InputError, match="holds something else"):
        import_extract(extract_of(), other)
