import asyncio
import json
import os
import tempfile
import time
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import pytest
import xmlschema

from ndnapp.base.errors import DecodeError, InputError
from ndnapp.copss.publication import Publication
from ndnapp.credentials.warners import warning_descriptor
from ndnapp.exchange.cap import read_cap
from ndnapp.exchange.text import read_text
from ndnapp.geo import Location
from ndnapp.kgc import Bundle
from ndnapp.kgc.centre import Centre, OfficeOptions, Terms
from ndnapp.net.certificates import Identity
from ndnapp.testbed.crew import Crew, Post
from ndnapp.warning.board import Board
from ndnapp.warning.parts import sign_warning, verify_part
from tests.support import IN_EAST, IN_POSTER, POSTER, bed_of, eventually, ndnapp, shared, site

SQUARE = "<polygon>34.48,135.3 34.5,135.3 34.5,135.32 34.48,135.32 34.48,135.3</polygon>"
NOW = time.time()


def cap(name, kind="Alert", replaces="", area=SQUARE, status="Actual", more=""):
    """CAP 1.1, out of order, with times that 1.2 does not allow."""
    sent, expires = (
        datetime.fromtimestamp(NOW + ahead, UTC).isoformat().replace("+00:00", "Z") for ahead in (0, 3600)
    )
    infos = "".join(
        f"<info><event>{event}</event><language>{language}</language><category>Geo</category><expires>{expires}</expires>"
        f"<urgency>immediate</urgency><severity>Extreme</severity><certainty>Very Likely</certainty>{more}"
        f"<resource><resourceDesc>Map</resourceDesc></resource><area><areaDesc>Coast</areaDesc>{area}</area></info>"
        for event, language in ((f"Tsunami {name}", "en-US"), (f"津波 {name}", "ja-JP"))
    )
    return (
        f'<alert xmlns="urn:oasis:names:tc:emergency:cap:1.1"><sender>jma</sender><identifier>{name}</identifier>'
        f"<sent>{sent}</sent><status>{status}</status><msgType>{kind}</msgType><scope>Public</scope>"
        f"<references>{replaces and f'jma,{replaces},{sent}'}</references>{infos}</alert>"
    )


@pytest.fixture(scope="module")
def offices():
    with tempfile.TemporaryDirectory() as folder, closing(Centre.create(Path(folder))) as centre:
        rights = {"osaka": "/jp/osaka", "nara": "/jp/nara", "japan": "/jp"}
        members = [
            centre.enrol_offices({n: POSTER}, OfficeOptions("119", may_warn=p), Terms())[0]
            for n, p in rights.items()
        ]
        bundles = {each.name: Bundle.load(centre.bundle_path(each)) for each in members}
        centre.revoke(members[0])
        return bundles, centre.public


def signed(bundle, text, under="/jp/osaka"):
    return sign_warning(
        read_cap(text)[1], warning_descriptor(under), Identity.from_bytes(bundle.secret("warner"))
    )


def shown(bundle, publications, place=IN_POSTER, now=NOW, language="en"):
    board = Board(trust := bundle.public.new_trust())
    for each in publications:
        board.add(verify_part(each, trust))
    return [each["event"] for each in board.in_force(now, place, language)]


def test_what_we_write_is_valid_cap_1_2_and_the_shared_alerts_are_read():
    schema = xmlschema.XMLSchema(shared("xml/CAP-v1.2-os.xsd"))
    texts = {each.stem: read_text(each, "it", 1 << 20) for each in shared("xml/cap").iterdir()}
    for text in (cap("a", "Update", "b"), *texts.values()):
        alert, written = read_cap(text)
        schema.validate(written.decode())
        assert read_cap(written.decode()) == (alert, written)
    canada, quake, tsunami = (read_cap(texts[name])[0] for name in sorted(texts))
    assert [(each.language, len(each.polygons)) for each in canada.infos] == [("en-CA", 2), ("fr-CA", 2)]
    assert "Usulután" in quake.infos[0].headline
    assert quake.infos[0].circles == [Location(lat=12.747, lon=-88.783, accuracy_m=0)]
    assert tsunami.infos[0].is_unbounded and tsunami.references[0][:2] == ("PAAQ", "PAAQ-1-lqw6d6")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("Z</sent>", "</sent>", "with an offset"),
        ("<scope>Public</scope>", "", "no <scope>"),
        ("Extreme", "Awful", "must be one of"),
        ("34.48,135.3 ", "135.3,34.48 ", "out of range"),
        ("cap:1.1", "cap:1.0", "not a CAP"),
    ],
)
def test_a_bad_alert_is_refused_with_its_cause(old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_cap(cap("a").replace(old, new))


def test_a_warning_shows_inside_its_area_while_in_force_in_the_reader_s_language(offices):
    osaka = offices[0]["osaka"]
    parts = signed(osaka, cap("a", more=f"<description>{os.urandom(9000).hex()}</description>"))
    assert len(parts) > 1 and shown(osaka, parts[1:]) == []
    assert (shown(osaka, parts[::-1]), shown(osaka, parts, language="ja")) == (["Tsunami a"], ["津波 a"])
    assert shown(osaka, parts, IN_EAST) == shown(osaka, parts, now=NOW + 3601) == []
    assert (
        shown(osaka, parts, None)
        == shown(osaka, parts, Location(lat=34.49, lon=135.33, accuracy_m=1000))
        != []
    )
    for area, inside in (
        ("<circle>34.49,135.32 1</circle>", IN_POSTER),
        ("<polygon>0,179 1,179 1,-179 0,-179</polygon>", Location(lat=0.5, lon=-179.5)),
    ):
        parts = signed(osaka, cap("b", area=area))
        assert (shown(osaka, parts, inside), shown(osaka, parts, IN_EAST)) == (["Tsunami b"], [])


def test_updates_and_cancellations_apply_in_any_order_and_only_from_those_entitled(offices):
    osaka, nara, japan = offices[0].values()
    first, update = signed(osaka, cap("a")), signed(osaka, cap("b", "Update", "a"))
    assert shown(osaka, first + update) == shown(osaka, update + first) == ["Tsunami b"]
    assert shown(osaka, signed(japan, cap("c", "Cancel", "b"), "/jp") + update + first) == []
    for powerless in (
        signed(nara, cap("c", "Cancel", "a"), "/jp/nara"),
        signed(osaka, cap("c", "Cancel", "a", status="Exercise")),
    ):
        assert shown(osaka, first + powerless) == ["Tsunami a"]


def test_forged_moved_and_revoked_warnings_are_refused(offices, monkeypatch):
    (bundles, after_revoking), osaka = offices, offices[0]["osaka"]
    (part,), trust = signed(osaka, cap("a")), osaka.public.new_trust()
    with pytest.raises(InputError, match="may warn only under"):
        signed(bundles["nara"], cap("a"))
    with monkeypatch.context() as patch:
        patch.setattr("ndnapp.warning.parts._check_entitled", lambda *_: None)
        forgeries = signed(bundles["nara"], cap("a")) + sign_warning(b"x", part.descriptor, osaka.identity)
    forgeries.append(Publication(warning_descriptor("/jp/osaka/misaki"), part.payload))
    forgeries.append(
        Publication(part.descriptor, part.payload[:40] + bytes([part.payload[40] ^ 1]) + part.payload[41:])
    )
    for each in forgeries:
        with pytest.raises(DecodeError):
            verify_part(each, trust)
    with pytest.raises(DecodeError, match="revoked"):
        verify_part(part, after_revoking.new_trust())


@pytest.mark.slow
async def test_nodes_show_a_warning_to_those_who_come_later_until_it_is_cancelled(forwarder, tmp_path):
    async with bed_of(forwarder, "r:far", {"A": site("r", may_warn="/jp")}, processes=True) as bed:

        async def run(node, *arguments):
            env = {
                "NDN_CLIENT_TRANSPORT": bed.network.transport(node),
                "NDNAPP_BUNDLE": str(bed.office_bundle("A")),
            }
            return json.loads(
                (await asyncio.to_thread(ndnapp, "warning", *arguments, "--json", env=env)).stdout
            )

        bed.node_processes["far"].kill()
        (tmp_path / "a.xml").write_text(cap("a"), "utf-16")
        await run("r", "publish", tmp_path / "a.xml", "--under", "/jp/osaka")
        bed.node_processes["far"].start()
        async with Crew(bed.network, {"inside": Post("far"), "outside": Post("far")}, bed.centre) as crew:
            await crew.start()
            crew.do("inside", "here", at=[34.49, 135.31])
            crew.do("outside", "here", at=[34.6, 135.31])

            def told(name):
                return [each["text"] for each in crew.do(name, "alerts")["alerts"]]

            await eventually(
                lambda: told("inside") == ["Tsunami a"] and crew.responders["outside"].commands.warnings.parts
            )
            assert told("outside") == []
            update = await run(
                "r", "issue", "--event", "Wider", "--at", "34.5,135.3", "--radius-m", 20_000, "--updates", "a"
            )
            await eventually(lambda: told("inside") == told("outside") == ["Wider"])
            (listed,) = (await run("far", "list", "--params", bed.centre.public_path))["warnings"]
            assert (listed["office"], listed["descriptor"]) == ("A", "/warning/jp/osaka")
            await run("r", "cancel", update["id"])
            await eventually(lambda: told("inside") == [])


def test_neither_a_later_update_nor_a_choice_of_language_hides_a_warning(offices):
    osaka, later = offices[0]["osaka"], datetime.fromtimestamp(NOW + 1800, UTC).isoformat()
    parts = signed(osaka, cap("a")) + signed(
        osaka, cap("b", "Update", "a", more=f"<effective>{later}</effective>")
    )
    assert (shown(osaka, parts), shown(osaka, parts, now=NOW + 1800)) == (["Tsunami a"], ["Tsunami b"])
    assert shown(osaka, signed(osaka, cap("a").replace("Extreme", "Minor", 1))) == ["津波 a", "Tsunami a"]


def test_each_block_of_a_warning_comes_with_its_own_translations(offices):
    bundle, elsewhere = offices[0]["japan"], cap("b", area="<circle>35,136 5</circle>")
    second = elsewhere[elsewhere.index("<info>") :]
    board = Board(trust := bundle.public.new_trust())
    for each in signed(bundle, cap("a").replace("</alert>", second)):
        board.add(verify_part(each, trust))
    found = [[(e.language, e.event) for e in blocks] for *_, blocks in board.with_infos(NOW, None, "en")]
    assert found == [[("en-US", f"Tsunami {each}"), ("ja-JP", f"津波 {each}")] for each in "ab"]
