"""Made-up towns, calls and casualties, for the demo, drills and benchmarks."""

import math
import random

import shapely

from ndnapp.abe import PublicKey
from ndnapp.base import sealing, timers
from ndnapp.call.messages.body import Body, CallerKeys, Kind
from ndnapp.call.messages.envelope import seal_attempt
from ndnapp.copss.publication import Publication, published_name
from ndnapp.credentials.attributes import Audience
from ndnapp.geo.area import Area
from ndnapp.geo.location import Location
from ndnapp.net.packets import make_interest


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


def signed_body(keys: CallerKeys, place: Location, text: str = "Fire") -> bytes:
    return Body(keys.public, Kind.FIRE, text, "", place, True, 0, b"").sign_in_parts(keys)


def sealed_call(
    key: PublicKey, place: Location, text: str = "Fire", compact: bool = True, epoch: int | None = 0
) -> tuple[CallerKeys, Publication]:
    keys = CallerKeys(sealing.new_secret())
    return keys, seal_attempt(
        key, "119", Audience.FIRST, place, signed_body(keys, place, text), compact, epoch=epoch
    )


def sealed_packet(key: PublicKey, place: Location) -> bytes:
    """All of a caller's work, from making its keys to the packet."""
    publication = sealed_call(key, place)[1]
    return make_interest(
        published_name(publication), publication.parameters, lifetime=timers.INTEREST_LIFETIME
    )[1]


SCENE = [34.49, 135.31]

START_ANSWERS: dict[str, dict[str, object]] = {
    "red": {"walks": "no", "rr": 36},
    "yellow": {"walks": "no", "rr": 18, "pulse": "yes", "obeys": "yes"},
    "green": {"walks": "yes"},
    "black": {"walks": "no", "breathing": "no", "breathes_after_airway": "no"},
}
