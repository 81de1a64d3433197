"""The list that callers pick from."""

import json
import random

import pytest

from ndnapp.geo.location import Location
from ndnapp.maps.addresses import find_places, location_of
from ndnapp.web.address_index import index_of
from tests.maps.towns import map_of
from tests.web.test_same_rules import in_javascript


@pytest.mark.slow
@pytest.mark.parametrize("name", ["made-up", "liechtenstein", "helsinki", "monaco", "sapporo"])
def test_a_town_fits_and_its_addresses_are_offered_where_locate_puts_them(name, tmp_path):
    packed = index_of(town := map_of(name))
    index = json.loads(packed.plain)
    print(f"{name}: {len(index['places']):,} places, {len(packed.compressed):,} bytes as sent")
    assert index["is_whole"] and len(packed.compressed) < 1_000_000
    addresses = [each for each in index["places"] if each[0] == "address"]
    drawn = random.Random(2).sample(addresses, min(100, len(addresses)))
    work = "([index, texts]) => texts.map(page.addressBook(index).find)"
    texts = [f"{row[1]}, {row[3]}".upper() for row in drawn]
    (found,) = in_javascript(tmp_path, "address_search", work, [[index, texts]], "caller")
    for row, offered in zip(drawn, found, strict=True):
        place = Location(lat=row[5], lon=row[6])
        assert row[5:7] in [[each["place"]["lat"], each["place"]["lon"]] for each in offered["matches"]], row
        gaps = (
            location_of(each).distance_m(place) - (each["accuracy_m"] or 0)
            for each in find_places(row[1], lambda: town)
        )
        assert min(gaps) < 2 + row[7], row


def test_a_map_that_is_too_large_loses_whole_kinds_of_place_and_says_so():
    size = len(index_of(map_of()).compressed)
    for most, kinds in ((size, {"address", "street"}), (size // 2, {"street"}), (100, set())):
        packed = index_of(map_of(), most)
        index = json.loads(packed.plain)
        assert len(packed.compressed) < most and not index["is_whole"]
        assert {each[0] for each in index["places"]} - {"district"} == kinds
