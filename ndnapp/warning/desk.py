"""What a dispatcher does with warnings, on the page or by command."""

import asyncio
import math
import re
from contextlib import suppress
from functools import cached_property
from typing import Literal, TypedDict

import msgspec

from ndnapp.base import clock
from ndnapp.base.errors import InputError
from ndnapp.base.wire import utf8
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.office_keys import areas_of
from ndnapp.credentials.warners import warning_prefix
from ndnapp.geo.area import Area
from ndnapp.geo.location import Location
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.names import is_prefix, to_uri
from ndnapp.net.trust import Trust
from ndnapp.warning import outlines
from ndnapp.warning.board import InForce, Posted
from ndnapp.warning.issuing import Issued, Issuer, Notice, Outline, standing_called
from ndnapp.warning.ready import Severity, Wording
from ndnapp.warning.tally import Count, Tally
from ndnapp.warning.timing import LONGEST_SECONDS
from ndnapp.warning.translations import Words, words_of
from ndnapp.warning.watcher import Watcher

_MOST_LANGUAGES, _MOST_NAME_BYTES, _MOST_INSTRUCTION_BYTES = 12, 300, 1500
_LEAST_HOURS, _MOST_HOURS = 0.01, LONGEST_SECONDS // 3600
_CANCELLED_LISTED_SECONDS, _LOOKS_FOR_OWN, _LOOK_SECONDS = 3600, 20, 0.1


class Draft(msgspec.Struct, forbid_unknown_fields=True):
    """Its writer chooses its `id`, so that issuing it twice gives one warning."""

    id: str
    wordings: list[Wording]
    severity: Severity = "Severe"
    hours: float = 6
    area: Literal["office", "drawn", "same"] = "office"
    corners: list[tuple[float, float]] = []  # Of a drawn area, as latitude and longitude.
    where: str = ""
    exercise: bool = False
    all_clear: bool = False
    updates: str = ""


class Listed(InForce):
    translations: list[Words]
    replaces: list[str]
    may_change: bool
    nodes: Count | None


class Cancelled(TypedDict):
    id: str  # The warning's, and not the cancellation's.
    office: str  # That cancelled it.
    at: float
    translations: list[Words]
    nodes: Count | None  # Those that have the cancellation.


class Listing(TypedDict):
    warnings: list[Listed]
    cancelled: list[Cancelled]
    may_warn: bool


class Preview(TypedDict):
    office: str
    exercise: bool
    all_clear: bool
    sent: float
    expires: float
    translations: list[Words]
    leaves_area: bool  # A drawn shape goes beyond the office's own area.


def _checked(wordings: list[Wording]) -> list[dict[str, str]]:
    if not wordings or not all(each["event"].strip() for each in wordings):
        raise InputError("a warning needs its event, in each of its languages", code="no_event")
    if (
        len({each["language"].lower() for each in wordings}) < len(wordings)
        or len(wordings) > _MOST_LANGUAGES
    ):
        raise InputError(f"a warning has up to {_MOST_LANGUAGES} languages, and each only once")
    for each in wordings:
        utf8(each["event"], "the event", _MOST_NAME_BYTES)
        utf8(each["instruction"], "the instruction", _MOST_INSTRUCTION_BYTES)
    return [{name: str(text).strip() for name, text in each.items()} for each in wordings]


class WarningDesk:
    def __init__(self, office: Bundle, connection: Connection, trust: Trust) -> None:
        """`connection` must be its own."""
        self._office, self._connection = office, connection
        self._watcher = Watcher(connection, trust)
        self._board, self.tally = self._watcher.board, Tally(connection, office.identity)
        self._acting = asyncio.Lock()  # So that the second of two dispatchers sees what the first did.
        self.refreshed_at = -math.inf

    async def refresh(self) -> None:
        await self._connection.require()
        try:
            await self._watcher.refresh()
        except NoAnswer:
            raise NoAnswer("no node answered; is `ndnapp node` running?", code="no_base_station") from None
        finally:
            self._board.forget(self._board.lapsed(clock.now()))
        self.refreshed_at = clock.steady()

    def _in_force(self) -> list[tuple[Posted, InForce]]:
        now, found = clock.now(), dict[bytes, tuple[Posted, InForce]]()
        standing = {
            (*each.alert[:2], each.parts[0].signer.holder, each.alert.status == "Exercise"): each
            for each in self._board.standing(now)
        }
        for shown in (each for each in self._board.in_force(now, None) if each["ending"] != "cancelled"):
            posted = standing[shown["sender"], shown["id"], shown["office"], shown["exercise"]]
            found.setdefault(posted.id, (posted, shown))
        return list(found.values())

    def _cancellations(self) -> list[tuple[Posted, Posted]]:
        """Each with the last warning that it withdrew, the newest first."""
        posted = sorted(self._board.posted, key=lambda each: each.alert.sent, reverse=True)
        found = []
        for each in (each for each in posted if each.alert.kind == "Cancel"):
            withdrawn = [old for old in posted if old.alert.infos and each.replaces(old)]
            if withdrawn:
                found.append((each, max(withdrawn, key=lambda old: len(old.alert.references))))
        return found

    def _lately_cancelled(self) -> list[tuple[Posted, Posted]]:
        found = self._cancellations()
        return [each for each in found if self._board.age(each[0].parts[0].id) < _CANCELLED_LISTED_SECONDS]

    def to_count(self) -> list[bytes]:
        return [posted.id for posted, _ in (*self._in_force(), *self._lately_cancelled())]

    def _may_change(self, posted: Posted) -> bool:
        warner, descriptor = self._office.warner, posted.parts[0].publication.descriptor
        return bool(warner and is_prefix(warning_prefix(warner.certificate), descriptor))

    def listing(self) -> Listing:
        return {
            "warnings": [
                {
                    **shown,
                    "translations": list(map(words_of, posted.alert.infos)),
                    "replaces": [name for _, name, _ in posted.alert.references],
                    "may_change": self._may_change(posted),
                    "nodes": self.tally.of(posted.id),
                }
                for posted, shown in self._in_force()
            ],
            "cancelled": [
                {
                    "id": old.alert.identifier,
                    "office": each.parts[0].signer.holder,
                    "at": each.alert.sent,
                    "translations": list(map(words_of, old.alert.infos)),
                    "nodes": self.tally.of(each.id),
                }
                for each, old in self._lately_cancelled()
            ],
            "may_warn": bool(self._office.warner),
        }

    @cached_property
    def _area(self) -> Area:
        return min(areas_of(self._office.fields).items())[1]

    @cached_property
    def _own_outline(self) -> Outline:
        return outlines.of_area(self._area)

    def _latest_called(self, identifier: str) -> Posted:
        """Whether or not it still stands."""
        called = (each for each in self._board.posted if each.alert.identifier == identifier)
        return max(called, key=lambda each: each.alert.sent, default=None) or standing_called(
            self._board, identifier
        )

    def outline(self, identifier: str = "") -> Outline:
        """A warning's, or else the office's."""
        return (
            outlines.of_infos(self._latest_called(identifier).alert.infos)
            if identifier
            else self._own_outline
        )

    def _notice(self, draft: Draft) -> Notice:
        if not re.fullmatch(r"[\w.-]{1,64}", draft.id, re.ASCII):
            raise InputError("a warning's id has up to 64 letters, digits, dots and dashes", code="malformed")
        if not _LEAST_HOURS <= draft.hours <= _MOST_HOURS:
            raise InputError(
                f"a warning lasts from {_LEAST_HOURS} to {_MOST_HOURS} hours",
                code="out_of_range",
                least=_LEAST_HOURS,
                most=_MOST_HOURS,
            )
        first, *others = _checked(draft.wordings)
        first |= {"severity": draft.severity, **({"responseType": "AllClear"} if draft.all_clear else {})}
        old = self._latest_called(draft.updates).alert if draft.updates else None
        if draft.area == "drawn":
            outline, name = outlines.of_corners(_corners(draft)), ""
        elif draft.area == "same" and old and old.infos:
            outline, name = outlines.of_infos(old.infos), old.infos[0].where
        else:
            outline, name = self._own_outline, self._office.name
        utf8(draft.where, "the area's name", _MOST_NAME_BYTES)
        if not (where := draft.where.strip() or name):
            raise InputError("say in words where the shape is", code="no_where")
        is_exercise = old.status == "Exercise" if old else draft.exercise
        return Notice(first, outline, draft.hours, where, is_exercise, others)

    def _check_changeable(self, identifier: str) -> None:
        if not self._may_change(posted := standing_called(self._board, identifier)):
            office = posted.parts[0].signer.holder
            raise InputError(f"this office may not change that warning of {office}", code="may_not_warn")

    def preview(self, draft: Draft) -> Preview:
        notice, now = self._notice(draft), clock.now()
        return {
            "office": self._office.name,
            "exercise": notice.is_exercise,
            "all_clear": draft.all_clear,
            "sent": now,
            "expires": now + 3600 * draft.hours,
            "translations": list(map(words_of, notice.as_read(now))),
            "leaves_area": draft.area == "drawn" and outlines.leaves(_corners(draft), self._area),
        }

    def _own(self, identifier: str) -> Posted | None:
        name = to_uri(self._office.identity.certificate.subject), identifier
        return next((each for each in self._board.posted if each.alert[:2] == name), None)

    def _is_referenced(self, identifier: str) -> bool:
        """What replaced a warning is kept for longer than the warning itself."""
        return any(name == identifier for each in self._board.posted for _, name, _ in each.alert.references)

    async def issue(self, draft: Draft) -> Issued:
        issuer = Issuer(self._office, self._connection)
        async with self._acting:
            await self.refresh()
            notice = self._notice(draft)
            if (earlier := self._own(draft.id)) and _says(earlier, notice):
                return _as_issued(earlier)
            if earlier or self._is_referenced(draft.id):
                raise InputError(
                    f"another warning has gone out as {draft.id}; update it, or choose a new id",
                    code="issued_already",
                )
            if draft.updates:
                self._check_changeable(draft.updates)
            return await self._once_shown(await issuer.issue(notice, draft.updates, identifier=draft.id))

    async def cancel(self, identifier: str) -> Issued:
        """One that is cancelled already stays so."""
        issuer = Issuer(self._office, self._connection)
        async with self._acting:
            await self.refresh()
            if not any(each.alert.identifier == identifier for each in self._board.standing()):
                for cancellation, old in self._cancellations():
                    if old.alert.identifier == identifier:
                        return _as_issued(cancellation)
            self._check_changeable(identifier)
            return await self._once_shown(await issuer.cancel(identifier))

    async def _once_shown(self, issued: Issued) -> Issued:
        """The node holds it a moment before it lists it."""
        with suppress(NoAnswer):
            for _ in range(_LOOKS_FOR_OWN):
                await self.refresh()
                if self._own(issued.id):
                    break
                await asyncio.sleep(_LOOK_SECONDS)
        return issued


def _corners(draft: Draft) -> list[Location]:
    return [Location(lat=lat, lon=lon) for lat, lon in draft.corners]


def _says(posted: Posted, notice: Notice) -> bool:
    is_exercise = posted.alert.status == "Exercise"
    return (posted.alert.infos, is_exercise) == (notice.as_read(posted.alert.sent), notice.is_exercise)


def _as_issued(posted: Posted) -> Issued:
    return Issued(posted.alert.identifier, to_uri(posted.parts[0].publication.descriptor))
