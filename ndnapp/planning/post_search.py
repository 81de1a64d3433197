"""The lightest heaviest post, and then the least total.

It uses no solver, and only arithmetic that IEEE 754 fixes, so that every device gets the same answer.
"""

import random
from collections.abc import Callable

import numpy as np

from ndnapp.planning.allocation import Allocation, nearest_posts, paper_posts
from ndnapp.planning.field import Floats, Ints

_SQUARINGS = (3, 6, 8)  # The sums of the loads' 8th, 64th and 256th powers come ever closer to their maximum.
_TRADES_PRICED, _WORK, _RESTARTING_WORK, _MOST_RESTARTS = 8000, 20_000_000, 1_300_000, 12
_WEIGHING_STEPS, _NOISE = 100, 0.05
_MOST_ENUMERATED, _MOST_STATES = 24, 30_000


def _trade(problem: Allocation, posts: Ints, penalty: Callable[[Ints], Floats]) -> bool:
    """Make the best move or swap between each of some disjoint pairs of posts. False if none helps."""
    (count, width), loads = problem.distances.shape, problem.loads(posts)
    offered = max(2, min(count, int(np.sqrt(_TRADES_PRICED / width**2))))
    slope = penalty(loads) - penalty(loads - 100) + 1e-300
    weighed = problem.distances * slope
    # What each post offers each other one: nobody, or a victim who is cheap to move. -1 is nobody.
    offers = np.full((width, width, offered + 1), -1)
    for post in range(width):
        theirs = np.flatnonzero(posts == post)
        cheapest = np.argsort(weighed[theirs] - weighed[theirs, post, None], axis=0, kind="stable")[:offered]
        offers[post, :, 1 : 1 + len(cheapest)] = theirs[cheapest].T
    one, other = np.triu_indices(width, 1)
    given, taken = offers[one, other][:, :, None], offers[other, one][:, None, :]
    a, b = one[:, None, None], other[:, None, None]
    distances, spare = np.pad(problem.distances, ((0, 1), (0, 0))), problem.spare(posts)
    before = penalty(loads)[a] + penalty(loads)[b]
    after = penalty(loads[a] - distances[given, a] + distances[taken, a])
    after += penalty(loads[b] + distances[given, b] - distances[taken, b])
    growth = (taken >= 0).astype(int) - (given >= 0)
    helps = (after < before * (1 - 1e-12)) & (growth <= spare[a]) & (-growth <= spare[b])
    change = np.where(helps, after - before, 0).reshape(len(one), -1)
    best, used = change.min(1), set[int]()
    for pair in np.argsort(best, kind="stable")[: (best < 0).sum()].tolist():
        if used.isdisjoint(ends := (int(one[pair]), int(other[pair]))):
            used.update(ends)
            slots = divmod(int(change[pair].argmin()), offered + 1)
            for (source, target), slot in zip((ends, ends[::-1]), slots, strict=True):
                if (victim := offers[source, target, slot]) >= 0:
                    posts[victim] = target
    return bool(used)


class _Settler:
    """Trades until nothing helps, and counts the work."""

    def __init__(self, problem: Allocation) -> None:
        self._problem, self.work = problem, 0

    def settle(self, posts: Ints, penalty: Callable[[Ints], Floats], most_work: int = _WORK) -> Ints:
        posts, limit = posts.copy(), self.work + most_work
        while self.work < limit:
            self.work += _TRADES_PRICED + self._problem.distances.size
            if not _trade(self._problem, posts, penalty):
                break
        return posts


def _power(heaviest: int, squarings: int) -> Callable[[Ints], Floats]:
    def penalty(loads: Ints) -> Floats:
        ratio = np.clip(loads / max(heaviest, 1), 0, 8)
        for _ in range(squarings):
            ratio *= ratio
        return ratio

    return penalty


def _enumerated(problem: Allocation, known: Ints) -> Ints:
    """The optimum, if few enough partial allocations are no heavier than the one known."""
    (count, width), heaviest = problem.distances.shape, problem.rank(known)[0]
    order = np.argsort(-problem.distances[:, :-1].min(1), kind="stable")
    loads, room, chosen = np.zeros((1, width), np.int64), problem.room[None], np.zeros((1, count), np.int64)
    for victim in order:
        states, posts = np.nonzero((loads + problem.distances[victim] <= heaviest) & (room > 0))
        if len(states) > _MOST_STATES:
            return known
        loads, room, chosen, each = loads[states], room[states], chosen[states], np.arange(len(states))
        loads[each, posts] += problem.distances[victim, posts]
        room[each, posts] -= 1
        chosen[:, victim] = posts
    return np.asarray(chosen[np.lexsort([loads.sum(1), loads.max(1)])[0]])


def _shaken(problem: Allocation, posts: Ints, draw: Callable[[], float]) -> Ints:
    """A few victims swap posts, so that every capacity still holds."""
    posts = posts.copy()
    for _ in range(3):
        one = int(draw() * len(posts))
        others = np.flatnonzero(posts != posts[one])
        nearest = np.argsort(
            problem.distances[others, posts[one]] + problem.distances[one, posts[others]], kind="stable"
        )
        for other in others[nearest[int(draw() * min(len(others), 10)) :][:1]]:
            posts[[one, other]] = posts[[other, one]]
    return posts


def _balancing_weights(problem: Allocation) -> Floats:
    """If each victim takes the post of least weighted distance, the loads are about equal: the dual's solution."""
    real = problem.distances[:, :-1] + 1
    weights = np.ones(real.shape[1])
    for step in range(_WEIGHING_STEPS):
        loads = problem.loads((real * weights).argmin(1))[:-1]
        excess = np.clip(loads * len(loads) / max(int(loads.sum()), 1) - 1, -1, 1)
        weights *= 1 + excess * 3 / (10 + step)
    return weights


def _fresh_start(problem: Allocation, weights: Floats, draw: Callable[[], float]) -> Ints:
    noise = np.array([draw() for _ in range(len(problem.distances))])[:, None] * [
        draw() - 0.5 for _ in weights
    ]
    return np.asarray(((problem.distances[:, :-1] + 1) * weights * (1 + noise * _NOISE)).argmin(1))


def search_posts(problem: Allocation) -> Ints:
    posts, draw = nearest_posts(problem), random.Random(1).random
    best = paper_posts(problem)  # So that we are never worse than it.
    weights, settler = _balancing_weights(problem), _Settler(problem)
    if problem.spare(balanced := _fresh_start(problem, weights, draw)).min() >= 0:
        posts = balanced
    for squarings in _SQUARINGS:
        posts = settler.settle(posts, _power(problem.rank(posts)[0], squarings))
        best = min(best, posts, key=problem.rank)
    for attempt in range(_MOST_RESTARTS):
        if (left := _RESTARTING_WORK - settler.work) <= 0:
            break
        posts = _fresh_start(problem, weights, draw)
        if attempt % 4 == 3 or problem.spare(posts).min() < 0:
            posts = _shaken(problem, best, draw)
        posts = settler.settle(posts, _power(problem.rank(best)[0], _SQUARINGS[-2]), left)
        best = min(best, posts, key=problem.rank)
    heaviest = problem.rank(best)[0]
    best = settler.settle(best, lambda loads: np.where(loads > heaviest, np.inf, loads))
    return _enumerated(problem, best) if len(best) <= _MOST_ENUMERATED else best
