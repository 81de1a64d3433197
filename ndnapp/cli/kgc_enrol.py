"""Enrolling, and enrolling again. A renewal keeps whatever it is not told to change."""

import logging
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from ndnapp.base.errors import InputError
from ndnapp.base.spelling import as_listed, spaced
from ndnapp.cli.common import (
    FILE,
    Amount,
    json_option,
    name_options,
    progress_bar,
    report,
)
from ndnapp.cli.kgc_common import (
    dir_option,
    member_fields,
    trust_clock_option,
    warn_if_coarsened,
    warn_of_no_last_resort,
)
from ndnapp.cli.kgc_opening import open_centre, out_option, share_option, warn_if_unwritten
from ndnapp.credentials.area_key import DEFAULT_GATE, DEFAULT_LEVEL
from ndnapp.credentials.attributes import check_service
from ndnapp.credentials.roles import ROLES
from ndnapp.exchange.boundaries import read_areas
from ndnapp.exchange.locations import parse_location
from ndnapp.geo.area import Area
from ndnapp.geo.cells import COARSEST, FINEST, LEVELS
from ndnapp.kgc.centre import (
    DEFAULT_AGENCY,
    DEFAULT_DAYS,
    Centre,
    Member,
    OfficeOptions,
    OfficePlan,
    Recruit,
    Terms,
)
from ndnapp.kgc.renewal import Enrolment, enrolment_of
from ndnapp.kgc.roster import read_roster

log = logging.getLogger(__name__)
_OPTIONS_FOR = {
    "staff": {"staff", "role", "roster"},
    "keygen": {"keygen"},
    "node": {"node", "rendezvous", "priority", "coverage", "coverage_m"},
    "office": {
        "office",
        "area",
        "areas",
        "name_field",
        "unnamed",
        "may_warn",
        "service",
        "gate",
        "level",
        "backup_km",
        "backup_only",
        "last_resort",
    },
}


_AS_BEFORE = ""
_STAFF_USAGE = "give --staff ID with --role, or --roster FILE"
_POWERS = {"node": ("rendezvous", "coverage"), "office": ("may-warn", "last-resort", "backup", "backup-only")}


@dataclass
class _Request:
    centre: Centre
    given: dict[str, Any]  # Every option, with its default where none was typed.
    typed: set[str]
    dropped: tuple[str, ...]

    @cached_property
    def _enrolled(self) -> dict[Member, Member]:
        """Also as a file spells it, with ordinary spaces."""
        members = self.centre.members()
        return {each._replace(name=spaced(each.name)): each for each in members} | {m: m for m in members}

    def before(self, member: Member) -> Enrolment | None:
        """None unless this renews someone who is enrolled."""
        enrolled = self._enrolled.get(member) if self.given["renew"] else None
        return enrolment_of(self.centre, enrolled) if enrolled else None

    def chosen(self, option: str, before: Any) -> Any:
        return self.given[option] if option in self.typed else before

    def terms(self, before: Enrolment | None) -> Terms:
        old = before.terms if before else Terms(renew=self.given["renew"])
        return replace(old, agency=self.chosen("agency", old.agency), days=self.chosen("days", old.days))


@click.command()
@dir_option
@click.option("--office", metavar="NAME", help="Enrol one office.")
@click.option("--area", metavar="PREDICATE", help="Its area, over x (longitude) and y (latitude).")
@click.option("--areas", type=FILE, help="A boundary file: one office's area, or many with --name-field.")
@name_options
@click.option("--service", help="By default, the centre's first.")
@click.option(
    "--gate",
    type=click.Choice([*map(str, LEVELS), "none"]),
    metavar="LEVEL|none",
    default=str(DEFAULT_GATE),
    help="A near office learns a call's cell of this level (13 is 4.9 km). With none, nothing, but slowly.",
)
@click.option(
    "--level", type=click.IntRange(COARSEST, FINEST), default=DEFAULT_LEVEL, help="Of a border's cells."
)
@click.option("--backup-km", type=Amount(0, 2000), help="Also take unanswered calls from this far around.")
@click.option(
    "--backup-only", is_flag=True, help="Take only unanswered calls: a regional centre, and a last resort."
)
@click.option(
    "--last-resort", is_flag=True, help="Also take calls with no place, and those that nobody answers."
)
@click.option("--may-warn", metavar="PREFIX", help="It may warn the public under this, as in /jp/osaka.")
@click.option("--node", metavar="NAME", help="Enrol one node.")
@click.option("--rendezvous", is_flag=True, help="It is a rendezvous node.")
@click.option("--priority", type=click.IntRange(0, 254), default=100, help="Among those, the lowest leads.")
@click.option("--coverage", metavar="LAT,LON", help="It is a carrier, which vouches for callers around here.")
@click.option("--coverage-m", type=Amount(1, 100_000), default=2000, help="The radius of its coverage.")
@click.option("--staff", metavar="ID", help="Enrol one member of staff.")
@click.option("--role", metavar=f"[{'|'.join(ROLES)}]", help="Their role.")
@click.option("--roster", type=FILE, help="Enrol many, from a table with the columns id, role and agency.")
@click.option("--keygen", metavar="NAME", help="Enrol the online service that gives staff incident keys.")
@click.option(
    "--agency", default=DEFAULT_AGENCY, help="Made on first use. Given alone, it is all that is made."
)
@click.option(
    "--days", type=click.IntRange(1, 3650), default=DEFAULT_DAYS, help="Until the certificate expires."
)
@click.option(
    "--renew",
    is_flag=True,
    help="Give new keys to those already enrolled, and change only what is given. This revokes staff's old devices.",
)
@click.option(
    "--drop",
    type=click.Choice([each for powers in _POWERS.values() for each in powers]),
    multiple=True,
    help="With --renew, leave this power out.",
)
@share_option
@out_option
@trust_clock_option
@json_option
@click.pass_context
def enrol(
    context: click.Context,
    /,
    folder: Path,
    drop: tuple[str, ...],
    shares: tuple[Path, ...],
    out: Path | None,
    trust_clock: bool,
    as_json: bool,
    **given: Any,
) -> None:
    """Write one bundle for each office, node or member of staff.

    \b
    Examples:
      ndnapp kgc enrol --node core --rendezvous
      ndnapp kgc enrol --office Misaki --area "(135.28 < x < 135.33) and (34.46 < y < 34.53)"
      ndnapp kgc enrol --areas wards.geojson --name-field code --backup-km 10
      ndnapp kgc enrol --staff medic-1 --role paramedic --agency ambulance
      ndnapp kgc enrol --office Misaki --renew --backup-km 5
    """
    typed = {name for name in given if context.get_parameter_source(name) != ParameterSource.DEFAULT}
    roles = [role for role, names in _OPTIONS_FOR.items() if typed & names]
    if not roles and "agency" in typed:
        with open_centre(folder, shares, trust_clock=trust_clock, out=out) as centre:
            centre.agency(agency := given["agency"])
        report({"members": []}, as_json, f"The agency {agency} is enrolled.")
        return
    if len(roles) != 1:
        raise click.UsageError(
            "enrol either offices, a node, staff or a key generator, each with its own options"
        )
    if drop and not (given["renew"] and set(drop) <= set(_POWERS.get(roles[0], ()))):
        raise click.UsageError("--drop goes with --renew, and names a power of that kind of member")
    with open_centre(folder, shares, trust_clock=trust_clock, out=out) as centre:
        members = _ENROL[roles[0]](_Request(centre, given, typed, drop))
        paths = [centre.bundle_path(member) for member in members]
        listed = [member_fields(centre, member) for member in members]
        warn_if_unwritten(centre)
    if drop:
        log.warning(
            "an old bundle keeps its powers, even once it has expired; only `ndnapp kgc revoke` ends them"
        )
    words = f"Wrote {paths[0]}" if len(paths) == 1 else f"Wrote {len(paths)} bundles in {paths[0].parent}"
    report({"members": listed}, as_json, words if centre.outlets else f"Enrolled {len(members)}.")


def _enrol_node(request: _Request) -> list[Member]:
    given, typed = request.given, request.typed
    if (name := given["node"]) is None:
        raise click.UsageError("name the node with --node")
    before = request.before(Member("node", "", name))
    priority = before.rendezvous if before and "rendezvous" not in request.dropped else None
    circle = before.coverage if before and "coverage" not in request.dropped else None
    if "priority" in typed and not given["rendezvous"] and priority is None:
        raise click.UsageError("--priority goes with --rendezvous")
    if "coverage_m" in typed and "coverage" not in typed and not circle:
        raise click.UsageError("--coverage-m goes with --coverage")
    if "priority" in typed or (given["rendezvous"] and priority is None):
        priority = given["priority"]
    radius = request.chosen("coverage_m", circle.accuracy_m) if circle else given["coverage_m"]
    if "coverage" in typed:
        circle = parse_location(given["coverage"], radius)
    elif circle:
        circle = replace(circle, accuracy_m=radius)
    return [request.centre.enrol_node(name, request.terms(before), priority, circle)]


def _named_areas(request: _Request) -> Mapping[str, Area | None]:
    """None for an office that keeps its area."""
    office, area, file, name_field = map(request.given.get, ("office", "area", "areas", "name_field"))
    if office is not None and not file and not name_field and (area is not None or request.given["renew"]):
        return {office: None if area is None else Area.from_predicate(area)}
    if not file or area is not None:
        raise click.UsageError("give --office NAME with --area PREDICATE, or --areas FILE")
    named = read_areas(file, name_field, office, unnamed=request.given["unnamed"])
    if office is not None and (office := as_listed(office, named)) not in named:
        raise InputError(f"{file} has no area whose {name_field} is {office!r}")
    return named if office is None else {office: named[office]}


def _service_of(request: _Request, names: Collection[str]) -> str:
    centre = request.centre
    theirs = {each.service for each in centre.members() if each.role == "office" and each.name in names}
    is_plain = request.given["renew"] and len(theirs) == 1
    return check_service(
        request.given["service"] or (theirs.pop() if is_plain else centre.public.services[0])
    )


def _office_options(request: _Request, old: OfficeOptions) -> OfficeOptions:
    given, dropped = request.given, request.dropped
    gate = None if given["gate"] == "none" else int(given["gate"])
    kept_m = None if "backup" in dropped else old.backup_m
    return OfficeOptions(
        old.service,
        gate if "gate" in request.typed else old.gate,
        request.chosen("level", old.level),
        kept_m if given["backup_km"] is None else given["backup_km"] * 1000,
        request.chosen("backup_only", old.backup_only and "backup-only" not in dropped),
        request.chosen("may_warn", None if "may-warn" in dropped else old.may_warn),
        request.chosen("last_resort", old.last_resort and "last-resort" not in dropped),
    )


def _enrol_offices(request: _Request) -> list[Member]:
    centre, named = request.centre, _named_areas(request)
    service, offices, has_changed = _service_of(request, named), {}, False
    for name, area in named.items():
        before = request.before(Member("office", service, name))
        old = before.office if before else None
        if not (chosen := area or (old.area if old else None)):
            raise InputError(
                f"no office called {name!r} is enrolled, so it needs an area; see `ndnapp kgc list`"
            )
        options = _office_options(request, old.options if old else OfficeOptions(service))
        is_as_before = old and not area and options.backup_m == old.options.backup_m
        offices[name] = OfficePlan(
            chosen, options, request.terms(before), old.backup_area if old and is_as_before else None
        )
        has_changed |= bool(old) and (
            not is_as_before or options.backup_only != bool(old and old.options.backup_only)
        )
    with progress_bar() as new_bar:
        members = centre.enrol_planned(offices, new_bar("Issuing keys"))
    for member, plan in zip(members, offices.values(), strict=True):
        warn_if_coarsened(centre, member, plan.options.level)
    warn_of_no_last_resort(centre)
    if has_changed:
        log.warning(
            "an old bundle still opens its old area; if an area has shrunk, run `ndnapp kgc rotate` now"
        )
    return members


def _enrol_staff(request: _Request) -> list[Member]:
    name, role, roster, agency = map(request.given.__getitem__, ("staff", "role", "roster", "agency"))
    if roster and request.typed.isdisjoint(("staff", "role")):
        listed = read_roster(roster, agency if "agency" in request.typed else _AS_BEFORE)
    elif name is not None and not roster:
        listed = [Recruit(name, role or _AS_BEFORE, request.chosen("agency", _AS_BEFORE))]
    else:
        raise click.UsageError(_STAFF_USAGE)
    recruits, days = [], {}
    for each in listed:
        terms = request.terms(before := request.before(Member("staff", "", each.name)))
        if not (role := before and before.staff_role if each.role == _AS_BEFORE else each.role):
            raise click.UsageError(_STAFF_USAGE)
        recruits.append(Recruit(each.name, role, terms.agency if each.agency == _AS_BEFORE else each.agency))
        days[each.name] = terms.days
    return request.centre.enrol_staff(recruits, request.terms(None), days)


def _enrol_key_generator(request: _Request) -> list[Member]:
    name = request.given["keygen"]
    return [
        request.centre.enrol_key_generator(name, request.terms(request.before(Member("keygen", "", name))))
    ]


_ENROL: dict[str, Callable[[_Request], list[Member]]] = {
    "node": _enrol_node,
    "office": _enrol_offices,
    "staff": _enrol_staff,
    "keygen": _enrol_key_generator,
}
