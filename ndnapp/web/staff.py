"""The responder's and the commander's pages, on one member's device or at a site."""

import asyncio
import tempfile
from collections.abc import Callable, Iterator
from functools import wraps
from pathlib import Path
from typing import Literal, TypedDict

from ndnapp.base import clock
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.storage import from_text, to_text
from ndnapp.base.troubles import Trouble
from ndnapp.base.typed import Json
from ndnapp.base.wire import mended
from ndnapp.chat import support, video
from ndnapp.credentials.roles import ROLES
from ndnapp.credentials.standing import standing_troubles
from ndnapp.ledger.fields import place_fields
from ndnapp.ledger.incident import Incident
from ndnapp.liveplan.situation import JOBS
from ndnapp.log.attachments import MAX_ATTACHMENT_BYTES
from ndnapp.responder import views
from ndnapp.responder.commands import (
    callouts,
    chat,
    exercises,
    incidents,
    plans,
    situation,
    streets,
    tags,
    transport,
    triage,
    waiting,
)
from ndnapp.responder.commands.by_name import Commands
from ndnapp.responder.commands.kit import name_of
from ndnapp.responder.victim_views import victim_summary
from ndnapp.triage import tag_forms
from ndnapp.triage.answers import QUESTIONS
from ndnapp.triage.details import DETAILS
from ndnapp.triage.files import read_victims, write_victims
from ndnapp.triage.hospitals import open_hospitals
from ndnapp.triage.importing import Imported
from ndnapp.triage.protocols import assess, question_text
from ndnapp.triage.sheets import MAX_PHOTO_BYTES, scan_photo
from ndnapp.triage.tag_id import new_id
from ndnapp.web.common import MapSearch
from ndnapp.web.options import WebOptions
from ndnapp.web.server import Route, Visitor, WebServer, upload_bytes
from ndnapp.web.sign_ins import VIEWER, SignIns

_OF_ALL_STAFF: tuple[Callable[..., object], ...] = (
    *(incidents.ratify, incidents.join, chat.here, chat.support, chat.messages, chat.attachment),
    *(callouts.answer_callout, chat.answer_support, incidents.merge, incidents.abort),
    *(triage.merge_victims, triage.split_victim, triage.replace_tag, triage.retract, triage.fhir),
    *(triage.victims, triage.retracted_victims, triage.restore_victim),
    *(triage.add_victim, triage.update_victim, triage.victim, tags.read_tag, triage.victim_photo),
    *(
        triage.queue,
        transport.add_ambulance,
        transport.remove_ambulance,
        transport.depart,
        transport.hand_over,
    ),
    *(plans.next_, plans.go, plans.arrive, plans.finish, plans.release, streets.block, streets.unblock),
)
_OF_COMMANDERS: tuple[Callable[..., object], ...] = (
    *(incidents.open_, incidents.assign, incidents.remove, incidents.update, incidents.close),
    *(incidents.keep, incidents.split, incidents.reopen, plans.place_post, plans.close_post, plans.reassign),
    *(streets.use_map, transport.set_hospital, transport.close_hospital),
    *(exercises.begin_exercise, exercises.end_exercise),
)
_OVERSEEING = ("commander", VIEWER)
_ANONYMOUS = dict.fromkeys([*DETAILS, "age_months", "photo_record"])
_MATCHES_SHOWN = 20
_MAX_TABLE_BYTES = 4_000_000


class _Record(TypedDict):
    media_type: str
    payload: str


class StaffPages(WebServer):
    """The routes. Whose device each visitor works on is for a subclass to say."""

    def __init__(self, options: WebOptions, sign_ins: SignIns) -> None:
        super().__init__(options, {"/": "responder", "/commander": "commander"}, sign_ins)
        self.routes = {
            **{name_of(each): Route(self._forward(each), ROLES) for each in _OF_ALL_STAFF},
            **{name_of(each): Route(self._forward(each), ("commander",)) for each in _OF_COMMANDERS},
            "send": Route(self._forward(chat.send), ROLES, upload_bytes(MAX_ATTACHMENT_BYTES)),
            "enter_message": Route(
                self._forward(waiting.enter_message), ROLES, upload_bytes(MAX_ATTACHMENT_BYTES)
            ),
            "enter_victim": Route(self._forward(waiting.enter_victim), ROLES, upload_bytes(MAX_PHOTO_BYTES)),
            "find_victims": Route(self._find_victims, ROLES),
            "export": Route(self._export, ROLES),
            "import": Route(self._import, ROLES, upload_bytes(_MAX_TABLE_BYTES)),
            "situation_report": Route(self._forward(situation.situation_report), _OVERSEEING),
            "state": Route(self._state, ROLES),
            "locate": Route(MapSearch(self.map).locate, ROLES),
            "search": Route(MapSearch(self.map).search, (*ROLES, VIEWER)),
            "assess": Route(self._assess, ROLES),
            "read_photo": Route(self._read_photo, ROLES, upload_bytes(MAX_PHOTO_BYTES)),
            "read_code": Route(self._read_code, ROLES),
            "read_chip": Route(self._read_chip, ROLES),
            "chip_record": Route(self._chip_record, ROLES),
            "signal": Route(self._signal, ROLES),
            "overview": Route(self._overview, _OVERSEEING),
            "plan": Route(self._forward(plans.plan), _OVERSEEING),
        }

    def _kit(self, visitor: Visitor) -> Commands:
        raise NotImplementedError

    def _forward(self, command: Callable[..., object]) -> Callable[..., object]:
        return wraps(command)(lambda visitor, /, **fields: command(self._kit(visitor), **fields))

    def _current(self, visitor: Visitor, wanted: str | None, even_closed: bool = True) -> str | None:
        """The incident that the page chose, or else our latest that is going on: a real one, if there is any."""
        if (chosen := self._kit(visitor).device.ledger.by_report.get(wanted or "")) and (
            even_closed or not chosen.ended_by
        ):
            return chosen.id
        going_on = sorted(self._kit(visitor).device.going_on(), key=lambda each: not each.exercise)
        return going_on[-1].id if going_on else None

    def _basics(self, visitor: Visitor, current: str | None) -> Json:
        me = self._kit(visitor).device.me
        return {
            "name": me.name,
            "role": visitor.role,
            "now": clock.now(),
            "troubles": list(self.troubles()),
            "current": current,
            "has_map": bool(self.map),
            "is_member": bool(current) and me.name in self._kit(visitor).device.incident(current).members,
            **incidents.list_(self._kit(visitor), everything=True),
        }

    def _state(
        self, visitor: Visitor, incident: str | None = None, language: str = "en", even_closed: bool = False
    ) -> Json:
        current = self._current(visitor, incident, even_closed)
        commands, state = self._kit(visitor), self._basics(visitor, current)
        state |= {**incidents.alerts(commands, language), "has_route": visitor.role in JOBS}
        state["callouts"] = callouts.callouts(commands)["callouts"]
        state["position"] = self._kit(visitor).device.position and place_fields(
            self._kit(visitor).device.position
        )
        if state["is_member"]:
            found = self._kit(visitor).device.incident(current)
            asked = None if found.ended_by else self._own_request(visitor, found)
            ambulances = transport.ambulances(commands, current)["ambulances"]
            state |= {
                **chat.messages(commands, current, mark_read=False),
                **(chat.near(commands, current) if commands.near else {"near": [], "not_on_the_roster": []}),
                **plans.posts(commands, current),
                **streets.blocks(commands, current),
                "hospital_names": list(open_hospitals(self._kit(visitor).device, found)),
                "ambulance_names": [e["name"] for e in ambulances if e["in_service"] and not e["aboard"]],
                "roster": views.roster(self._kit(visitor).device, found),
                "needs_support": bool(asked and not asked["cleared_by"]),
                "own_request": asked,
                "signals": video.latest_signals(commands.chat, found),
            }
        return state

    def _own_request(self, visitor: Visitor, incident: Incident) -> chat.Request | None:
        """With everyone whom it alerts, who are not listed if they are all who are free."""
        for each in support.latest_requests(self._kit(visitor).device, incident):
            if each.record.author.name == self._kit(visitor).device.me.name:
                alerted = each.alerted or support.able_to_help(self._kit(visitor).device, incident)
                return {**chat.request_view(each), "alerted": alerted}
        return None

    def _overview(self, visitor: Visitor, incident: str | None = None, language: str = "en") -> Json:
        commands, state = (
            self._kit(visitor),
            self._basics(visitor, current := self._current(visitor, incident)),
        )
        # A viewer's screen may be on a wall.
        state["alerts"] = [
            each for each in incidents.alerts(commands, language)["alerts"] if each["kind"] != "message"
        ]
        state["staff"] = sorted(self._kit(visitor).device.ledger.staff)
        if current:
            state["incident"] = incidents.show(commands, current)
            state["near"] = sorted(commands.near()) if commands.near else []
        if state["is_member"]:
            state |= {**triage.victims(commands, current), **plans.posts(commands, current)}
            state |= streets.blocks(commands, current)
            state["counts"] = triage.counts(commands, current)
            state |= {**transport.hospitals(commands, current), **transport.ambulances(commands, current)}
            state |= chat.support_requests(commands, current)
            if visitor.role == VIEWER:
                state["victims"] = [
                    {**each, **_ANONYMOUS, "known_as": [each["id"]]} for each in state["victims"]
                ]
        return state

    def _find_victims(
        self, visitor: Visitor, text: str, with_photo: bool = False, incident: str | None = None
    ) -> Json:
        everyone = self._kit(visitor).casebook.register(self._kit(visitor).joined(incident)).in_order()
        found = [
            each for each in everyone if (each.photographed or not with_photo) and each.is_found_by(text)
        ]
        return {
            "count": len(found),
            "victims": [victim_summary(v, clock.now()) for v in found[::-1][:_MATCHES_SHOWN]],
        }

    def _export(self, visitor: Visitor, incident: str | None = None) -> Json:
        return {
            "data": to_text(write_victims(triage.victims(self._kit(visitor), incident)["victims"], "csv"))
        }

    async def _import(
        self,
        visitor: Visitor,
        data: str,
        form: Literal["csv", "xlsx", "geojson", "json"],
        update: bool = False,
        incident: str | None = None,
    ) -> Imported:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, f"victims.{form}")).write_bytes(from_text(data))
            try:
                rows = await asyncio.to_thread(read_victims, path)
                return triage.import_victims(self._kit(visitor), rows, update, incident)
            except InputError as error:
                cause = str(error).replace(str(path), "the file")
                raise InputError(cause, code="bad_table", cause=cause) from None

    def _assess(self, _: Visitor, protocol: str, answers: Json) -> Json:
        """With an id for a new victim, so that saving twice cannot make two."""
        result = assess(protocol, answers, ask_all=True)
        name = result.next
        question = name and {**QUESTIONS[name]._asdict(), "text": question_text(result.protocol, name)}
        return {**result._asdict(), "question": question, "new_tag": new_id()}

    async def _read_photo(self, visitor: Visitor, photo: str, incident: str | None = None) -> tags.TagReading:
        data = await asyncio.to_thread(scan_photo, from_text(photo))
        return tags.read_tag(self._kit(visitor), to_text(data), incident=incident)

    def _read_code(self, visitor: Visitor, text: str, incident: str | None = None) -> tags.TagReading:
        """A QR tag that the browser has decoded."""
        return tags.read_tag(self._kit(visitor), to_text(mended(text).encode()), incident=incident)

    def _read_chip(
        self, visitor: Visitor, media_type: str, payload: str, chip: str, incident: str | None = None
    ) -> tags.TagReading:
        """Web NFC gives and takes records, not whole messages."""
        message = tag_forms.wrap(mended(media_type).encode(), from_text(payload))
        return tags.read_tag(self._kit(visitor), to_text(message), chip=chip, incident=incident)

    def _require_own_chip(self, holds: _Record, own_tags: list[str]) -> None:
        """Another id is refused even if it cannot be verified: its victim may be unknown only to us."""
        try:
            held = tag_forms.parse(
                tag_forms.wrap(mended(holds["media_type"]).encode(), from_text(holds["payload"]))
            ).id
        except DecodeError:
            return
        if held not in own_tags:
            raise InputError(f"this chip is on {held}, so it was not written", code="chip_in_use", tag=held)

    def _chip_record(
        self,
        visitor: Visitor,
        victim: str,
        chip: str,
        holds: _Record | None = None,
        incident: str | None = None,
    ) -> Json:
        if holds:
            self._require_own_chip(holds, triage.victim(self._kit(visitor), victim, incident)["tags"])
        made = tags.write_tag(self._kit(visitor), victim, chip=chip, incident=incident)
        media_type, payload = tag_forms.unwrap(from_text(made["ndef"]))
        return {"media_type": media_type.decode(), "payload": to_text(payload)}

    def _signal(
        self, visitor: Visitor, to: str, call: str, step: str, sdp: str = "", incident: str | None = None
    ) -> Json:
        video.send_signal(
            self._kit(visitor).chat,
            self._kit(visitor).device.incident(incident),
            to,
            call=call,
            step=step,
            sdp=sdp,
        )
        return {}


class StaffServer(StaffPages):
    """On one member's own device."""

    def __init__(self, options: WebOptions, sign_ins: SignIns, commands: Commands) -> None:
        super().__init__(options, sign_ins)
        self._commands, self._device = commands, commands.device

    def _kit(self, visitor: Visitor) -> Commands:
        return self._commands

    async def _start(self) -> None:
        await super()._start()
        assert self.sign_ins
        role = self._device.me.role
        self.sign_ins.announce(f"{self.address}/{'commander' * (role == 'commander')}", role)
        self._device.replica.listeners.append(lambda _: self.changed())

    def troubles(self) -> Iterator[Trouble]:
        credentials = self._device.replica.credentials
        yield from standing_troubles(credentials.identity, credentials.trust)
        yield from super().troubles()
