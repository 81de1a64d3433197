"""Addresses, landmarks and streets, from an extract into the map file."""

import json
import re
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache

from ndnapp.maps.addresses import Kind
from ndnapp.maps.addresses.localities import REACH_M, LocalityCollector
from ndnapp.maps.addresses.spelling import is_japanese, key_of, keys_of
from ndnapp.maps.addresses.tags import (
    HYPHENATED,
    LOCALITY_TAGS,
    Address,
    address_in,
    chome_named,
    is_station,
    names_in,
    numbers_within,
    spoken_names,
)
from ndnapp.maps.features import Feature
from ndnapp.maps.municipalities import level_of

_TABLES = (
    "CREATE TABLE places (id INTEGER PRIMARY KEY, kind TEXT, name TEXT, name_ja TEXT, town TEXT,"
    " main_key TEXT, reach_m REAL, own TEXT, shape BLOB, has_chome INTEGER)",
    # A name has no number. A key is not exact if it only stands in for a better: a number within
    # a range, a building for its chome, or a platform for its station.
    "CREATE TABLE place_keys (key TEXT, number TEXT, place INTEGER, is_exact INTEGER,"
    " PRIMARY KEY (key, number, place)) WITHOUT ROWID",
)
_LANDMARK_TAGS = {
    *("amenity", "building", "shop", "tourism", "leisure", "historic", "office", "craft", "healthcare"),
    *("emergency", "man_made", "natural", "landuse", "aeroway", "aerialway", "railway", "public_transport"),
    *("highway", "place", "waterway", "mountain_pass", "junction", "addr:housename", "addr:housenumber"),
}
_UNBUILT = ("proposed", "razed", "platform")
CHOME_REACH_M, _STATION_REACH_M = 400, 200
# In Korea, 13-15 is a building behind number 13. On New York's numbered streets, 34-40 is one house.
_HAS_NO_RANGES = re.compile("[\uac00-\ud7a3]|^[0-9]")
_key_of = lru_cache(10_000)(key_of)  # Towns and streets come again and again.


def _kind_of(feature: Feature) -> Kind | None:
    tags = feature.tags
    if tags.get("place") in REACH_M:
        return None if feature.kind == "line" else "district"
    if feature.kind == "area" and level_of(tags) and chome_named(tags["name"]):
        return "district"
    if feature.kind == "line":
        return "street" if tags.get("highway", "proposed") not in _UNBUILT else None
    if feature.kind == "area" and "highway" in tags:
        return "street" if tags.get("area") == "yes" else None
    is_region = tags.get("place") in ("country", "state", "region", "province", "county", "municipality")
    return None if is_region or _LANDMARK_TAGS.isdisjoint(tags) else "landmark"


def drop_false_ranges(database: sqlite3.Connection) -> None:
    """Where a street has many numbers such as 5-H, 9-1 or 34-05, its hyphens mean something else than a range."""
    pairs = defaultdict[str, set[tuple[str, str]]](set)
    for street, name in database.execute("SELECT main_key, name FROM places WHERE kind = 'address'"):
        pairs[street].update(HYPHENATED.findall(name))

    def has_ranges(street: str) -> bool:
        ranges = sum(bool(numbers_within("-".join(each))) for each in pairs[street])
        is_each_once = len({first for first, _ in pairs[street]}) == len(pairs[street])
        return is_each_once and 2 * ranges > len(pairs[street]) and not _HAS_NO_RANGES.search(street)

    query = (
        "SELECT DISTINCT main_key, id FROM place_keys JOIN places ON id = place"
        " WHERE kind = 'address' AND NOT is_exact"
    )
    false = [place for street, place in database.execute(query) if not has_ranges(street)]
    database.execute(
        "DELETE FROM place_keys WHERE NOT is_exact AND place IN (SELECT value FROM json_each(?))",
        (json.dumps(false),),
    )


class AddressCollector:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database, self._localities = database, LocalityCollector(database)
        self._counts = Counter[str]()
        self._streets_in_japanese: dict[str, str] = {}
        self._house_numbers: list[tuple[int, str, str]] = []
        for each in _TABLES:
            database.execute(each)

    def _add(
        self,
        feature: Feature,
        kind: Kind,
        name: str,
        main_key: str,
        keys: Iterable[tuple[str, str, bool]],
        reach_m: float = 0,
        has_chome: bool | None = None,
    ) -> int:
        tags = dict(feature.tags)
        if tags.get("addr:city", "").isdigit():  # A mapper's slip, which would make it another town's.
            del tags["addr:city"]
        own = {tag: _key_of(tags[tag]) for tag in (*LOCALITY_TAGS, "addr:street", "name") if tag in tags}
        full = tags.get("addr:full", "")
        for number, part in enumerate(full.split(None if is_japanese(full) else ",")[1:]):
            own[f"addr:full {number}"] = _key_of(part)
        self._counts[kind] += 1
        place = self._counts.total()
        name_ja = tags.get("name:ja") if name in names_in(tags) else None
        row = place, kind, name, name_ja, tags.get("addr:city"), main_key, reach_m, json.dumps(own)
        self._database.execute(
            "INSERT INTO places VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", (*row, feature.shape.wkb, has_chome)
        )
        self._database.executemany(
            "INSERT OR IGNORE INTO place_keys VALUES (?, ?, ?, ?)",
            ((key, number, place, is_exact) for key, number, is_exact in keys),
        )
        return place

    def _add_address(self, feature: Feature, address: Address) -> None:
        if address.is_whole_chome:  # No house's address: it only shows roughly where the chome is.
            (chome,) = address.numbers
            keys = [(town, chome, False) for town in address.streets]
            label, main_key = f"{address.street}{chome}丁目", address.street + chome
            self._add(feature, "district", label, main_key, keys, CHOME_REACH_M, True)
            return
        numbers = [*((each, True) for each in address.numbers), *((each, False) for each in address.within)]
        keys = [(street, *number) for street in address.streets for number in numbers]
        place = self._add(feature, "address", address.label, address.street, keys, 0, address.has_chome)
        if address.has_chome is None and "addr:street" in feature.tags:
            if number := feature.tags.get("addr:housenumber"):
                self._house_numbers.append((place, address.street, number.partition(", ")[0]))

    def _add_named(self, feature: Feature, kind: Kind, names: list[str]) -> None:
        tags, main_key = feature.tags, _key_of(names[0])
        is_stop = is_station(tags) and tags.get("railway", "stop") == "stop" and "building" not in tags
        spoken = spoken_names(tags, names) if kind == "landmark" else []
        keys = [(key, "", not is_stop) for key in keys_of(names + spoken)]
        reach_m = _STATION_REACH_M if is_station(tags) else REACH_M.get(tags.get("place", ""), 0)
        if chome := chome_named(names[0]) if kind == "district" else None:
            keys += [(chome.street, number, True) for number in chome.numbers]
        reach_m *= feature.kind == "point"
        self._add(feature, kind, names[0], main_key, keys, reach_m, True if chome else None)
        if kind == "street" and "name:ja" in tags:
            self._streets_in_japanese[main_key] = tags["name:ja"]

    def take(self, feature: Feature) -> None:
        tags = feature.tags
        if not any("name" in tag or tag.startswith("addr:") for tag in tags):
            return
        # A closed way comes again as an area. An open one may be a building that the extract's edge has cut.
        is_repeat = feature.kind == "line" and feature.nodes[0] == feature.nodes[-1]
        if not is_repeat and (address := address_in(tags)):
            feature = feature._replace(tags={**address.localities, **tags})
            self._add_address(feature, address)
        self._localities.take(feature)
        if (kind := _kind_of(feature)) and (names := names_in(tags)) and any(map(str.isalpha, names[0])):
            self._add_named(feature, kind, names)

    def finish(self) -> Mapping[str, int]:
        self._localities.finish()
        drop_false_ranges(self._database)
        japanese = self._streets_in_japanese
        self._database.executemany(
            "UPDATE places SET name_ja = ? WHERE id = ?",
            (
                (f"{japanese[street]} {number}", place)
                for place, street, number in self._house_numbers
                if street in japanese
            ),
        )
        return {"addresses": self._counts["address"], "landmarks": self._counts["landmark"]}
