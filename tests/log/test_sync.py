import asyncio
import json
import shutil

import pytest

from ndnapp.emulator.network import Network
from ndnapp.emulator.topology import topology_of
from ndnapp.log.entry import node_name
from ndnapp.log.svs import Page, Sync, decode_vector, encode_vector
from ndnapp.log.sync_group import SyncGroup
from ndnapp.net.management import MULTICAST, Management
from ndnapp.net.names import decode_components, name_of
from tests.support import ROOT, eventually

A, B = (name_of("a"), 1), (name_of("b"), 1)


def test_the_encoding_is_the_specifications():
    vector = {(name_of("bb"), 7): 1, (name_of("c"), 300): 2, (name_of("c"), 5): 3}
    expected = (
        "c928 ca16 0703080163 d206 d40105 d60103 d207 d402012c d60102 ca0e 070408026262 d206 d40107 d60101"
    )
    assert encode_vector(vector) == bytes.fromhex(expected)
    assert decode_vector(encode_vector(vector)) == vector


def settled(vector):
    sync = Sync(vector, 30, 0)
    sync.expire(0)
    return sync


def test_an_outdated_vector_is_answered_unless_another_answers_first():
    for another_answers in (False, True):
        sync = settled({A: 5})
        assert sync.receive(Page({A: 4, B: 1}), 10) == {B: 1}
        assert 10 <= sync.deadline <= 10.2
        if another_answers:
            sync.receive(Page({A: 5}), 10.01)
        assert sync.expire(sync.deadline) == ([] if another_answers else [Page({A: 5, B: 1})])


def test_a_vector_that_is_current_or_only_just_overtaken_is_not_answered():
    sync = settled({A: 5})
    sync.receive(Page({A: 6}), 10)
    sync.receive(Page({A: 5}), 10.1)
    assert sync.deadline >= 37


def times_of_speaking(sync, until):
    times = []
    while sync.deadline < until:
        times.append(sync.deadline)
        sync.expire(sync.deadline)
    return times


def test_vectors_thin_out_while_nothing_changes_and_news_starts_them_again():
    sync = Sync({A: 5}, 0.5, 0, 20)
    assert 20 < len(times_of_speaking(sync, 300)) < 30
    sync.receive(Page({A: 6}), 300)
    assert len(times_of_speaking(sync, 303)) >= 3


def test_a_queue_of_outdated_vectors_is_not_answered_one_by_one():
    sync, spoken = Sync({A: 5}, 0.5, 0, 20), 0
    times_of_speaking(sync, 300)
    for now in range(300, 420):
        sync.receive(Page({A: 4}), now)
        spoken += len(times_of_speaking(sync, now + 1))
    assert 5 < spoken < 25


def test_200_devices_fit_one_packet_and_more_go_in_pages_that_provoke_no_answer():
    vector = {(node_name(n.to_bytes(8, "big")), 2**30 - n): 60_000 for n in range(1000)}
    assert Sync(dict(list(vector.items())[:200]), 1, 0).expire(0)[0][1:] == (None, None)
    pages, listener = Sync(vector, 1, 0).expire(0), settled({})
    assert all(len(encode_vector(page.vector)) < 7600 for page in pages)
    for now in (1, 2):
        for page in pages:
            listener.receive(page, now)
    assert listener.vector == vector and listener.deadline > 20


@pytest.mark.slow
async def test_our_sync_converges_with_ndnts(forwarder):
    if not shutil.which("node") or not (ROOT / "tests/javascript/node_modules").exists():
        pytest.skip("NDNts WAS NOT TESTED: it needs Node.js, and `make test` to install it")
    group, key, pipe = name_of("group"), bytes(range(32)), asyncio.subprocess.PIPE
    async with Network(topology_of(["a"]), forwarder) as network, network.connect("a") as connection:
        await Management(connection).set_strategy(group, MULTICAST)
        await Management(connection).add_route(group)  # As NDNts does. A longer one would win.
        ours = {(node_name(bytes([n]) * 8), 1000 + n): n + 1 for n in range(200)} | {
            (name_of("x"), 5): 1,
            (name_of("x"), 9): 70_000,
        }
        command = (
            "node",
            ROOT / "tests/javascript/ndnts_peer.js",
            network.transport("a").removeprefix("unix://"),
            "/group",
            key.hex(),
        )
        peer = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, limit=1 << 20)
        try:
            async with SyncGroup(connection, group, key, ours, lambda *_: None, lambda: b"summary") as sync:
                for seq in (3, 300):
                    peer.stdin.write(b"%d\n" % seq)
                    sync.publish((name_of("x"), 5), seq)
                    await eventually(lambda seq=seq: ours.get((name_of("ndnts"), 1_700_000_000)) == seq)
                    async with asyncio.timeout(30):
                        while {
                            (decode_components(bytes.fromhex(n)), b): s
                            for n, b, s in json.loads(await peer.stdout.readline())
                        } != ours:
                            pass
        finally:
            peer.kill()
            await peer.communicate()
    assert len(ours) == 203


def test_pages_fit_a_packet_whatever_a_peer_announces():
    sync = Sync({}, 1, 0)
    sync.receive(Page({((b"\x08\x01a",), boot): 1 << 60 for boot in range(1 << 20, (1 << 20) + 900)}), 0)
    sync.receive(Page({((b"\x08\xfa" + bytes(250),), 1): 1}), 0)
    pages = sync.expire(0)
    assert sum(len(page.vector) for page in pages) == 900
    assert max(len(encode_vector(page.vector)) for page in pages) <= 7410
