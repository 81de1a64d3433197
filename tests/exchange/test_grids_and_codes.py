import random
import subprocess
import sys
from functools import reduce
from operator import xor

import pytest
from openlocationcode import openlocationcode
from pygeodesy import geohash, toMgrs, toUtm8
from pyproj import Transformer

from ndnapp.base.errors import InputError
from ndnapp.exchange.locations import parse_location
from ndnapp.geo import Location

TOWER = Location(lat=48.8582, lon=2.2945)  # 31U 448252 5411933


def nmea(body):
    return f"${body}*{reduce(xor, body.encode()):02X}"


AT = "4851.4920,N,00217.6700,E"
GGA, RMC = nmea(f"GPGGA,101500.00,{AT},1,08,1.0,12.0,M,35.0,M,,"), nmea(f"GNRMC,101500,A,{AT},,,010326,,,A")
EXAMPLES = {  # With the radius that each carries.
    "31U DQ 48251 11932": 1,
    "31udq4825111932": 1,
    "31 U DQ 4825 1193": 8,
    "we are at 31U DQ 482 119, by the river": 71,
    "31U DQ 48 11": 710,
    "MGRS: 31U DQ 41": 7100,
    "31U 448252 5411933": None,
    "UTM zone 31N 0448252mE, 5411933mN": None,
    "31 north N: 5411933.2 E: 448251.8": None,
    "現在地は31U 448252 5411933です": None,
    "8FW4V75V+7R": 9,
    "at 8fw4v75v+7r, Paris": 9,
    "https://plus.codes/8FW4V75V+7R": 9,
    "8FW4V700+": 3330,
    "geohash:u09tunqu": 16,
    "Geohash U09TU": 2926,
    "http://geohash.org/u09tunqu": 16,
    GGA: None,
    GGA[:-3]: None,
    RMC: None,
    nmea(f"GPGLL,{AT},101500,A"): None,
    nmea(f"GNGNS,101500,{AT},NA,08,1.0,12.0,35.0,,"): None,
    f"{GGA}\r\n{nmea('GPGSV,1,1,00')}\r\n{RMC}\r\n": None,
}


@pytest.mark.parametrize(("text", "radius"), EXAMPLES.items())
def test_each_form_gives_its_place_and_how_coarse_it_is(text, radius):
    found = parse_location(text)
    assert found.distance_m(TOWER) < (radius or 0) + 2
    assert found.accuracy_m == (radius and pytest.approx(radius, rel=0.02))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("31T DQ 48251 11932", "own band"),
        ("31U SQ 48251 11932", "no square"),
        ("31U DQ 48251 1193", "as many digits"),
        ("31U DQ 482511193", "as many digits"),
        ("31T 448252 5411933", "own band"),
        ("31U 5411933 448252", "easting of six digits"),
        ("61U 448252 5411933", "zone from 1 to 60"),
        ("31U 448252 5411933 ED50", "datum"),
        ("19S 372000 4108000", "band or the hemisphere"),
        ("V75V+7R Paris", "short plus code"),
        ("8FW4V75V+7O", "malformed"),
        ("u09tunqu", "write geohash:u09tunqu"),
        ("geohash:u09tanqu", "never a"),
        (GGA.replace("4851", "4852"), "checksum"),
        (GGA[:-1], "checksum"),
        (nmea(f"GPGGA,101500,{AT},0,00,,,M,,M,,"), "no fix"),
        (nmea(f"GPGGA,101500,{AT},8,00,,,M,,M,,"), "no fix"),
        (nmea("GPGGA,,,,,,0,00,,,M,,M,,"), "no fix"),
        (nmea(f"GPRMC,101500,V,{AT},,,010326,,"), "no fix"),
        (nmea(f"GPRMC,101500,A,{AT},,,010326,,,E"), "no fix"),
        (nmea(f"GNGNS,101500,{AT},NN,00,,,,,"), "no fix"),
        (f"{GGA}\n{nmea(f'GPGLL,{AT},101501,V')}", "no fix"),
        (nmea("GPGLL,4875.0000,N,00217.6700,E,101500,A"), "ddmm"),
        (nmea("GPGLL,4851.4920,,00217.6700,E,101500,A"), "ddmm"),
        (f"{GGA}\n{nmea('GPGLL,4852.4920,N,00217.6700,E,101501,A')}", "several places"),
        (f"{nmea('GPDTM,999,,0.2,S,0.2,E,0,W84')}\n{GGA}", "datum"),
        (nmea("GPGSV,1,1,00"), "no NMEA sentence with a position"),
    ],
)
def test_a_doubtful_one_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_location(text)


@pytest.mark.parametrize(
    ("text", "lat", "said"),
    [
        ("54S 388000 3950000", 35.69, "taken for UTM's band"),
        ("56S 334000 6252000", -33.86, "southern hemisphere"),
    ],
)
def test_it_says_how_the_s_of_utm_was_taken(text, lat, said, caplog):
    assert parse_location(text).lat == pytest.approx(lat, abs=0.01)
    assert said in caplog.text


def test_random_points_lie_within_the_radius_of_every_form():
    rng = random.Random(3)
    for _ in range(150):
        place = Location(lat=(lat := rng.uniform(-79.9, 83.9)), lon=(lon := rng.uniform(-180, 180)))
        square, digits = toUtm8(lat, lon).toMgrs(), rng.randint(2, 5)
        zone = int(square.zone)
        # By another library than the one that reads it.
        east, north = Transformer.from_crs(4326, (32700 if lat < 0 else 32600) + zone).transform(lat, lon)
        within = " ".join(f"{int(each) % 100_000:05}"[:digits] for each in (east, north))
        band = "north" if square.band == "S" else square.band
        minutes = [f"{int(abs(v)):0{n}}{abs(v) % 1 * 60:08.5f}" for v, n in ((lat, 2), (lon, 3))]
        for text in (
            f"{zone}{square.band} {square.EN} {within}",
            f"{zone}{band} {east:.0f} {north:07.0f}",
            openlocationcode.encode(lat, lon, rng.choice([6, 8, 10, 11])),
            f"geohash {geohash.encode(lat, lon, rng.randint(4, 12))}",
            nmea(f"GPGLL,{minutes[0]},{'NS'[lat < 0]},{minutes[1]},{'EW'[lon < 0]},101500,A,D"),
        ):
            found = parse_location(text)
            assert found.distance_m(place) <= (found.accuracy_m or 1) * 1.005, text


def test_a_call_at_plain_coordinates_loads_none_of_their_readers():
    program = (
        "import sys, ndnapp.cli.call, ndnapp.exchange.locations as l;"
        "l.parse_location('1.5,2.5'); print(*sys.modules)"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", program], text=True).split())
    assert not {"pyproj", "pynmeagps", "openlocationcode", "ndnapp.exchange.sentences"} & loaded


def test_grid_references_and_geohashes_agree_with_another_library():
    chance = random.Random(39)
    for _ in range(300):
        place = Location(lat=chance.uniform(-79.9, 83.9), lon=chance.uniform(-180, 180))
        mgrs = toMgrs(toUtm8(place.lat, place.lon)).toStr(sep=" ")
        for text in (f"MGRS {mgrs}", f"geohash:{geohash.encode(place.lat, place.lon, 10)}"):
            assert parse_location(text).distance_m(place) < 1.5, text
