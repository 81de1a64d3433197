"""The board: each site as one site sees it, from the reports that it has heard. It does no I/O and reads no clock."""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple, TypeAlias, TypedDict

from ndnapp.base.clock import day_of
from ndnapp.health.memory import DAY, Heard
from ndnapp.health.register import Listed, Register
from ndnapp.health.report import Fault, Report, Way

NOTICE_DAYS, FULL_MB = 60, 20
_GAPS_MISSED, _MARGIN_SECONDS, _FIRST_REPORT_SECONDS = 3, 15, 180
_CLOCKS_AGREE_SECONDS, _CLOCKS_AGREE_BY_RADIO_SECONDS = 300, 3600  # A report may wait for its radio.
_PRACTICE_OVERDUE_SECONDS = 2 * DAY
Kind: TypeAlias = Literal[
    "cut_off",
    "silent",
    "stopped",
    "disk",
    "filling",
    "keys",
    "pages",
    "clock",
    "test_call",
    "backup",
    "other",
]


class Problem(TypedDict):
    kind: Kind
    detail: str
    program: str
    day: str | None


class Queue(TypedDict):
    parcels: int
    bytes: int


class Disk(TypedDict):
    free_mb: int
    total_mb: int


class Certificates(TypedDict):
    keys_expire_at: int
    pages_expire_at: int | None


class TestCall(TypedDict):
    at: int
    answered: bool
    office: str | None
    round_trip_s: float | None


class SiteView(TypedDict):
    name: str
    up: bool | None  # None if this site cannot tell, as one behind a radio cannot of the far side.
    lat: float | None
    lon: float | None
    last_heard_at: float | None
    link: str | None
    reported_at: float | None
    queue: Queue | None
    disk: Disk | None
    clock_offset_s: float | None
    release: str | None
    certificates: Certificates | None
    last_backup_at: int | None
    last_test_call: TestCall | None
    problems: list[Problem]


class LinkView(TypedDict):
    sites: list[str]
    kind: str
    up: bool


class Board(TypedDict):
    seen_from: str
    now: float
    ok: bool
    sites: list[SiteView]
    links: list[LinkView]


class Viewpoint(NamedTuple):
    own: Listed
    now: float
    is_running: bool = True
    hears_reports: bool = True
    has_way_to_hall: bool = True
    listening_since: float = 0


def _problem(kind: Kind, detail: str, program: str = "", day: str | None = None) -> Problem:
    return {"kind": kind, "detail": detail, "program": program, "day": day}


def _of_fault(fault: Fault) -> Problem:
    match fault.check:
        case "stopped":
            return _problem(
                "stopped", f"{fault.program} has stopped, or does not answer; see its log", fault.program
            )
        case "storage":
            return _problem("disk", f"{fault.program} cannot write to its disk", fault.program)
        case "full":
            return _problem("disk", "its disk is full, or cannot be written to")
        case "filling":
            return _problem("filling", f"its disk is nearly full, or will be within {NOTICE_DAYS} days")
        case "backup":
            return _problem("backup", f"{fault.program} cannot make its backups", fault.program)
    detail = f"{fault.program} reports trouble with: {fault.check}. `ndnapp doctor` there says more"
    return _problem("other", detail, fault.program)


def _of_report(heard: Heard, way: Way | None, now: float) -> Iterator[Problem]:
    report = heard.report
    yield from map(_of_fault, report.faults)
    dates: tuple[tuple[Kind, str, int | None, str], ...] = (
        ("keys", "its certificates", report.keys_expire_at, "run `ndnapp town renew`"),
        ("pages", "its pages' certificate", report.pages_expire_at, "renew it"),
    )
    for kind, what, end, mend in dates:
        if end is not None and end < now + NOTICE_DAYS * DAY:
            verb = "lapsed" if end < now else "will lapse"
            yield _problem(kind, f"{what} {verb} on {day_of(end)}; {mend}", day=day_of(end))
    is_by_radio = way == Way.RADIO or report.gap_s > _CLOCKS_AGREE_SECONDS
    if abs(offset := report.sent_at - heard.at) > (
        _CLOCKS_AGREE_BY_RADIO_SECONDS if is_by_radio else _CLOCKS_AGREE_SECONDS
    ):
        yield _problem(
            "clock", f"its clock is {abs(offset) / 60:,.0f} min {'ahead' if offset > 0 else 'behind'}"
        )
    if report.practice and not report.practice.office:
        yield _problem("test_call", "no office answered its last test call")
    elif report.practice and report.practice.at < report.sent_at - _PRACTICE_OVERDUE_SECONDS:
        yield _problem("test_call", "it has made no test call for two days")


def _is_fresh(heard: Heard, seen: Viewpoint) -> bool:
    """A site is not blamed for the time in which we were not listening."""
    since = max(heard.at, seen.listening_since)
    return seen.now - since < _GAPS_MISSED * heard.report.gap_s + _MARGIN_SECONDS


def _may_be_first(way: Way | None, seen: Viewpoint) -> bool:
    """Whether a site's first report may still be on its way."""
    return seen.now - seen.listening_since < (DAY if way == Way.RADIO else _FIRST_REPORT_SECONDS)


def _reached(register: Register, heard: Mapping[str, Heard], seen: Viewpoint) -> dict[str, Way | None]:
    """Those that are up, each with its last link. Links are followed outwards, so the nearer end has the last word."""
    reached: dict[str, Way | None] = {seen.own.name: None} if seen.is_running else {}
    waiting = list(reached)
    for site in register.sites if reached else ():
        theirs = heard.get(site.name)
        # Beyond a node that is no site, only its own reports tell.
        strangers = (
            [way for node, way in theirs.report.neighbours if not register.with_id(node)] if theirs else []
        )
        if theirs and strangers and theirs.at >= seen.listening_since and _is_fresh(theirs, seen):
            waiting += [site.name] * (site.name not in reached)
            reached.setdefault(site.name, strangers[0])
    while waiting:
        theirs = heard.get(name := waiting.pop(0))
        is_known = theirs and (name == seen.own.name or (seen.hears_reports and _is_fresh(theirs, seen)))
        for node, way in theirs.report.neighbours if theirs and is_known else ():
            if (other := register.with_id(node)) and other.name not in reached:
                reached[other.name] = way
                waiting.append(other.name)
    return reached


def _figures(report: Report | None) -> tuple[Queue | None, Disk | None, Certificates | None, TestCall | None]:
    if not report:
        return None, None, None, None
    call: TestCall | None = None
    if made := report.practice:
        seconds = made.milliseconds / 1000 if made.office else None
        call = {
            "at": made.at,
            "answered": bool(made.office),
            "office": made.office or None,
            "round_trip_s": seconds,
        }
    return (
        {"parcels": report.parcels, "bytes": report.queued_bytes},
        {"free_mb": report.disk_free_mb, "total_mb": report.disk_mb},
        {"keys_expire_at": report.keys_expire_at, "pages_expire_at": report.pages_expire_at},
        call,
    )


def _view(site: Listed, heard: Heard | None, up: bool | None, way: Way | None, seen: Viewpoint) -> SiteView:
    report, problems = heard.report if heard else None, list[Problem]()
    if way is None and site is not seen.own and report and report.neighbours:
        way = report.neighbours[0][1]
    if site is seen.own and not up:
        problems.append(_problem("stopped", "nothing runs here; start it with `ndnapp town run`", site.name))
    elif up is False:
        problems.append(
            _problem("cut_off", "it is cut off, or switched off" if heard else "it has never been heard")
        )
    elif up and seen.hears_reports and not (_is_fresh(heard, seen) if heard else _may_be_first(way, seen)):
        problems.append(_problem("silent", "it is linked, but does not report"))
    if heard and (site is seen.own or seen.hears_reports):
        problems += _of_report(heard, way, seen.now)
    queue, disk, certificates, test_call = _figures(report)
    return {
        "name": site.name,
        "up": up,
        "lat": site.at[0] if site.at else None,
        "lon": site.at[1] if site.at else None,
        "last_heard_at": seen.now if up else heard.reached_at if heard else None,
        "link": None if way is None else way.name.lower(),
        "reported_at": heard.at if heard else None,
        "queue": queue,
        "disk": disk,
        "clock_offset_s": round(heard.report.sent_at - heard.at) if heard else None,
        "release": report.release if report else None,
        "certificates": certificates,
        "last_backup_at": report.backed_up_at if report else None,
        "last_test_call": test_call,
        "problems": problems,
    }


def board_of(register: Register, heard: Mapping[str, Heard], seen: Viewpoint) -> Board:
    reached, hall = _reached(register, heard, seen), register.sites[0]

    def is_up(site: Listed) -> bool | None:
        if site.name in reached or site is seen.own:
            return site.name in reached
        if not seen.is_running or (seen.has_way_to_hall and not seen.hears_reports):
            return True if site is hall and seen.is_running else None
        return False

    sites = [_view(e, heard.get(e.name), is_up(e), reached.get(e.name), seen) for e in register.sites]
    links: dict[tuple[str, ...], LinkView] = {}
    for name, each in sorted(heard.items(), key=lambda each: each[0] in reached):
        for node, way in each.report.neighbours:
            if (other := register.with_id(node)) and any(name == site.name for site in register.sites):
                ends = sorted((name, other.name))
                links[*ends, way.name] = {
                    "sites": ends,
                    "kind": way.name.lower(),
                    "up": set(ends) <= reached.keys(),
                }
    is_ok = not any(each["problems"] for each in sites)
    return {
        "seen_from": seen.own.name,
        "now": seen.now,
        "ok": is_ok,
        "sites": sites,
        "links": [*links.values()],
    }
