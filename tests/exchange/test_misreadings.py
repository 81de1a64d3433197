"""Ordinary input that is easily read as something else."""

import json
import re

import pytest
import shapely

from ndnapp.base.errors import InputError
from ndnapp.cli.common import warning_words
from ndnapp.exchange.cap import read_cap
from ndnapp.exchange.locations import parse_location
from ndnapp.geo.geojson import areas_from_geojson
from ndnapp.liveplan.files import read_casualties, read_posts
from ndnapp.triage.files import read_victims
from tests.warning.test_warnings import cap


def info_of(**parts):
    return read_cap(cap("a", **parts))[0].infos[0]


def test_markup_in_a_warning_loses_no_word():
    words = "Do <em>NOT</em> go <a><b>out</b></a>.<ul><li>Shut doors</li><li>Wait</li></ul>Listen"
    assert (
        info_of(more=f"<instruction>{words}</instruction>").instruction
        == "Do NOT go out.\nShut doors\nWait\nListen"
    )


def test_an_all_clear_is_no_warning_and_a_description_may_be_the_only_advice():
    info = info_of(more="<responseType>allclear</responseType><description>You may go home</description>")
    words = warning_words(
        {
            **info._asdict(),
            "office": "A",
            "ending": None,
            "exercise": False,
            "may_be_out_of_date": False,
            "all_clear": info.is_all_clear,
        }
    )
    assert words.startswith("ALL CLEAR from A") and "You may go home" in words
    assert not info_of(more="<responseType>Evacuate</responseType>").is_all_clear


def test_an_alert_for_a_point_reaches_those_around_it():
    point, code = "<circle>1,2 0.0</circle>", "<geocode><valueName>a</valueName><value>1</value></geocode>"
    assert info_of(area=point).is_unbounded and info_of(area=point + code).is_unbounded
    assert info_of(area=f"<circle>1,2 3</circle>{code}").is_unbounded
    assert not info_of(area="<circle>1,2 3</circle>").is_unbounded


def test_an_envelope_is_opened_and_what_is_written_is_valid():
    alert, written = read_cap(
        f"<feed><entry>{cap('a&amp;b', area='<polygon>1,1 1,2 2,2</polygon>')}</entry></feed>"
    )
    assert alert.identifier == "a_b" and b"<polygon>1,1 1,2 2,2 1,1</polygon>" in written
    with pytest.raises(InputError, match="holds 2 alerts"):
        read_cap(f"<feed>{cap('a')}{cap('b')}</feed>")


@pytest.mark.parametrize(
    "link",
    [
        "https://www.openstreetmap.org/?z=1&amp;amp;mlat=1.5&amp;amp;mlon=2.5#map=9/7.1/8.1",
        "https://www.openstreetmap.org/export/embed.html?bbox=1,2,3,4&marker=1.5%2C2.5",
        "https://maps.google.com/maps/api/staticmap?center=7.1,8.1&markers=label:A|1.5,2.5",
        "https://maps.apple.com/?q=Home&ll=1.5,2.5",
    ],
)
def test_a_link_gives_its_pin(link):
    assert (parse_location(link).lat, parse_location(link).lon) == (1.5, 2.5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("https://www.google.com/maps?query=Station&center=7.1,8.1", "names a place"),
        ("https://www.bing.com/maps?where1=Station&cp=7.1~8.1", "names a place"),
        ("https://maps.google.com/maps/api/staticmap?center=7.1,8.1&markers=1,2|3,4", "several places"),
        ("34.49, 135.31 Tokyo datum", "Tokyo datum, some 400 m"),
    ],
)
def test_what_only_seems_to_give_a_place_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_location(text)


@pytest.fixture
def table(tmp_path):
    def write(*lines):
        (path := tmp_path / "table.csv").write_text("\n".join(lines))
        return path

    return write


@pytest.mark.parametrize("read", [read_victims, read_casualties])
@pytest.mark.parametrize(
    ("more", "cells", "cause"),
    [
        ("Triage (START)", "red", "category 'minor' and triage_(start) 'red'"),
        ("priority", "1", "priority '1'"),
        ("測地系", "日本測地系", "its datum is"),
        ("hemisphere", "up", "no hemisphere"),
    ],
)
def test_a_row_that_another_cell_puts_in_doubt_is_refused(table, read, more, cells, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read(table(f"id,lat,lon,category,{more}", f"a,1.5,2.5,minor,{cells}"))


def test_other_columns_are_read_or_named(table, caplog):
    header = "id,lat,lon,colour,priority,Lat Ref,E/W,Datum,note,Comments,Blood type,empty"
    (victim,) = read_victims(table(header, "a,1.5,2.5,,P1,s,West,24.12.2026,deaf,no penicillin,AB,"))
    assert [victim[each] for each in ("lat", "lon", "category", "note")] == [
        -1.5,
        -2.5,
        "red",
        "deaf; no penicillin",
    ]
    assert [each.split(": ")[-1] for each in caplog.messages] == ["blood_type"]
    assert read_posts(table("id,lat,lon,Capacity [persons]", "a,1,2,0"))[0].capacity == 0


@pytest.mark.parametrize(
    ("stray", "cause"), [("4.8,45.7", "swapped"), ("45.7,-4.8", "wrong sign"), ("135,34", "swapped")]
)
def test_a_stray_row_is_pointed_out_and_one_that_is_merely_far_is_not(table, stray, cause):
    rows = "id,lat,lon", "a,45.71,4.81", "b,45.72,4.82"
    with pytest.raises(InputError, match=f"row 3 .*{cause}"):
        read_posts(table(*rows, f"c,{stray}"))
    assert len(read_posts(table(*rows, "c,48.8,2.3"))) == 3


def areas_of(*features):
    listed = [
        {"properties": tags, "geometry": {"type": "Polygon", "coordinates": rings}}
        for tags, rings in features
    ]
    return areas_from_geojson(
        json.loads(json.dumps({"type": "FeatureCollection", "features": listed})), "name"
    )


def square(at, side):
    return list(shapely.box(at, at, at + side, at + side).exterior.coords)


def test_rings_in_any_order_give_the_same_ground():
    rings = [square(2, 1), square(20, 2), square(1, 4), square(0, 10)]  # With an islet in a lake.
    for turn in range(4):
        (area,) = areas_of(({"name": "a"}, rings[turn:] + rings[:turn])).values()
        assert area.shape.area == 100 - 16 + 1 + 4


def test_slivers_and_namesakes_are_named_and_a_far_island_is_not(caplog):
    found = areas_of(
        *(({"name": "Date", "code": n}, [square(n, 0.1)]) for n in (1, 5)),
        *(({"name": "Isles", "code": 9}, [square(n, 0.1)]) for n in (10, 15)),
        ({"name": "Sliver"}, [[(0, 0), (1, 1), (2, 2), (0, 0)]]),
    )
    assert list(found) == ["Date", "Isles"]
    assert [each.split()[:3] for each in caplog.messages] == [
        ["left", "out", "'Sliver',"],
        ["Date", "names", "places"],
    ]
