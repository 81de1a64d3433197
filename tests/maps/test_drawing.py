import gzip
import json
import math
import sqlite3
from contextlib import ExitStack, closing

import mapbox_vector_tile
import numpy as np
import pytest
import shapely
from pmtiles.tile import Compression, TileType, zxy_to_tileid
from pmtiles.writer import write

from ndnapp.base.errors import InputError
from ndnapp.maps.drawing.kinds import names_among
from ndnapp.maps.drawing.own import tile_of
from ndnapp.maps.drawing.sea import sea_within
from ndnapp.maps.drawing.shapes import SIDE
from ndnapp.testbed.samples import SCENE
from ndnapp.web.tiles import open_tiles
from tests.maps.towns import map_of
from tests.support import PNG

LINE, SQUARE, SPOT = (
    shapely.LineString([(0, 100), (4096, 100)]),
    shapely.box(9, 9, 99, 99),
    shapely.Point(5, 7),
)
NAMES = {"name": "Main St", "name:ja": "本通り"}
SCHEMAS = {
    "OpenMapTiles": [
        ("transportation", LINE, {"class": "minor", **NAMES}),
        ("building", SQUARE, {}),
        ("water", SQUARE, {"class": "ocean"}),
        ("poi", SPOT, {"class": "hospital", "subclass": "hospital"}),
    ],
    "Protomaps": [
        ("roads", LINE, {"kind": "minor_road", "kind_detail": "residential", **NAMES}),
        ("buildings", SQUARE, {"kind": "building"}),
        ("water", SQUARE, {"kind": "ocean"}),
        ("pois", SPOT, {"kind": "hospital"}),
    ],
    "Shortbread": [
        ("streets", LINE, {"kind": "residential", **NAMES}),
        ("buildings", SQUARE, {}),
        ("ocean", SQUARE, {}),
        ("pois", SPOT, {"amenity": "hospital"}),
    ],
}


def vector_tile(layers):
    listed = [
        {"name": name, "features": [{"geometry": shape, "properties": tags}]} for name, shape, tags in layers
    ]
    return gzip.compress(mapbox_vector_tile.encode(listed, default_options={"y_coord_down": True}))


def mbtiles(path, tile):
    with closing(sqlite3.connect(path)) as file, file:
        file.execute("CREATE TABLE metadata AS SELECT 'attribution' name, 'Survey' value")
        file.execute(
            "CREATE TABLE tiles AS SELECT 3 zoom_level, 7 tile_column, 5 tile_row, ? tile_data", (tile,)
        )
    return path


def pmtiles(path, tile):
    with write(path) as writer:
        writer.write_tile(zxy_to_tileid(3, 7, 2), tile)
        header = {"tile_type": TileType.MVT, "tile_compression": Compression.GZIP}
        writer.finalize(header, {"attribution": "Survey"})
    return path


def under(town, lat, lon, zoom=15):
    """The kinds of shape within a few metres of a place, by the tile's own numbers."""
    x, y = (
        (lon / 360 + 0.5) * 2**zoom,
        (0.5 - math.log(math.tan(math.radians(45 + lat / 2))) / math.tau) * 2**zoom,
    )
    spot, found = shapely.Point(x % 1 * SIDE, y % 1 * SIDE).buffer(40), set()
    for kind, english, japanese, dimensions, runs in tile_of(town, zoom, int(x), int(y)):
        build = shapely.MultiPoint, shapely.LineString, shapely.Polygon
        shapes = (build[dimensions](np.reshape(run, (-1, 2)).cumsum(axis=0)) for run in runs)
        if any(each.intersects(spot) for each in shapes):
            found.add((kind, english, japanese) if english else kind)
    return found


def test_shapes_lie_where_the_extract_has_them():
    assert ("primary", "Station Street", "駅前通り") in under(map_of(), *SCENE)
    assert under(map_of(), SCENE[0], map_of().bounds[0] - 0.003) == {"sea"}


@pytest.mark.slow
def test_monaco_s_harbour_is_sea_and_its_rock_is_not():
    assert "sea" in under(map_of("monaco"), 43.7352, 7.4262)
    assert "sea" not in under(map_of("monaco"), 43.7310, 7.4230)


def test_the_sea_is_to_the_right_of_a_cut_coast_and_around_an_island():
    coast, island = shapely.LineString([(5, 1), (5, 9)]), shapely.LineString(shapely.box(7, 4, 8, 5).exterior)
    (sea,) = sea_within(shapely.box(0, 0, 10, 10), [coast, island])
    assert sea.area == pytest.approx(49) and sea.contains(shapely.Point(9, 9))


def test_each_page_gets_a_name_that_its_reader_can_read():
    assert names_among({"name": "岬通り", "name:en": "Misaki Street"}) == ("Misaki Street", "岬通り")
    assert names_among({"name": "Töölö", "name:en": "Toolo"}) == ("Töölö", "Töölö")


@pytest.mark.parametrize("archive", [mbtiles, pmtiles])
@pytest.mark.parametrize("schema", SCHEMAS)
async def test_downloaded_vector_tiles_become_the_pages_shapes(tmp_path, archive, schema):
    with ExitStack() as cleanup:
        tiles = open_tiles(archive(tmp_path / "tiles", vector_tile(SCHEMAS[schema])), None, cleanup)
        shapes = json.loads(gzip.decompress((await tiles.response(3, 7, 2)).body))
        assert [(await tiles.response(*each)).status for each in ((3, 7, 5), (3, 8, 2), (29, 0, 0))] == [
            204
        ] * 3
    assert (tiles.describe()["shapes"], tiles.describe()["credit"]) == (True, "Survey")
    assert [each[0] for each in shapes] == ["street", "building", "water", "hospital"]
    assert shapes[0][1:] == ["Main St", "本通り", 1, [[0, 200, SIDE, 0]]] and shapes[3][4] == [[10, 14]]


async def test_pmtiles_may_hold_pictures(tmp_path):
    with ExitStack() as cleanup:
        response = await open_tiles(pmtiles(tmp_path / "tiles", PNG), None, cleanup).response(3, 7, 2)
    assert (response.content_type, response.body) == ("image/png", PNG)


@pytest.mark.parametrize(
    ("tile", "keep", "cause"),
    [
        (vector_tile([("contours", LINE, {})]), None, "has the layers contours"),
        (gzip.compress(bytes(9_000_000)), None, "larger than"),
        (b"\xff" * 9, None, "neither a PNG"),
        (bytes.fromhex("1a0c0a0161120512010018017802"), None, "neither a PNG"),  # A key with no value.
        (PNG, -5, "cut short"),
        (PNG, 60, "as MBTiles or PMTiles"),
    ],
    ids=range(6),
)
def test_tiles_that_cannot_be_drawn_are_refused_by_their_cause(tmp_path, tile, keep, cause):
    path = pmtiles(tmp_path / "tiles", tile)
    path.write_bytes(path.read_bytes()[:keep])
    with ExitStack() as cleanup, pytest.raises(InputError, match=cause):
        open_tiles(path, None, cleanup)
