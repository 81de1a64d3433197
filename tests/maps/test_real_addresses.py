"""Real addresses both ways, with the truth read from the extracts by code that the product does not share."""

import json
import random
import re
from collections import defaultdict

import osmium
import pytest

from ndnapp.base.errors import InputError
from ndnapp.geo.location import Location
from ndnapp.maps.addresses import find_places, location_of
from ndnapp.web.address_index import index_of
from tests.maps.towns import extract_of, map_of
from tests.web.test_same_rules import in_javascript

pytestmark = pytest.mark.slow
FULL_WIDTH = str.maketrans({"-": "\u2212", **{str(digit): chr(0xFF10 + digit) for digit in range(10)}})


def objects(name):
    for each in osmium.FileProcessor(extract_of(name), osmium.osm.NODE | osmium.osm.WAY).with_locations():
        if tags := {k[5:]: v for k, v in each.tags if k.startswith("addr:")}:
            corners = [each] if each.is_node() else [node for node in each.nodes if node.location.valid()]
            yield tags, [Location(lat=corner.lat, lon=corner.lon) for corner in corners]


def found(text, name):
    try:
        return find_places(text, lambda: map_of(name))
    except InputError:
        return []


def is_at(match, corners):
    return min(map(location_of(match).distance_m, corners)) <= 5 + (match["accuracy_m"] or 0)


def kanji(number):
    tens, ones = divmod(int(number), 10)
    return f"{'  二三四五六七八九'[tens]}{'十' * bool(tens)}{' 一二三四五六七八九'[ones]}".replace(" ", "")


def ways_of_writing(ward, jo, chome, block, house):
    yield f"北{jo}条西{chome}丁目{block}番{house}号" if house else f"北{jo}条西{chome}丁目{block}番地"
    dashed = "-".join(filter(None, [chome, block, house]))
    yield from (f"北{jo}条西{dashed}", f"札幌市{ward}北{jo}西{dashed}")
    yield f"北海道札幌市{ward}北{jo}条西{dashed}".translate(FULL_WIDTH)
    yield f"{ward}北{kanji(jo)}条西{kanji(chome)}丁目{kanji(block)}番" + f"{kanji(house or 0)}号" * bool(
        house
    )
    yield f"札幌市 {ward} 北{jo}条西{dashed} エルムビル3階 301号室"


def sapporo():
    truth = defaultdict(list)
    for tags, corners in objects("sapporo"):
        town = re.fullmatch(r"北(\d+)条西(\d+)丁目", tags.get("neighbourhood", ""))
        block, house = tags.get("block_number", ""), tags.get("housenumber", "")
        if town and block.isdigit() and (house.isdigit() or not house):
            truth[tags["suburb"], *town.groups(), block, house] += corners
    return truth


def on_the_page(folder, name, texts):
    work = "([index, texts]) => texts.map(page.addressBook(index).find)"
    index = json.loads(index_of(map_of(name)).plain)
    return zip(
        texts, in_javascript(folder, "address_search", work, [[index, texts]], "caller")[0], strict=True
    )


def test_every_address_of_sapporo_is_found_however_it_is_written(tmp_path):
    truth = {text: corners for parts, corners in sapporo().items() for text in ways_of_writing(*parts)}
    matches = {text: found(text, "sapporo") for text in truth}
    print(
        f"{len(sapporo())} addresses, {len(truth)} texts, {sum(len(e) > 1 for e in matches.values())} listed"
    )
    assert not [
        text for text, each in matches.items() if not each or not all(is_at(m, truth[text]) for m in each)
    ]
    for text, offers in on_the_page(tmp_path, "sapporo", list(truth)):
        first = offers["matches"][0]["place"]
        # The page warns of a city that the object's own tags lack.
        assert ("札幌市" in text or not offers["isLoose"]) and is_at(
            {"accuracy_m": 0, **first}, truth[text]
        ), text


def test_no_missing_house_of_sapporo_is_put_at_another(tmp_path):
    truth = sapporo()
    known = {parts[1:] for parts in truth} | {
        ("7", "7", "1", "37"),
        ("9", "4", "20", "1"),
    }  # Tagged in one line.
    missing = {(*parts[:4], str(house)) for parts in truth for house in (1, 2, 3, 12)}
    texts = [text for parts in sorted(missing) if parts[1:] not in known for text in ways_of_writing(*parts)]
    print(f"{len(texts)} texts")
    assert len(texts) > 500 and not [text for text in texts if found(text, "sapporo")]
    assert not [text for text, offers in on_the_page(tmp_path, "sapporo", texts) if offers["isFirstExact"]]


@pytest.mark.parametrize("name", ["helsinki", "liechtenstein", "monaco"])
def test_every_house_is_found_and_a_missing_one_only_within_a_range(name, tmp_path):
    truth, rng = defaultdict(list), random.Random(5)
    for tags, corners in objects(name):
        if "street" in tags and tags.get("housenumber", "")[:1].isdigit():
            truth[tags["street"], tags["housenumber"].split(",")[0]] += corners
    lost = [
        (street, number)
        for (street, number), corners in truth.items()
        for text in [rng.choice([f"{street} {number}", f"{number} {street}".upper()])]
        if not any(
            is_at(each, corners) or min(map(location_of(each).distance_m, corners)) < 100
            for each in found(text, name)
        )
    ]
    assert not lost
    lacking = [(street, n) for street in sorted({each for each, _ in truth}) for n in range(1, 13)]
    lacking = [(street, n) for street, n in lacking if (street, str(n)) not in truth]
    for street, number in lacking:
        for match in found(f"{street} {number}", name):
            ends = [int(each) for each in re.findall(r"\d+", match["name"])]
            assert number in ends[:1] or (ends[0] < number <= ends[1]), (street, number, match)
    print(f"{name}: {len(truth)} addresses, {len(lacking)} that it lacks")
