"""What a phone keeps of the keys that nodes offer it."""

import random
from contextlib import closing
from dataclasses import replace

import pytest
from pymcl import G2

from ndnapp.abe import MasterKey
from ndnapp.base.storage import from_text, to_text
from ndnapp.kgc.centre import Centre, Terms
from ndnapp.net.trust import Revocations
from tests.support import mutations
from tests.web.test_sealing_on_the_phone import js  # noqa: F401


def offer(public):
    fields = public.to_fields()
    return {**fields, "revocations": [fields["revocations"]] if public.revocations else []}


@pytest.fixture(scope="module")
def offers(tmp_path_factory):
    """Of generations 1 and 2. Each has a newer revocation list."""
    found = []
    with closing(Centre.create(tmp_path_factory.mktemp("centre"))) as centre:
        for name in ("lost", "stolen"):
            centre.revoke(centre.enrol_node(name, Terms()))
            found.append(offer(centre.public))
            centre.rotate()
    return found


@pytest.fixture
def peer(js):  # noqa: F811
    return js


def test_a_signed_key_gives_way_only_to_a_higher_signed_one(peer, offers, tmp_path):
    old, new = offers
    kept = peer("bestOf", peer("bestOf", None, old), new)
    assert kept == {
        each: new[each] for each in ("anchor", "key", "generation", "key_signature", "revocations")
    }
    with closing(Centre.create(tmp_path)) as other:
        other.rotate(), other.rotate()
        forged = offer(other.public)
    signatures = mutations(from_text(new["key_signature"]), random.Random(1), 10)
    for bad in (
        old,
        forged,
        {**forged, "anchor": new["anchor"]},
        {**old, "generation": 3},
        {**old, "generation": 2**32 + 1},
        {**new, "key": forged["key"]},
        {**new, "key": forged["key"], "generation": 3},
        {**new, "key": forged["key"], "key_signature": ""},
        {"anchor": new["anchor"], "key": forged["key"]},
        {**new, "key": ""},
        *({**new, "generation": 3, "key_signature": to_text(each)} for each in signatures),
    ):
        assert peer("bestOf", kept, bad) == kept


def test_an_unsigned_key_serves_until_a_signed_one_is_seen(peer, offers):
    old, new = offers
    unsigned = {each: new[each] for each in ("anchor", "key", "revocations")}
    kept = peer("bestOf", None, unsigned)
    assert (kept["key"], kept["key_signature"]) == (new["key"], "")
    assert peer("bestOf", kept, {**unsigned, "key": ""}) == kept
    assert peer("bestOf", kept, old)["key"] == old["key"]
    assert peer("bestOf", None, {**new, "key_signature": old["key_signature"]})["key"] == ""


def test_junk_displaces_nothing_and_throws_nothing(peer, offers):
    old, new = offers
    kept = peer("bestOf", None, new)
    lists = [to_text(each) for each in mutations(from_text(new["revocations"][0]), random.Random(1), 6)]
    lists.append(to_text(b"R\x01" + b"\xff" * 4 + bytes(80)))
    for junk in (None, 7, -1.5, "", "%%", "AAAA", [], [None, {}, "%"], {}, True, lists, old["revocations"]):
        assert peer("bestOf", kept, junk) == kept
        assert peer("bestOf", None, junk)["key"] == ""
        assert peer("bestOf", None, {**new, "anchor": junk})["key"] == ""
        for field in kept:
            assert peer("bestOf", kept, {**new, "generation": 3, field: junk}) == kept
    first = peer("bestOf", None, {**old, "revocations": [*lists[-3:], *new["revocations"], *lists[:3]]})
    assert first["revocations"] == new["revocations"]


def test_a_key_that_would_hide_nothing_is_refused(peer, offers):
    good, unsigned = MasterKey.generate().public, {**offers[0], "key_signature": ""}
    weak = [replace(good, **{each: G2()}).to_bytes() for each in ("b1", "b2", "t")]
    one = (good.y / good.y).serialize()
    prime = 0x1A0111EA397FE69A4B1BA7B6434BACD764774B84F38512BF6730D2A0F6B0F6241EABFFFEB153FFFFB9FEFFFFFFFFAAAB
    minus_one = (prime - 1).to_bytes(48, "little") + bytes(528)
    weak += [good.to_bytes()[:-576] + each for each in (one, minus_one, bytes(576))]
    for key in (*weak, good.to_bytes() + b"\0"):
        assert peer("begin", {**unsigned, "key": to_text(key)}, bytes(32), "119") == "malformed"
        assert peer("bestOf", None, {**unsigned, "key": to_text(key)})["key"] == ""
    assert peer("bestOf", None, {**unsigned, "key": to_text(good.to_bytes())})["key"]


def test_a_list_from_a_restored_centre_adds_to_what_is_kept(peer, tmp_path):
    with closing(Centre.create(tmp_path)) as centre:
        lost, later, both = (
            to_text(Revocations.issue(centre._anchor, len(ids), ids).wire)
            for ids in ([b"a" * 8], [b"b" * 8, b"c" * 8], [b"a" * 8, b"b" * 8, b"c" * 8])
        )
        offered = offer(centre.public)
    kept = None
    for given, expected in ((lost, {lost}), (later, {lost, later}), (both, {both}), (lost, {both})):
        kept = peer("bestOf", kept, {**offered, "revocations": [given]})
        assert set(kept["revocations"]) == expected
