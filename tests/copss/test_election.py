import random

import networkx as nx
import pytest

from ndnapp.copss.election import ORDINARY_RANK, Election, Root

SILENCE = 6


def elections(graph, ranks):
    return {
        n: Election(b"%8d" % n, Root(ranks.get(n, ORDINARY_RANK), f"{n:03}", bytes(8)), SILENCE)
        for n in graph
    }


def run(graph, nodes, rng, start, seconds, costs=None):
    for now in range(start, start + seconds):
        for node in graph:
            nodes[node].beat()
        for node in rng.choices(list(graph), k=4 * len(graph)):
            nodes[node].choose(
                {peer: nodes[peer].path for peer in graph[node]}, (costs or {}).get(node, {}), now
            )


@pytest.mark.parametrize("seed", range(15))
def test_each_fragment_ends_with_one_shortest_tree_to_its_best_root(seed):
    rng = random.Random(seed)
    graph = nx.gnm_random_graph(25, rng.randrange(24, 90), seed=seed)
    ranks = {node: rng.randrange(3) for node in rng.sample(list(graph), 3)}
    nodes = elections(graph, ranks)
    for phase in range(3):
        run(graph, nodes, rng, phase * 30, 30)
        for part in nx.connected_components(graph):
            root = min(part, key=lambda node: (ranks.get(node, ORDINARY_RANK), node))
            for node, distance in nx.shortest_path_length(graph, root).items():
                assert nodes[node].path.root.name == f"{root:03}"
                assert len(nodes[node].path.nodes) == distance + 1
        graph.remove_node(min(graph, key=lambda node: (ranks.get(node, ORDINARY_RANK), node)))
        graph.remove_edges_from(rng.sample(list(graph.edges), 4))


def test_the_forwarders_routes_steer_the_tree_while_they_work():
    graph, rng = nx.Graph([(0, 1), (0, 2), (2, 1)]), random.Random(0)
    nodes, costs = elections(graph, {0: 1}), {1: {"000": {2: 5}}}
    run(graph, nodes, rng, 0, 5, costs)
    assert nodes[1].parent == 2
    graph.remove_edge(0, 2)
    run(graph, nodes, rng, 5, 5, costs)
    assert (nodes[1].parent, nodes[2].parent) == (0, 1)
