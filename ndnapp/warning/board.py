"""The warnings that are known, and which of them are in force at a place."""

from typing import Literal, NamedTuple, TypeAlias, TypedDict

from ndnapp.base import clock
from ndnapp.base.errors import DecodeError
from ndnapp.credentials.warners import warning_prefix
from ndnapp.exchange.cap import Alert, Info
from ndnapp.geo.location import Location
from ndnapp.net.names import is_prefix, to_uri
from ndnapp.net.trust import Trust
from ndnapp.warning.parts import Part, join_parts
from ndnapp.warning.timing import ALLOWANCE_SECONDS, LONGEST_SECONDS, ends_at, is_undated, kept_until
from ndnapp.warning.translations import translations

WHOLE_ID_BYTES = 8
_SEVERITIES = ("Extreme", "Severe", "Moderate", "Minor", "Unknown")


class Posted(NamedTuple):
    alert: Alert
    parts: list[Part]

    @property
    def id(self) -> bytes:
        """Of this very text from this very signer, which CAP's identifier is not."""
        return self.parts[0].id[:WHOLE_ID_BYTES]

    @property
    def is_undated(self) -> bool:
        return is_undated(self.alert, self.parts[0].signer)

    def may_be_later_than(self, other: "Posted") -> bool:
        return self.is_undated or other.is_undated or self.alert.sent > other.alert.sent

    def outdates(self, all_clear: "Posted") -> bool:
        return self.alert.status == all_clear.alert.status and self.may_be_later_than(all_clear)

    def replaces(self, other: "Posted") -> bool:
        """Only from an office that could have issued the other, and never a real one by an exercise.

        A later warning that uses an identifier again is not the one that was meant.
        """
        named = [sent for *name, sent in self.alert.references if tuple(name) == other.alert[:2]]
        return (
            self is not other
            and self.alert.kind != "Alert"
            and any(sent == other.alert.sent or not other.may_be_later_than(self) for sent in named)
            and (self.alert.status == "Actual" or other.alert.status != "Actual")
            and is_prefix(warning_prefix(self.parts[0].signer), other.parts[0].publication.descriptor)
        )


def _reaches(info: Info, place: Location | None) -> bool:
    """In doubt, it does."""
    if place is None or info.is_unbounded:
        return True
    reach = place.accuracy_m or 0
    if any(place.distance_m(each) <= (each.accuracy_m or 0) + reach for each in info.circles):
        return True
    if not info.polygons:
        return False
    from ndnapp.geo.geojson import ring_reaches  # A node that only relays needs no geometry.

    return any(ring_reaches([(each.lon, each.lat) for each in ring], place) for ring in info.polygons)


def _has_begun(info: Info, now: float) -> bool:
    return info.effective - ALLOWANCE_SECONDS <= now


Ending: TypeAlias = Literal["cancelled", "past"] | None


def _ending(alert: Alert, info: Info) -> Ending:
    if alert.kind == "Cancel":
        return "cancelled"
    return "past" if info.is_past and not info.is_all_clear else None


def _is_danger(alert: Alert, info: Info) -> bool:
    return not (info.is_all_clear or _ending(alert, info))


class InForce(TypedDict):
    id: str
    sender: str
    office: str
    descriptor: str
    exercise: bool
    all_clear: bool  # It asks for no action. `ending` may say why not.
    ending: Ending
    event: str
    severity: str
    headline: str
    description: str
    instruction: str
    where: str
    audience: str
    sender_name: str
    expires: float
    sent: float | None  # None if its office did not know the time.
    may_be_out_of_date: bool


class _Reckoning(NamedTuple):
    now: float  # On the clock of whoever wrote the warning. In doubt, the earliest that it can be.
    is_in_doubt: bool


class Board:
    """Where dates cannot be believed, a warning lasts for its own length, counted from when it came."""

    def __init__(self, trust: Trust) -> None:
        self._trust = trust
        self.parts: dict[bytes, Part] = {}
        self._came_at: dict[bytes, float] = {}
        self._posted: dict[tuple[bytes, ...], Posted] = {}

    def add(self, part: Part, age: float = 0) -> None:
        """`age` is how long it is known to have been about."""
        self.parts[part.id], self._came_at[part.id] = part, clock.steady() - age
        siblings = [self.parts.get(part._replace(number=each).id) for each in range(part.total)]
        if len(found := list(filter(None, siblings))) == part.total:
            try:
                self._posted[tuple(each.id for each in found)] = Posted(join_parts(found), found)
            except DecodeError:
                self.forget({each.id for each in found})
                raise

    @property
    def posted(self) -> list[Posted]:
        """All that have come whole, with those that have been replaced or have ended."""
        return list(self._posted.values())

    def whole_ids(self) -> set[bytes]:
        return {each.id for each in self._posted.values()}

    def age(self, part_id: bytes) -> float:
        return clock.steady() - self._came_at[part_id]

    def forget(self, part_ids: set[bytes]) -> None:
        for each in part_ids & self.parts.keys():
            del self.parts[each], self._came_at[each]
        self._posted = {names: each for names, each in self._posted.items() if part_ids.isdisjoint(names)}

    def _reckon(self, posted: Posted, now: float) -> _Reckoning:
        sent = posted.alert.sent
        at_least = sent + self.age(posted.parts[0].id)
        if self._trust.time.is_in_doubt or posted.is_undated or now < at_least - ALLOWANCE_SECONDS:
            return _Reckoning(at_least, True)
        return _Reckoning(now, False)

    def has_doubts(self, now: float) -> bool:
        return any(self._reckon(each, now).is_in_doubt for each in self._posted.values())

    def ended(self, now: float) -> set[bytes]:
        """The parts of warnings that no longer matter."""
        over = (p for p in self._posted.values() if kept_until(p.alert) < self._reckon(p, now).now)
        return {part.id for each in over for part in each.parts}

    def lapsed(self, now: float) -> set[bytes]:
        """The parts to forget. One that has ended by its age alone stays, or a replay would start it afresh."""
        revoked = self._trust.revocations.key_ids
        in_doubt = {
            part.id for p in self._posted.values() if self._reckon(p, now).is_in_doubt for part in p.parts
        }
        return (self.ended(now) - in_doubt) | {
            name
            for name, each in self.parts.items()
            if each.signer.key_id in revoked or self.age(name) > LONGEST_SECONDS
        }

    def standing(self, now: float | None = None) -> list[Posted]:
        return [each for each in self._unreplaced(now) if each.alert.kind != "Cancel"]

    def _unreplaced(self, now: float | None) -> list[Posted]:
        """One of each, though it may have been published twice. An update replaces nothing before it starts."""
        posted = sorted(self._posted.values(), key=lambda each: each.alert.sent)
        begun = [
            each
            for each in posted
            if now is None
            or each.alert.kind == "Cancel"
            or any(_has_begun(info, self._reckon(each, now).now) for info in each.alert.infos)
        ]
        kept = (each for each in posted if not any(other.replaces(each) for other in begun))
        by_name = {(*each.alert[:2], each.parts[0].signer.holder, each.alert.status): each for each in kept}
        standing = {each.alert[:2] for each in by_name.values() if each.alert.kind != "Cancel"}
        return [
            each
            for each in by_name.values()
            # A cancellation that had no power must not seem to have had any.
            if each.alert.kind != "Cancel" or standing.isdisjoint(name[:2] for name in each.alert.references)
        ]

    def _blocks(self, posted: Posted) -> list[Info]:
        """Of a cancellation, only its own words: it often repeats the warning, orders and all."""
        if (alert := posted.alert).kind != "Cancel":
            return alert.infos
        withdrawn = [
            info for each in self._posted.values() if posted.replaces(each) for info in each.alert.infos
        ]
        said = {words for each in withdrawn for words in (each.headline, each.description, each.instruction)}

        def own(words: str) -> str:
            return "" if words in said else words

        blocks = (
            each._replace(
                headline=own(each.headline),
                description=own(each.description) or alert.note,
                instruction=own(each.instruction),
            )
            for each in alert.infos or withdrawn
        )
        return [each for each in blocks if each.headline or each.description or each.instruction]

    def in_force(self, now: float, place: Location | None, language: str = "en") -> list[InForce]:
        """Real ones first, and of those the most severe. Each is in this language if it has it."""
        return [shown for shown, *_ in self.with_infos(now, place, language)]

    def with_infos(
        self, now: float, place: Location | None, language: str
    ) -> list[tuple[InForce, Info, list[Info]]]:
        """Each with its block, and with that block in all its languages."""
        found: list[tuple[Posted, Info, bool, list[Info]]] = []
        for posted in self._unreplaced(now):
            time, is_in_doubt = self._reckon(posted, now)
            infos = [
                each
                for each in self._blocks(posted)
                if (_has_begun(each, time) or (is_in_doubt and _is_danger(posted.alert, each)))
                and time < ends_at(posted.alert, each)
                and _reaches(each, place)
            ]
            found += [(posted, each[0], is_in_doubt, each) for each in translations(infos, language)]
        dangers = [posted for posted, info, *_ in found if _is_danger(posted.alert, info)]
        shown = [
            (_shown(posted, info, is_in_doubt), info, infos)
            for posted, info, is_in_doubt, infos in found
            # An all-clear that may be stale must not stand beside what came after it.
            if _is_danger(posted.alert, info)
            or not (is_in_doubt and any(d.outdates(posted) for d in dangers))
        ]
        return sorted(
            shown,
            key=lambda each: (
                each[0]["exercise"],
                each[0]["all_clear"],
                _SEVERITIES.index(each[1].severity),
                each[0]["id"],
            ),
        )


def _shown(posted: Posted, info: Info, is_in_doubt: bool) -> InForce:
    alert, (part, *_) = posted
    return {
        "id": alert.identifier,
        "sender": alert.sender,
        "office": part.signer.holder,
        "descriptor": to_uri(part.publication.descriptor),
        "exercise": alert.status == "Exercise",
        "all_clear": not _is_danger(alert, info),
        "ending": _ending(alert, info),
        "event": info.event,
        "severity": info.severity,
        "headline": info.headline,
        "description": info.description,
        "instruction": info.instruction,
        "where": info.where,
        "audience": info.audience,
        "sender_name": info.sender_name,
        "expires": ends_at(alert, info),
        "sent": None if posted.is_undated else alert.sent,
        "may_be_out_of_date": is_in_doubt,
    }


def kind_of(warning: InForce) -> str:
    """In capitals, and empty for a real danger."""
    calm = (warning["ending"] or "all clear") if warning["all_clear"] else ""
    return " ".join(filter(None, ("exercise" * warning["exercise"], calm))).upper()
