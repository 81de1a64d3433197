"""What is wrong with a running program, for its log, its metrics, `doctor` and the staff's pages."""

import asyncio
import logging
from collections.abc import Callable, Iterable
from typing import Literal, NoReturn, TypeAlias, TypedDict

from ndnapp.base import clock

log = logging.getLogger(__name__)
ATTENTION = "ATTENTION: "  # `town run` copies such lines of a log to its terminal.
_LOOK_SECONDS, _REPEAT_SECONDS = 2, 24 * 3600
Check: TypeAlias = Literal[
    "clock",
    "certificate",
    "revocation",
    "others",
    "storage",
    "pages",
    "sealing",
    "damage",
    "backup",
    "retention",
    "twin",
    "generation",
]


class Trouble(TypedDict):
    check: Check
    detail: str  # What is wrong and how to mend it. It stays the same while the trouble lasts.
    day: str | None  # The date that it is about, for pages, which have their own words.


def trouble(check: Check, detail: str, day: str | None = None) -> Trouble:
    return {"check": check, "detail": detail, "day": day}


async def keep_reporting(find: Callable[[], Iterable[Trouble]]) -> NoReturn:
    """Log each trouble when it begins, daily while it lasts, and when it ends."""
    told: dict[str, float] = {}
    while True:
        found = dict.fromkeys(each["detail"] for each in find())
        for detail in [each for each in told if each not in found]:
            del told[detail]
            log.info("no longer so: %s", detail)
        for detail in found:
            if detail not in told or clock.steady() > told[detail] + _REPEAT_SECONDS:
                told[detail] = clock.steady()
                log.warning("%s%s", ATTENTION, detail)
        await asyncio.sleep(_LOOK_SECONDS)
