"""Text with no mark of its encoding, or a wrong one, and text with half a character in it."""

import itertools
import json

import pytest
import shapefile

from ndnapp.base.errors import InputError
from ndnapp.emulator.topology import read_topology
from ndnapp.exchange.boundaries import read_areas
from ndnapp.exchange.text import decode_text
from ndnapp.liveplan.files import plan_geojson, read_casualties
from ndnapp.triage.files import read_victims

JAPANESE = (
    "北|南|東|西|中|灰|山|C班|A組|B隊|1区|第2|DMAT隊|北A|３５．１|Ａ－１|○|①|"
    "ｱｵｷ|ｻﾄｳ ﾀﾛｳ|ｺﾞﾄｳ|髙橋|ソ|表|a\u3000b|35°N"
)
WESTERN = (
    "Hélène|Orléans|Peña|Zürich|Straße|Île|Évry|O’Brien|John’s|I’m|l’école|Škoda|cœur|34°29|São João|Åsa|à|"
    "“cut hand”|north–south|A–Z|5 €|m²|Nº 5|«Été»|¿Qué?|Jyväskylä|ação|D’ANGELO|wait…then|½|±5"
)


@pytest.mark.parametrize(
    ("word", "encoding"),
    [*((each, "cp932") for each in JAPANESE.split("|")), *((each, "cp1252") for each in WESTERN.split("|"))],
)
def test_one_word_shows_a_tables_encoding(word, encoding):
    text = f"id,lat\n{word},34.5\n"
    assert decode_text(text.encode(encoding), "it") == text


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("Юг", "cp1251"),
        ("СЕВЕР", "cp1251"),
        ("北", "gbk"),
        ("北区", "euc_jp"),
        ("중구", "cp949"),
        ("Αθήνα", "cp1253"),
        ("Wrocław", "cp1250"),
        ("Renée", "mac_roman"),
        ("Renée", "cp850"),
        ("澤", "cp932"),
    ],
)
def test_a_word_that_does_not_show_it_is_refused(word, encoding):
    with pytest.raises(InputError, match="save it as UTF-8"):
        decode_text(f"id,lat\n{word},34.5\n".encode(encoding), "it")


def shapes(folder, names, encoding, cpg=None, field="name", driver=0, size=40):
    """The text goes in as bytes, cut where an older program would cut it."""
    with shapefile.Writer(folder / "a") as writer:
        writer.field("F" * 10, "C", size)
        for number in range(len(names)):
            writer.poly([[(number, 0), (number, 0.5), (number + 0.5, 0), (number, 0)]])
            writer.record(str(number) * size)
    table = (folder / "a.dbf").read_bytes().replace(b"F" * 10, field.encode(encoding)[:10].ljust(10, b"\0"))
    for number, name in enumerate(names):
        table = table.replace(b"%d" % number * size, name.encode(encoding)[:size].ljust(size))
    (folder / "a.dbf").write_bytes(table[:29] + bytes([driver]) + table[30:])
    if cpg:
        (folder / "a.cpg").write_text(cpg)
    return folder / "a.shp"


@pytest.mark.parametrize(
    ("names", "encoding", "more"),
    [
        (["東", "中"], "cp932", {}),
        (["東", "中"], "cp932", {"driver": 0x57, "cpg": "System"}),
        (["髙", "澤"], "cp932", {"cpg": "Shift-JIS\r\n"}),
        (["K1", "K2"], "cp932", {"field": "管轄名"}),
        (["K1", "K2"], "utf-8", {"field": "管轄名", "cpg": "SJIS"}),
        (["Cañada", "Voilà"], "utf-8", {"cpg": "ISO-8859-1"}),
        (["岬町", "泉南市"], "utf-8", {"cpg": "932", "driver": 0x13}),
        (["Hélène", "L’Île"], "cp1252", {}),
        (["Hélène", "L’Île"], "cp1252", {"cpg": "88591"}),
        (["Запад", "Юг"], "cp1251", {"cpg": "ANSI 1251"}),
        (["Запад", "Юг"], "cp1251", {"driver": 0xC9}),
        (["Łódź", "Płock"], "iso8859-2", {"cpg": "88592"}),
        (["Şile", "Iğdır"], "iso8859-9", {"cpg": "8859-9"}),
        (["A", "B"], "ascii", {"cpg": "rot13"}),
    ],
)
def test_a_shapefiles_text(tmp_path, names, encoding, more):
    assert list(read_areas(shapes(tmp_path, names, encoding, **more), more.get("field", "name"))) == names


@pytest.mark.parametrize(
    ("encoding", "field", "name"), [("utf-8", "A消防署", "泉南"), ("cp932", "A消防署の", "泉南市")]
)
def test_text_that_was_cut_inside_a_character(tmp_path, encoding, field, name):
    assert list(
        read_areas(shapes(tmp_path, ["泉南市北部"], encoding, field="A消防署の名", size=7), field)
    ) == [name]


@pytest.mark.parametrize(
    ("name", "encoding", "cpg", "cause"),
    [
        ("Восток", "cp1251", None, r"encoding of its text is not clear; name it in a \.cpg"),
        ("Восток", "cp1251", "1252", r"not in the encoding 1252, which its \.cpg names; correct"),
        ("Восток", "cp1251", "hex", "an encoding that we do not know, 'hex'"),
        ("北", "cp932", "1252", "seems to be CP932"),
        ("北区", "cp932", "UTF-8", "seems to be CP932"),
        ("Orléans", "cp1252", "SJIS", "seems to be CP1252"),
    ],
)
def test_a_shapefile_is_refused_for_its_encoding_and_not_called_damaged(tmp_path, name, encoding, cpg, cause):
    with pytest.raises(InputError, match=cause):
        read_areas(shapes(tmp_path, [name], encoding, cpg), "name")


def test_half_of_an_emoji_becomes_a_replacement_character(tmp_path):
    properties = {"id": "🚑 \ud83d", "category": "red", "\udc00": 1}
    point = {
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": "Point", "coordinates": [2, 1]},
    }
    (tmp_path / "a.json").write_text(json.dumps(point))
    assert "🚑 \ufffd" in plan_geojson(read_casualties(tmp_path / "a.json"), [], "post", {}).decode()
    (tmp_path / "a.csv").write_bytes(
        "lat,lon,category,note\n1,2,red,a\ud83d".encode("utf-16", "surrogatepass")
    )
    assert read_victims(tmp_path / "a.csv")[0]["note"] == "a\ufffd"


def test_a_topology_with_text_over_several_lines(tmp_path):
    (tmp_path / "a.gml").write_text(
        '# A 5" rack\ngraph [\n Note "One.\n\n#2." node [ id 0 label "Old\n\n town" ]\n'
        ' node [ id 1 label "b&#55356;" ] edge [ source 0 target 1 ]\n]\n'
    )
    assert list(read_topology(tmp_path / "a.gml").edges) == [("Old town", "b\ufffd")]
    (tmp_path / "a.gml").write_text('graph [\n Note "never closed\n\n]\n')
    with pytest.raises(InputError, match="cannot read the topology"):
        read_topology(tmp_path / "a.gml")


def test_a_file_pasted_from_a_chat_or_given_comments_is_read_as_it_was(tmp_path):
    point = {"type": "Point", "coordinates": [135.31, 34.49]}
    properties = {"id": 'a "//" /* b */', "category": "red"}
    feature = json.dumps({"type": "Feature", "geometry": point, "properties": properties})
    commented = (
        f'// exported\n/* by "hand */ {{"type": "FeatureCollection", // all\n"features": [{feature}]}}'
    )
    table = 'id,lat,lon,category\n"a ""//"" /* b */",34.49,135.31,red'
    for text in (commented, f"```json\n{commented}\n```\n", f"\n```csv\r\n{table}\r\n```"):
        (path := tmp_path / "victims").write_text(text)
        (read,) = read_casualties(path)
        assert (read.id, read.location.lat, read.location.lon) == (properties["id"], 34.49, 135.31)


CHINESE = [
    "北京",
    "朝阳区",
    "海淀区",
    "罗湖区",
    "浦东新区",
    "鼓楼区",
    "中正區",
    "大安區",
    "信義區",
    "萬華區",
    "板橋區",
    "東區",
    "士林",
    "三重",
    "永和",
    "新竹市",
    "花蓮縣",
    "太平",
    "A区",
    "深圳",
]


@pytest.mark.parametrize("encoding", ["gbk", "cp950"])
def test_chinese_names_are_read_rightly_or_refused(tmp_path, encoding):
    names = [each for each in CHINESE if each.encode(encoding, "ignore").decode(encoding) == each]
    garbled = []
    groups = [names[:9], names[-9:], *([each] for each in names), *map(list, itertools.pairwise(names))]
    for number, some in enumerate(groups):
        (folder := tmp_path / str(number)).mkdir()
        try:
            read = list(read_areas(shapes(folder, some, encoding), "name"))
            garbled += [(some, read)] * (read != some)
        except InputError as error:
            assert ".cpg" in str(error)
    assert not garbled
    assert list(read_areas(shapes(tmp_path, names[:9], encoding, cpg=encoding), "name")) == names[:9]
