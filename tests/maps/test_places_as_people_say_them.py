"""A place is found as people say it, and a house that the map lacks is never put at another."""

import json
import random
import sqlite3
from contextlib import closing

import pytest

from ndnapp.base.errors import InputError
from ndnapp.maps.addresses import find_places, location_of, whereabouts
from ndnapp.maps.addresses.japanese import readings_of, split_area
from ndnapp.maps.map_file import MapFile
from ndnapp.web.address_index import index_of
from tests.maps.drawn import at, block, box, drawing, house, imported, road, town
from tests.web.test_same_rules import in_javascript

CITY = {"city": "汐見市"}
OBJECTS = [
    ([], town("千鳥県", 4)),
    ([], town("白鷺県", 4)),
    ([], town("汐見市", 7)),
    (box(-100, 5000, 1000), town("磯辺町", 7)),
    ([(0, 0)], block(**CITY, quarter="竹田", neighbourhood="四丁目", block_number="7", housenumber="2")),
    ([(2000, 0)], block(**CITY, quarter="大字竹田", block_number="4", housenumber="7")),
    ([(2000, 900)], block(**CITY, quarter="竹田", block_number="5", housenumber="1")),
    ([(0, 1000)], block(full="千鳥県汐見市郡山町1-5-8")),
    ([(900, 1000)], block(full="千鳥県汐見市山町1-5-9")),
    ([(0, 2000)], block(neighbourhood="港三丁目", housenumber="4", full="〒123-4567 汐見市港3-9-4")),
    (box(0, 3000, 10), {"building": "house", **block(full="千鳥県汐見市泉六丁目")}),
    ([(1000, 3000)], block(**CITY, neighbourhood="桜ヶ丘1丁目", block_number="3", housenumber="5")),
    ([(2000, 3000)], block(**CITY, neighbourhood="5丁目", block_number="6", housenumber="11")),
    ([(3000, 3000)], block(**CITY, neighbourhood="北3条東2丁目", block_number="8")),
    ([(4000, 3000)], block(full="汐見市麻布十番2-3-4")),
    ([(0, 5500)], block(quarter="大字長澤", neighbourhood="字浜田", block_number="318", housenumber="2")),
    ([(5000, 0)], {"railway": "station", "name": "汐見", "name:en": "Shiomi"}),
    ([(5150, 0)], {"railway": "stop", "name": "汐見"}),
    ([(5000, 1000)], {"highway": "traffic_signals", "name": "港橋"}),
    ([(5000, 2000)], {"highway": "bus_stop", "name": "竹田9丁目"}),
    ([(5000, 3000)], {"amenity": "school", "name": "汐見市立浜小学校"}),
    ([(0, -1000), (300, -1000), (600, -1000)], road("Elm Street", **{"name:ja": "楡通り"})),
    ([(300, -1300), (300, -1000), (300, -700)], road("Fir Avenue", **{"name:ja": "樅通り"})),
    ([(500, -1300), (500, -700)], road("High Road", bridge="yes")),
    ([(100, -990)], house("Elm Street", "21")),
    *(([(1000 + 200 * n, -1000)], house("Kade", number)) for n, number in enumerate(["2-1", "2-4", "17-3"])),
    ([(0, -2000)], house("Gracht", "1-3")),
    ([(500, -2000)], house("30th Road", "34-40")),
    ([(900, -2000)], house("30th Road", "35-07")),
    ([(1500, -2000)], block(**CITY, housenumber="2045")),
    ([(2000, -2000)], block(neighbourhood="三ツ代々ケ原", block_number="1", housenumber="2")),
    ([(2000, -1000)], house("Ring", "23/3")),
    ([(2200, -1000)], house("Ring", "4/8")),
    ([(2400, -1000)], house("Allee", "10-14")),
    ([(3000, -1000)], house("West 200 South", "35")),
    ([(4000, -1000)], house("Polní", "741/9", conscriptionnumber="741", streetnumber="9")),
    ([(4200, -1000)], house("Polní", "12/3", conscriptionnumber="12")),
]
FOUND = {
    (
        0,
        0,
    ): "竹田四丁目7番2号|汐見市の竹田4-7-2|竹田4-7-2|千鳥県汐見市竹田4丁目7-2|竹田4-7-2-305"
    "|竹田4丁目7番2号305|竹田4-7-2 3F"
    "|竹田4丁目7番2号 ハイツ汐見 305号室|竹田4-7-2第2ビル5階|日本、〒123-0001 汐見市 竹田 ４丁目７−２",
    (2000, 0): "竹田4番地7|大字竹田4-7|汐見市竹田4番地の7",
    (0, 1000): "郡山町1-5-8|汐見市郡山町一丁目5番8号",
    (900, 1000): "山町1-5-9",
    (0, 2000): "港3-9-4|汐見市港三丁目9番4号|123-4567 港3-9-4",
    (1000, 3000): "桜が丘1-3-5|桜ケ丘1-3-5|桜ガ丘一丁目3-5",
    (2000, 3000): "汐見市5-6-11|汐見市五丁目6番11号",
    (3000, 3000): "北三条東二丁目8番地|北3東2-8|北3条東2丁目8番三井ビル",
    (4000, 3000): "麻布十番2丁目3-4|麻布10番2-3-4",
    (0, 5500): "千鳥県磯辺町長沢318-2|白鷺県海部郡磯辺町大字長澤字浜田318番地2|浜田318-2|長沢318-2-101",
    (5000, 0): "汐見駅|JR汐見駅|Shiomi Station",
    (5000, 1000): "港橋交差点|港橋",
    (5000, 2000): "竹田九丁目バス停",
    (5000, 3000): "浜小学校",
    (300, -1000): "Elm St & Fir Ave|corner of Fir Avenue and Elm Street|Elm / Fir|楡通りと樅通の交差点",
    (100, -990): "21 Elm St Apt 4B|Flat 2, 21 Elm Street|21 Elm St #12|21 Elm St, 3rd floor",
    (0, -2000): "Gracht 1",
    (1500, -2000): "汐見市2045番地",
    (2000, -2000): "三つ代代カ原1-2 メゾンひより101",
    (2400, -1000): "Allee 12",
    (3000, -1000): "35 W 200 S",
    (4000, -1000): "Polní 9|Polni 741/9|Polní 741",
    (4200, -1000): "Polní 3",
}
MISSING = [
    *(
        "竹田4-7-3",
        "竹田五丁目1番",
        "竹田4番地7-2",
        "山町1-5-8",
        "郡山町1-5-9",
        "港3丁目4番",
        "泉6-1-1",
        "泉6番地",
    ),
    *(
        "汐見市4-7-2",
        "磯辺町竹田4-7-2",
        "汐見市長沢318-2",
        "白鷺県竹田4-7-2",
        "長沢318",
        "竹田9番地",
        "北3条東2-8-1",
    ),
    *(
        "竹田4-7-2の隣",
        "竹田4-7-2から北へ200m",
        "竹田4-7-2 磯辺町",
        "4-7-2 港",
        "〒999-0000 港3-9-4",
        "港橋駅",
    ),
    *(
        "Gracht 3",
        "36 30th Rd",
        "Kade 4",
        "Kade 5",
        "Ring 5",
        "Ring 6",
        "Allee 11",
        "Polní 12",
        "37 W 20 S",
        "45 N 100 E",
        "Elm St #23",
    ),
    *("Elm St & High Rd", "Elm St & Elm St", "Elm St & Fir Ave, 磯辺町"),
]


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    return imported(tmp_path_factory.mktemp("said"), drawing(OBJECTS))


@pytest.mark.parametrize(("text", "spot"), [(t, spot) for spot, ts in FOUND.items() for t in ts.split("|")])
def test_a_place_is_found_as_people_say_it(world, text, spot):
    (match,) = find_places(text, lambda: world)
    assert location_of(match).distance_m(at(*spot)) < 2


@pytest.mark.parametrize("text", MISSING)
def test_what_the_map_lacks_is_not_put_at_another_place(world, text):
    with pytest.raises(InputError, match="no such address or name"):
        find_places(text, lambda: world)


def test_a_block_and_a_lot_are_both_listed_unless_the_text_says_which(world):
    assert {each["name"] for each in find_places("竹田4-7", lambda: world)} == {"竹田4丁目7番", "大字竹田4-7"}
    (match,) = find_places("竹田四丁目7番", lambda: world)
    assert (match["kind"], match["accuracy_m"]) == ("district", 150)
    assert location_of(match).distance_m(at(0, 0)) < 2


def test_a_whole_chome_is_no_house(world):
    (match,) = find_places("汐見市泉六丁目", lambda: world)
    assert (match["kind"], match["accuracy_m"]) == ("district", 400)
    assert find_places("竹田9丁目", lambda: world)[0]["accuracy_m"] == 400  # Only a bus stop has that name.
    assert "泉" not in whereabouts(world, at(5, 3005))["nearest"]["name"]


def test_whole_degrees_are_still_coordinates_on_the_map_or_with_no_map(world):
    assert find_places("40 N 10 E", lambda: world)[0]["kind"] == "coordinates"
    assert find_places("45 N 100 E", lambda: None)[0]["lon"] == 100
    assert find_places("45° N 100° E", lambda: world)[0]["lon"] == 100


@pytest.mark.parametrize(
    "parts",
    [
        *(
            "三重県 四日市市 本町",
            "奈良県 大和郡山市 本町",
            "千葉県 市川市 市川",
            "福島県 郡山市 郡町",
            "東京都 港区 芝",
        ),
        *(
            "北海道 余市郡 余市町 黒川町",
            "京都府 京都市 北区 紫野",
            "東京都 町田市 本町田",
            "群馬県 佐波郡 玉村町 下新田",
        ),
    ],
)
def test_an_area_is_split_only_between_its_parts(parts):
    localities, rest = split_area(parts.replace(" ", ""), {})
    assert [*localities.values(), rest] == parts.split()


def test_numbers_are_read_back_however_they_are_written():
    rng = random.Random(4)
    for _ in range(300):
        numbers = tuple(str(rng.randint(1, 40)) for _ in range(3))
        form = rng.choice(["{}丁目{}番{}号", "{}-{}-{}", "{}ー{}ー{}", "{}丁目{}の{}", "{}丁目 {}番地 {}"])
        text = f"北1条西{form.format(*numbers)}{rng.choice(['', ' 2階', 'メゾン101', ' 303号室'])}"
        assert ("北1条西", numbers) in [(each.area, each.numbers) for each in readings_of(text)], text


def test_the_caller_s_page_takes_nothing_for_another_place(world, tmp_path):
    exact = [
        "竹田4-7-2",
        "竹田4番地7",
        "桜が丘1-3-5",
        "汐見市郡山町1丁目5番8号",
        "竹田4-7-2 ハイツ305",
        "北3東2-8",
    ]
    lacking = [*MISSING, "竹田4-7-2-2 港3-9-4", "Kade 2-2", "Kade 3", "21-21 Elm Street"]
    texts = [*exact, "汐見駅", "竹田四丁目7番", *lacking]
    work = "([index, texts]) => texts.map(page.addressBook(index).find)"
    index = json.loads(index_of(world).plain)
    (offers,) = in_javascript(tmp_path, "address_search", work, [[index, texts]], "caller")
    offered = dict(zip(texts, offers, strict=True))
    for text in [*exact, "汐見駅"]:
        (match,), first = find_places(text, lambda: world), offered[text]["matches"][0]
        assert first["name"] == match["name"] and not offered[text]["isLoose"], text
    assert all(offered[text]["isFirstExact"] for text in exact[:4])
    assert [each["name"] for each in offered["竹田四丁目7番"]["matches"]] == ["竹田四丁目7-2"]
    assert not [text for text in lacking if offered[text]["isFirstExact"]]
    assert not offered["竹田9番地"]["matches"] and not offered["泉6番地"]["matches"]
    for text in ("山町1-5-8", "竹田五丁目1番", "竹田4-7-3", "Kade 3", "Ring 5"):
        assert "address" not in [each["kind"] for each in offered[text]["matches"]], text
    assert in_javascript(tmp_path, "reading", "page.readPlace", ["45 N 100 E"], "caller") == [None]


def test_a_map_of_the_first_format_does_not_misread(tmp_path):
    objects = [([(0, 0), (99, 0)], road()), *OBJECTS[4:6], OBJECTS[7], OBJECTS[10], OBJECTS[11]]
    path = imported(tmp_path, drawing([*objects, ([(500, 0)], house("Ring", "23/3"))])).path
    with closing(sqlite3.connect(path)) as database:  # As that format filed them.
        database.executescript("""
            PRAGMA user_version = 1; ALTER TABLE places DROP COLUMN has_chome;
            INSERT INTO place_keys SELECT 'ring', '5', id, 0 FROM places WHERE name = 'Ring 23/3';
            INSERT INTO place_keys SELECT '山町', '1-5-8', id, 1 FROM places WHERE name LIKE '%郡山町%';
            UPDATE places SET kind = 'address', reach_m = 0 WHERE kind = 'district';
        """)
    before, old = path.read_bytes(), MapFile(path)
    for text in ("Ring 5", "山町1-5-8"):
        with pytest.raises(InputError):
            find_places(text, lambda: old)
    kinds = [find_places(text, lambda: old)[0]["kind"] for text in ("竹田4丁目7番", "泉6丁目", "桜が丘1-3-5")]
    assert kinds == ["district", "district", "address"] and path.read_bytes() == before
