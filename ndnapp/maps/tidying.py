"""Rewriting a file from an editor or from Overpass as libosmium needs it.

JOSM keeps what was deleted, and gives negative ids to what is new. Overpass writes ways before their nodes, and
some objects twice. libosmium needs each object once, with a positive id, in the order of kind and id.
"""

import json
import re
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any
from xml.parsers import expat

import osmium
from osmium.osm import mutable

from ndnapp.base.errors import InputError

RANKS = {"n": 0, "w": 1, "r": 2}
_DELETION = re.compile(rb"""action\s{0,9}=\s{0,9}["']delete""")
_OVERLAP = 64


def has_deletions(chunks: Iterable[bytes]) -> bool:
    """It reads to the end, and refuses an answer that Overpass gave up on."""
    is_found, tail = False, b""
    for chunk in chunks:
        text = tail + chunk.replace(b"\0", b"")  # It may be UTF-16.
        if b"<remark> runtime error" in text:
            raise InputError("Overpass stopped before the extract was complete; ask it for a smaller area")
        is_found, tail = is_found or bool(_DELETION.search(text)), text[-_OVERLAP:]
    return is_found


def deleted_in(chunks: Iterable[bytes]) -> set[tuple[str, int]]:
    """libosmium does not read JOSM's mark. It must have accepted the file first, for it refuses entities."""
    deleted, parser = set(), expat.ParserCreate()

    def note(element: str, attributes: dict[str, str]) -> None:
        if attributes.get("action") == "delete" and element in ("node", "way", "relation"):
            deleted.add((element[0], int(attributes.get("id", "0"))))

    parser.StartElementHandler = note
    try:
        for chunk in chunks:
            parser.Parse(chunk)
    except expat.ExpatError as error:
        raise ValueError(str(error)) from None
    return deleted


def _rows(objects: Iterable[Any], deleted: set[tuple[str, int]]) -> Iterator[tuple[int, int, int, int, str]]:
    for each in objects:
        if (kind := each.type_str()) not in RANKS:
            continue
        content: list[Any]
        if kind == "n":
            content = [each.lon, each.lat] if each.location.valid() else []
        elif kind == "w":
            content = [node.ref for node in each.nodes]
            # Overpass's `out geom` gives a way's points within the way.
            for node in (node for node in each.nodes if node.location.valid()):
                yield RANKS["n"], node.ref, -1, -1, json.dumps([[node.lon, node.lat], {}])
        else:
            content = [(member.type, member.ref, member.role) for member in each.members]
        is_gone = not each.visible or (kind, each.id) in deleted
        fields = json.dumps([[] if is_gone else content, dict(each.tags)])
        yield RANKS[kind], each.id, each.version, len(each.tags), fields


def write_tidy(objects: Iterable[Any], deleted: set[tuple[str, int]], out: Path) -> None:
    """Of an object that comes twice, it keeps the later version, or else the one with its tags."""
    with closing(sqlite3.connect("")) as store, osmium.SimpleWriter(out) as writer:
        store.execute("CREATE TABLE objects (rank, id, version, tags, fields)")
        store.executemany("INSERT INTO objects VALUES (?, ?, ?, ?, ?)", _rows(objects, deleted))
        # Beyond any id that OpenStreetMap has given, so that a new object cannot stand for a missing one.
        highest = max(1 << 40, store.execute("SELECT max(id) FROM objects").fetchone()[0] or 0)

        def positive(number: int) -> int:
            return number if number > 0 else highest + 1 - number

        last = None
        for rank, number, fields in store.execute(
            "SELECT rank, id, fields FROM objects ORDER BY rank, id <= 0, abs(id), version DESC, tags DESC"
        ):
            content, tags = json.loads(fields)
            is_repeat, last = last == (rank, number), (rank, number)
            if is_repeat or not content:
                continue
            common = {"id": positive(number), "tags": tags}
            if rank == RANKS["n"]:
                writer.add_node(mutable.Node(location=tuple(content), **common))
            elif rank == RANKS["w"]:
                writer.add_way(mutable.Way(nodes=[positive(each) for each in content], **common))
            else:
                members = [(kind, positive(ref), role) for kind, ref, role in content]
                writer.add_relation(mutable.Relation(members=members, **common))
