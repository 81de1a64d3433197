"""Reading an OpenStreetMap extract. Ways and relations that its edge has cut are ordinary."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import osmium
import shapely

from ndnapp.base.errors import InputError
from ndnapp.maps.features import Feature
from ndnapp.maps.pbf import check_strings
from ndnapp.maps.tidying import RANKS, deleted_in, has_deletions, write_tidy
from ndnapp.maps.unpacking import MOST_XML_BYTES, xml_chunks

MOST_BYTES = {"pbf": 100_000_000, "osm": MOST_XML_BYTES, "osm.gz": 100_000_000, "osm.bz2": 100_000_000}
_OF_A_BORDER = "boundary", "admin_level", "name", "short_name", "official_name", "alt_name"
_MOST_OBJECTS, _HIGHEST_ID = 30_000_000, 1 << 60


class Extract(NamedTuple):
    """One that has been checked, and that libosmium reads rightly."""

    given: Path
    tidy: Path
    tagged: int  # How many objects have tags.


def form_of(path: Path) -> str:
    """By its first bytes, whatever it is called."""
    try:
        with path.open("rb") as file:
            start, size = file.read(4096), path.stat().st_size
    except OSError as error:
        raise InputError(f"cannot read the extract {path}: {error.strerror}") from None
    text = start.replace(b"\0", b"")  # It may be UTF-16.
    forms = {
        "pbf": b"OSMHeader" in start[:32],
        "osm": b"<osm" in text and b"<osmChange" not in text,
        "osm.gz": start.startswith(b"\x1f\x8b"),
        "osm.bz2": start.startswith(b"BZh"),
    }
    if not (form := next((name for name, is_so in forms.items() if is_so), None)):
        raise InputError(f"{path} is not an OpenStreetMap extract (.osm.pbf or .osm)")
    if size > MOST_BYTES[form]:
        raise InputError(
            f"{path} has {size / 1e6:,.0f} MB, and the limit is {MOST_BYTES[form] / 1e6:,.0f} MB; "
            "cut your area out of it, as with `osmium extract`"
        )
    return form


@contextmanager
def _damage_named(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (RuntimeError, ValueError, OverflowError, IndexError, osmium.InvalidLocationError) as error:
        raise InputError(f"the extract {path} is damaged or cut short: {error}") from None


def _reader(path: Path) -> Any:
    return osmium.FileProcessor(osmium.io.File(path, form_of(path)))


def _survey(path: Path) -> tuple[int, bool]:
    """How many objects have tags, and whether the file is tidy."""
    tagged, is_tidy, last = 0, True, (0, 0)
    for count, each in enumerate(_reader(path)):
        if count > _MOST_OBJECTS:
            raise InputError(f"{path} has over {_MOST_OBJECTS:,} objects; cut your area out of it")
        if (rank := RANKS.get(each.type_str())) is None:
            continue
        place = rank, each.id
        if abs(place[1]) > _HIGHEST_ID:
            raise ValueError(f"no object has an id such as {place[1]}")
        has_own_points = rank == RANKS["w"] and len(each.nodes) and each.nodes[0].location.valid()
        is_tidy = is_tidy and last < place and place[1] > 0 and each.visible and not has_own_points
        tagged, last = tagged + bool(len(each.tags)), place
    return tagged, is_tidy


@contextmanager
def opened_extract(path: Path) -> Iterator[Extract]:
    """It reads the whole file, quickly, so damage is found before any work is done."""
    form, tidy = form_of(path), path
    with tempfile.TemporaryDirectory() as folder:
        with _damage_named(path):
            if form == "pbf":
                with path.open("rb") as file:
                    check_strings(file)
            is_edited = form != "pbf" and has_deletions(xml_chunks(path, form))
            tagged, is_tidy = _survey(path)
            if is_edited or not is_tidy:
                deleted = deleted_in(xml_chunks(path, form)) if is_edited else set()
                write_tidy(_reader(path), deleted, tidy := Path(folder, "tidy.osm.pbf"))
                tagged = _survey(tidy)[0]
        if not tagged:
            raise InputError(f"the extract {path} holds nothing")
        yield Extract(path, tidy, tagged)


def _tagged(extract: Extract) -> Iterator[tuple[Any, dict[str, str]]]:
    with _damage_named(extract.given):
        reader = _reader(extract.tidy).with_locations().with_areas()
        for each in reader.with_filter(osmium.filter.EmptyTagFilter()):
            yield each, dict(each.tags)


def _pieces(way: Any, tags: dict[str, str]) -> Iterator[Feature]:
    for is_here, run in groupby(way.nodes, lambda node: node.location.valid()):
        vertices = [(each.ref, each.lon, each.lat) for each in run] if is_here else []
        if len(vertices) > 1:
            line = shapely.linestrings([each[1:] for each in vertices])
            yield Feature("line", tags, shapely.LineString(line), way.id, tuple(each[0] for each in vertices))
        elif vertices and "addr:housenumber" in tags:  # The edge has left one corner of a house.
            (node, lon, lat), address = vertices[0], {k: v for k, v in tags.items() if k.startswith("addr:")}
            yield Feature("point", address, shapely.Point(lon, lat), node, (node,))


def read_features(extract: Extract) -> Iterator[list[Feature] | None]:
    """Those of each object that has tags, with None after each that `extract.tagged` counts."""
    factory = osmium.geom.WKBFactory()
    for each, tags in _tagged(extract):
        if each.is_area():
            with suppress(RuntimeError):  # It is not whole.
                yield [Feature("area", tags, shapely.from_wkb(factory.create_multipolygon(each)), each.id)]
            continue
        if each.is_way():
            yield list(_pieces(each, tags))
        elif each.is_node() and each.location.valid():
            yield [Feature("point", tags, shapely.Point(each.lon, each.lat), each.id, (each.id,))]
        elif each.is_relation() and tags.get("boundary") == "administrative":
            named = {k: v for k, v in tags.items() if k.partition(":")[0] in _OF_A_BORDER}
            yield [Feature("border", named, shapely.GeometryCollection(), each.id)]
        yield None
