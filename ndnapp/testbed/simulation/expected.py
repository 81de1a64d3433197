"""The kinds of failure that are known, and not yet mended. A test holds that each seed still shows its kind."""

from typing import NamedTuple

from ndnapp.testbed.scenario.checker.story import Problem
from ndnapp.testbed.scenario.play import SLOW


class Expected(NamedTuple):
    kinds: tuple[str, ...]
    reason: str
    seed: int


# By the circumstance in which the checker found the problem. A leak is never expected.
EXPECTED = {
    SLOW: Expected(
        (
            "late",
            "messages",
            "incomplete",
            "unreachable",
            "unsettled",
            "lost",
            "duplicated",
            "unseen",
            "hidden",
            "divergent",
            "excluded",
            "unwarned",
            "unended",
            "false state",
        ),
        "A slow link is given more than it can carry in time. Every promise is kept in the end.",
        70257,
    ),
}


def is_expected(problem: Problem) -> bool:
    return problem.circumstance in EXPECTED and problem.kind in EXPECTED[problem.circumstance].kinds
