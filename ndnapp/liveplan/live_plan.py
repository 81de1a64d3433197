"""From a situation to everyone's route."""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from ndnapp.liveplan.ground import STRAIGHT_LINES, Ground, Leg
from ndnapp.liveplan.situation import CARE, CARRY, Situation, Worker
from ndnapp.planning.field import LIVING, Casualty, Helper, Post
from ndnapp.planning.posts import plan_posts
from ndnapp.planning.routes import Pace, least_wait, plan_routes

_PACE = Pace()
_EFFORT = 0.3  # It runs again at every change, on a small device.
_LEGS_AHEAD = 6


class LivePlan(NamedTuple):
    routes: dict[str, list[str]]
    assignments: dict[str, str]
    unplaced: list[str]


@lru_cache(maxsize=4)
def _posts(
    victims: tuple[Casualty, ...], posts: tuple[Post, ...], ground: Ground
) -> tuple[dict[str, str], list[str]]:
    """Kept apart, since staff move far more often than this changes."""
    return plan_posts(victims, posts, distances=ground.for_posts)[:2]


def _pass_on(situation: Situation, routes: dict[str, list[str]], workers: list[Worker]) -> None:
    """A victim who fell to someone who may not be offered them goes to the nearest who may."""
    victims = {each.id: each for each in situation.victims}
    for worker in workers:
        for victim in [victims[each] for each in routes[worker.name] if not situation.is_for(worker, each)]:
            routes[worker.name].remove(victim.id)
            able = [
                (e.location.distance_m(victim.location), e.name)
                for e in workers
                if situation.is_for(e, victim.id)
            ]
            if able:
                route = routes[min(able)[1]]
                route.append(victim.id)
                route.sort(key=lambda each: LIVING.index(victims[each].category))


@lru_cache(maxsize=4)
def solve(situation: Situation, ground: Ground = STRAIGHT_LINES) -> LivePlan:
    victims = {each.id: each for each in situation.victims}
    posts = {p.id: p.location for p in situation.posts}
    promised = {each.target: each.post for each in situation.workers if each.target and each.post}
    assigned, unplaced = _posts(
        tuple(v for v in situation.victims if v.id not in promised), situation.posts, ground
    )
    plan = LivePlan({}, {**assigned, **promised}, unplaced)
    for job, needy in (
        (CARE, situation.need_care),
        (CARRY, situation.need_carrying & plan.assignments.keys()),
    ):
        carried_to = {each: posts[plan.assignments[each]] for each in needy if job == CARRY}
        workers, helpers = [each for each in situation.workers if each.job == job], []
        for worker in workers:
            place, seconds = worker.location, _PACE.treat_seconds * worker.is_treating
            if worker.target:  # They keep it, and the rest is planned from where it leaves them.
                spot = victims[worker.target].location
                place = carried_to.get(worker.target, spot)
                metres = sum(each.metres for each in ground.legs(pairwise([worker.location, spot, place])))
                seconds = _PACE.treat_seconds + metres / _PACE.speed
            helpers.append(Helper(worker.name, place, seconds))
        unclaimed = [victims[each] for each in needy - {worker.target for worker in workers}]
        routes = plan_routes(
            unclaimed, helpers, _PACE, least_wait(_EFFORT), carried_to, ground.for_routes
        ).routes
        _pass_on(situation, routes, workers)
        plan.routes.update({w.name: ([w.target] if w.target else []) + routes[w.name] for w in workers})
    return plan


def legs_ahead(situation: Situation, plan: LivePlan, worker: Worker, ground: Ground) -> list[Leg]:
    """The start of their route. A stretcher team's goes by each victim's post."""
    victims, posts = (
        {each.id: each.location for each in some} for some in (situation.victims, situation.posts)
    )
    stops = [worker.location]
    for victim in plan.routes[worker.name][:_LEGS_AHEAD]:
        stops.append(victims[victim])
        if worker.job == CARRY and victim in plan.assignments:
            stops.append(posts[plan.assignments[victim]])
    return ground.legs(pairwise(stops[: _LEGS_AHEAD + 1]))
