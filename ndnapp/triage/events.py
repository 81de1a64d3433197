"""One record about a victim, checked as it is read. Any of its parts may be absent, or be of a later release."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self, TypedDict, TypeVar

from ndnapp.base import sealing
from ndnapp.base.errors import InputError
from ndnapp.geo.location import Location
from ndnapp.ledger.fields import Fields
from ndnapp.ledger.incident import Staff
from ndnapp.ledger.standing import Doubt
from ndnapp.triage.answers import Answers, read_answers
from ndnapp.triage.details import DETAILS, OLDEST, SEXES, Details
from ndnapp.triage.tag_id import id_of, read_id
from ndnapp.triage.vocabulary import CATEGORIES, CLINICIANS, STAGES

T = TypeVar("T")
REFERENCE_BYTES = 8  # Of its entry's hash: how records and tags name a record.
LATEST_TIME = (1 << 32) - 1
_KNOWN = {
    *(
        "tag",
        "seen",
        "category",
        "protocol",
        "answers",
        "step",
        "score",
        "computed",
        "reason",
        "level",
        "stage",
    ),
    *("place", "lat", "lon", "note", "label", "row", "same_as", "lost", "retracts", "stands_for", "at"),
    *("once", "ambulance", "photo", *DETAILS),
}


class AssessmentFields(TypedDict):
    category: str
    protocol: str | None
    answers: Answers
    step: int | None
    score: int | None
    computed: str | None
    reason: str | None


class _Reading:
    """Each part is read by itself, so that one which is not understood costs no other."""

    def __init__(self, fields: Fields) -> None:
        self.fields, self.problems = fields, dict[str, str]()

    def part(self, name: str, read: Callable[[str], T]) -> T | None:
        try:
            return read(name) if name in self.fields.values else None
        except InputError as problem:
            self.problems[name] = str(problem)
            return None

    def text(self, name: str, limit: int) -> str:
        return (
            name in self.fields.values and self.part(name, lambda _: self.fields.text(name, "", limit))
        ) or ""

    def whole(self, name: str, least: int, most: int) -> int | None:
        if name not in self.fields.values:
            return None
        return self.part(name, lambda _: int(self.fields.number(name, least, most)))

    def choice(self, name: str, choices: tuple[str, ...]) -> str | None:
        return self.part(name, lambda _: self.fields.choice(name, choices))

    def answers(self) -> Answers:
        if not isinstance(given := self.fields.values.get("answers", {}), dict):
            self.problems["answers"] = "the answers must be named"
            return {}
        if (answers := self.part("answers", lambda _: read_answers(given))) is not None:
            return answers
        understood: Answers = {}
        for name in given:
            understood |= (
                _Reading(Fields(given)).part(name, lambda each: read_answers({each: given[each]})) or {}
            )
        return understood


class Assessment(NamedTuple):
    category: str
    protocol: str | None
    answers: Answers
    step: int | None
    score: int | None
    computed: str | None  # What the protocol gave, if a clinician chose otherwise.
    reason: str | None


def _assessment(reading: _Reading, author: Staff) -> Assessment | None:
    if "reason" in reading.fields and "category" in reading.fields and author.role not in CLINICIANS:
        reading.problems["category"] = (
            "only a doctor, nurse or paramedic may override a category; assess again instead"
        )
        return None
    if not (category := reading.choice("category", CATEGORIES)):
        return None
    return Assessment(
        category,
        reading.text("protocol", 40) or None,
        reading.answers(),
        reading.whole("step", 1, 20),
        reading.whole("score", 0, 12),
        reading.choice("computed", CATEGORIES),
        reading.text("reason", 300) or None,
    )


def _details(reading: _Reading) -> Details:
    if reading.fields.values.keys().isdisjoint(DETAILS):
        return {}
    return {
        "name": reading.text("name", 100) or None,
        "age": reading.whole("age", 0, OLDEST),
        "sex": reading.choice("sex", SEXES),
        "paper_tag": reading.text("paper_tag", 40) or None,
    }


def _months(reading: _Reading) -> int | None:
    """An age in months is stored as a fraction of years, of which earlier releases read the whole part."""
    years = reading.fields.values.get("age")
    return round(12 * years) if isinstance(years, float) and 0 <= years <= OLDEST else None


@dataclass(slots=True, eq=False)
class Event:
    tag: str
    author: Staff
    seen: list[str]  # The victim's newest records that its writer held. It supersedes only those and older.
    assessment: Assessment | None
    level: int | None  # MAT/SET
    stage: str | None
    place: str  # The post or hospital of that stage.
    location: Location | None
    note: str
    label: str  # The id that an imported table gave.
    row: str  # A digest of that table's row.
    same_as: str | None  # If it is the tag itself, all that was seen under it is one person.
    is_lost: bool  # Whether `same_as` replaces this tag.
    retracts: list[str]
    stands_for: str  # Read from a tag: the record that the tag was written from.
    at: int
    once: str  # The id that it had while it waited on a phone.
    details: Details
    age_months: int | None
    ambulance: str
    photo_key: bytes  # Of its entry's attachment.
    problems: dict[str, str]  # By field.
    attachment: bytes = b""
    id: str = ""
    hash: bytes = b""
    order: tuple[int, bytes] = (0, b"")
    doubt: Doubt = Doubt.NONE
    made_for: frozenset[str] = frozenset()
    exercise: str | None = None

    @classmethod
    def read(cls, fields: Fields, author: Staff, written_at: int = 0) -> Self:
        """Raises InputError only if it names no victim at all."""
        reading, named = _Reading(fields), fields.text("tag", limit=100)
        tag, level = reading.part("tag", lambda _: read_id(named)), reading.whole("level", 1, 5)
        if level and author.role not in CLINICIANS:
            reading.problems["level"], level = (
                "only a doctor, nurse or paramedic may enter a MAT/SET level",
                None,
            )
        if not _KNOWN.issuperset(fields.values):
            reading.problems |= {
                n[:40]: f"a record has no {n}" for n in sorted(fields.values.keys() - _KNOWN)[:10]
            }
        at = reading.whole("at", 0, LATEST_TIME)
        return cls(
            tag or id_of(int.from_bytes(sealing.digest("strange tag", named.encode()), "big")),
            author,
            reading.part("seen", fields.texts) or [],
            _assessment(reading, author),
            level,
            reading.choice("stage", STAGES),
            reading.text("place", 100),
            reading.part("lat", lambda _: fields.location()),
            reading.text("note", 1000),
            reading.text("label", 100) if tag else named,
            reading.text("row", 40),
            reading.part("same_as", lambda name: read_id(fields.text(name, limit=20))),
            fields.flag("lost"),
            reading.part("retracts", fields.texts) or [],
            reading.text("stands_for", 40),
            min(written_at, LATEST_TIME) if at is None else at,
            reading.text("once", 40),
            _details(reading),
            _months(reading),
            reading.text("ambulance", 100),
            b"".join(reading.part("photo", fields.hashes) or ()),
            reading.problems,
        )

    @property
    def unread(self) -> tuple[str, ...]:
        return tuple(sorted(each.encode(errors="replace").decode() for each in self.problems))

    def may_retract(self, other: "Event") -> bool:
        is_entitled = self.author.name == other.author.name or self.author.role in (*CLINICIANS, "commander")
        return is_entitled and not other.retracts
