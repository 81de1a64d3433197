"""From typed text to a place, and from a place to what is nearest."""

import json

import pytest

from ndnapp.base.errors import InputError
from ndnapp.maps.addresses import find_places, location_of, whereabouts
from tests.maps.drawn import ORIGIN, at, block, box, drawing, house, imported, town
from tests.maps.towns import map_of
from tests.support import ndnapp, ndnapp_here

TOKYO = {"province": "東京都", "city": "千代田区"}
OBJECTS = [
    ([(0, 0), (200, 0)], {"highway": "residential", "name": "South Wolfe Street", "old_name": "Ann Street"}),
    ([(200, 0), (400, 0)], {"highway": "residential", "name": "South Wolfe Street"}),
    (box(0, 10, 40), {"building": "yes", **house("South Wolfe Street", "600", city="Baltimore", state="MD")}),
    ([(5, 10)], {"entrance": "main", **house("South Wolfe Street", "600")}),
    ([(35, 45)], {"shop": "bakery", "name": "Crumbs", **house("S Wolfe St", "600", postcode="21231")}),
    ([(0, 700)], house("N Wolfe St", "600", city="Towson", postcode="21287")),
    ([(300, 20)], house("5th Avenue", "12")),
    ([(380, 20)], {"addr:full": "77 Saint Paul Street, Baltimore"}),
    (
        [(100, 300)],
        {"amenity": "hospital", "name": "Mercy Hospital", "short_name": "MH", "name:ja": "慈悲病院"},
    ),
    (box(2000, 0, 1000), town("Oberdorf")),
    (box(3000, 0, 1000), town("Unterdorf")),
    ([(2500, 500)], house("Hauptstraße", "5")),
    ([(3500, 500)], house("Hauptstr.", "5")),
    ([(2520, 500)], house("Hauptstraße", "5a")),
    ([(2700, 500)], house("Hauptstraße", "14-20")),
    ([(2800, 500)], house("Müller-Thurgau-Weg", "76, 76a")),
    ([(2100, 900), (2900, 900)], {"highway": "track", "name": "Alpweg"}),
    (
        [(5000, 0)],
        block(**TOKYO, quarter="丸の内", neighbourhood="一丁目", block_number="2", housenumber="3"),
    ),
    ([(5300, 0)], block(**TOKYO, neighbourhood="丸の内二丁目", block_number="12", housenumber="23")),
    ([(5600, 0)], block(**TOKYO, neighbourhood="三番町", block_number="6", housenumber="1")),
    ([(5900, 0)], {"addr:full": "東京都港区六本木6丁目10番1号 森タワー"}),
    ([(5010, 50)], {"place": "quarter", "name": "丸の内", "name:en": "Marunouchi"}),
    ([(7000, 0)], {"amenity": "cafe", "name": "Bad\u009b2J\u202eCafe"}),
]


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    return imported(tmp_path_factory.mktemp("addresses"), drawing(OBJECTS))


TYPED = {
    (20, 30): "600 South Wolfe Street|600 s. wolfe st|S WOLFE ST 600|６００　Ｓ Wolfe St|600 Ann St"
    "|600 S Wolfe St, Baltimore, MD",
    (0, 700): "600 North Wolfe Street|600 n wolfe st, towson 21287-0010",
    (35, 45): "crumbs|Crumbs, 600 S Wolfe St",
    (200, 0): "s wolfe st",
    (300, 20): "12 Fifth Ave|12 5th av.",
    (380, 20): "77 St Paul St|St. Paul Street 77, Baltimore",
    (100, 300): "mercy hospital|MH|慈悲病院",
    (2500, 500): "Hauptstr. 5, Oberdorf|OBERDORF HAUPTSTRASSE 5|Haupt Straße Nr. 5, 9490 Oberdorf",
    (3500, 500): "5 Hauptstraße Unterdorf",
    (2520, 500): "Hauptstraße 5 A|5a hauptstr",
    (2700, 500): "Hauptstr 14\u201320|Hauptstr 16",
    (2800, 500): "muller thurgau weg 76|Mueller-Thurgau-Weg 76A",
    (
        5000,
        0,
    ): "丸の内1丁目2番3号|丸の内一丁目二番三号|丸ノ内1-2-3|丸の内１ー２\u2212３|丸の内一の二の三"
    "|1丁目2番3号|1-2-3|〒100-0005 東京都千代田区丸の内1丁目2-3|1-2-3 Marunouchi",
    (5300, 0): "丸の内二丁目十二番二十三号|千代田区丸の内2-12-23|丸の内2丁目12番地の23",
    (5600, 0): "三番町6-1|三番町六番一号",
    (
        5900,
        0,
    ): "六本木6-10-1|港区六本木六丁目10-1|東京都港区六本木6丁目10番1号|東京都港区六本木6丁目10番1号 森タワー",
}


@pytest.mark.parametrize(("text", "spot"), [(t, spot) for spot, ts in TYPED.items() for t in ts.split("|")])
def test_an_address_is_found_as_people_type_it(world, text, spot):
    (match,) = find_places(text, lambda: world)
    assert location_of(match).distance_m(at(*spot)) < 2


@pytest.mark.parametrize(
    "text",
    [
        *("602 S Wolfe St", "60 S Wolfe St", "600 Wolfe St", "600 S Wolf St", "21299 S Wolfe St", "Mercy"),
        *("600 S Wolfe St, Towson", "600 N Wolfe St 21231", "600 S Wolfe St, Springfield", "600"),
        *("Hauptstr 5b", "Hauptstr 15", "Hauptstr 5a, Unterdorf", "丸の内1-2-4", "丸の内1-23", "丸の内12-3"),
        *("港区丸の内1-2-3", "", "%", "\ud800", "1 " * 59, "x" * 5000),
    ],
    ids=lambda text: ascii(text[:30]),
)
def test_nothing_is_guessed(world, text):
    with pytest.raises(InputError, match="no such address or name"):
        find_places(text, lambda: world)


@pytest.mark.parametrize(
    ("spot", "name", "kind", "distance_m"),
    [
        ((25, 35), "600 South Wolfe Street", "address", 0),
        ((300, 2), "12 5th Avenue", "address", 18),
        ((170, -4), "South Wolfe Street", "street", 4),
        ((100, 330), "Mercy Hospital", "landmark", 30),
        ((2500, 820), "Alpweg", "street", 80),
        ((2500, 490), "Hauptstraße 5", "address", 10),
        ((5000, -7), "丸の内一丁目2-3", "address", 7),
    ],
)
def test_the_nearest_thing_is_named_with_its_distance(world, spot, name, kind, distance_m):
    found = whereabouts(world, at(*spot))["nearest"]
    assert (found["name"], found["kind"], found["distance_m"]) == (name, kind, distance_m)


def test_nothing_is_near_a_place_off_the_map(world):
    assert whereabouts(world, at(0, -2500)) == {"nearest": None}
    assert whereabouts(None, ORIGIN) == {}


def test_japanese_names_work_both_ways():
    (match,) = find_places("松通り5", map_of)
    assert (match["name"], match["town"]) == ("5 Pine Street", "Misaki")
    assert whereabouts(map_of(), location_of(match))["nearest"]["name_ja"] == "松通り 5"


def test_locate_lists_every_match_and_at_takes_only_one(world):
    option = f"--map {world.path}"
    several = json.loads(ndnapp_here(f"locate Hauptstrasse 5 --json {option}"))
    assert [each["town"] for each in several.pop("matches")] == ["Oberdorf", "Unterdorf"] and not several
    assert json.loads(ndnapp_here(f"locate MH --json {option}"))["lat"] == pytest.approx(at(100, 300).lat)
    ndnapp_here(f"locate Hauptstrasse 7 {option}", expect=2)
    ndnapp_here("locate MH", expect=2)
    assert (
        ndnapp_here(f"locate 40.0,10.0 {option}") == "lat 40.0, lon 10.0\n10 m from 600 South Wolfe Street\n"
    )
    said = ndnapp_here(f"locate {at(7000, 0).lat},{at(7000, 0).lon} {option}")
    assert "Cafe" in said and not {"\u009b", "\u202e"} & set(said)
    refusal = ndnapp("next", "--at", "Hauptstr 5", "--map", world.path, "--bundle", "b", expect=2).stderr
    assert "is 2 places" in refusal and "Oberdorf" in refusal and "Unterdorf" in refusal
