"""Extracts as editors and Overpass write them, and ways that responders may or may not use."""

import bz2
import gzip
import re

import pytest

from ndnapp.base.errors import InputError
from ndnapp.liveplan.files import read_posts
from ndnapp.maps.addresses import find_places, location_of
from ndnapp.maps.municipalities import municipalities
from ndnapp.maps.streets import Streets
from ndnapp.maps.walking import Walker
from tests.maps.drawn import at, box, drawing, house, imported, road, town

DETOUR = [(0, 0), (0, 1000), (200, 1000), (200, 0)], road("Long Way")
SHORTCUT = [(0, 0), (100, 5), (200, 0)]
TOWN = drawing(
    [DETOUR, (SHORTCUT, road()), ([(10, 500)], house("Long Way", "4")), (box(-50, -50, 2000), town("Dorf"))]
)
NODES, WAYS = re.findall("<node.*?</node>", TOWN), re.findall("<way.*?</way>", TOWN)


def osm(*parts):
    return f'<osm version="0.6">{"".join(parts)}</osm>'


def walk_m(map_file, start=(0, 0), end=(200, 0)):
    return Walker(Streets(map_file)).centimetres([at(*start)], [at(*end)])[0, 0] / 100


def with_points(way):
    places = dict(re.findall(r'<node id="(\d+)" ([^>]*)>', TOWN))
    return re.sub(r'<nd ref="(\d+)"', lambda found: f"{found[0]} {places[found[1]]}", way)


REWRITTEN = {
    "new in JOSM": re.sub(r'(id|ref)="', r'\1="-', TOWN),
    "ways first": osm(*WAYS, *NODES),
    "backwards": osm(*NODES[::-1], *WAYS[::-1]),
    "nodes twice": osm(*NODES, *WAYS, *(re.sub("<tag.*?/>", "", each) for each in NODES)),
    "points within ways": osm(*(each for each in NODES if "<tag" in each), *map(with_points, WAYS)),
    "UTF-16": TOWN.encode("utf-16"),
}


@pytest.mark.parametrize("form", REWRITTEN)
def test_neither_order_nor_ids_change_the_map(tmp_path, form):
    found = imported(tmp_path, REWRITTEN[form])
    assert walk_m(found) < 210 and list(municipalities(found)) == ["Dorf"]
    assert location_of(find_places("Long Way 4", lambda: found)[0]).distance_m(at(10, 500)) < 1


@pytest.mark.parametrize("packed", [bytes, gzip.compress])
@pytest.mark.parametrize("mark", ["action='delete'", 'visible="false"'])
def test_what_was_deleted_is_gone(tmp_path, mark, packed):
    edited = TOWN.replace('<way id="2"', f'<way id="2" {mark}').replace(
        '<node id="6"', f'<node id="6" {mark}'
    )
    found = imported(tmp_path, packed(edited.encode()))
    assert walk_m(found) > 2000
    with pytest.raises(InputError, match="no such address"):
        find_places("Long Way 4", lambda: found)


def test_an_answer_that_overpass_gave_up_on_is_refused(tmp_path):
    with pytest.raises(InputError, match="Overpass stopped"):
        imported(tmp_path, osm(*NODES, *WAYS, "<remark> runtime error: Query timed out </remark>"))


@pytest.mark.parametrize("packed", [gzip.compress, bz2.compress])
def test_a_small_file_that_unpacks_hugely_is_refused(tmp_path, packed):
    with pytest.raises(InputError, match="unpacks to over 30 times"):
        imported(tmp_path, packed(b'<osm version="0.6">') + packed(b" " * 1_000_000) * 3000)


@pytest.mark.parametrize(
    ("tags", "is_open"),
    [
        ({"access": "no", "emergency": "yes"}, True),
        ({"foot": "no", "service": "emergency_access"}, True),
        ({"access": "no", "foot": "private"}, True),
        ({"access": "no"}, False),
        ({"access": "no", "emergency": "no"}, False),
    ],
)
def test_a_way_that_is_kept_for_emergencies_is_open(tmp_path, tags, is_open):
    assert (walk_m(imported(tmp_path, drawing([DETOUR, (SHORTCUT, road(**tags))]))) < 210) == is_open


@pytest.mark.parametrize(
    "tags", [{"level": "-1"}, {"indoor": "yes"}, {"location": "underground"}, {"level": "2;3"}]
)
def test_nobody_is_reached_through_a_floor(tmp_path, tags):
    passage = [(200, 0), (20, 100), (20, 50)], road(**tags)
    assert walk_m(imported(tmp_path, drawing([DETOUR, passage])), end=(19, 80)) < 110


@pytest.mark.parametrize("heading", ["想定収容人数", "収容可能人数（人）", "最大収容人員", "受入可能人数"])
def test_a_shelter_s_capacity_is_read_under_its_japanese_headings(tmp_path, heading):
    (table := tmp_path / "shelters.csv").write_text(f"名称,緯度,経度,{heading}\n体育館,35.1,136.9,120\n")
    assert [each.capacity for each in read_posts(table)] == [120]
