import random
import tracemalloc

import numpy as np
import pytest
from scipy.optimize import linprog

from ndnapp.planning.allocation import Allocation, nearest_posts
from ndnapp.planning.post_beam import rebalanced
from ndnapp.planning.post_bound import lower_bound, relaxed
from ndnapp.planning.post_search import search_posts
from ndnapp.planning.post_weights import balancing_weights
from ndnapp.planning.posts import plan_posts
from ndnapp.testbed.bench.fields import Field
from ndnapp.testbed.bench.packing_bound import packing_bound
from ndnapp.testbed.bench.references import lightest_possible


def problem_of(rng, count, width, *, is_tight, farthest=100_000):
    room = rng.integers(0, 2 * count // width + 2, width) if is_tight else np.full(width, count)
    room[0] = max(room[0], 1)
    distances = np.pad(rng.integers(0, farthest, (count, width)), ((0, 0), (0, 1)))
    return Allocation(distances, np.append(room, max(count - room.sum(), 0)))


def test_no_bound_is_above_the_optimum_and_packing_is_the_tighter():
    rng, gains = np.random.default_rng(1), 0
    for number in range(24):
        problem = problem_of(rng, 7, 3, is_tight=number % 2)
        best = lightest_possible(problem)
        assert lower_bound(problem) <= best + 1e-3
        if not number % 2:
            packed = packing_bound(problem, best + number * 100)
            assert packed <= best + 1e-3
            gains += packed > relaxed(problem)[0] * 1.01
    assert gains > 6


@pytest.mark.parametrize("is_tight", [False, True])
def test_the_programme_with_few_pairs_has_the_optimum_of_the_whole(is_tight):
    problem = problem_of(np.random.default_rng(2), 60, 20, is_tight=is_tight)
    count, width = problem.distances.shape
    at_post = np.tile(np.eye(width), count)
    whole = linprog(
        np.append(np.zeros(count * width), 1),
        np.block(
            [[at_post * problem.distances.ravel(), -np.ones((width, 1))], [at_post, np.zeros((width, 1))]]
        ),
        np.append(np.zeros(width), problem.room),
        np.pad(np.repeat(np.eye(count), width, axis=1), ((0, 0), (0, 1))),
        np.ones(count),
    )
    assert relaxed(problem)[0] == pytest.approx(whole.fun, rel=1e-4)


def test_the_nearer_victim_gets_the_room_also_among_ties():
    rng = np.random.default_rng(3)
    for _ in range(50):
        problem = problem_of(rng, 20, 5, is_tight=True, farthest=6)
        posts, room = [5] * 20, problem.room.copy()
        for _, victim, post in sorted((far, *at) for at, far in np.ndenumerate(problem.distances[:, :-1])):
            if room[post] and posts[victim] == 5:
                posts[victim], room[post] = post, room[post] - 1
        assert nearest_posts(problem).tolist() == posts


def test_every_search_keeps_to_the_room_among_few_posts_or_many():
    rng = np.random.default_rng(4)
    for width, farthest in ((1, 9), (3, 1), (6, 100_000), (30, 3), (30, 100_000)):
        problem = problem_of(rng, 40, width, is_tight=True, farthest=farthest)
        start, draw = nearest_posts(problem), random.Random(1).random
        moved = rebalanced(problem, start, balancing_weights(problem), problem.rank(start)[0] // 2, draw)
        assert problem.spare(moved).min() >= 0 and problem.spare(best := search_posts(problem)).min() >= 0
        assert problem.rank(best) <= problem.rank(start)


@pytest.mark.slow
def test_ten_posts_are_within_one_and_a_half_percent_of_the_best():
    field = Field(2)
    plan = plan_posts([each for each in field.victims(1000) if each.category == "red"], field.posts(10))
    heaviest = round(100 * plan.heaviest_m()["red"])
    assert heaviest <= 1.015 * packing_bound(plan.problems["red"], heaviest)


def test_memory_does_not_grow_with_the_square_of_the_posts():
    field = Field(1)
    victims, posts = [each._replace(category="red") for each in field.victims(60)], field.posts(400)
    tracemalloc.start()
    try:
        plan_posts(victims, posts).bounds_m()
        assert tracemalloc.get_traced_memory()[1] < 12_000_000
    finally:
        tracemalloc.stop()
