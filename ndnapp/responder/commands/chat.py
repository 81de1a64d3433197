"""Talking with the other members, and telling them where one is."""

from typing import TypedDict

from ndnapp.base.errors import InputError, NdnappError
from ndnapp.base.spelling import as_listed
from ndnapp.base.storage import from_text, to_text
from ndnapp.chat import presence
from ndnapp.chat import support as requests
from ndnapp.chat.messages import media_of
from ndnapp.exchange.photos import fit_to_show
from ndnapp.ledger import checkpoints
from ndnapp.ledger.fields import Place, place_fields
from ndnapp.responder import views
from ndnapp.responder.commands.kit import Kit, Point, command
from ndnapp.responder.views import MessageView


class Shared(Place):
    shared_with: list[str]


class Near(TypedDict):
    near: list[str]
    not_on_the_roster: list[str]


class Alerted(TypedDict):
    alerted: list[str]


class Request(Place, Alerted):
    id: str
    coming: list[str]
    cleared_by: str | None
    by: str
    at: int
    text: str


class Requests(TypedDict):
    requests: list[Request]


class Sent(TypedDict):
    id: str
    recipients: list[str]


class Messages(TypedDict):
    messages: list[MessageView]


class Attachment(TypedDict):
    data: str
    suffix: str


@command
def here(kit: Kit, at: Point | None = None, state: str | None = None) -> Shared:
    from ndnapp.responder.commands import plans  # Slow to import.

    place = kit.move_to(at)
    going_on = [each.id for each in kit.device.going_on()]
    for each in going_on:
        presence.share_presence(kit.device, kit.device.incident(each), state)
        plans.follow_state(kit, kit.device.incident(each), state)
    return {**place_fields(place), "shared_with": going_on}


@command
def near_(kit: Kit, incident: str | None = None) -> Near:
    """It also starts a roll call, so asking again after ROLL_CALL_SECONDS tells who is really there."""
    found = near(kit, incident)
    kit.call_roll()
    return found


def near(kit: Kit, incident: str | None = None) -> Near:
    """It sends nothing, so a page may poll it."""
    if not kit.near:
        raise NdnappError("beacons need `ndnapp responder` to be running")
    members, heard = kit.device.incident(incident).members, kit.near()
    return {"near": sorted(heard & members.keys()), "not_on_the_roster": sorted(heard - members.keys())}


@command
def support(
    kit: Kit, text: str = "", at: Point | None = None, cancel: bool = False, incident: str | None = None
) -> Alerted:
    found = kit.device.incident(incident)
    if cancel:
        requests.cancel_support(kit.device, found)
        return {"alerted": []}
    kit.move_to(at)
    return {"alerted": requests.request_support(kit.device, found, text)}


def request_view(request: requests.Support) -> Request:
    return {
        "id": request.record.id,
        "by": request.record.author.name,
        "at": request.record.entry.written_at,
        "text": request.text,
        "alerted": request.alerted,
        "coming": request.coming,
        "cleared_by": request.cleared_by,
        **place_fields(request.location),
    }


@command
def support_requests(kit: Kit, incident: str | None = None) -> Requests:
    return {"requests": list(map(request_view, requests.open_requests(kit.device, kit.joined(incident))))}


@command
def answer_support(kit: Kit, request: str, answer: str, incident: str | None = None) -> Requests:
    """A request is named by its id, or by who made it."""
    waiting = requests.open_requests(kit.device, found := kit.joined(incident))
    name = as_listed(request, found.members)
    if not (
        meant := next((e for e in waiting if request == e.record.id or name == e.record.author.name), None)
    ):
        raise InputError(f"{request} has no open request for support", code="no_request")
    requests.answer_support(kit.device, found, meant, answer)
    return support_requests(kit, incident)


@command
def send(
    kit: Kit,
    text: str = "",
    to: str | None = None,
    role: str | None = None,
    reply_to: str | None = None,
    attachment: str | None = None,
    incident: str | None = None,
) -> Sent:
    data = None if attachment is None else fit_to_show(from_text(attachment))
    entry, recipients = kit.chat.send(
        kit.device.incident(incident), text, to=to, role=role, reply_to=reply_to, attachment=data
    )
    return {"id": entry.hash.hex(), "recipients": recipients}


@command
def messages(kit: Kit, incident: str | None = None, mark_read: bool = True) -> Messages:
    found = kit.device.incident(incident)
    final = checkpoints.final_entries(kit.device, found)
    listed = [views.message_view(kit.device, each, final) for each in kit.chat.messages(found)]
    if mark_read and kit.device.me.name in found.members:
        kit.chat.acknowledge(found, read=True)
    return {"messages": listed}


@command
def attachment(kit: Kit, message: str, incident: str | None = None, by_radio: bool = False) -> Attachment:
    """With `by_radio`, one that has not come may cross a radio from now on."""
    found = kit.chat.find(kit.device.incident(incident), message)
    if by_radio:
        kit.device.replica.logs.asked_for.add(found.record.entry.attachment)
    data = kit.chat.attachment(found)
    return {"data": to_text(data), "suffix": media_of(data)[1]}
