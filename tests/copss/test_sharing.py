from collections import Counter

from ndnapp.base.fairness import FairQueue, RateLimit
from ndnapp.copss.delivery.store import NodeStore
from ndnapp.copss.publication import Publication
from ndnapp.net.names import name_of


async def test_a_full_queue_drops_from_the_greedy_and_serves_in_turn():
    queue = FairQueue(4)
    dropped = [queue.put(item[0], item) for item in ("g1", "g2", "g3", "g4", "m1", "g5")]
    assert dropped == [None, None, None, None, "g1", "g2"]
    assert [await queue.get() for _ in range(len(queue))] == ["g3", "m1", "g4", "g5"]


def test_each_source_has_its_own_rate():
    now = 0
    limit = RateLimit(2, 3, lambda: now)
    assert [limit.allows("a") for _ in range(4)] == [True, True, True, False]
    assert limit.allows("b")
    now = 1
    limit.forget_idle()
    assert [limit.allows("a") for _ in range(3)] == [True, True, False]


def test_a_full_store_keeps_the_modest_sources_parcel_also_after_a_restart(tmp_path):
    counters, call = Counter(), Publication(name_of("119"), b"call")
    store = NodeStore(tmp_path / "node.db", counters, capacity=5)
    assert store.add(call, 100, "caller") and not store.add(call, 100, "caller")
    store.close()
    store = NodeStore(tmp_path / "node.db", counters, capacity=5)
    for number in range(20):
        store.add(Publication(name_of("1190"), b"%d" % number), 100, "flooder")
    assert (len(store), counters["dropped_parcel_store_full"]) == (5, 16)
    assert store.under(name_of("119")) == [call.id]
    assert store.get(call.id).publication == call


def test_parcels_expire_and_are_counted():
    counters = Counter()
    store = NodeStore(None, counters)
    store.add(Publication(name_of("a"), b"old"), 0, "x")
    store.add(Publication(name_of("a"), b"new"), 100, "x")
    store.expire()
    assert (len(store), len(store.under(())), counters["parcels_expired"]) == (1, 1, 1)
