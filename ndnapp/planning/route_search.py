"""Iterated local search for the least total wait. It is bounded by work, and never looks at a clock."""

import random
from collections.abc import Callable

from ndnapp.planning.round import Round, Routes, nearest_routes
from ndnapp.planning.route_moves import TAILS, Move, Neighbourhood

_ROUTES_TO_A_SHAKE = 4
_PATIENCE_PER_VICTIM = 12


def _descend(neighbourhood: Neighbourhood, routes: Routes, work: float) -> Routes:
    while neighbourhood.work < work and (moves := list(neighbourhood.improvements(routes))):
        for move in moves:
            move.apply(routes)
    return routes


def _shake(neighbourhood: Neighbourhood, routes: Routes, below: Callable[[int], int]) -> Routes:
    """Disturb a few spots, each among victims who are near each other."""
    routes, (count, near) = list(routes), neighbourhood.near.shape

    def locate(victim: int) -> tuple[int, int]:
        return next((helper, each.index(victim)) for helper, each in enumerate(routes) if victim in each)

    for _ in range(1 + len(routes) // _ROUTES_TO_A_SHAKE):
        spot = neighbourhood.near[below(count)].tolist()
        for _ in range(1 + below(3)):
            (first, cut), (second, at) = locate(spot[below(near)]), locate(spot[below(near)])
            if not below(3):
                first = below(len(routes))
                cut = below(len(routes[first]) + 1)
            if first != second:
                Move(TAILS if below(2) else below(3), first, cut, second, at).apply(routes)
            else:
                low, middle, high = sorted([cut, at, below(len(routes[first]) + 1)])
                old = routes[first]
                routes[first] = (
                    old[:low]
                    + old[middle : high + 1][:: 1 - 2 * below(2)]
                    + old[low:middle]
                    + old[high + 1 :]
                )
    return routes


def _keep_the_better(neighbourhood: Neighbourhood, best: Routes, trial: Routes) -> bool:
    """Each group of routes that traded victims is judged apart, so one bad spot does not spoil a good one."""
    changed = {helper for helper, route in enumerate(trial) if route != best[helper]}
    owner, improved = {victim: helper for helper in changed for victim in best[helper]}, False
    while changed:
        group, pending = set[int](), [min(changed)]
        while pending:
            if (helper := pending.pop()) not in group:
                group.add(helper)
                pending += {owner[victim] for victim in trial[helper]}
                pending += [other for other in changed if not set(trial[other]).isdisjoint(best[helper])]
        changed -= group
        if sum(neighbourhood.cost(h, trial[h]) - neighbourhood.cost(h, best[h]) for h in group) < 0:
            improved = True
            for helper in group:
                best[helper] = trial[helper]
    return improved


def search_routes(problem: Round, work: float) -> Routes:
    neighbourhood, draw = Neighbourhood(problem), random.Random(1).random  # Only `random` is promised stable.
    best, idle = _descend(neighbourhood, nearest_routes(problem), work), 0
    while neighbourhood.work < work and idle < _PATIENCE_PER_VICTIM * problem.victims:
        trial = _descend(neighbourhood, _shake(neighbourhood, best, lambda limit: int(draw() * limit)), work)
        idle = 0 if _keep_the_better(neighbourhood, best, trial) else idle + 1
    return best
