"""Renewing: how a member is enrolled now, and new dates for a whole deployment."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ndnapp.base.storage import from_text
from ndnapp.copss.tree.election import RANK_DETAIL
from ndnapp.credentials.attributes import Audience
from ndnapp.credentials.coverage import coverage_of
from ndnapp.credentials.office_keys import areas_of
from ndnapp.credentials.staff import ROLE_DETAIL
from ndnapp.credentials.warners import warning_prefix
from ndnapp.geo.area import Area
from ndnapp.geo.location import Location
from ndnapp.kgc import web_authority
from ndnapp.kgc.centre import Centre, Member, OfficeOptions, OfficePlan, Terms
from ndnapp.net.certificates import Certificate, Identity
from ndnapp.net.names import to_uri


def _certificate(fields: Mapping[str, Any], which: str = "identity") -> Certificate:
    return Identity.certificate_in(from_text(fields[which]))


class Enrolment(NamedTuple):
    """All that a member was enrolled with, as far as it applies to their role."""

    terms: Terms
    staff_role: str | None
    rendezvous: int | None
    coverage: Location | None
    office: OfficePlan | None


def enrolment_of(centre: Centre, member: Member) -> Enrolment:
    return enrolment_in(centre.fields(member))


def enrolment_in(fields: Mapping[str, Any]) -> Enrolment:
    """By a member's fields, as the centre or a bundle has them."""
    own = _certificate(fields)
    terms = Terms(own.agency, own.days, renew=True)
    return Enrolment(
        terms,
        own.details.get(ROLE_DETAIL),
        int(own.details[RANK_DETAIL]) if RANK_DETAIL in own.details else None,
        coverage_of(_certificate(fields, "carrier")) if "carrier" in fields else None,
        _office(fields, terms) if own.role == "office" else None,
    )


def _office(fields: Mapping[str, Any], terms: Terms) -> OfficePlan:
    areas = areas_of(fields)
    first, backup = areas.get(Audience.FIRST), areas.get(Audience.BACKUP)
    # Release 0.2.0 kept the wider area, and not the distance.
    backup_m = fields.get("backup_m", first.margin_to(backup) if first and backup else None)
    own = Area.from_bytes(from_text(fields["own_area"])) if "own_area" in fields else first or backup
    assert own
    options = OfficeOptions(
        fields["service"],
        fields["gate"],
        fields["level"],
        backup_m,
        backup_only=first is None,
        may_warn=to_uri(warning_prefix(_certificate(fields, "warner"))) if "warner" in fields else None,
        last_resort=bool(fields.get("last_resort")),
    )
    return OfficePlan(own, options, terms, backup)


def renew_all(centre: Centre, days: float | None = None) -> list[Member]:
    """Every member, and every server of pages. With no `days`, each lasts as long as it did before."""
    members = centre.recertify(days)
    for name, pem in centre.servers().items():
        centre.keep_server(name, web_authority.recertify_server(centre.web_authority(), pem, days))
    return members
