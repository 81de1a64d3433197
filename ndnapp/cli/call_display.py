"""What the caller sees."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ndnapp.call.caller.call import Call, State
from ndnapp.call.conversation.transcript import Message, MessageKind
from ndnapp.call.office.views import SHOWN_KINDS
from ndnapp.cli.common import printable, warning_words
from ndnapp.cli.conversation import message_text, save_photo

log = logging.getLogger(__name__)
_WORDS = {
    State.QUEUED: "Queued: it has not left this device yet.",
    State.SENT: "Sent: no office has it yet. Still trying.",
    State.RECEIVED: "Received by the office {office}.",
    State.READ: "Read by a dispatcher at {office}.",
}

if TYPE_CHECKING:
    from ndnapp.warning.board import InForce


def _about(seconds: float) -> str:
    minutes = round(seconds / 60)
    return f"about {minutes} minutes" if minutes > 1 else "about a minute" if minutes else "under a minute"


class CallDisplay:
    def __init__(self, call: Call, as_json: bool, photo_folder: Path) -> None:
        """With `as_json`, these lines go to standard error, and leave the output to the summary."""
        self._call, self.as_json, self._photo_folder = call, as_json, photo_folder
        self._headline, self._has_warned_of_no_place = "", False
        self._warned: list[str] = []
        self._shown: dict[int, str] = {}

    def _say(self, line: str) -> None:
        click.echo(printable(line), err=self.as_json)

    def warn(self, warnings: list["InForce"]) -> None:
        lines = list(map(warning_words, warnings))
        for line in lines:
            if line not in self._warned:
                self._say(line)
        for line in self._warned:
            if line not in lines:
                self._say(f"No longer in force: {line}")
        self._warned = lines

    def invite(self) -> None:
        self.update()
        self._say("Type to write to the dispatcher, or /photo FILE. After Ctrl-C, --resume brings you back.")

    def update(self) -> None:
        answer = self._call.record.answer
        headline = _WORDS[self._call.state].format(office=answer.office if answer else "")
        if self._call.is_unseen:
            headline += " No dispatcher there has seen it yet, so the backup offices are being asked too."
        if (seconds := self._call.radio_wait) is not None:
            headline += f" Waiting for the radio: {_about(seconds)}."
        if headline != self._headline:
            self._say(headline)
            self._headline = headline
        if self._call.is_placeless and not self._has_warned_of_no_place:
            self._has_warned_of_no_place = True
            self._say(
                "NO LOCATION: there is no fix, and no carrier here. Only an office of last resort can take "
                "this call, if there is one. If you can, call again with --at LAT,LON."
            )
        for message in self._messages():
            if message.outgoing:
                line = f"You ({self._call.state_of(message)}): {message_text(message)}"
                if line != self._shown.get(message.id):
                    self._say(line)
                self._shown[message.id] = line
            elif message.id not in self._shown:
                self._shown[message.id] = ""
                self._show_incoming(message)

    def _messages(self) -> list[Message]:
        return [each for each in self._call.messages() if each.kind in SHOWN_KINDS]

    def _show_incoming(self, message: Message) -> None:
        if message.kind == MessageKind.CALLBACK:
            click.echo("\a", nl=False, err=True)
            self._say("THE OFFICE IS CALLING YOU BACK. Please write an answer.")
        elif message.kind == MessageKind.CLOSE:
            self._say("The office has ended the call.")
        else:
            self._say(f"Dispatcher: {message_text(message)}")
        if message.kind == MessageKind.PHOTO_WAITS:
            self._say("Type /ask to have it sent anyway.")
        if message.kind == MessageKind.PHOTO:
            try:
                self._say(
                    f"It is in {save_photo(message, self._photo_folder, self._call.record.id.hex()[:8])}"
                )
            except OSError as error:
                log.warning("cannot save the photo: %s", error)

    def summary(self) -> dict[str, Any]:
        record = self._call.record
        return {
            "id": record.id.hex(),
            "state": self._call.state.name.lower(),
            "office": record.answer.office if record.answer else None,
            "confirmed": record.confirmed,
            "whole": record.is_settled,
            "unseen": self._call.is_unseen,
            "ended": record.ended,
            "radio_wait_s": self._call.radio_wait,
        }
