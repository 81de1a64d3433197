"""Conditions over answers. Each gives True, False, or the name of the answer that it still needs."""

from collections.abc import Callable
from typing import TypeAlias

from ndnapp.triage.answers import Answers

Condition: TypeAlias = Callable[[Answers], bool | str]


def one_of(name: str, *values: str) -> Condition:
    return lambda answers: answers[name] in values if name in answers else name


def yes(name: str) -> Condition:
    return one_of(name, "yes")


def no(name: str) -> Condition:
    return one_of(name, "no")


def _number(name: str, holds: Callable[[float], bool]) -> Condition:
    return lambda answers: holds(float(answers[name])) if name in answers else name


def over(name: str, limit: float) -> Condition:
    return _number(name, lambda value: value > limit)


def at_least(name: str, limit: float) -> Condition:
    return _number(name, lambda value: value >= limit)


def under(name: str, limit: float) -> Condition:
    return _number(name, lambda value: value < limit)


def _settled_by(decisive: bool, parts: tuple[Condition, ...]) -> Condition:
    def evaluate(answers: Answers) -> bool | str:
        outcomes = [part(answers) for part in parts]
        needed = (each for each in outcomes if isinstance(each, str))
        return decisive if decisive in outcomes else next(needed, not decisive)

    return evaluate


def all_of(*parts: Condition) -> Condition:
    return _settled_by(False, parts)


def any_of(*parts: Condition) -> Condition:
    return _settled_by(True, parts)


def any_measured(*parts: Condition) -> Condition:
    """Ways to measure one thing: any that is given can make it true, and one is enough to make it false."""

    def evaluate(answers: Answers) -> bool | str:
        outcomes = [part(answers) for part in parts]
        return True in outcomes or (False not in outcomes and outcomes[0])

    return evaluate


OTHERWISE = all_of()
