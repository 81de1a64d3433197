"""A centre that is restored from a backup has forgotten what it did since."""

import asyncio
import random
import shutil
from contextlib import closing

import pytest

from ndnapp.base.errors import DecodeError
from ndnapp.credentials.public import PublicParameters
from ndnapp.kgc.centre import Centre, Member, Terms
from ndnapp.net.trust import Revocations, Trust
from tests.support import bed_of, eventually, ndnapp_here
from tests.virtual import virtually


def restore(backup, folder, is_whole):
    if is_whole:
        shutil.rmtree(folder)
        shutil.copytree(backup, folder)
    else:
        shutil.copyfile(backup / "kgc.db", folder / "kgc.db")


@pytest.fixture
def backed_up(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with closing(Centre.create(tmp_path / "kgc")) as centre:
        for name in "abc":
            centre.enrol_node(name, Terms())
        ids = {member.name: each.key_id for member, each in centre.certificates().items()}
    shutil.copytree("kgc", "backup")
    return ids


def issued(tmp_path):
    return PublicParameters.load(tmp_path / "kgc/public.json")


@pytest.mark.parametrize("is_whole", [True, False])
def test_no_revocation_is_ignored_or_undone_and_no_generation_repeats(tmp_path, backed_up, is_whole):
    ndnapp_here("kgc revoke --node a")
    ndnapp_here("kgc rotate")
    lost = issued(tmp_path)
    trust = lost.new_trust()
    restore(tmp_path / "backup", tmp_path / "kgc", is_whole)
    for name, expected in (("b", "ab"), ("c", "abc")):
        ndnapp_here(f"kgc revoke --node {name}")
        assert trust.learn_revocations(issued(tmp_path).revocations)
        assert trust.revocations.key_ids == {backed_up[each] for each in expected}
    ndnapp_here("kgc rotate")
    assert (leapt := issued(tmp_path).generation) > lost.generation == 2
    ndnapp_here("kgc rotate")
    assert issued(tmp_path).generation == leapt + 1


def test_a_restored_centre_learns_whom_it_had_revoked(tmp_path, backed_up):
    ndnapp_here("kgc revoke --node a")
    ndnapp_here("kgc rotate")
    shutil.copy("kgc/public.json", "newest.json")
    restore(tmp_path / "backup", tmp_path / "kgc", True)
    said = ndnapp_here("kgc catch-up newest.json")
    assert "The node a was revoked" in said and "node b" not in said and "lacks generation 2" in said
    ndnapp_here("kgc revoke --node b")
    assert issued(tmp_path).new_trust().revocations.key_ids == {backed_up["a"], backed_up["b"]}
    ndnapp_here("kgc init --dir other")
    ndnapp_here("kgc catch-up other/public.json", expect=2)


def test_lists_unite_in_any_order_and_one_forged_list_spoils_an_offer(tmp_path):
    rng = random.Random(1)
    with closing(Centre.create(tmp_path)) as centre:
        anchor, ids = centre._anchor, [bytes([n] * 8) for n in range(9)]
        forged = Revocations.issue(centre.agency("main"), 99, [b"innocent"])
    for _ in range(20):
        lists = [Revocations.issue(anchor, n := rng.randint(1, 5), rng.sample(ids, n)) for _ in range(5)]
        one, other, relayed = (Trust(anchor.certificate) for _ in range(3))
        for trust in (one, other):
            for each in rng.sample(lists, 5):
                trust.learn_revocations(each.wire)
        relayed.learn_revocations(one.revocations.to_bytes())
        assert one.revocations.key_ids == {key for each in lists for key in each.key_ids}
        assert one.revocations.digest == other.revocations.digest == relayed.revocations.digest
    with pytest.raises(DecodeError):
        relayed.learn_revocations(one.revocations.with_lists(forged.lists).to_bytes())


@virtually
async def test_nodes_that_hold_lists_of_one_serial_come_to_refuse_both_stolen_nodes():
    async with bed_of("virtual", "x:a a:r r:b b:y") as bed:
        certificates, anchor = bed.centre.certificates(), bed.centre._anchor
        for told, stolen in (("a", "y"), ("b", "x")):
            key_id = certificates[Member("node", "", stolen)].key_id
            bed.nodes[told].trust.learn_revocations(Revocations.issue(anchor, 1, [key_id]).wire)
            bed.agents[told].tree._apply_revocations()
        await eventually(lambda: all(bed.agents[e].status()["neighbours"] == ["r"] for e in "ab"))
        await asyncio.sleep(5)
        after_restart = bed.public.new_trust()
        after_restart.learn_revocations(bed.agents["r"].store.revocations)
        assert len(after_restart.revocations.key_ids) == bed.agents["r"].status()["revocations"] == 2
