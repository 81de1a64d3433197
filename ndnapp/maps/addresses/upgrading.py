"""A map of format 1 is read as it is. Its tables of addresses are mended in temporary copies, which hide them."""

import json
import sqlite3
import threading

from ndnapp.maps.addresses.collecting import CHOME_REACH_M, drop_false_ranges
from ndnapp.maps.addresses.spelling import in_one_spelling, is_japanese, key_of
from ndnapp.maps.addresses.tags import HYPHENATED, Address, chome_named, from_japanese_line, numbers_within
from ndnapp.maps.map_file import MapFile

_LOCK = threading.Lock()
_COPIES = """
PRAGMA temp_store = MEMORY;
CREATE TEMP TABLE places (id INTEGER PRIMARY KEY, kind, name, name_ja, town, main_key, reach_m, own, shape, has_chome);
INSERT INTO temp.places SELECT id, kind, name, name_ja, town, respelt(main_key), reach_m, own, shape, NULL
    FROM main.places;
CREATE TEMP TABLE place_keys (key, number, place, is_exact, PRIMARY KEY (key, number, place)) WITHOUT ROWID;
INSERT OR IGNORE INTO temp.place_keys SELECT respelt(key), number, place, is_exact FROM main.place_keys;
CREATE INDEX temp.keys_by_place ON place_keys (place);
CREATE TEMP TABLE localities AS SELECT respelt(key) AS key, respelt(main_key) AS main_key, tag, reach_m, shape
    FROM main.localities;
CREATE INDEX temp.localities_by_key ON localities (key);
"""


def _file_again(database: sqlite3.Connection, place: int, address: Address, is_exact: bool) -> None:
    rows = [(town, number, place, is_exact) for town in address.streets for number in address.numbers]
    database.executemany("INSERT OR IGNORE INTO place_keys VALUES (?, ?, ?, ?)", rows)
    database.execute("UPDATE places SET has_chome = ? WHERE id = ?", (address.has_chome, place))


def _mend(database: sqlite3.Connection, place: int, kind: str, name: str, town: str, stored: str) -> None:
    own = {tag: in_one_spelling(key) for tag, key in json.loads(stored).items()}
    is_block = kind == "address" and is_japanese(name) and ("addr:street" not in own or "丁目" in name)
    if is_block and (address := from_japanese_line(name, {"addr:city": town or ""})):
        own = {tag: key_of(part) for tag, part in address.localities.items()} | own
        database.execute("DELETE FROM place_keys WHERE place = ?", (place,))
        database.execute("UPDATE places SET main_key = ? WHERE id = ?", (address.street, place))
        _file_again(database, place, address, not address.is_whole_chome)
        if address.is_whole_chome:
            query = "UPDATE places SET kind = 'district', reach_m = ?, main_key = main_key || ? WHERE id = ?"
            database.execute(query, (CHOME_REACH_M, *address.numbers, place))
    elif kind == "district" and (chome := chome_named(name)):
        _file_again(database, place, chome, True)
    elif kind == "address":
        within = {number for each in HYPHENATED.finditer(name) for number in numbers_within(each[0])}
        query = (
            "DELETE FROM place_keys WHERE place = ? AND NOT is_exact AND NOT instr(?, ' ' || number || ' ')"
        )
        database.execute(query, (place, f" {' '.join(within)} "))
    database.execute("UPDATE places SET own = ? WHERE id = ?", (json.dumps(own), place))


def _upgrade(map_file: MapFile) -> None:
    database = map_file.database
    database.create_function("respelt", 1, in_one_spelling)
    database.executescript(_COPIES)
    with database:
        for row in database.execute("SELECT id, kind, name, town, own FROM places").fetchall():
            _mend(database, *row)
        drop_false_ranges(database)


def upgrade(map_file: MapFile) -> None:
    if map_file.version == 1:
        with _LOCK:
            map_file.part(_upgrade)
