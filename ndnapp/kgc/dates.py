"""The centre's certificates, and what their dates say about its clock."""

import sqlite3
from collections.abc import Iterable

from ndnapp.base import clock
from ndnapp.base.errors import InputError
from ndnapp.base.storage import from_text
from ndnapp.net.certificates import Certificate, Identity

_ALLOWANCE_SECONDS = 300


def members_certificates(database: sqlite3.Connection) -> dict[tuple[str, str, str], Certificate]:
    """By role, service and name."""
    query = "SELECT role, service, name, json_extract(fields, '$.identity') FROM members"
    return {
        (role, service, name): Identity.certificate_in(from_text(identity))
        for role, service, name, identity in database.execute(query)
    }


def newest_issue(certificates: Iterable[Certificate]) -> float:
    return max((each.issued_at for each in certificates), default=clock.EARLIEST)


def why_clock_is_wrong(newest: float) -> str:
    """Empty if it may be right."""
    if (now := clock.now()) >= max(newest, clock.EARLIEST) - _ALLOWANCE_SECONDS:
        return ""
    cause = (
        f"is before its newest certificate, of {clock.day_of(newest)}"
        if newest > clock.EARLIEST
        else "is wrong"
    )
    return f"the centre's clock says {clock.day_of(now)}, which {cause}"


def check_clock(newest: float) -> None:
    if problem := why_clock_is_wrong(newest):
        raise InputError(
            f"{problem}, so nothing was issued. Set the clock; if it is right, give --trust-clock"
        )
