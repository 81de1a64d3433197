import asyncio
import io
import os
import shlex
import socket
import subprocess
import urllib.request
from collections import Counter
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

import pytest

from ndnapp.base.tasks import until
from ndnapp.call.caller.outbox import Draft
from ndnapp.cli import main
from ndnapp.emulator.processes import NDNAPP
from ndnapp.emulator.topology import topology_of
from ndnapp.geo import Area, Location
from ndnapp.kgc.centre import OfficeOptions
from ndnapp.testbed.bed import POSTER_PREDICATE, Bed, Plan, Site
from ndnapp.testbed.simulation import network

ROOT = Path(__file__).parent.parent
POSTER = Area.from_predicate(POSTER_PREDICATE)
EAST = Area.from_predicate("135.33 < x < 135.38 and 34.46 < y < 34.53")
IN_POSTER = Location(lat=34.49, lon=135.31)
IN_EAST = Location(lat=34.4987, lon=135.3543)
PNG = b"\x89PNG\r\n\x1a\n"


def shared(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"needs the data file {path}")
    return path


def site(node, area=POSTER, service="119", **options):
    return Site(node, area, OfficeOptions(service, **options))


def network_of(forwarder, links):
    return network.network_of(topology_of(links.split()), forwarder, tapped=True)


def bed_of(forwarder, links, offices=None, rendezvous=("r",), **plan):
    return Bed(network_of(forwarder, links), Plan(rendezvous, offices or {}, **plan))


def heard_by_offices(bed):
    """Gives what they are delivered from now on. An office's own beacon, sent as it starts, may come at any time."""
    beacons, before = Counter(), {name: each.counters["received"] for name, each in bed.offices.items()}
    for name, office in bed.offices.items():

        def on_beacon(content, name=name, real=office._pairing.on_beacon):
            beacons[name] += 1
            real(content)

        office._pairing.on_beacon = on_beacon
    return lambda: [n for n, e in bed.offices.items() if e.counters["received"] - beacons[n] > before[n]]


def draft(text="help", at=IN_POSTER, service="119", **more):
    return Draft(service, text, at, **more)


async def eventually(condition, seconds=30):
    assert await until(condition, seconds), "it never happened"


async def confirmed(call, seconds=30):
    """The name of the office that owns the call."""
    await asyncio.wait_for(call.until(lambda: call.record.confirmed), seconds)
    return call.record.answer.office


def ndnapp(*arguments, cwd=None, env=None, stdin="", expect=0, timeout=120):
    done = subprocess.run(
        [*NDNAPP, *map(str, arguments)],
        cwd=cwd,
        env={**os.environ, "NDN_CLIENT_TRANSPORT": "unix:///nonexistent/nfd.sock", **(env or {})},
        input=stdin,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert done.returncode == expect, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def ndnapp_here(line, expect=0):
    """A command that needs no network, in this process, since starting one takes far longer than it does."""
    arguments, output = ["ndnapp", *shlex.split(line)], io.StringIO()
    with (
        mock.patch("sys.argv", arguments),
        mock.patch("gc.freeze"),  # It would keep other tests' garbage for ever.
        redirect_stdout(output),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    assert (ended.value.code or 0) == expect, line
    return output.getvalue()


def mutations(data, rng, count):
    """Bytes flipped, cut, dropped and added."""
    for _ in range(count):
        at = rng.randrange(len(data))
        yield rng.choice(
            [
                data[:at] + bytes([data[at] ^ 1 << rng.randrange(8)]) + data[at + 1 :],
                data[:at] + bytes([data[at] ^ rng.randrange(1, 256)]) + data[at + 1 :],
                data[:at],
                data[:at] + data[at + 1 :],
                data[:at] + rng.randbytes(3) + data[at:],
            ]
        )


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def fetched(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=20) as response:
        return response.read().decode()
