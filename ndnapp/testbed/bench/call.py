"""What a call costs, beside one pairing in the same run."""

import math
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

from pymcl import g1, g2, pairing

from ndnapp.abe import SecretKey
from ndnapp.abe.group import random_scalar
from ndnapp.base.errors import NdnappError
from ndnapp.call.messages.envelope import ciphertext_of
from ndnapp.call.office.opener import Opener, Outcome
from ndnapp.copss.publication import Publication
from ndnapp.copss.wire import RENDEZVOUS
from ndnapp.credentials.attributes import Audience
from ndnapp.geo.area import Area
from ndnapp.geo.location import Location
from ndnapp.kgc.centre import Centre, OfficeOptions, Terms
from ndnapp.net.packets import parse_interest
from ndnapp.testbed.bed import POSTER_PREDICATE
from ndnapp.testbed.samples import random_place, sealed_call, sealed_packet, town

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
        key = centre.public.key
        area_key = Opener(centre.fields(member)).keys.calls[Audience.FIRST, key.id]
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
