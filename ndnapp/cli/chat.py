import time
from pathlib import Path

import click

from ndnapp.base.storage import from_text, read_bytes, to_text, write_atomically
from ndnapp.chat.beacons import ROLL_CALL_SECONDS
from ndnapp.chat.presence import STATES
from ndnapp.chat.support import ANSWERS
from ndnapp.cli.common import FILE, FOLDER, local_time, print_table, say
from ndnapp.cli.staff_common import Handle, at_option, by_radio_option, incident_option, on_device
from ndnapp.credentials.roles import ROLES
from ndnapp.log.attachments import MAX_ATTACHMENT_BYTES
from ndnapp.responder.commands import chat as chatting
from ndnapp.responder.commands.kit import Point


def _names(names: list[str] | None) -> str:
    return ", ".join(names or ()) or "nobody"


@click.group()
def chat() -> None:
    """Talk with an incident's members, and tell them where you are.

    \b
    Example:
      ndnapp chat send "Two trapped at the north stairs" --role doctor
    """


@chat.command()
@on_device
@incident_option
@click.argument("text", default="")
@click.option("--to", metavar="STAFF", help="One member. By default, everyone.")
@click.option("--role", metavar=f"[{'|'.join(ROLES)}]", help="The members with this role.")
@click.option("--reply-to", metavar="MESSAGE", help="The start of its id.")
@click.option("--attach", type=FILE, help="An image or audio file.")
def send(
    device: Handle,
    incident: str | None,
    text: str,
    to: str | None,
    role: str | None,
    reply_to: str | None,
    attach: Path | None,
) -> None:
    """Send TEXT. Other members carry it to those who are away. With --to or --role, they cannot read it."""
    if to is not None and role:
        raise click.UsageError("give --to or --role, not both")
    data = to_text(read_bytes(attach, "the attachment", MAX_ATTACHMENT_BYTES)) if attach else None
    result = device.ask(
        chatting.send, text, to=to, role=role, reply_to=reply_to, attachment=data, incident=incident
    )
    device.report(
        result, lambda sent: say(f"Message {sent['id'][:8]} is stored for {_names(sent['recipients'])}.")
    )


def _print_messages(found: chatting.Messages) -> None:
    for each in found["messages"]:
        marks = [f"re {each['reply_to'][:8]}"] if each["reply_to"] else []
        if attachment := each["attachment"]:
            marks.append(attachment["media"] + ("" if attachment["complete"] else ", still arriving"))
        if each["read_by"] is not None:
            marks.append(f"delivered to {_names(each['delivered_to'])}; read by {_names(each['read_by'])}")
        marks += ["provisional"] * each["provisional"]
        heading = (
            f"{each['id'][:8]} {local_time(each['at'])} {each['from']} to {each['to'].split(':', 1)[-1]}"
        )
        say(f"{heading} [{'; '.join(marks)}]" if marks else heading)
        say(f"  {each['text']}")


@chat.command("list")
@on_device
@incident_option
@click.option("--peek", is_flag=True, help="Do not tell the senders that you have read them.")
def list_messages(device: Handle, incident: str | None, peek: bool) -> None:
    """Show the messages that you have sent and been sent."""
    device.report(device.ask(chatting.messages, incident=incident, mark_read=not peek), _print_messages)


@chat.command()
@on_device
@incident_option
@click.argument("message")
@click.option("--into", type=FOLDER, default=".")
@by_radio_option
def save(device: Handle, incident: str | None, message: str, into: Path, by_radio: bool) -> None:
    """Save the attachment of a MESSAGE, given by the start of its id."""
    found = device.ask(chatting.attachment, message=message, incident=incident, by_radio=by_radio)
    path = into / f"message-{message}{found['suffix']}"
    write_atomically(path, from_text(found["data"]))
    device.report({"file": str(path)}, lambda _: say(f"Wrote {path}"))


@chat.command()
@on_device
@at_option("Where you are.")
@click.option("--state", type=click.Choice(STATES))
def here(device: Handle, at: Point | None, state: str | None) -> None:
    """Share your position and state with your incidents."""
    device.report(
        device.ask(chatting.here, at, state),
        lambda r: say(f"Noted, and shared with {', '.join(r['shared_with']) or 'no incident'}."),
    )


@chat.command()
@on_device
@incident_option
def near(device: Handle, incident: str | None) -> None:
    """List the staff within one hop. It calls the roll, which takes a few seconds."""

    def in_words(found: chatting.Near) -> None:
        say(f"Near: {_names(found['near'])}")
        say(f"Near, but not on this incident's roster: {_names(found['not_on_the_roster'])}")

    device.ask(chatting.near_, incident=incident)
    time.sleep(ROLL_CALL_SECONDS + 0.1)
    device.report(device.ask(chatting.near_, incident=incident), in_words)


@chat.command()
@on_device
@incident_option
@click.argument("text", default="")
@at_option("Where you are. By default, where you last said.")
@click.option("--cancel", is_flag=True, help="You no longer need it.")
def support(device: Handle, incident: str | None, text: str, at: Point | None, cancel: bool) -> None:
    """Ask for emergency support from the three nearest who are not treating."""
    result = device.ask(chatting.support, text, at, cancel, incident)
    device.report(result, lambda r: say("Cancelled." if cancel else f"Alerting {_names(r['alerted'])}."))


@chat.command()
@on_device
@incident_option
def requests(device: Handle, incident: str | None) -> None:
    """List every request for support that has not been cancelled, whoever was alerted."""
    device.report(
        device.ask(chatting.support_requests, incident=incident),
        lambda found: print_table(
            ["by", "at", "lat", "lon", "coming", ""],
            (
                [r["by"], local_time(r["at"]), r["lat"], r["lon"], ", ".join(r["coming"]), r["text"]]
                for r in found["requests"]
            ),
        ),
    )


@chat.command()
@on_device
@incident_option
@click.argument("staff")
@click.argument("reply", type=click.Choice(ANSWERS))
def answer(device: Handle, incident: str | None, staff: str, reply: str) -> None:
    """Answer the request for support that STAFF has made, or clear it for everyone."""
    device.report(device.ask(chatting.answer_support, staff, reply, incident), lambda _: say("Noted."))
