"""What the centre's commands share."""

import logging

import click

from ndnapp.base.storage import from_text
from ndnapp.cli.common import (
    FOLDER,
)
from ndnapp.credentials.area_key import DEFAULT_LEVEL, AreaKey
from ndnapp.credentials.public import NO_LAST_RESORT
from ndnapp.kgc.centre import Centre, Member
from ndnapp.kgc.survey import margin_m

log = logging.getLogger(__name__)
dir_option = click.option(
    "--dir",
    "folder",
    type=FOLDER,
    default="kgc",
    envvar="NDNAPP_KGC",
    show_envvar=True,
    help="The centre's folder.",
)
renewal_days_option = click.option(
    "--days",
    type=click.IntRange(1, 3650),
    help="Until they expire. By default, as long as each lasted before.",
)
trust_clock_option = click.option(
    "--trust-clock",
    is_flag=True,
    help="Issue even though the clock is before the centre's newest certificate.",
)


def member_fields(centre: Centre, member: Member) -> dict[str, str | None]:
    bundle = str(centre.bundle_path(member)) if centre.outlets else None
    return {**member._asdict(), "service": member.service or None, "bundle": bundle}


def warn_of_no_last_resort(centre: Centre) -> None:
    public = centre.public
    for service in (each for each in public.services if each not in public.last_resort):
        log.warning(f"{service} has {NO_LAST_RESORT}. Enrol one with --last-resort or --backup-only.")


def warn_if_coarsened(centre: Centre, member: Member, level: int) -> None:
    keys = [*centre.fields(member)["keys"].values()][-1]
    if "first" in keys and 0 < (reached := AreaKey.from_bytes(from_text(keys["first"])).level) < level:
        margin, why = (
            margin_m(reached),
            "has a long border" if reached < DEFAULT_LEVEL else "asks for finer cells than a call has",
        )
        log.warning(
            f"{member.name} {why}, so its key stops at level {reached} "
            f"and reaches up to {margin:,.0f} m beyond it."
        )
