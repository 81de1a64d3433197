"""The triage protocols, as ordered rules. The first that matches decides."""

from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from ndnapp.base.errors import InputError
from ndnapp.triage.answers import QUESTIONS, Answers, read_answers
from ndnapp.triage.conditions import Condition, answers_in, outcome_of, trauma_score
from ndnapp.triage.rules import RULES


class Rule(NamedTuple):
    step: int
    when: Condition
    category: str
    label: str | None = None  # What the chart says, where that is no category.


class Result(NamedTuple):
    protocol: str
    answers: Answers
    category: str | None
    step: int | None
    next: str | None
    score: int | None
    warnings: list[str]
    edition: str
    label: str | None = None


PROTOCOLS: dict[str, tuple[Rule, ...]] = {
    name: tuple(Rule(step, when, category, *label) for step, category, when, *label in each["rules"])
    for name, each in RULES["protocols"].items()
}


def _ignored_dangers(protocol: str, deciding: Rule, answers: Answers) -> list[str]:
    """Of the answers that no rule up to the deciding one reads, those that another protocol takes for red."""
    rules = PROTOCOLS[protocol]
    read = {name for each in rules[: rules.index(deciding) + 1] for name in answers_in(each.when)}
    signs = (sign for name, sign in RULES["red_elsewhere"].items() if name in answers and name not in read)
    return list(dict.fromkeys(each["text"] for each in signs if outcome_of(each["when"], answers)))


def assess(protocol: str, given: Mapping[str, object], *, ask_all: bool = False) -> Result:
    """With `ask_all`, for someone who is being asked, an infant is asked about and not assumed away."""
    if (protocol := protocol.strip().lower()) not in PROTOCOLS:
        raise InputError(f"{protocol!r} is no protocol; choose from {', '.join(PROTOCOLS)}")
    answers, details = read_answers(given), RULES["protocols"][protocol]
    known = {**details.get("assumed", {}), **({} if ask_all else details.get("unless_asked", {})), **answers}
    if "rr" in known:
        known.setdefault("breathing", "yes" if known["rr"] else "no")
    warnings = [
        each["text"] for each in details.get("warnings", ()) if outcome_of(each["when"], known) is True
    ]
    outcome, rule = next(
        (found, rule) for rule in PROTOCOLS[protocol] if (found := outcome_of(rule.when, known))
    )
    if isinstance(outcome, str):
        return Result(protocol, answers, None, None, outcome, None, warnings, details["edition"])
    if rule.category in ("yellow", "green"):
        warnings += _ignored_dangers(protocol, rule, answers)
    score = trauma_score(known) if details.get("scored") else None
    return Result(
        protocol, answers, rule.category, rule.step, None, score, warnings, details["edition"], rule.label
    )


@lru_cache(maxsize=4096)
def _recorded(protocol: str, answers: tuple[tuple[str, str | float], ...]) -> Result | None:
    with suppress(InputError):
        return assess(protocol, dict(answers))
    return None


def result_of(protocol: str | None, answers: Answers) -> Result | None:
    """For a record, which may be of no protocol, or of one that this release lacks."""
    return _recorded(protocol, tuple(answers.items())) if protocol else None


def question_text(protocol: str, name: str) -> str:
    return str(RULES["protocols"].get(protocol, {}).get("wording", {}).get(name, QUESTIONS[name].text))
