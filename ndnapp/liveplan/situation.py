"""What the log says now, as the input of a plan. Equal entries give equal situations, at any one time."""

from collections import Counter
from typing import NamedTuple

from ndnapp.chat.presence import presences
from ndnapp.geo.location import Location
from ndnapp.ledger.incident import Incident
from ndnapp.liveplan.attendance import Attendance
from ndnapp.liveplan.care import needs_care
from ndnapp.liveplan.records import claims, given_up, open_posts
from ndnapp.planning.field import Casualty, Post
from ndnapp.triage.casebook import Casebook
from ndnapp.triage.vocabulary import BEARERS, CLINICIANS

CARE, CARRY = "care", "carry"
JOBS = dict.fromkeys((*CLINICIANS, "firefighter", "rescuer"), CARE) | dict.fromkeys(BEARERS, CARRY)


class Worker(NamedTuple):
    name: str
    job: str
    location: Location
    is_treating: bool
    target: str | None = None  # The victim that they have claimed.
    post: str | None = None
    is_stale: bool = False  # Of that claim.
    beaten_by: str | None = None  # Who claimed their victim first.
    given_up: frozenset[str] = frozenset()
    is_clinician: bool = False


class Situation(NamedTuple):
    victims: tuple[Casualty, ...]  # On the field, and not yet at a post.
    need_care: frozenset[str]
    need_carrying: frozenset[str]
    unlocated: tuple[str, ...]
    workers: tuple[Worker, ...]
    posts: tuple[Post, ...]  # With the room that they have left.
    need_a_clinician: frozenset[str] = frozenset()

    def is_for(self, worker: Worker, victim: str) -> bool:
        """Whether the plan may offer them."""
        is_beyond_them = worker.job == CARE and victim in self.need_a_clinician and not worker.is_clinician
        return victim not in worker.given_up and not is_beyond_them


def situation_of(casebook: Casebook, incident: Incident) -> Situation:
    device, register = casebook.device, casebook.register(incident)
    waiting = [each for _, each in sorted(register.victims.items()) if each.stage in ("found", "in_care")]
    # Someone who has not been assessed may be the worst of all.
    unconfirmed = frozenset(each.id for each in waiting if each.not_breathing)
    victims = [
        Casualty(each.id, each.location, "red" if each.id in unconfirmed else each.category or "red")
        for each in waiting
        if each.location
    ]
    attendance = Attendance(device, incident)
    needs = {
        CARE: frozenset(
            each.id for each in waiting if each.location and needs_care(each, attendance.gave_care)
        ),
        CARRY: frozenset(each.id for each in victims if each.category in ("red", "yellow", "grey")),
    }
    staff, posts = device.ledger.staff, open_posts(device, incident)
    declined = given_up(device, incident)
    workers = {
        name: Worker(
            name,
            JOBS[staff[name].role],
            each.location,
            each.state == "treating",
            given_up=frozenset(register.by_tag[tag].id for tag in declined[name] if tag in register.by_tag),
            is_clinician=staff[name].role in CLINICIANS,
        )
        for name, each in sorted(presences(device, incident).items())
        if name in staff and staff[name].role in JOBS and each.location and each.state != "away"
        if attendance.is_present(name)
    }
    holders: dict[tuple[str, str], str] = {}
    for claim in claims(device, incident):
        worker, victim = workers.get(claim.staff), register.by_tag.get(claim.victim)
        if worker and victim and victim.id in needs[worker.job]:
            if (holder := holders.setdefault((worker.job, victim.id), worker.name)) != worker.name:
                workers[worker.name] = worker._replace(beaten_by=holder)
            else:
                post = claim.post if claim.post in posts else None
                workers[worker.name] = worker._replace(target=victim.id, post=post, is_stale=claim.is_stale)
    # A stretcher team that has reached someone is taking them to the post.
    on_the_move = {each.target for each in workers.values() if each.job == CARRY and each.is_treating}
    awaited = {each.target for each in workers.values() if each.job == CARE}
    taken = Counter(each.place for each in register.victims.values() if each.stage == "at_post")
    taken.update(each.post for each in workers.values() if each.post)
    return Situation(
        tuple(victims),
        needs[CARE] - (on_the_move - awaited),
        needs[CARRY],
        tuple(each.id for each in waiting if not each.location),
        tuple(workers.values()),
        tuple(p._replace(capacity=p.capacity and max(p.capacity - taken[p.id], 0)) for p in posts.values()),
        unconfirmed,
    )
