"""The table of losses in docs/security.md, run from top to bottom."""

import re
import shutil

import pytest

from ndnapp.call.office.opener import Opener
from ndnapp.call.office.store import OfficeStore
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.public import PublicParameters
from ndnapp.net.certificates import encode_chain
from ndnapp.net.trust import Untrusted
from ndnapp.site.keys import SiteKeys
from ndnapp.testbed.samples import sealed_call
from ndnapp.town.staff_cards import STAFF_BUNDLE
from ndnapp.web.sign_ins import SignIns, sign_ins_path
from tests.maps.towns import extract_of
from tests.support import IN_EAST, ROOT, ndnapp_here

# By the start of a row: the bundle that its thief has.
STOLEN = {
    "A responder's device": "staff/paramedic",
    "The same": "staff/dispatcher",
    "A node": "node/school",
    "An office's": "119/East",
    "The key generator": "keygen/keys",
    "The centre, if it is stolen": "119/Misaki",
}


def rows():
    table = (ROOT / "docs/security.md").read_text().split("| What | Run | Notes |")[1].split("\n\n")[0]
    cells = [row.split(" | ") for row in table.splitlines()[2:]]
    return [(what.removeprefix("| "), re.findall("`ndnapp (.*?)`", run)) for what, run, _ in cells]


@pytest.mark.slow
def test_each_row_s_commands_run_and_shut_its_thief_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NDNAPP_KGC", "my-town/kgc")
    town, played = tmp_path / "my-town", []
    ndnapp_here(f"town create my-town --osm {extract_of()} --port 0")
    ndnapp_here("kgc enrol --node school")
    OfficeStore(town / "bundles/119/Misaki.db").close()
    SignIns(sign_ins_path(town / "bundles/119/Misaki.db")).close()
    bundles = shutil.copytree(town / "kgc/bundles", tmp_path / "stolen")
    cards = SiteKeys.load(town / STAFF_BUNDLE).cards
    for what, commands in rows():
        if what.startswith("A share"):
            ndnapp_here("kgc lock --out shares")
        assert commands
        for each in commands:
            ndnapp_here(each)
        if what.startswith(tuple(STOLEN)):
            ndnapp_here("town update my-town --out stick")
        public = PublicParameters.load(town / "kgc/public.json")
        for start in filter(what.startswith, STOLEN):
            played.append(start)
            thief = Bundle.load(bundles / f"{STOLEN[start]}.bundle")
            with pytest.raises(Untrusted):
                public.new_trust().check_chain(encode_chain(thief.identity.chain))
            if start == "An office's":
                call = sealed_call(public.key, IN_EAST)[1]
                successor = Bundle.load(town / "kgc/bundles/119/East.bundle")
                assert Opener(successor.fields).decide(call).opened
                assert not Opener(thief.fields).decide(call).opened
        if what.startswith("A member's card"):
            keys = SiteKeys.load(town / STAFF_BUNDLE)
            assert [each.name for each in cards if not keys.card(each.id)] == ["paramedic"]
        if what.startswith("A share"):
            ndnapp_here("kgc list --share shares/share-1.txt --share shares/share-3.txt", expect=2)
    assert played == list(STOLEN)
    enrolled = ndnapp_here("kgc list")
    assert "East" in enrolled and "paramedic" in enrolled and "dispatcher" not in enrolled
