"""The key generation centre's commands."""

import logging
from contextlib import closing
from pathlib import Path

import click

from ndnapp.base import clock
from ndnapp.base.errors import InputError
from ndnapp.base.spelling import as_listed
from ndnapp.base.storage import write_atomically
from ndnapp.base.typed import Json
from ndnapp.cli.common import (
    FILE,
    json_option,
    print_json,
    print_table,
    progress_bar,
    report,
    say,
)
from ndnapp.cli.kgc_common import (
    dir_option,
    member_fields,
    renewal_days_option,
    trust_clock_option,
    warn_if_coarsened,
    warn_of_no_last_resort,
)
from ndnapp.cli.kgc_enrol import enrol
from ndnapp.cli.kgc_locking import lock, unlock
from ndnapp.cli.kgc_opening import open_centre, out_option, share_option, warn_if_unwritten
from ndnapp.cli.kgc_rekey import rekey
from ndnapp.cli.reach import Prefix
from ndnapp.credentials.public import PublicParameters
from ndnapp.credentials.standing import NOTICE_SECONDS
from ndnapp.kgc import web_authority
from ndnapp.kgc.centre import DEFAULT_DAYS, Centre, Member
from ndnapp.kgc.dates import why_clock_is_wrong
from ndnapp.kgc.renewal import renew_all
from ndnapp.kgc.vault import lock_of
from ndnapp.net.names import Name, to_uri

log = logging.getLogger(__name__)


@click.group()
def kgc() -> None:
    """The key generation centre. It could open any call, so keep it offline."""


for _command in (enrol, lock, unlock, rekey):
    kgc.add_command(_command)


@kgc.command()
@dir_option
@click.option("--service", "services", multiple=True, default=["119"], help="Repeat it for several.")
@trust_clock_option
def init(folder: Path, services: tuple[str, ...], trust_clock: bool) -> None:
    """Make a deployment's anchor and master key.

    \b
    Example:
      ndnapp kgc init --service 119 --service 110
    """
    with closing(Centre.create(folder, services, trust_clock=trust_clock)) as centre:
        say(f"Give {centre.public_path} to callers. Everything else in {folder} is secret.")


@kgc.command()
@dir_option
@click.argument("names", type=Prefix(), nargs=-1)
@click.option("--clear", is_flag=True, help="List none.")
@share_option
@out_option
def via(
    folder: Path, shares: tuple[Path, ...], out: Path | None, names: tuple[Name, ...], clear: bool
) -> None:
    """List in the public parameters, best first, the nodes for callers who have none beside them.

    With no NAMES, show the list.

    \b
    Example:
      ndnapp kgc via /ndn/jp/ac/osaka-u/core /ndn/edu/ucla/spare
    """
    if names and clear:
        raise click.UsageError("give NAMES or --clear, not both")
    with open_centre(folder, shares, out=out) as centre:
        if names or clear:
            centre.list_via(names)
        say(f"{centre.public_path} lists: {' '.join(map(to_uri, centre.public.via)) or 'no node'}")


@kgc.command("list")
@dir_option
@json_option
@share_option
def list_members(folder: Path, shares: tuple[Path, ...], as_json: bool) -> None:
    """Show who is enrolled and until when, and the live generations of the master key."""
    with open_centre(folder, shares) as centre:
        warn_of_no_last_resort(centre)
        generations, wrong_clock = list(centre.generations), why_clock_is_wrong(centre.newest_issue)
        ends = {member: each.not_after for member, each in centre.certificates().items()}
        members: list[Json] = [
            {**member_fields(centre, each), "expires": ends[each], "expired": ends[each] < clock.now()}
            for each in centre.members()
        ]
    if wrong_clock:
        log.warning("%s. It issues nothing until the clock is set", wrong_clock)
    if due := [each for each in ends.values() if each < clock.now() + NOTICE_SECONDS]:
        log.warning("%d certificates have expired or soon will; run `ndnapp kgc renew`", len(due))
    if as_json:
        print_json({"generations": generations, "members": members, "clock_wrong": bool(wrong_clock)})
        return
    print_table(
        ["Role", "Service", "Name", "Bundle", "Expires"],
        ([*list(e.values())[:4], _expiry(e["expires"])] for e in members),
    )
    say(f"Live generations: {', '.join(map(str, generations))}")


def _expiry(end: float) -> str:
    return f"{clock.day_of(end)} (EXPIRED)" if end < clock.now() else clock.day_of(end)


@kgc.command()
@dir_option
@renewal_days_option
@trust_clock_option
@json_option
@share_option
@out_option
def renew(
    folder: Path,
    shares: tuple[Path, ...],
    out: Path | None,
    days: int | None,
    trust_clock: bool,
    as_json: bool,
) -> None:
    """Give everyone's certificate new dates. Keys and powers stay, and old bundles go on working.

    \b
    Example:
      ndnapp kgc renew --days 1825
    """
    with open_centre(folder, shares, trust_clock=trust_clock, out=out) as centre:
        members = [member_fields(centre, each) for each in renew_all(centre, days)]
        warn_if_unwritten(centre)
    where = f" in {centre.outlets[0] / 'bundles'}" if centre.outlets else ""
    words = f"Renewed {len(members)} bundles{where}. Restart each program with its new one."
    report({"members": members}, as_json, words)


@kgc.command()
@dir_option
@share_option
@out_option
def rotate(folder: Path, shares: tuple[Path, ...], out: Path | None) -> None:
    """Start a new generation of the master key. Callers on older ones still get through."""
    with open_centre(folder, shares, out=out) as centre:
        with progress_bar() as new_bar:
            centre.rotate(new_bar("Issuing keys"))
        warn_if_unwritten(centre)
        _say_how_to_roll_out(centre)


def _say_how_to_roll_out(centre: Centre) -> None:
    for member in centre.members():
        if member.role == "office":
            warn_if_coarsened(centre, member, centre.fields(member)["level"])
    warn_of_no_last_resort(centre)
    say(f"Generation {centre.public.generation} is made. FIRST restart every office with its new bundle.")
    say(f"THEN give {centre.public_path} to callers: an office cannot open a generation that it lacks.")
    say("Then too, restart any one node with its new bundle. It passes the key to every node's page.")


@kgc.command()
@dir_option
@click.argument("generation", type=int)
@share_option
@out_option
def retire(folder: Path, shares: tuple[Path, ...], out: Path | None, generation: int) -> None:
    """Destroy an old GENERATION. Callers who still hold it will no longer get through."""
    with open_centre(folder, shares, out=out) as centre:
        centre.retire(generation)
        warn_if_unwritten(centre)
    say(f"Generation {generation} is gone from the centre. Restart every office with its new bundle.")


@kgc.command()
@dir_option
@click.option("--office", metavar="NAME")
@click.option("--service", help="The office's. By default, the centre's first.")
@click.option("--node", metavar="NAME")
@click.option("--staff", metavar="ID", help="Also remove them from their incidents: this does not.")
@click.option("--keygen", metavar="NAME")
@share_option
@out_option
def revoke(
    folder: Path, shares: tuple[Path, ...], out: Path | None, service: str | None, **names: str | None
) -> None:
    """Withdraw an office, a node, a member of staff or a key generator, and replace the keys that it shared.

    \b
    Example:
      ndnapp kgc revoke --office Misaki
    """
    named = [(role, name) for role, name in names.items() if name is not None]
    if len(named) != 1:
        raise click.UsageError("name one --office, one --node, one --staff or one --keygen")
    ((role, name),) = named
    with open_centre(folder, shares, out=out) as centre:
        member = centre.find(
            Member(role, service or centre.public.services[0] if role == "office" else "", name)
        )
        moves_staff = role == "keygen" and centre.has_exposed_staff_keys
        with progress_bar() as new_bar:
            centre.revoke(member, new_bar("Issuing keys"))
        warn_if_unwritten(centre)
        if moves_staff:
            say(f"Revoked {name}. An earlier release gave it the secret behind every member's keys.")
            say(
                "So restart EVERY responder with its new bundle. Until then, each is cut off from what is new."
            )
        elif role in ("staff", "keygen"):
            say(
                f"Revoked {name}. Restart any one responder with its new bundle, and it will tell the others."
            )
        elif role == "office":
            say(f"Revoked {name}. The first node that gets its new bundle will tell the others.")
            _say_how_to_roll_out(centre)
        else:
            say(f"Revoked {name}. Restart any one node with its new bundle, and it will tell the others.")
        if role == "keygen":
            say("Restart any other key generator with its new bundle, or enrol one.")


@kgc.command("catch-up")
@dir_option
@click.argument("files", type=FILE, nargs=-1, required=True)
@share_option
@out_option
def catch_up(folder: Path, files: tuple[Path, ...], shares: tuple[Path, ...], out: Path | None) -> None:
    """After restoring the centre from a backup, learn whom it revoked since.

    FILES are the newest public parameters or bundles that are in use.

    \b
    Example:
      ndnapp kgc catch-up /media/stick/public.json
    """
    issued = list(map(PublicParameters.load, files))
    with open_centre(folder, shares, out=out) as centre:
        for each in centre.catch_up(issued):
            say(f"The {each.role} {each.name} was revoked or renewed after the backup. Do that again.")
        if (newest := max(each.generation for each in issued)) not in centre.generations:
            say(
                f"The centre lacks generation {newest}. Run `ndnapp kgc rotate` before you hand out any bundle."
            )
        warn_if_unwritten(centre)
    say("Caught up. Whoever was enrolled after the backup is unknown to the centre, and cannot be revoked.")


@kgc.command()
@dir_option
@click.argument("names", nargs=-1)
@share_option
@out_option
def reissue(folder: Path, names: tuple[str, ...], shares: tuple[Path, ...], out: Path | None) -> None:
    """Write the public parameters again, and the bundles of NAMES, or else of everyone."""
    _require_outlet(folder, out)
    with open_centre(folder, shares, out=out) as centre:
        enrolled = centre.members()
        wanted = {as_listed(name, [each.name for each in enrolled]) for name in names}
        if unknown := wanted - {each.name for each in enrolled}:
            raise InputError(f"nobody called {min(unknown)!r} is enrolled; see `ndnapp kgc list`")
        centre.reissue([each for each in enrolled if each.name in wanted] if names else None)
    say(f"Wrote them in {out or folder}")


def _require_outlet(folder: Path, out: Path | None) -> None:
    if lock_of(folder) and not out:
        raise InputError("the centre is locked, so it keeps no key in clear; name a folder with --out")


@kgc.command()
@dir_option
@click.argument("hosts", nargs=-1, required=True)
@click.option("--days", type=click.IntRange(1, web_authority.MOST_SERVER_DAYS), default=DEFAULT_DAYS)
@trust_clock_option
@share_option
@out_option
def https(
    folder: Path,
    shares: tuple[Path, ...],
    out: Path | None,
    hosts: tuple[str, ...],
    days: int,
    trust_clock: bool,
) -> None:
    """Certify a server of pages, by its local names and private addresses.

    \b
    Example:
      ndnapp kgc https van.internal 192.168.4.1
    """
    _require_outlet(folder, out)
    with open_centre(folder, shares, trust_clock=trust_clock, out=out) as centre:
        centre.check_clock()
        authority = centre.web_authority()
        centre.keep_server(hosts[0], web_authority.certify_server(authority, list(hosts), days))
    for each in {folder, out or folder}:
        write_atomically(each / "authority.crt", web_authority.public_part(authority), 0o644)
    path = (out or folder) / "https" / f"{hosts[0]}.pem"
    say(f"Wrote {path}, for --web-tls. Browsers must trust {folder / 'authority.crt'}.")
