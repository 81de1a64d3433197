"""What needs a member's attention now. Each alert has an `id` that stays the same while it lasts."""

from collections.abc import Iterator
from typing import TypedDict, Unpack

from ndnapp.base.clock import day_of
from ndnapp.chat.presence import presences
from ndnapp.chat.support import support_asked_of
from ndnapp.ledger.closing import unseen_at_the_end
from ndnapp.ledger.fields import place_fields
from ndnapp.ledger.incident import Incident, State
from ndnapp.liveplan.callouts import RECALLED, callouts_in
from ndnapp.liveplan.records import claims, open_posts, post_loads
from ndnapp.responder.commands.kit import Kit
from ndnapp.responder.views import forks
from ndnapp.triage.kinship import Kinship
from ndnapp.triage.victim import OFF_THE_SCENE, Victim
from ndnapp.triage.vocabulary import CLINICIANS
from ndnapp.warning.board import InForce, kind_of


class Particulars(TypedDict, total=False):
    warning: InForce
    by: str
    words: str
    distance_m: int | None
    lat: float | None
    lon: float | None
    request: str
    coming: list[str]
    victims: list[str]
    report: str
    post: str
    count: int
    call: int


class Alert(Particulars):
    id: str
    kind: str
    incident: str | None
    exercise: bool
    text: str


def _alert(kind: str, key: str, incident: Incident | None, text: str, **more: Unpack[Particulars]) -> Alert:
    return {
        "id": f"{kind}/{key}",
        "kind": kind,
        "incident": incident.id if incident else None,
        "exercise": bool(
            more["warning"]["exercise"] if "warning" in more else incident and incident.exercise
        ),
        "text": f"EXERCISE. {text}" if incident and incident.exercise else text,
        **more,
    }


def _what(incident: Incident) -> str:
    return f"{incident.kind} at {incident.location.lat:.5f}, {incident.location.lon:.5f}"


def _of_warning(warning: InForce) -> Alert:
    said = [
        kind_of(warning),
        warning["headline"] or warning["event"],
        warning["audience"],
        warning["instruction"],
    ]
    if warning["may_be_out_of_date"]:
        issued = f"Issued on {day_of(warning['sent'])}" if warning["sent"] else "It has no date"
        said.append(f"{issued}, and a clock is wrong, so it may be out of date")
    key = f"{warning['id']}/{warning['event']}"
    return _alert("warning", key, None, ". ".join(filter(None, said)), warning=warning)


def _of_device(kit: Kit) -> Iterator[Alert]:
    if kit.device.is_revoked:
        text = (
            "This device has been revoked. Others see the victims that it records, and it sees nothing new."
        )
        yield _alert("revoked", kit.device.replica.device.hex(), None, text)
    if kit.hears_strangers() and not kit.device.going_on():
        text = "Staff of another deployment are in reach. To work with them, ask their commander for a guest's bundle."
        yield _alert("strangers", "", None, text)


def _was_sent_to(kit: Kit, incident: Incident) -> bool:
    me = kit.device.me.name
    return me in incident.members and any(
        me in each.staff for each in callouts_in(kit.device.records(incident))
    )


def _of_colleagues(kit: Kit, incident: Incident) -> Iterator[Alert]:
    device, me, here = kit.device, kit.device.me.name, kit.device.position
    admission = incident.members[me]
    is_new_here = admission.verb == "assign" and me not in presences(device, incident)
    # One who was sent to a call answers on its card, which the dispatcher hears.
    if is_new_here and not _was_sent_to(kit, incident):
        text = f"{admission.author.name} has assigned you to the {_what(incident)}"
        yield _alert("assigned", admission.entry.hash.hex(), incident, text)
    for request in support_asked_of(device, incident):
        place, name = request.location, request.record.author.name
        where = f"at {place.lat:.5f}, {place.lon:.5f}" if place else "at an unknown position"
        yield _alert(
            "support",
            request.record.id,
            incident,
            f"{name} needs support {where}: {request.text}",
            by=name,
            words=request.text,
            distance_m=round(here.distance_m(place)) if here and place else None,
            request=request.record.id,
            coming=request.coming,
            **place_fields(place),
        )
    for message in kit.chat.messages(incident):
        if (
            me != (sender := message.record.author.name)
            and sender in incident.members
            and me not in message.read_by
        ):
            yield _alert(
                "message", message.record.id, incident, f"{sender}: {message.text or f'({message.media})'}"
            )
    for fork in forks(device, incident):
        text = f"{fork['writer']}'s device has signed two entries under one name"
        yield _alert("fork", fork["entries"][0], incident, text)
    for claim in (each for each in claims(device, incident) if each.staff == me and each.by != me):
        text = f"{claim.by} has sent you to {claim.victim}"
        yield _alert("reassigned", claim.id, incident, text, by=claim.by, victims=[claim.victim])


def _of_callouts(kit: Kit, incident: Incident) -> Iterator[Alert]:
    """Without the caller's words or place, since alerts are also shown on walls."""
    for each in callouts_in(kit.device.records(incident)):
        if kit.device.me.name in each.staff and each.step != "clear":
            if RECALLED in each.times:
                text = f"You are no longer needed at call {each.number}"
                yield _alert("recalled", each.id, incident, text, by=each.by, call=each.number)
            elif each.step == "dispatched":
                text = f"{each.by} has sent you to call {each.number}. See `callout list`"
                yield _alert("callout", each.id, incident, text, by=each.by)
            if each.news and RECALLED not in each.times:
                text = f"There is news of call {each.number}. See `callout list`"
                yield _alert("callout_news", each.news, incident, text, by=each.by, call=each.number)


def _about(kind: str, incident: Incident, victims: list[Victim], text: str) -> Iterator[Alert]:
    """One for all of them, which is new whenever they have a new record."""
    if victims:
        ids, latest = sorted(each.id for each in victims), max(each.history[-1].order for each in victims)
        named = ", ".join(
            f"{v.id} ({v.category or 'unassessed'})" for v in sorted(victims, key=lambda v: v.id)[:5]
        )
        more = f" and {len(ids) - 5} more" * (len(ids) > 5)
        yield _alert(kind, latest[1].hex(), incident, text.format(named + more), victims=ids, count=len(ids))


def _of_victims(kit: Kit, incident: Incident) -> Iterator[Alert]:
    register = kit.casebook.register(incident)
    flagged = [each for each in register.victims.values() if each.doubted or each.unread or each.sightings]
    text = "Records of {} are by someone who has been removed or revoked. Assess them again."
    yield from _about("doubted", incident, [each for each in flagged if each.doubted], text)
    text = "Records of {} say more than this release understands. Assess them again, and upgrade."
    yield from _about("unread", incident, [each for each in flagged if each.unread], text)
    text = "The tag of {} may be on two people. Look at both, then `triage split` or `triage merge`."
    yield from _about("shared_tag", incident, [each for each in flagged if each.sightings], text)
    text = "{} have one paper tag's number. Merge them if they are one person, or correct the number."
    yield from _about("same_paper_tag", incident, register.sharing_paper_tags(), text)
    if kit.device.me.role in (*CLINICIANS, "commander"):
        text = "A clinician must assess {}, found not breathing."
        yield from _about(
            "not_breathing", incident, [e for e in register.victims.values() if e.not_breathing], text
        )
    if count := register.unreadable:
        text = f"{count} records of victims cannot be read by this release. Upgrade it."
        yield _alert("unreadable", f"{incident.id}/{count}", incident, text, count=count)
    replica, locked = kit.device.replica, kit.device.records(incident).locked
    # A member's key is on its way. Someone who is out may never learn whom to send theirs to.
    if count := sum(
        replica.author(replica.graph.entries[each]).holder not in incident.members for each in locked
    ):
        text = (
            f"{count} entries by someone who is no longer a member cannot be opened, and may be of victims."
        )
        yield _alert("unreadable", f"{incident.id}/locked/{count}", incident, text, count=count)
    loads = post_loads(kit.casebook, incident)
    for post in open_posts(kit.device, incident).values():
        if post.capacity is not None and (count := loads[post.id]) > post.capacity:
            text = f"The post {post.id} has room for {post.capacity}, and {count} are there or on their way"
            yield _alert(
                "post_full", f"{incident.id}/{post.id}/{count}", incident, text, post=post.id, count=count
            )


def _of_reports(incident: Incident) -> Iterator[Alert]:
    for name in incident.strays:
        place = incident.reports[name].location
        text = (
            f"The report {name}, {place.distance_m(incident.location):,.0f} m away, has joined this incident. "
            f"Say `incident keep`, or `incident split {name}`."
        )
        yield _alert("report", name, incident, text, report=name, lat=place.lat, lon=place.lon)


def _after_the_end(kit: Kit, incident: Incident) -> Iterator[Alert]:
    if incident.exercise or not (unseen := unseen_at_the_end(kit.device, incident)):
        return
    kit.alert_watch.again(incident)
    kinship = Kinship(incident, kit.device.ledger.by_report)
    elsewhere = {report for each in kit.device.mine() for report in each.reports}
    victims = [
        victim
        for victim in kit.casebook.register(incident).victims.values()
        if victim.stage not in OFF_THE_SCENE
        and any(each.hash in unseen for each in victim.standing)
        and kinship.homes(victim).isdisjoint(elsewhere)
    ]
    text = "News of {} has come since the incident was closed. Say `incident reopen`, or close it again."
    yield from _about("after_close", incident, victims, text)


def alerts_for(kit: Kit, language: str) -> Iterator[Alert]:
    """While a dispatcher waits for an answer, there is nothing else to accept. Real ones come first."""
    alerts = sorted(_all(kit, language), key=lambda each: each["exercise"])
    sent = [each["exercise"] for each in alerts if each["kind"] == "callout"]
    # An exercise's callout hides nothing that is real.
    return (e for e in alerts if not (e["kind"] == "assigned" and any(e["exercise"] or not s for s in sent)))


def _all(kit: Kit, language: str) -> Iterator[Alert]:
    device, me, here = kit.device, kit.device.me, kit.device.position
    yield from map(_of_warning, kit.warnings.in_force(device.replica.clock(), here, language))
    yield from _of_device(kit)
    for incident in sorted(kit.alert_watch.due(), key=lambda each: each.reports[each.id].act.entry.order):
        if incident.state == State.INACTIVE:
            yield from _after_the_end(kit, incident) if me.name in incident.members else ()
            continue
        may_ratify = incident.state == State.CREATED and incident.founders - {me.name} and incident.admits(me)
        if (
            may_ratify
            and not me.is_guest
            and here
            and incident.is_near(here)
            and not _was_sent_to(kit, incident)
        ):
            text = f"{incident.generator.name} reports a {_what(incident)}. Can you confirm it?"
            yield _alert("ratify", incident.id, incident, text)
        if me.name in incident.members:
            yield from _of_callouts(kit, incident)
            yield from _of_colleagues(kit, incident)
            yield from _of_victims(kit, incident)
            yield from _of_reports(incident) if incident.is_managed_by(me) else ()
        elif me.name in incident.served and not device.is_revoked:
            text = f"You are no longer in the {_what(incident)}. Its members still see the victims whom you recorded."
            yield _alert("removed", incident.id, incident, text)
