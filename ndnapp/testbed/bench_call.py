"""What a call costs, beside one pairing in the same run."""

import math
import os
import random
import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

import shapely
from pymcl import g1, g2, pairing

from ndnapp import sealing
from ndnapp.abe import PublicKey, SecretKey
from ndnapp.abe.group import random_scalar
from ndnapp.call.body import STATEMENT_ROOM, Body, CallerKeys, Kind
from ndnapp.call.envelope import ciphertext_of, seal_attempt
from ndnapp.call.opener import Opener, Outcome
from ndnapp.copss.client import upward_name
from ndnapp.copss.protocol import RENDEZVOUS
from ndnapp.copss.publication import Publication
from ndnapp.copss.relay import LIFETIME_SECONDS
from ndnapp.errors import NdnappError
from ndnapp.geo.area import Area
from ndnapp.geo.location import Location
from ndnapp.kgc.attributes import Audience
from ndnapp.kgc.centre import Centre, OfficeOptions, Terms
from ndnapp.net.packets import make_interest, parse_interest
from ndnapp.testbed.bed import POSTER_PREDICATE

T = TypeVar("T")


class Stopwatch:
    def __init__(self) -> None:
        self._samples: dict[str, list[float]] = defaultdict(list)

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self._samples[name].append((time.perf_counter() - started) * 1000)

    def time(self, name: str, work: Callable[[], T]) -> T:
        with self.timing(name):
            return work()

    def time_pairing(self) -> None:
        self.time("pairing_ms", partial(pairing, g1 * random_scalar(), g2 * random_scalar()))

    def medians(self) -> dict[str, float]:
        return {name: round(statistics.median(samples), 3) for name, samples in self._samples.items()}


def town(rng: random.Random, lat: float, lon: float) -> Area:
    """A ragged polygon of about 25 square kilometres, the size of a municipality in Osaka."""
    waves = [(n, rng.uniform(0, math.tau)) for n in range(2, 40)]
    corners = []
    for step in range(600):
        angle = math.tau * step / 600
        radius = 0.028 * (1 + sum(0.25 / n * math.sin(n * angle + phase) for n, phase in waves))
        corners.append((lon + radius * math.cos(angle), lat + radius * math.sin(angle)))
    return Area(shapely.Polygon(corners))


def random_place(rng: random.Random, area: Area) -> Location:
    west, south, east, north = area.shape.bounds
    while not area.contains(place := Location(lat=rng.uniform(south, north), lon=rng.uniform(west, east))):
        pass
    return place


def sealed_call(key: PublicKey, place: Location) -> tuple[CallerKeys, Publication]:
    keys = CallerKeys(sealing.new_secret())
    body = Body(keys.public, Kind.FIRE, "Fire", "", place, True, 0, os.urandom(STATEMENT_ROOM)).sign(keys)
    return keys, seal_attempt(key, "119", Audience.FIRST, place, body)


def sealed_packet(key: PublicKey, place: Location) -> bytes:
    """All of a caller's work, from making its keys to the packet."""
    publication = sealed_call(key, place)[1]
    return make_interest(upward_name(publication), publication.parameters, lifetime=LIFETIME_SECONDS)[1]


def _decide(opener: Opener, packet: bytes, expected: Outcome) -> None:
    interest = parse_interest(packet)
    publication = Publication.from_parameters(interest.name[len(RENDEZVOUS) : -2], interest.parameters)
    if (outcome := opener.decide(publication).outcome) != expected:
        raise NdnappError(f"an office's decision was {outcome}, not {expected}")


def bench_call(calls: int, areas: Mapping[str, Area] | None = None) -> dict[str, float]:
    """Medians over calls from random places in `areas`, or in generated towns."""
    rng = random.Random(1)
    local = (
        list(areas.values()) if areas else [town(rng, 34.4 + 0.11 * n, 135.3 + 0.07 * n) for n in range(4)]
    )
    poster, middle = Area.from_predicate(POSTER_PREDICATE), local[0].shape.centroid
    far = town(rng, middle.y - math.copysign(5, middle.y), middle.x - math.copysign(5, middle.x))
    with tempfile.TemporaryDirectory() as folder, closing(Centre.create(Path(folder))) as centre:
        named = {str(number): area for number, area in enumerate([poster, far, *local])}
        members = centre.enrol_offices(named, OfficeOptions("119"), Terms())
        poster_office, far_office, *offices = (Opener(centre.fields(member)) for member in members)
        key = centre.public.key
    watch, sizes = Stopwatch(), set()
    for number in range(calls):  # Interleaved, so that a busy machine slows them all alike.
        watch.time_pairing()
        place = random_place(rng, local[number % len(local)])
        packet = watch.time("seal_ms", partial(sealed_packet, key, place))
        watch.time("open_ms", partial(_decide, offices[number % len(local)], packet, Outcome.OURS))
        watch.time("reject_far_ms", partial(_decide, far_office, packet, Outcome.NOT_OURS))
        sizes.add(len(packet))
        packet = sealed_packet(key, random_place(rng, poster))
        watch.time("open_predicate_ms", partial(_decide, poster_office, packet, Outcome.OURS))
    return {**watch.medians(), "packet_bytes": max(sizes)}


def bench_every_row(calls: int) -> dict[str, float]:
    """The baseline: a generated town's office with no search index, which tries each row of its key."""
    rng, watch = random.Random(1), Stopwatch()
    area = town(rng, 34.4, 135.3)
    with tempfile.TemporaryDirectory() as folder, closing(Centre.create(Path(folder))) as centre:
        (member,) = centre.enrol_offices({"A": area}, OfficeOptions("119"), Terms())
        (area_key,), key = Opener(centre.fields(member)).keys.calls.values(), centre.public.key
    secret = SecretKey.from_bytes(area_key.secret.to_bytes())
    for _ in range(calls):
        for name, place in (
            ("open_ms", random_place(rng, area)),
            ("reject_far_ms", Location(lat=43, lon=141)),
        ):
            watch.time_pairing()
            opened = watch.time(name, partial(secret.decrypt, ciphertext_of(sealed_call(key, place)[1])[1]))
            if bool(opened) != area.contains(place):
                raise NdnappError("trying every row gave the wrong result")
    return {"rows": secret.rows, **watch.medians()}
