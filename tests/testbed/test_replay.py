import asyncio
import csv
import itertools
import json
import math
from collections import Counter
from statistics import mean, median, quantiles

import networkx as nx
import pytest

from ndnapp.call.caller.machine import Schedule
from ndnapp.call.caller.outbox import Draft
from ndnapp.call.messages.envelope import Form, unwrap
from ndnapp.emulator.network import Network
from ndnapp.emulator.topology import read_topology, topology_of
from ndnapp.exchange.boundaries import read_areas
from ndnapp.geo import Location
from ndnapp.testbed.bed import Bed
from ndnapp.testbed.placing import quiet_plan
from tests.geo.test_areas import collection, ring
from tests.support import EAST, IN_EAST, IN_POSTER, POSTER, ROOT, ndnapp, shared
from tests.wiretap import whole_publications

SEATTLE = "boundaries/seattle_spd_beats.geojson", "name", "incidents/seattle_fire_911_vehicle_accidents.csv"
OSAKA = "boundaries/osaka_N03-20240101_27.geojson", "N03_007", "facilities/osaka_city_facilities.csv"


def polygons_by_name(path, field):
    found = {}
    for feature in json.loads(path.read_text())["features"]:
        geometry = feature["geometry"]
        polygons = [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]
        found.setdefault(feature["properties"][field], []).extend(polygons)
    return found


def edges(rings):
    return (edge for each in rings for edge in itertools.pairwise(each))


def holds(polygons, x, y):
    """Ray casting, with none of the product's geometry."""
    return any(
        sum(
            (a[1] > y) != (b[1] > y) and x < a[0] + (y - a[1]) * (b[0] - a[0]) / (b[1] - a[1])
            for a, b in edges(rings)
        )
        % 2
        for rings in polygons
    )


def metres_to(polygons, x, y):
    def flat(point):
        return complex((point[0] - x) * math.cos(math.radians(y)), point[1] - y) * 111_320

    def to_segment(a, b):
        along = 0 if a == b else (-a / (b - a)).real
        return abs(a + min(1, max(0, along)) * (b - a))

    return min(to_segment(flat(a), flat(b)) for rings in polygons for a, b in edges(rings))


def check_replay(areas, field, calls, limit, *options):
    arguments = ["--areas", areas, "--name-field", field, "--calls", calls, "--limit", limit, *options]
    report = json.loads(ndnapp("testbed", "replay", *arguments, "--json", timeout=1500).stdout)
    polygons, furthest = polygons_by_name(areas, field), 0
    with calls.open(encoding="utf-8-sig") as file:
        rows = list(itertools.islice(csv.DictReader(file), limit))
    places = {
        n: (r.get("Longitude") or r.get("X"), r.get("Latitude") or r.get("Y")) for n, r in enumerate(rows, 1)
    }
    assert [each["row"] for each in report["skipped"]] == [n for n, place in places.items() if not all(place)]
    assert [each["row"] for each in report["calls"]] == [n for n, place in places.items() if all(place)]
    for call in report["calls"]:
        x, y = map(float, places[call["row"]])
        owners = [name for name, each in polygons.items() if holds(each, x, y)]
        assert call["office"] in (owners or [None]), call
        assert set(owners) <= set(call["opened_by"])
        for name in set(call["opened_by"]) - set(owners):
            furthest = max(furthest, metres_to(polygons[name], x, y))
    assert furthest <= 110
    answered, shared_with = (
        sum(map(test, report["calls"]))
        for test in (lambda c: bool(c["office"]), lambda c: len(c["opened_by"]) > 1)
    )
    print(
        f"{len(report['calls'])} calls, {answered} answered, "
        f"{shared_with} also opened next door, at most {furthest:.0f} m off"
    )
    return report


@pytest.mark.slow
def test_a_replay_reports_answers_gaps_and_skipped_rows(forwarder, tmp_path):
    areas = collection(("W", ring(-70.02, -33.01, -70.01, -33)), ("E", ring(-70.01, -33.01, -70, -33)))
    (tmp_path / "areas.json").write_text(json.dumps(areas))
    (tmp_path / "calls.csv").write_text(
        "Y,X,Id\n-33.005,-70.015,a\n,,b\n-33.005,-70.00999,c\n-34,-70,d\n-33.005,-70.015,e\n"
    )
    report = check_replay(
        tmp_path / "areas.json", "name", tmp_path / "calls.csv", 4, "--forwarder", forwarder
    )
    assert [(each["office"], each["opened_by"]) for each in report["calls"]] == [
        ("W", ["W"]),
        ("E", ["W", "E"]),
        (None, []),
    ]
    assert [each["reason"] for each in report["calls"]] == [None, None, "no office covers the place"]
    assert report["skipped"] == [{"row": 2, "reason": "the latitude is missing"}]


@pytest.mark.slow
def test_a_few_seattle_calls_reach_their_precincts():
    check_replay(shared("boundaries/seattle_spd_precincts.geojson"), "name", shared(SEATTLE[2]), 25)


@pytest.mark.long
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("data", [SEATTLE, OSAKA], ids=["Seattle", "Osaka"])
def test_300_calls_over_the_ndn_testbed(forwarder, data):
    options = "--forwarder", forwarder, "--topology", shared("topologies/testbed.conf")
    check_replay(shared(data[0]), data[1], shared(data[2]), 300, *options)


@pytest.mark.slow
def test_a_replay_crosses_plain_routers_on_our_own_topology(forwarder, tmp_path):
    areas = collection(("W", ring(-70.02, -33.01, -70.01, -33)), ("E", ring(-70.01, -33.01, -70, -33)))
    (tmp_path / "areas.json").write_text(json.dumps(areas))
    (tmp_path / "calls.csv").write_text("Y,X\n" + "-33.005,-70.015\n-33.005,-70.005\n" * 3)
    options = "--forwarder", forwarder, "--topology", ROOT / "testbed/coast.conf", "--plain-routers"
    report = check_replay(tmp_path / "areas.json", "name", tmp_path / "calls.csv", 6, *options)
    to_hosts = [each["packets"] for each in report["links"] if "+host" in "".join(each["ends"])]
    assert len(to_hosts) == 3 and min(to_hosts) >= 2 * 6


@pytest.mark.long
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("routers", ["with agents", "plain"])
def test_200_calls_over_the_ndn_testbed_and_their_cost(forwarder, routers):
    options = ["--forwarder", forwarder, "--topology", shared("topologies/testbed.conf")]
    options += ["--plain-routers"] if routers == "plain" else []
    report = check_replay(shared(SEATTLE[0]), SEATTLE[1], shared(SEATTLE[2]), 200, *options)
    latencies = [each["latency_ms"] for each in report["calls"] if each["office"]]
    print(f"latency: median {median(latencies):.0f} ms, 95% {quantiles(latencies, n=20)[-1]:.0f} ms")
    for to_host in (False, True):
        links = [each for each in report["links"] if ("+host" in "".join(each["ends"])) == to_host]
        if used := [each["packets"] / len(report["calls"]) for each in links if each["packets"]]:
            kind = "hosts' links" if to_host else "links between routers"
            print(
                f"{len(used)} {kind}: packets a call, mean {mean(used):.1f}, most {max(used):.1f}, all {sum(used):.0f}"
            )


async def check_copies(forwarder, topology, areas, places):
    plan = quiet_plan(topology, areas)
    (root,) = plan.rendezvous
    async with Bed(Network(topology, forwarder, tapped=True), plan) as bed:
        parents = {node: agent.status()["parent"] for node, agent in bed.agents.items()}
        distances = nx.shortest_path_length(topology, root, weight="cost")
        tree = set()
        for node in (site.node for site in plan.offices.values()):
            while parent := parents[node]:
                assert distances[node] == distances[parent] + topology[node][parent]["cost"]
                tree.add((parent, node))
                node = parent
        captured = bed.network.record()
        for place in places:
            only_the_tree = Schedule(spread_after=None, backup_after=None)
            async with bed.call(
                root, Draft("119", "x", place), converse=False, schedule=only_the_tree
            ) as call:
                await call.until(lambda: call.record.confirmed)
        await asyncio.sleep(1)
    # An office sends its one beacon soon after it has subscribed, which may be before the first call or after it.
    of_calls = [each for each in whole_publications(captured) if unwrap(each.publication)[0] != Form.BEACON]
    copies = Counter((each.source, each.target, each.publication) for each in of_calls)
    published = {publication for _, _, publication in copies}
    forms = Counter(unwrap(each)[0] for each in published)
    assert forms == dict.fromkeys((Form.FIRST, Form.PART, Form.CONFIRMATION), len(places))
    assert copies == {(*link, publication): 1 for link in tree for publication in published}
    assert len(tree) < len(topology) - 1, "some branch must have no subscriber"
    print(
        f"{len(published)} publications, once down each of {len(tree)} tree links, of {len(topology.edges)}"
    )


@pytest.mark.slow
async def test_one_copy_on_each_tree_link_and_none_elsewhere(forwarder):
    topology = topology_of(["a:hub", "b:a", "c:hub", "d:hub", "d:c", "e:hub", "f:e"])
    await check_copies(forwarder, topology, {"1": POSTER, "2": EAST}, [IN_POSTER, IN_EAST] * 2)


@pytest.mark.long
async def test_one_copy_on_each_tree_link_of_the_ndn_testbed(forwarder):
    areas = read_areas(shared("boundaries/seattle_spd_precincts.geojson"), "name")
    places = [Location(lat=47.55 + n / 200, lon=-122.31) for n in range(10)]
    await check_copies(forwarder, read_topology(shared("topologies/testbed.conf")), areas, places)
