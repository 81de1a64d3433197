import random

import networkx as nx
import pytest

from ndnapp.copss.tree.election import ORDINARY_RANK, Election, Root


def elections(graph, ranks):
    return {n: Election(b"%8d" % n, Root(ranks.get(n, ORDINARY_RANK), f"{n:03}", bytes(8))) for n in graph}


def run(graph, nodes, rng, rounds, costs=None):
    """Nodes beat only when one of their fragment asks."""
    for _ in range(rounds):
        for part in nx.connected_components(graph):
            for node in part if any(nodes[each].needs_heartbeat for each in part) else ():
                nodes[node].beat()
        for node in rng.choices(list(graph), k=4 * len(graph)):
            nodes[node].choose({peer: nodes[peer].path for peer in graph[node]}, (costs or {}).get(node, {}))


@pytest.mark.parametrize("seed", range(15))
def test_each_fragment_ends_with_one_shortest_tree_to_its_best_root(seed):
    rng = random.Random(seed)
    graph = nx.gnm_random_graph(25, rng.randrange(24, 90), seed=seed)
    ranks = {node: rng.randrange(3) for node in rng.sample(list(graph), 3)}
    nodes = elections(graph, ranks)
    for _ in range(3):
        run(graph, nodes, rng, 12)
        for part in nx.connected_components(graph):
            root = min(part, key=lambda node: (ranks.get(node, ORDINARY_RANK), node))
            for node, distance in nx.shortest_path_length(graph, root).items():
                assert nodes[node].path.root.name == f"{root:03}"
                assert len(nodes[node].path.nodes) == distance + 1
                assert not nodes[node].needs_heartbeat
        graph.remove_node(min(graph, key=lambda node: (ranks.get(node, ORDINARY_RANK), node)))
        graph.remove_edges_from(rng.sample(list(graph.edges), 4))


def test_the_forwarders_routes_steer_the_tree_while_they_work():
    graph, rng = nx.Graph([(0, 1), (0, 2), (2, 1)]), random.Random(0)
    nodes, costs = elections(graph, {0: 1}), {1: {"000": {2: 5}}}
    run(graph, nodes, rng, 5, costs)
    assert nodes[1].parent == 2
    graph.remove_edge(0, 2)
    run(graph, nodes, rng, 5, costs)
    assert (nodes[1].parent, nodes[2].parent) == (0, 1)


def test_the_rumour_of_a_dead_root_makes_no_longer_paths():
    graph, rng = nx.complete_graph(12), random.Random(0)
    graph.add_edge(12, 0)
    nodes = elections(graph, {12: 0})
    run(graph, nodes, rng, 5)
    graph.remove_node(12)
    for node in rng.choices(list(graph), k=300):
        nodes[node].choose({peer: nodes[peer].path for peer in graph[node]}, {})
        assert nodes[node].path.root.name != "012" or len(nodes[node].path.nodes) <= 3
    assert {nodes[each].path.root.name for each in graph} == {"000"}


@pytest.mark.parametrize("seed", range(10))
def test_one_node_crosses_a_shared_slow_link_for_all_and_another_takes_over(seed):
    rng = random.Random(seed)
    near = nx.connected_watts_strogatz_graph(8, 4, 0.5, seed=seed)
    graph, far = nx.compose(near, nx.star_graph([8, *near])), 8
    nodes = elections(graph, {far: 0})
    for lowest in (0, 1):
        for _ in range(12):
            if any(nodes[each].needs_heartbeat for each in graph):
                nodes[far].beat()
            for node in rng.choices(list(graph), k=40):
                offers = {peer: nodes[peer].path for peer in graph[node]}
                nodes[node].choose(offers, {}, narrow=offers if node == far else {far})
        assert [each for each in graph if nodes[each].parent == far] == [lowest]
        assert {nodes[each].path.root.name for each in graph} == {"008"}
        graph.remove_node(lowest)
