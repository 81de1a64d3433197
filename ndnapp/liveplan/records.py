"""Posts and claims, as records in the log."""

from collections import Counter, defaultdict
from contextlib import suppress
from typing import NamedTuple

from ndnapp.base.errors import InputError
from ndnapp.ledger.device import Device
from ndnapp.ledger.fields import Fields, encode_fields
from ndnapp.ledger.incident import Incident
from ndnapp.liveplan.attendance import LAPSE_SECONDS
from ndnapp.net.names import check_name
from ndnapp.planning.field import Post
from ndnapp.triage.casebook import Casebook

_MOST_POSTS = 100
_CLAIM_SECONDS = 3 * LAPSE_SECONDS


class Claim(NamedTuple):
    staff: str
    victim: str
    post: str  # Where a stretcher team is taking them.
    by: str  # A manager, if not they themselves.
    id: str
    is_stale: bool  # It gives way to any other.


def _read_post(fields: Fields) -> Post:
    capacity = int(fields.number("capacity", 0, 1e6)) if "capacity" in fields else None
    return Post(check_name(fields.text("name"), "a post's name", 100), fields.location(), capacity)


def open_posts(device: Device, incident: Incident) -> dict[str, Post]:
    posts: dict[str, Post] = {}
    for record in device.records(incident).ordered("post"):
        if record.is_by_manager(incident):
            with suppress(InputError):
                if record.fields.flag("closed"):
                    posts.pop(record.fields.text("name"), None)
                elif (post := _read_post(record.fields)).id in posts or len(posts) < _MOST_POSTS:
                    posts[post.id] = post
    return dict(sorted(posts.items()))


def write_post(device: Device, incident: Incident, fields: dict[str, object]) -> None:
    if not incident.is_managed_by(device.me):
        raise InputError(
            "only its founder, or a commander in it, may place and close posts", code="not_in_charge"
        )
    posts = open_posts(device, incident)
    if fields.get("closed"):
        if fields["name"] not in posts:
            raise InputError(f"no post is called {fields['name']}", code="no_post", name=str(fields["name"]))
    elif _read_post(Fields(fields)).id not in posts and len(posts) >= _MOST_POSTS:
        raise InputError(
            f"an incident has at most {_MOST_POSTS} posts", code="too_many_posts", most=_MOST_POSTS
        )
    device.write(incident, "post", encode_fields(fields))


def claims(device: Device, incident: Incident) -> list[Claim]:
    """Each member's latest, unless given up, taken away or lapsed. Of two on one victim, the first listed wins."""
    records, latest, now = device.records(incident), dict[str, Claim](), device.replica.clock()
    orders = [each for each in records.of_kind["order"] if each.is_by_manager(incident)]
    for record in sorted([*records.of_kind["claim"], *orders], key=lambda each: each.entry.order):
        name, fields, age = record.author.name, record.fields, abs(now - record.entry.written_at)
        with suppress(InputError):
            if record.kind == "order":
                for each in fields.texts("relieved"):
                    if each in latest and latest[each].victim in fields.texts("tags"):
                        del latest[each]
                name = fields.text("staff")
            latest.pop(name, None)
            if age < _CLAIM_SECONDS:
                victim, post = fields.text("victim"), fields.text("post", "")
                latest[name] = Claim(name, victim, post, record.author.name, record.id, age >= LAPSE_SECONDS)
    return sorted(latest.values(), key=lambda each: (each.is_stale, each.by == each.staff))


def post_loads(casebook: Casebook, incident: Incident) -> Counter[str]:
    """Those who are at each post, or are being carried there."""
    register = casebook.register(incident)
    coming = {
        victim.id: each.post
        for each in reversed(claims(casebook.device, incident))
        if each.post and (victim := register.by_tag.get(each.victim)) and victim.stage in ("found", "in_care")
    }
    return Counter(
        [*(each.place for each in register.victims.values() if each.stage == "at_post"), *coming.values()]
    )


def given_up(device: Device, incident: Incident) -> dict[str, set[str]]:
    """By member, the tags of those whom they have lately given up and not claimed again."""
    tags, now = defaultdict[str, set[str]](set), device.replica.clock()
    for record in device.records(incident).ordered("claim"):
        with suppress(InputError):
            tags[record.author.name].discard(record.fields.text("victim", ""))
            if "gave_up" in record.fields and abs(now - record.entry.written_at) < LAPSE_SECONDS:
                tags[record.author.name].add(record.fields.text("gave_up"))
    return tags


def write_claim(
    device: Device,
    incident: Incident,
    victim: str | None,
    post: str | None = None,
    gave_up: str | None = None,
) -> None:
    """With no victim, it ends the last."""
    device.write(incident, "claim", encode_fields({"victim": victim, "post": post, "gave_up": gave_up}))
