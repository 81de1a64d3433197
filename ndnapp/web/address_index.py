"""The list from which a caller picks an address. Every phone gets all of it, and searches it by itself."""

import asyncio
from functools import lru_cache
from typing import TYPE_CHECKING

import msgspec
from aiohttp import web

from ndnapp.maps.map_file import MapFile
from ndnapp.web.files import Packed, pack, send_packed

if TYPE_CHECKING:
    from ndnapp.maps.addresses.places import Place

MOST_BYTES = 1_000_000  # As it is sent, compressed.
_LEFT_OUT_IN_TURN = ((), ("landmark",), ("landmark", "address"), ("landmark", "address", "street"))


def _block(places: "list[Place]") -> list[tuple[list[str], str, bool]]:
    """Of a Japanese block address: its town's names, its numbers, and whether the first is a chome."""
    filed = [each for each in places if each.has_chome is not None and each.number]
    towns = sorted({each.key for each in filed if each.key or not each.main_key})
    return [(towns, each.number, bool(each.has_chome)) for each in filed[:1]]


@lru_cache(maxsize=2)
def index_of(map_file: MapFile | None, most_bytes: int = MOST_BYTES) -> Packed:
    """A map that is too large loses whole kinds of place, so that no part of it is favoured."""
    rows = []
    if map_file:
        from ndnapp.maps.addresses.places import Places  # Slow to import.

        for match, places in map_file.part(Places).every_place():
            names = match["name"] or "", match["name_ja"] or "", match["town"] or ""
            circle = round(match["lat"], 5), round(match["lon"], 5), match["accuracy_m"] or 0
            keys = {key for each in places for key in (each.key, each.number)}
            keys |= {key for each in places for tag, key in each.own.items() if tag != "name"}
            rows.append((match["kind"], *names, " ".join(sorted(keys - {""})), *circle, *_block(places)))
    rows.sort(key=lambda row: row[:8])
    for left_out in _LEFT_OUT_IN_TURN:
        kept = [each for each in rows if each[0] not in left_out]
        index = pack(msgspec.json.encode({"places": kept, "is_whole": not left_out}))
        if len(index.compressed) < most_bytes:
            return index
    return pack(msgspec.json.encode({"places": [], "is_whole": False}))


class AddressIndex:
    def __init__(self, map_file: MapFile | None) -> None:
        self._map, self._making = map_file, asyncio.Lock()

    async def send(self, request: web.Request) -> web.Response:
        async with self._making:  # A crowd must not have it made once for each phone.
            index = await asyncio.to_thread(index_of, self._map)
        return send_packed(index, ".json", request)
