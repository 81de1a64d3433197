"""What the caller's page is given. Its scripts' types are generated from these."""

from collections.abc import Iterable
from typing import Literal, NotRequired, TypeAlias, TypedDict, cast

from ndnapp.call.caller.call import Call, State
from ndnapp.call.office.views import SHOWN_KINDS, Circle, MessageView, circle_fields, message_fields
from ndnapp.exchange.cap import Info
from ndnapp.warning.board import InForce
from ndnapp.warning.translations import Words, words_of
from ndnapp.web.staff_nearby import SiteNews

Progress: TypeAlias = Literal["queued", "sent", "received", "read"]
Withdrawal: TypeAlias = Literal["asked", "told"] | None


class Area(TypedDict):
    circles: list[Circle]
    polygons: list[list[tuple[float, float]]]


class Translation(Words):
    area: Area | None


class PublicWarning(InForce):
    area: Area | None
    translations: NotRequired[list[Translation]]  # A phone may have kept what a node of 0.2.0 gave.


class Deployment(TypedDict):
    anchor: str
    key: str  # With none, calls cannot be sealed on the phone.
    generation: NotRequired[int]
    key_signature: NotRequired[str]
    revocations: list[str]
    services: list[str]
    coverage: Circle | None
    warnings: list[PublicWarning]
    now: float
    site: NotRequired[SiteNews]
    certificate_ends_at: NotRequired[float | None]


class OwnMessage(MessageView):
    state: Progress


class OwnCall(TypedDict):
    state: Progress | Literal["failed"]
    withdrawn: Withdrawal
    office: str | None
    ended: bool
    placeless: bool
    unseen: bool
    unanswered: bool
    radio_wait_s: float | None
    kind: str
    text: str
    place: Circle | None
    messages: list[OwnMessage]


class CallerState(TypedDict):
    services: list[str]
    coverage: Circle | None
    warnings: list[InForce]
    call: OwnCall | None


class Placed(TypedDict):
    problem: str | None


class Withdrawn(TypedDict):
    withdrawn: Withdrawal


def _area(info: Info) -> Area | None:
    rings = [[(each.lat, each.lon) for each in ring] for ring in info.polygons]
    return (
        None if info.is_unbounded else {"circles": list(map(circle_fields, info.circles)), "polygons": rings}
    )


def _translation(info: Info) -> Translation:
    return {**words_of(info), "area": _area(info)}


def public_warning(shown: InForce, info: Info, blocks: Iterable[Info]) -> PublicWarning:
    return {**shown, "area": _area(info), "translations": list(map(_translation, blocks))}


def _progress(state: State) -> Progress:
    return cast(Progress, state.name.lower())


def own_call(call: Call) -> OwnCall:
    record, shown = call.record, (each for each in call.messages() if each.kind in SHOWN_KINDS)
    has_failed = record.ended and not record.body and not record.withdrawn
    return {
        "state": "failed" if has_failed else _progress(call.state),
        "withdrawn": record.withdrawn,
        "office": record.answer.office if record.answer else None,
        "ended": record.ended,
        "placeless": call.is_placeless,
        "unseen": call.is_unseen,
        "unanswered": call.is_unanswered,
        "radio_wait_s": call.radio_wait,
        "kind": record.draft.kind.name.lower(),
        "text": record.draft.text,
        "place": circle_fields(record.draft.fix) if record.draft.fix else None,
        "messages": [{**message_fields(each), "state": _progress(call.state_of(each))} for each in shown],
    }
