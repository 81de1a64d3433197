import itertools
import json
import random
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import pytest

from ndnapp.geo import Location
from ndnapp.planning.field import LIVING, Casualty, Helper, Post, centimetres
from ndnapp.planning.paper_routes import partition, shortest_tour
from ndnapp.planning.posts import POST_METHODS, plan_posts
from ndnapp.planning.round import Round
from ndnapp.planning.route_moves import Neighbourhood
from ndnapp.planning.routes import ROUTE_METHODS, Pace, least_wait, plan_routes
from ndnapp.testbed.bench.fields import Field
from ndnapp.testbed.bench.plan import small_case
from tests.support import ndnapp

SHAPES = {
    "scattered": lambda rng: Location(lat=34.49 + rng.random() / 100, lon=135.31 + rng.random() / 100),
    "one spot": lambda rng: Location(lat=34.49, lon=135.31),
    "one line": lambda rng: Location(lat=34.49 + rng.random() / 100, lon=135.31),
    "across 180": lambda rng: Location(
        lat=-16.8 + rng.random() / 100, lon=rng.choice([1, -1]) * (180 - rng.random() / 200)
    ),
}
METHODS = {**ROUTE_METHODS, "default": least_wait(0.1)}


def victims_of(rng, shape, count):
    categories = rng.choices([*LIVING, "black"], [6, 3, 2, 1, 1], k=count)
    return [Casualty(f"V{n}", SHAPES[shape](rng), each) for n, each in enumerate(categories)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("method", METHODS)
def test_each_living_victim_is_in_one_route_by_priority_in_any_order_of_input(method, shape, monkeypatch):
    monkeypatch.setattr("ndnapp.planning.paper_routes._ROUNDS", 20)
    rng = random.Random(shape)
    for count, helpers in ((0, 2), (5, 0), (1, 1), (3, 7), (9, 1), (40, 4)):
        victims = victims_of(rng, shape, count)
        staff = [Helper(f"S{n}", SHAPES[shape](rng)) for n in range(helpers)]
        plan, by_id = plan_routes(victims, staff, Pace(1.5, 60), METHODS[method]), {v.id: v for v in victims}
        living = [v.id for v in victims if v.category != "black" and staff]
        assert sorted(itertools.chain(*plan.routes.values())) == sorted(living)
        for helper in staff:
            route, clock, place = [by_id[each] for each in plan.routes[helper.id]], 0, helper.location
            assert route == sorted(route, key=lambda each: LIVING.index(each.category))
            for each in route:
                clock += place.distance_m(each.location) / 1.5
                assert plan.waits[each.id] == pytest.approx(clock, abs=0.2)
                clock, place = clock + 60, each.location
        shuffled = plan_routes(
            rng.sample(victims, count), rng.sample(staff, helpers), Pace(1.5, 60), METHODS[method]
        )
        assert shuffled == plan


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("method", POST_METHODS)
def test_capacities_hold_and_the_least_urgent_are_left_out_in_any_order_of_input(method, shape):
    rng = random.Random(shape)
    for count, capacities in ((0, [None]), (4, []), (1, [0, None]), (30, [5, 0, 9]), (50, [10, None, 4])):
        victims = victims_of(rng, shape, count)
        posts = [Post(f"P{n}", SHAPES[shape](rng), each) for n, each in enumerate(capacities)]
        plan = plan_posts(victims, posts, method)
        assert sorted([*plan.assignments, *plan.unplaced]) == sorted(each.id for each in victims)
        assert len(plan.unplaced) == (0 if None in capacities else max(count - sum(capacities), 0))
        sent = Counter(plan.assignments.values())
        assert all(post.capacity is None or sent[post.id] <= post.capacity for post in posts)
        ranks = {each.id: [*LIVING, "black"].index(each.category) for each in victims}
        assert all(ranks[placed] <= ranks[left] for placed in plan.assignments for left in plan.unplaced)
        assert all(bound <= plan.heaviest_m()[category] + 0.01 for category, bound in plan.bounds_m().items())
        assert plan_posts(rng.sample(victims, count), posts[::-1], method)[:3] == plan[:3]


@pytest.mark.parametrize("is_symmetric", [True, False])
def test_every_move_that_the_search_makes_shortens_the_wait(is_symmetric):
    rng, kinds = np.random.default_rng(1), set()
    for helpers in (1, 2, 5) * 4:
        times = rng.integers(1, 1000, (30 + helpers, 30 + helpers))
        times = times + times.T if is_symmetric else times
        problem = Round([None] * len(times), times, rng.integers(0, 900, helpers).tolist(), is_symmetric)
        neighbourhood = Neighbourhood(problem)
        routes = [each.tolist() for each in np.array_split(rng.permutation(30), helpers)]
        while moves := list(neighbourhood.improvements(routes)):
            for move in moves:
                before = sum(sum(problem.arrivals(*each)) for each in enumerate(routes))
                move.apply(routes)
                assert sum(sum(problem.arrivals(*each)) for each in enumerate(routes)) < before
                kinds.add(move.kind)
    assert len(kinds) == 5 + is_symmetric


@pytest.mark.parametrize("seed", range(6))
def test_small_cases_are_within_one_percent_of_the_optimum(seed):
    assert max(small_case(seed, clustered=seed > 2)) <= 1


@pytest.mark.slow
def test_the_default_beats_the_baselines():
    field = Field(7)
    victims, staff, posts = field.victims(40), field.staff(3), field.posts(4)
    waits = {
        name: plan_routes(victims, staff, Pace(), each).mean_waits(victims)
        for name, each in ROUTE_METHODS.items()
    }
    assert all(
        waits["default"][each] < min(waits["paper"][each], waits["nearest"][each]) for each in ("red", "all")
    )
    victims = field.victims(1000)
    ours, paper, nearest = (plan_posts(victims, posts, name) for name in POST_METHODS)
    assert all(ours.heaviest_m()[c] <= paper.heaviest_m()[c] < nearest.heaviest_m()[c] for c in ours.problems)
    assert ours.loads_m["black"] == nearest.loads_m["black"]
    assert max(ours.gaps_percent(ours.bounds_m()).values()) < 1.5


def test_the_paper_s_steps_do_their_jobs():
    rng = np.random.default_rng(1)
    points = np.vstack([rng.normal(centre, 20, (15, 2)) for centre in ((0, 0), (900, 0), (400, 700))])
    distances = np.linalg.norm(points[:, None] - points, axis=2).astype(int)
    assert (
        sorted(each.tolist() for each in partition(points, distances, 3, rng))
        == np.arange(45).reshape(3, 15).tolist()
    )
    line = rng.permutation(20)
    assert line[shortest_tour(line + 1, abs(line[:, None] - line), rng)].tolist() == list(range(20))


def test_distances_and_bearings_across_180():
    west, east = Location(lat=0, lon=179.999), Location(lat=0, lon=-179.999)
    assert centimetres([west], [east]).item() == round(100 * west.distance_m(east)) == 22239
    assert (west.bearing(east), east.bearing(west), west.bearing(Location(lat=1, lon=179.999))) == (
        90,
        270,
        0,
    )


@pytest.mark.slow
def test_the_commands(tmp_path):
    (tmp_path / "v.csv").write_text(
        "id,lat,lon,category\n<b>,0.001,179.999,P1\nY,0,-179.999,黄\nB,1,1,black\n", "utf-8"
    )
    (tmp_path / "s.csv").write_text("ID;Lat;Lon;Capacity\nS;0;179,998;1\n")

    def run(line, **options):
        return ndnapp("plan", *line.split(), "--victims", "v.csv", cwd=tmp_path, **options)

    routes = json.loads(
        run("routes --staff s.csv --baseline paper --json --svg p.svg --geojson p.json").stdout
    )
    assert (
        routes["routes"] == {"S": ["<b>", "Y"]} and routes["baseline"]["mean_wait_s"] == routes["mean_wait_s"]
    )
    assert "<b>" in ElementTree.parse(tmp_path / "p.svg").getroot().itertext()
    west, east = json.loads((tmp_path / "p.json").read_text())["features"][-1]["geometry"]["coordinates"]
    assert (west[-1][0], east[0][0]) == (180, -180)
    posts = json.loads(run("posts --posts s.csv --json").stdout)
    assert (posts["assignments"], posts["unplaced"]) == ({"<b>": "S"}, ["Y", "B"])
    assert "No post has room for: Y, B" in run("posts --posts s.csv").stdout
    (tmp_path / "s.csv").write_text("id,lat,lon\nS,1,1\nS,2,2\n")
    assert "row 2 of s.csv: S is listed twice" in run("routes --staff s.csv", expect=2).stderr
