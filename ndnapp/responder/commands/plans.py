"""Posts, and whom to reach next."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from typing import TypedDict

from ndnapp.base.errors import InputError
from ndnapp.base.spelling import as_listed
from ndnapp.chat.presence import presences, share_presence
from ndnapp.geo.location import Location
from ndnapp.ledger.fields import Place, encode_fields, place_fields
from ndnapp.ledger.incident import Incident
from ndnapp.liveplan.attendance import LAPSE_SECONDS, Attendance
from ndnapp.liveplan.ground import By, Leg
from ndnapp.liveplan.live_plan import LivePlan, legs_ahead, solve
from ndnapp.liveplan.records import claims, open_posts, write_claim, write_post
from ndnapp.liveplan.situation import CARE, CARRY, JOBS, Situation, Worker, situation_of
from ndnapp.maps.addresses import Whereabouts, whereabouts
from ndnapp.planning.field import Casualty
from ndnapp.responder.commands.kit import Kit, Point, command
from ndnapp.responder.commands.streets import MapUse, ground_for, map_use
from ndnapp.responder.victim_views import VictimSummary, victim_summary
from ndnapp.triage.casebook import about

_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


class Way(Place):
    distance_m: int
    bearing_deg: int
    direction: str


class Stop(Way, Whereabouts):
    id: str
    category: str


class WayToPost(Way):
    name: str


class Walk(TypedDict):
    distance_m: int
    by: By
    line: list[list[float]]  # Latitude, longitude.


class Trip(TypedDict):
    job: str
    next: Stop | None
    claimed: bool
    arrived: bool
    reached: str | None
    treating: str | None
    victim: VictimSummary | None  # The one who is being treated, or else the next.
    given_up: list[Stop]  # By us, and still waiting.
    post: WayToPost | None
    route: list[Stop]
    beaten_by: str | None
    unlocated: list[str]
    unplaced: list[str]
    walks: list[Walk]
    map: MapUse


class PostView(Place):
    name: str
    capacity: int | None
    present: int


class Posts(TypedDict):
    posts: list[PostView]
    at_unlisted_posts: dict[str, int]  # By the name that was given, which may be empty or a closed post's.


class Plan(TypedDict):
    routes: dict[str, list[str]]
    assignments: dict[str, str]
    unplaced: list[str]
    claims: dict[str, str]
    unattended: list[
        str
    ]  # Everyone who could go has given them up, or they need a clinician and none is at work.
    unlocated: list[str]
    walks: dict[str, list[Walk]]
    map: MapUse


def _way(origin: Location, end: Location) -> Way:
    bearing = origin.bearing(end)
    return {
        **place_fields(end),
        "distance_m": round(origin.distance_m(end)),
        "bearing_deg": round(bearing) % 360,
        "direction": _COMPASS[round(bearing / 45) % 8],
    }


def _walk(leg: Leg) -> Walk:
    return {
        "distance_m": round(leg.metres),
        "by": leg.by,
        "line": [[each.lat, each.lon] for each in leg.line],
    }


async def _walks(
    kit: Kit, incident: Incident, situation: Situation, plan: LivePlan, workers: Sequence[Worker]
) -> dict[str, list[Walk]]:
    ground = ground_for(kit, incident)
    return await asyncio.to_thread(
        lambda: {each.name: list(map(_walk, legs_ahead(situation, plan, each, ground))) for each in workers}
    )


async def _planned(kit: Kit, incident: Incident) -> tuple[Situation, LivePlan]:
    situation, ground = situation_of(kit.casebook, incident), ground_for(kit, incident)
    return situation, await asyncio.to_thread(solve, situation, ground)  # So that sync goes on meanwhile.


def _report_in(kit: Kit, incident: Incident, has_moved: bool = False) -> None:
    """Asking shows that they are at work, so that their position does not lapse."""
    before = presences(kit.device, incident).get(kit.device.me.name)
    if has_moved or (before and abs(kit.device.replica.clock() - before.written_at) > LAPSE_SECONDS / 3):
        share_presence(kit.device, incident, None)


def _us(kit: Kit, situation: Situation) -> Worker:
    me = kit.device.me
    if me.role not in JOBS:
        raise InputError(
            f"a {me.role} gets no route; only these do: {', '.join(JOBS)}", code="role_has_no_route"
        )
    if not (worker := next((each for each in situation.workers if each.name == me.name), None)):
        raise InputError("you are away, or have not said where you are; give your position", code="away")
    return worker


@command
def posts(kit: Kit, incident: str | None = None) -> Posts:
    found = kit.joined(incident)
    present = Counter(v.place for v in kit.casebook.register(found).victims.values() if v.stage == "at_post")
    listed = open_posts(kit.device, found)
    return {
        "at_unlisted_posts": {name: count for name, count in sorted(present.items()) if name not in listed},
        "posts": [
            {
                "name": p.id,
                **place_fields(p.location),
                "capacity": p.capacity,
                "present": present[p.id],
            }
            for p in listed.values()
        ],
    }


@command
def place_post(
    kit: Kit,
    name: str,
    at: Point,
    capacity: int | None = None,
    incident: str | None = None,
    unlimited: bool = False,
    is_new: bool = False,
) -> Posts:
    """A post that is moved keeps its capacity, unless it is given another or is made `unlimited`."""
    listed = open_posts(kit.device, kit.joined(incident))
    if before := listed.get(name := as_listed(name, listed)):
        if is_new and (before.location.lat, before.location.lon, before.capacity) != (at[0], at[1], capacity):
            raise InputError(f"there is a post called {name} already", code="post_exists", name=name)
        capacity = before.capacity if capacity is None and not unlimited else capacity
    fields = {"name": name, "lat": at[0], "lon": at[1], "capacity": capacity}
    write_post(kit.device, kit.joined(incident), fields)
    return posts(kit, incident)


@command
def close_post(kit: Kit, name: str, incident: str | None = None) -> Posts:
    name = as_listed(name, open_posts(kit.device, kit.joined(incident)))
    write_post(kit.device, kit.joined(incident), {"name": name, "closed": True})
    return posts(kit, incident)


@command
async def plan(kit: Kit, incident: str | None = None) -> Plan:
    situation, made = await _planned(kit, found := kit.joined(incident))
    claimed = {each.name: each.target for each in situation.workers if each.target}
    return {
        "routes": made.routes,
        "assignments": made.assignments,
        "unplaced": made.unplaced,
        "claims": claimed,
        "unattended": sorted(
            victim
            for job, needy in ((CARE, situation.need_care), (CARRY, situation.need_carrying))
            if (team := [each for each in situation.workers if each.job == job])
            for victim in needy
            if not any(each.target == victim or situation.is_for(each, victim) for each in team)
        ),
        "unlocated": list(situation.unlocated),
        "walks": await _walks(kit, found, situation, made, situation.workers),
        "map": map_use(kit, found),
    }


@command
async def reassign(kit: Kit, victim: str, to: str | None = None, incident: str | None = None) -> Plan:
    """With nobody to send, it frees the victim of every claim."""
    found = kit.joined(incident)
    if not found.is_managed_by(kit.device.me):
        raise InputError("only its founder, or a commander in it, may reassign", code="not_in_charge")
    situation, before = await _planned(kit, found)
    known, staff = kit.casebook.register(found).find(victim), kit.device.ledger.staff
    to = to and as_listed(to, staff)
    job = next((each.job for each in situation.workers if each.name == to), None)
    if to and not job:
        raise InputError(
            f"{to} gets no route: they are away, silent, not in this incident, or have given no position",
            code="cannot_be_sent",
            name=str(to),
        )
    if job and known.id not in (situation.need_care if job == CARE else situation.need_carrying):
        raise InputError(f"{known.id} is not waiting for a {staff[to or ''].role}", code="not_waiting")
    claimants = (each.staff for each in claims(kit.device, found) if each.victim in known.tags)
    relieved = [
        name for name in claimants if not job or (name in staff and JOBS.get(staff[name].role) == job)
    ]
    order = {"victim": known.id, "tags": known.tags, "staff": to, "relieved": relieved}
    post = before.assignments.get(known.id) if job == CARRY else None
    kit.device.write(found, "order", encode_fields({**order, "post": post}))
    return await plan(kit, incident)


def _in_our_care(kit: Kit, incident: Incident) -> str | None:
    """A medic's claim ends on arrival, so the route already leads to someone else."""
    register, me = kit.casebook.register(incident), kit.device.me.name
    visits = (each for each in register.events.values() if each.stage == "in_care" and each.author.name == me)
    visit = max(visits, key=lambda each: each.order, default=None)
    if visit and visit.tag in register.by_tag and Attendance(kit.device, incident).is_still_at(visit):
        return register.by_tag[visit.tag].id
    return None


@command
async def next_(kit: Kit, at: Point | None = None, incident: str | None = None) -> Trip:
    found = kit.joined(incident)
    kit.move_to(at)
    _report_in(kit, found, has_moved=bool(at))
    situation, plan = await _planned(kit, found)
    worker, victims = _us(kit, situation), {each.id: each for each in situation.victims}
    route = [victims[each] for each in plan.routes[worker.name]]
    post = next((p for p in situation.posts if route and p.id == plan.assignments.get(route[0].id)), None)

    def stop(victim: Casualty) -> Stop:
        way = _way(worker.location, victim.location)
        return {"id": victim.id, "category": victim.category, **way, **whereabouts(kit.map, victim.location)}

    stops, needy = (
        list(map(stop, route)),
        situation.need_care if worker.job == CARE else situation.need_carrying,
    )
    treating = _in_our_care(kit, found) if worker.is_treating else None
    ahead = route[0].id if route and (worker.target or not worker.is_treating) else None
    shown = kit.casebook.register(found).by_tag.get(ahead or treating or "")
    return {
        "job": worker.job,
        "next": stops[0] if stops else None,
        "claimed": bool(worker.target),
        "arrived": worker.is_treating,
        "reached": None,
        "treating": treating,
        "victim": victim_summary(shown, kit.device.replica.clock(), kit.map) if shown else None,
        "given_up": [stop(victims[each]) for each in sorted((worker.given_up & needy) - {worker.target})],
        "post": post and {"name": post.id, **_way(route[0].location, post.location)},
        "route": stops,
        "beaten_by": worker.beaten_by,
        "unlocated": list(situation.unlocated),
        "unplaced": plan.unplaced if worker.job == CARRY else [],
        "walks": (await _walks(kit, found, situation, plan, [worker]))[worker.name],
        "map": map_use(kit, found),
    }


def _claim(kit: Kit, incident: Incident, plan: LivePlan, wanted: str | None) -> None:
    situation = situation_of(kit.casebook, incident)  # Afresh: a claim may have come while we planned.
    worker = _us(kit, situation)
    route = plan.routes.get(worker.name, [])
    if not (victim := kit.casebook.register(incident).find(wanted).id if wanted else next(iter(route), None)):
        raise InputError("nobody is waiting for you", code="nobody_waiting")
    if victim not in (situation.need_care if worker.job == CARE else situation.need_carrying):
        raise InputError(f"{victim} is not waiting for a {kit.device.me.role}", code="not_waiting")
    for other in situation.workers:
        if (other.job, other.target) == (worker.job, victim) and other is not worker and not other.is_stale:
            raise InputError(
                f"{other.name} is already going to {victim}", code="victim_taken", name=other.name
            )
    if worker.target != victim or worker.is_stale:  # A second claim would lose its place in the order.
        write_claim(
            kit.device, incident, victim, plan.assignments.get(victim) if worker.job == CARRY else None
        )


def _release(kit: Kit, incident: Incident) -> None:
    if any(each.staff == kit.device.me.name for each in claims(kit.device, incident)):
        write_claim(kit.device, incident, None)


def follow_state(kit: Kit, incident: Incident, state: str | None) -> None:
    """Someone who says that they are travelling keeps their target, and someone free or away has none."""
    if state in ("free", "away"):
        _release(kit, incident)
    elif state == "travelling" and kit.device.me.role in JOBS:
        plan = solve(situation_of(kit.casebook, incident), ground_for(kit, incident))
        if plan.routes.get(kit.device.me.name):
            _claim(kit, incident, plan, None)


@command
async def go(kit: Kit, victim: str | None = None, incident: str | None = None) -> Trip:
    _report_in(kit, kit.joined(incident))
    _, plan = await _planned(kit, kit.joined(incident))
    _claim(kit, found := kit.joined(incident), plan, victim)
    share_presence(kit.device, found, "travelling")
    return await next_(kit, incident=incident)


def _advance(kit: Kit, incident: Incident, victim: str, **fields: object) -> None:
    kit.casebook.write(incident, about(kit.casebook.register(incident).find(victim), **fields))


def _require_ours(kit: Kit, incident: Incident, meant: str | None, ours: str | None) -> None:
    """A page names the victim that it showed, since a commander may have sent us to another meanwhile."""
    known = kit.casebook.register(incident).by_tag.get(meant or "")
    if meant and ours and not (known and known.id == ours):
        raise InputError(f"your victim is now {ours}, and not {meant}", code="not_your_victim")


@command
async def arrive(kit: Kit, incident: str | None = None, victim: str | None = None) -> Trip:
    _report_in(kit, found := kit.joined(incident))
    worker = _us(kit, situation_of(kit.casebook, found))
    _require_ours(kit, found, victim, worker.target)
    if not worker.target:
        raise InputError(
            f"{worker.beaten_by} claimed them first" if worker.beaten_by else "you have claimed nobody",
            code="not_your_victim",
        )
    kit.device.position = kit.casebook.register(found).find(worker.target).location or worker.location
    _advance(kit, found, worker.target, stage="in_care")
    if worker.job == CARE:
        _release(kit, found)
    share_presence(kit.device, found, "treating")
    return {**await next_(kit, incident=incident), "reached": worker.target}


@command
async def finish(kit: Kit, incident: str | None = None, victim: str | None = None) -> Trip:
    """A stretcher team has brought its victim to the post, or anyone else has finished treating."""
    _report_in(kit, found := kit.joined(incident))
    situation, plan = await _planned(kit, found)
    worker = _us(kit, situation)
    if victim and worker.job == CARE and worker.target not in (None, victim):
        share_presence(kit.device, found, "travelling")  # They were sent on while they were still treating.
        return await next_(kit, incident=incident)
    _require_ours(kit, found, victim, worker.target)
    if worker.target and worker.job == CARRY:
        if not (post := open_posts(kit.device, found).get(plan.assignments.get(worker.target, ""))):
            raise InputError(
                f"no post has room for {worker.target}; record where you left them, as their stage",
                code="posts_full",
            )
        _advance(kit, found, worker.target, stage="at_post", place=post.id, **place_fields(post.location))
        kit.device.position = post.location
    elif worker.target:
        await arrive(kit, incident)
    _release(kit, found := kit.joined(incident))
    share_presence(kit.device, found, "free")
    return await next_(kit, incident=incident)


@command
async def release(kit: Kit, incident: str | None = None, victim: str | None = None) -> Trip:
    """The plan then offers that victim to others, and not to us."""
    found, me = kit.joined(incident), kit.device.me.name
    if claim := next((each for each in claims(kit.device, found) if each.staff == me), None):
        ours = kit.casebook.register(found).by_tag.get(claim.victim)
        _require_ours(kit, found, victim, ours.id if ours else None)
        write_claim(kit.device, found, None, gave_up=claim.victim)
    share_presence(kit.device, found, "free")
    return await next_(kit, incident=incident)
