import json
import zipfile
from xml.etree import ElementTree

import pyproj
import pytest
import shapefile

from ndnapp.base.errors import InputError
from ndnapp.base.storage import from_text
from ndnapp.emulator.topology import read_topology
from ndnapp.exchange.boundaries import read_areas
from ndnapp.exchange.tables import COORDINATES, read_table
from ndnapp.geo import Location
from ndnapp.kgc.centre import Member
from ndnapp.kgc.survey import key_outline
from tests.support import bed_of, confirmed, draft, ndnapp, shared, site


def box(west, south, east, north):
    return [(west, south), (west, north), (east, north), (east, south), (west, south)]


ENCLAVE = box(135.31, 34.49, 135.32, 34.5)
TOWNS = {"岬町": [box(135.3, 34.48, 135.33, 34.51), ENCLAVE[::-1]], "飛び地": [ENCLAVE]}


def geojson(towns, **more):
    features = [
        {
            "type": "Feature",
            "properties": {"DsplayName": name},
            "geometry": {"type": "Polygon", "coordinates": rings},
        }
        for name, rings in towns.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **more}, ensure_ascii=False)


def projected(system):
    move = pyproj.Transformer.from_crs(4326, system, always_xy=True).transform
    return {name: [[move(*each) for each in ring] for ring in rings] for name, rings in TOWNS.items()}


def kml(encoding):
    def ring(side, positions):
        text = "\n ".join(f"{x}, {y},0" for x, y in positions)
        return (
            f"<{side}BoundaryIs><LinearRing><coordinates>{text}</coordinates></LinearRing></{side}BoundaryIs>"
        )

    marks = "".join(
        f'<Placemark><ExtendedData><Data name="DsplayName"><value>{name}</value></Data></ExtendedData><MultiGeometry>'
        f"<Polygon>{ring('outer', outer)}{''.join(ring('inner', each) for each in holes)}</Polygon>"
        "</MultiGeometry></Placemark>"
        for name, (outer, *holes) in TOWNS.items()
    )
    pin = "<Placemark><Point><coordinates>1,2</coordinates></Point></Placemark>"
    head = f'<?xml version="1.0" encoding="{encoding}"?><kml xmlns="http://www.opengis.net/kml/2.2">'
    return f"{head}<Document><Folder>{marks}{pin}</Folder></Document></kml>".encode(encoding)


def write_shapefile(folder, system, encoding):
    with shapefile.Writer(folder / "towns", encoding=encoding) as writer:
        writer.field("DsplayName", "C")
        for name, rings in projected(system).items():
            writer.poly(rings)
            writer.record(name)
    (folder / "towns.PRJ").write_text(pyproj.CRS(system).to_wkt("WKT1_ESRI"))
    return folder / "towns.shp"


def zipped(folder):
    with zipfile.ZipFile(path := folder / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for each in set(folder.iterdir()) - {path}:
            archive.write(each, f"layer/{each.name}")
        archive.writestr("__MACOSX/._towns.shp", "x")
    return path


def saved(folder, data, name="towns.kml"):
    (folder / name).write_bytes(data)
    return folder / name


FORMS = {
    "geojson in shift_jis": lambda f: saved(f, geojson(TOWNS).encode("cp932")),
    "projected geojson": lambda f: saved(
        f, geojson(projected(3857), crs={"properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}).encode()
    ),
    "kml": lambda f: saved(f, kml("UTF-8")),
    "kml in euc-jp": lambda f: saved(f, kml("EUC-JP")),
    "kmz": lambda f: saved(f, kml("UTF-16")) and zipped(f),
    "shapefile": lambda f: write_shapefile(f, 4326, "utf-8"),
    "shapefile in japan's plane system": lambda f: write_shapefile(f, 6674, "cp932"),
    "zipped shapefile on the tokyo datum": lambda f: write_shapefile(f, 4301, "cp932") and zipped(f),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_ground(form, tmp_path):
    path = FORMS[form](tmp_path)
    areas = read_areas(path, "dsplayname")
    assert list(areas) == list(TOWNS)
    assert areas["岬町"].shape.bounds == pytest.approx((135.3, 34.48, 135.33, 34.51), abs=2e-5)
    assert [each.contains(Location(lat=34.495, lon=135.315)) for each in areas.values()] == [False, True]
    with pytest.raises(InputError, match=r"--name-field.*DsplayName \(2 values, such as 岬町"):
        read_areas(path, None)


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda f: (f / "towns.PRJ").unlink(), "out of range"),
        (lambda f: (f / "towns.PRJ").write_text("LOCAL_CS[]"), "not known"),
        (lambda f: (f / "towns.dbf").unlink(), "is missing"),
        (lambda f: (f / "towns.cpg").write_text("UTF-8"), "encoding|damaged"),
        (lambda f: saved(f, (f / "towns.shp").read_bytes()[:-30], "towns.shp"), "damaged|shapes"),
    ],
)
def test_a_shapefile_that_would_be_misread_is_refused(harm, cause, tmp_path):
    path = write_shapefile(tmp_path, 6674, "cp932")
    harm(tmp_path)
    with pytest.raises(InputError, match=cause):
        read_areas(path, "DsplayName")


def test_limits(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="nests"):
        read_areas(saved(tmp_path, b"[" * 100_000), "name")
    monkeypatch.setattr("ndnapp.exchange.boundaries._MAX_BYTES", 50_000)
    with pytest.raises(InputError, match="unpacks to more"):
        read_areas(zipped(tmp_path), "name")
    with pytest.raises(InputError, match="larger than the limit"):
        read_areas(tmp_path / "towns.kml", "name")


def test_the_check_finds_overlaps_gaps_and_repairs(tmp_path):
    bow_tie = [(135.4, 34.4), (135.41, 34.41), (135.41, 34.4), (135.4, 34.41), (135.4, 34.4)]
    towns = {"<A>": TOWNS["岬町"], "B": [box(135.329, 34.48, 135.35, 34.51)], "": [bow_tie]}
    path = saved(tmp_path, geojson(towns).encode())
    command = ["areas", "check", path, "--name-field", "DsplayName", "--svg", tmp_path / "a.svg"]
    assert "--unnamed" in ndnapp(*command, expect=2).stderr
    found = json.loads(ndnapp(*command, "--unnamed", "C", "--json").stdout)
    (overlap,), (gap,), (repair,) = found["overlaps"], found["gaps"], found["repairs"]
    assert (overlap["between"], overlap["area_m2"]) == (["<A>", "B"], pytest.approx(305_700, rel=0.01))
    assert (gap["between"], gap["lat"], gap["lon"]) == (["<A>"], 34.495, 135.315)
    assert repair["area"] == "C" and "Self-intersection" in repair["problem"]
    assert found["areas"]["B"]["margin_m"] == 108
    assert {"<A>", "O", "G"} <= set(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())


@pytest.mark.slow
async def test_calls_reach_an_enclave_and_both_sides_of_180(tmp_path):
    towns = {**TOWNS, "Taveuni": [box(179.99, -16.81, -179.99, -16.79)]}
    areas = read_areas(saved(tmp_path, geojson(towns).encode()), "DsplayName")
    async with bed_of("embedded", "r", {name: site("r", area) for name, area in areas.items()}) as bed:
        for lat, lon, office in (
            (34.495, 135.315, "飛び地"),
            (34.485, 135.315, "岬町"),
            (-16.8, 179.995, "Taveuni"),
            (-16.8, -179.995, "Taveuni"),
        ):
            async with bed.call("r", draft(at=Location(lat=lat, lon=lon))) as call:
                assert await confirmed(call) == office
        issued = from_text(bed.centre.fields(Member("office", "119", "岬町"))["keys"]["1"]["first"])
    assert key_outline(areas["岬町"], 19)["size_kb"] == pytest.approx(len(issued) / 1000, rel=0.1)


@pytest.mark.parametrize(
    ("name", "field", "count", "inside"),
    [
        ("osaka_N03-20240101_27.geojson", "N03_007", 72, ("27128", 34.6873, 135.5259)),
        ("japan_municipalities_N03-21_simplified.json", "N03_007", 1895, ("13101", 35.6852, 139.7528)),
        ("seattle_spd_beats.geojson", "name", 51, ("B2", 47.654152, -122.354466)),
        ("seattle_spd_precincts.geojson", "name", 5, ("N", 47.654152, -122.354466)),
    ],
)
def test_the_shared_boundaries(name, field, count, inside):
    areas = read_areas(shared(f"boundaries/{name}"), field, unnamed="unassigned")
    place = Location(lat=inside[1], lon=inside[2])
    assert (len(areas), [each for each, area in areas.items() if area.contains(place)]) == (
        count,
        [inside[0]],
    )


@pytest.mark.slow
def test_the_shared_tables_and_topologies():
    for name, (south, north) in {
        "facilities/osaka_city_facilities": (34, 36),
        "incidents/seattle_fire_911_vehicle_accidents": (47, 48),
    }.items():
        rows = [each for each in read_table(shared(f"{name}.csv"), COORDINATES) if each.get("lat")]
        assert len(rows) > 5000 and all(south < each.location().lat < north for each in rows)
    sizes = {"testbed.conf": (37, 95), "minindn.ucla.conf": (10, 23), "default-topology.conf": (4, 3)}
    sizes |= {
        f"{name}.{kind}": size
        for name, size in (("Sinet", (74, 76)), ("Abilene", (11, 14)))
        for kind in ("gml", "graphml")
    }
    for name, size in sizes.items():
        graph = read_topology(shared(f"topologies/{name}"))
        assert (len(graph), len(graph.edges)) == size, name
