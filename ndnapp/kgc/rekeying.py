"""A new centre, with the members of one that was stolen or lost, and none of its keys.

It needs only their bundles, which say all that each was enrolled with.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from ndnapp.base.errors import InputError
from ndnapp.credentials.bundle import ROLES, Bundle
from ndnapp.kgc.centre import Centre, Member, OfficePlan, Progress, Recruit, Terms
from ndnapp.kgc.renewal import enrolment_in


def member_of(bundle: Bundle) -> Member:
    return Member(bundle.role, bundle.service if bundle.role == "office" else "", bundle.name)


def bundles_in(paths: Iterable[Path]) -> Iterator[Path]:
    for path in paths:
        yield from sorted(path.glob("**/*.bundle")) if path.is_dir() else [path]


def standing_members(bundles: Iterable[Bundle]) -> dict[Member, Bundle]:
    """The newest bundle of each, without guests and those whom any of the bundles shows to be revoked."""
    listed = sorted(bundles, key=lambda each: each.identity.certificate.not_before)
    revoked = {key for each in listed for key in each.public.new_trust().revocations.key_ids}
    standing = {
        member_of(each): each
        for each in listed
        if each.role in ROLES and each.identity.certificate.key_id not in revoked
    }
    if not standing:
        raise InputError("found no member's bundle there; name the bundles, or the folders that hold them")
    return standing


def refound(folder: Path, members: Mapping[Member, Bundle], progress: Progress | None = None) -> Centre:
    """The caller must close it."""
    publics = [each.public for each in [*members.values()][::-1]]
    centre = Centre.create(folder, [service for each in publics for service in each.services])
    try:
        _enrol(centre, members, progress)
        centre.list_via(publics[0].via)  # That also writes every bundle as it now stands.
    except BaseException:
        centre.close()
        raise
    return centre


def _enrol(centre: Centre, members: Mapping[Member, Bundle], progress: Progress | None) -> None:
    recruits, days, offices = [], {}, defaultdict[str, dict[str, OfficePlan]](dict)
    for member, bundle in members.items():
        was = enrolment_in(bundle.fields)
        terms = replace(was.terms, renew=False)
        if was.office:
            offices[member.service][member.name] = was.office._replace(terms=terms)
        elif member.role == "node":
            centre.enrol_node(member.name, terms, was.rendezvous, was.coverage)
        elif member.role == "keygen":
            centre.enrol_key_generator(member.name, terms)
        else:
            recruits.append(Recruit(member.name, was.staff_role or "", terms.agency))
            days[member.name] = terms.days
    centre.enrol_staff(recruits, Terms(), days)
    for plans in offices.values():
        centre.enrol_planned(plans, progress)
