"""Importing an extract, and ten copies of it side by side."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import osmium

from ndnapp.base.errors import NdnappError
from ndnapp.emulator.processes import NDNAPP
from ndnapp.maps.extracts import opened_extract

_COPIES, _IDS_A_COPY, _DEGREES_APART = 10, 1 << 36, 1


def _repeat(extract: Path, out: Path) -> None:
    with osmium.SimpleWriter(out) as writer:
        for kind in (osmium.osm.NODE, osmium.osm.WAY, osmium.osm.RELATION):
            for copy in range(_COPIES):
                shift = copy * _IDS_A_COPY
                for each in osmium.FileProcessor(extract, kind):
                    if isinstance(each, osmium.osm.Node):
                        place = (each.lon + copy * _DEGREES_APART + 180) % 360 - 180, each.lat
                        writer.add(each.replace(id=each.id + shift, location=place))
                    elif isinstance(each, osmium.osm.Way):
                        writer.add(
                            each.replace(id=each.id + shift, nodes=[n.ref + shift for n in each.nodes])
                        )
                    elif isinstance(each, osmium.osm.Relation):
                        members = [(m.type, m.ref + shift, m.role) for m in each.members]
                        writer.add(each.replace(id=each.id + shift, members=members))


def _import(extract: Path, out: Path) -> dict[str, float]:
    began = time.monotonic()
    command = [*NDNAPP, "map", "import", str(extract), str(out)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise NdnappError(f"{extract} could not be imported")
    return {
        "extract_mb": round(extract.stat().st_size / 1e6, 1),
        "clock_s": round(time.monotonic() - began, 1),
        "processor_s": round(usage.ru_utime + usage.ru_stime, 1),
        "memory_mb": round(usage.ru_maxrss / 1000),
        "map_mb": round(out.stat().st_size / 1e6, 1),
    }


def bench_import(extract: Path) -> dict[str, dict[str, float]]:
    with opened_extract(extract), tempfile.TemporaryDirectory() as folder:
        once = _import(extract, out := Path(folder, "out.map"))
        _repeat(extract, larger := Path(folder, "larger.osm.pbf"))
        return {"once": once, "ten_times": _import(larger, out)}
