"""Every inhabited part of an extract gets an office, or is named in a warning."""

import json
from xml.etree import ElementTree

import pytest

from ndnapp.maps.municipalities import municipalities
from ndnapp.town.coverage import cover
from tests.maps.drawn import at, box, drawing, imported, road, town
from tests.support import ndnapp

STREET = [(100, 100), (300, 100)], road()


def halves(west, east, level):
    return [
        ([(x, 0), (x + 2000, 0), (x + 2000, 4000), (x, 4000), (x, 0)], town(name, level))
        for x, name in ((0, west), (2000, east))
    ]


@pytest.mark.parametrize(
    ("borders", "offices"),
    [
        (
            [
                (box(0, 0, 4000), town("汐見市", 7)),
                *halves("北区", "南区", 8),
                (box(5000, 0, 900), town("磯村", 7)),
            ],
            "汐見市 磯村",
        ),
        (
            [(box(0, 0, 4000), town("Amt", 7)), *halves("A", "B", 8), (box(5000, 0, 900), town("C", 7))],
            "A B C",
        ),
        (
            [
                (box(0, 0, 4000), town("Kreis", 6)),
                *halves("A", "B", 8),
                (box(5000, 0, 900), town("Stadt", 6)),
            ],
            "A B Stadt",
        ),
        ([(box(0, 0, 4000), town("Wien", 4)), *halves("Mitte", "Rand", 9)], "Wien"),
        ([([], town("汐見市", 7)), *halves("泉町", "港町", 9)], ""),
    ],
)
def test_the_level_is_chosen_place_by_place(tmp_path, borders, offices):
    assert list(municipalities(imported(tmp_path, drawing([STREET, *borders])))) == offices.split()


def test_one_office_covers_every_home_where_no_municipality_is_whole(tmp_path):
    found = cover(imported(tmp_path, drawing([STREET, ([(900, 900)], {"place": "hamlet"})])), None, ())
    assert found.areas["Town"].contains(at(900, 900)) and not found.without_office


@pytest.mark.slow
def test_a_part_with_no_office_is_named_and_drawn(tmp_path):
    beyond = [
        ([(6000, 500)], {"place": "village", "name": "Far <End>"}),
        (box(9000, 0, 9), {"building": "yes"}),
    ]
    objects = [STREET, *halves("West", "East", 8), ([], town("Beyond")), *beyond]
    (extract := tmp_path / "in.osm").write_text(drawing(objects))
    done = ndnapp("town", "create", tmp_path / "t", "--osm", extract, "--municipality", "West", "--json")
    made = json.loads(done.stdout)
    assert (made["offices"], made["left_out"]) == (["West", "Regional centre"], ["East"])
    assert sorted(each["names"] for each in made["without_office"]) == [[], ["Far <End>"]]
    assert all(each in done.stderr for each in ("Far <End>", "an unnamed part", "Beyond", "East"))
    words = " ".join(ElementTree.parse(made["picture"]).getroot().itertext())
    assert all(each in words for each in ("West", "East", "Far <End>"))
