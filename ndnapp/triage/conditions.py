"""The conditions of rules.json. web/pages/responder/protocols.js reads them in the same way."""

import operator
from collections.abc import Sequence
from typing import Any, TypeAlias

from ndnapp.triage.answers import Answers
from ndnapp.triage.rules import RULES

Condition: TypeAlias = Sequence[Any]  # A verb, then its arguments.
_COMPARISONS = {"over": operator.gt, "at_least": operator.ge, "under": operator.lt}


def trauma_score(answers: Answers) -> int:
    """The triage Revised Trauma Score. Each sign has the points of its first band that holds."""
    return sum(
        next((points for when, points in bands if outcome_of(when, answers) is True), 0)
        for bands in RULES["trauma_score"].values()
    )


def outcome_of(condition: Condition, answers: Answers) -> bool | str:
    """True, False, or the name of the answer that it still needs."""
    verb, *parts = condition
    if verb == "scores":
        needed = next((str(name) for name in RULES["trauma_score"] if name not in answers), "")
        return needed or bool(trauma_score(answers) == parts[0])
    if verb == "is" or verb in _COMPARISONS:
        if (given := answers.get(parts[0])) is None:
            return str(parts[0])
        return given in parts[1:] if verb == "is" else bool(_COMPARISONS[verb](given, parts[1]))
    outcomes = [outcome_of(each, answers) for each in parts]
    if verb == "any_measured":  # Any that is given can make it true, and one is enough to make it false.
        return True in outcomes or (False not in outcomes and outcomes[0])
    decisive = {"all": False, "any": True}[verb]
    return (
        decisive if decisive in outcomes else next((e for e in outcomes if isinstance(e, str)), not decisive)
    )


def answers_in(condition: Condition) -> set[str]:
    """The names of the answers that it reads."""
    verb, *parts = condition
    if verb == "scores":
        return set(RULES["trauma_score"])
    if verb == "is" or verb in _COMPARISONS:
        return {parts[0]}
    return {name for each in parts for name in answers_in(each)}
