"""Small changes to routes, priced all at once by what they do to the sum of the waits."""

from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ndnapp.planning.field import Ints
from ndnapp.planning.round import Round, Routes

# Each makes a victim `v` follow a node `u`. The first three move a run of that many victims, less one.
_RUNS, SWAP, TAILS, REVERSE = (0, 1, 2), 3, 4, 5
_NEAR_VICTIMS, _NEAR_HELPERS = 9, 3


class Move(NamedTuple):
    kind: int
    first: int  # The route of `u`, and how many of its victims are up to and including `u`.
    cut: int
    second: int  # The route of `v`, and its index there.
    at: int

    def apply(self, routes: Routes) -> None:
        """It makes new lists, so a shallow copy of `routes` is not changed."""
        kind, first, cut, second, at = self
        one, other = routes[first], routes[second]
        if kind == REVERSE:
            routes[first] = one[:cut] + one[cut : at + 1][::-1] + one[at + 1 :]
        elif kind == TAILS:
            routes[first], routes[second] = one[:cut] + other[at:], other[:at] + one[cut:]
        elif kind == SWAP:
            routes[first] = [*one[:cut], other[at], *one[cut + 1 :]]
            routes[second] = [*other[:at], one[cut], *other[at + 1 :]]
        else:
            run = other[at : at + kind + 1]
            routes[second] = other[:at] + other[at + len(run) :]
            cut -= len(run) * (first == second and cut > at)
            routes[first] = routes[first][:cut] + run + routes[first][cut:]


class Neighbourhood:
    def __init__(self, problem: Round) -> None:
        self._problem, count = problem, problem.victims
        self._end = len(problem.places)  # One more node, which ends every route at no cost.
        self._times = np.pad(problem.times, (0, 1))
        inward = problem.times[:count, :count].T.copy()
        np.fill_diagonal(inward, -1)
        self.near = np.argsort(inward, kind="stable")[:, : _NEAR_VICTIMS + 1]  # Each victim itself first.
        soonest = (problem.times[count:, :count] + np.array(problem.ready)[:, None]).T
        self._helpers = count + np.argsort(soonest, kind="stable")[:, :_NEAR_HELPERS]
        self.work = 0  # Moves priced, with a charge for each pass, which stands in for time.

    def _survey(self, routes: Routes) -> tuple[Ints, Ints]:
        """Facts about each node, a row to a fact; and each route's last node."""
        count, end = self._problem.victims, self._end
        lengths = np.array([len(each) + 1 for each in routes])
        nodes = np.array([node for helper, each in enumerate(routes) for node in (count + helper, *each)])
        firsts = np.array([0, *accumulate(lengths.tolist())][:-1])
        route = np.repeat(np.arange(len(routes)), lengths)
        index = np.arange(end) - firsts[route]
        behind, before = lengths[route] - 1 - index, np.roll(nodes, 1)
        clock = np.cumsum(self._times[before, nodes])
        arrival = clock + (np.array(self._problem.ready) - clock[firsts])[route]
        facts = np.zeros((7, end + 1), np.int64)
        following = np.where(behind > 0, np.roll(nodes, -1), end)
        facts[:, nodes] = route, index, behind, before, following, arrival, np.cumsum(arrival)
        facts[4, end] = end
        return facts, nodes[firsts + lengths - 1]

    def improvements(self, routes: Routes) -> Iterator[Move]:
        """The best first, and no two on one route."""
        (route, index, behind, before, following, arrival, waited), lasts = self._survey(routes)
        count, width, flat = self._problem.victims, self._end + 1, self._times.ravel()
        best_end = lasts[(arrival[lasts, None] + self._times[lasts, :count]).argmin(0)]
        # A row for each candidate `u`, and a column for each `v`.
        u = np.vstack([self.near.T[1:], before[self.near.T[1:]], self._helpers.T, best_end])
        v = np.arange(count)
        t, p, s = following[u], before[v], following[v]

        def leg(origin: Ints, end: Ints) -> Ints:
            return flat.take(origin * width + end)

        u_v, u_t, p_t, after_u = leg(u, v), leg(u, t), leg(p, t), behind[u]
        apart, gap = route[u] != route[v], index[u] - index[v]
        v_shift, t_shift = arrival[u] + u_v - arrival[v], arrival[p] + p_t - arrival[t]
        prices, last = np.zeros((REVERSE + 1, *u.shape), np.int64), v
        for kind in _RUNS:
            length, rest = kind + 1, following[last]
            closing = arrival[p] + leg(p, rest) - arrival[rest]
            opening = u_v + (arrival[last] - arrival[v]) + leg(last, t) - u_t
            price = behind[last] * closing + after_u * opening + length * v_shift
            price += ~apart * length * np.where(gap > 0, closing, -opening)
            prices[kind] = price * ((apart | (gap < -1) | (gap >= length)) & (last != self._end))
            last = rest
        t_s = leg(t, s) - leg(v, s)
        swap = v_shift + t_shift + behind[v] * (p_t - leg(p, v) + t_s)
        swap += (after_u - 1) * (u_v - u_t + leg(v, following[t]) - leg(t, following[t]))
        prices[SWAP] = swap * (apart & (after_u > 0))
        prices[TAILS] = ((behind[v] + 1) * v_shift + after_u * t_shift) * apart
        if self._problem.is_symmetric:
            turned = -gap * (v_shift + 2 * arrival[v]) - 2 * (waited[v] - waited[u])
            prices[REVERSE] = (turned + behind[v] * (u_v - u_t + t_s)) * (~apart & (gap < -1))
        self.work += u.size + 2000

        by_victim = prices.reshape(-1, count)
        choice = by_victim.argmin(0)
        gain, (kinds, anchors) = by_victim[choice, v], np.divmod(choice, len(u))
        chosen, used = u[anchors, v], set[int]()
        moves = np.array([kinds, route[chosen], index[chosen], route[v], index[v] - 1]).T
        for move in map(Move._make, moves[np.argsort(gain, kind="stable")[: (gain < 0).sum()]].tolist()):
            if used.isdisjoint((move.first, move.second)):
                used.update((move.first, move.second))
                yield move

    def cost(self, helper: int, route: list[int]) -> int:
        nodes, item = [self._problem.victims + helper, *route], self._times.item
        legs = (item(*each) for each in pairwise(nodes))
        return int(sum(accumulate(legs))) + len(route) * self._problem.ready[helper]
