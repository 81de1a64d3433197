import sys
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Final

import click

from ndnapp.base.errors import InputError, NdnappError
from ndnapp.base.exercises import require_alike
from ndnapp.cli.common import FILE, Amount, local_time, print_table, say
from ndnapp.cli.dispatch_common import opened_office
from ndnapp.cli.output import write_output
from ndnapp.cli.staff_common import Handle, at_option, incident_option, on_device
from ndnapp.ledger.incident import KINDS
from ndnapp.responder.commands import incidents
from ndnapp.responder.commands.kit import Kit, Point
from ndnapp.responder.views import Access, Detail, Summary


def _headline(each: Summary) -> None:
    state = "erased" if each.get("erased") else "aborted" if each["aborted"] else each["state"]
    parts = [each["kind"], f"risk {each['risk']}", state, f"{len(each['participants'])} staff"]
    say(f"Incident {each['id']}: {', '.join(parts)}, open to {_open_to(each['access'])}")
    for report in each["reported"] if len(each["reported"]) > 1 else ():
        place = f"lat {report['lat']}, lon {report['lon']}"
        flag = " LIES APART: keep it or split it." * report["undecided"]
        say(
            f"  Report {report['id']}, by {report['by']}: {report['kind']} at {place}. {report['summary']}".rstrip()
            + flag
        )


def _open_to(access: Access) -> str:
    if access["invite_only"]:
        return "those assigned"
    return "all staff" if access["agencies"] is None else " and ".join(access["agencies"]) or "no agency"


@click.group()
def incident() -> None:
    """Found, ratify, staff and close incidents.

    \b
    Example:
      export NDNAPP_BUNDLE=kgc/bundles/staff/medic-1.bundle
      ndnapp incident open --kind fire --risk 3 --at 34.49,135.31
    """


@incident.command("open")
@on_device
@at_option("Where it is.")
@click.option("--kind", type=click.Choice(KINDS))
@click.option("--risk", type=click.IntRange(1, 5), default=3)
@click.option("--radius-m", type=Amount(1, 50_000), default=300, help="Of its area.")
@click.option("--summary", help="All staff can read this, as they can its place.")
@click.option("--agency", "agencies", multiple=True, help="Only these agencies' staff may join unasked.")
@click.option("--invite-only", is_flag=True, help="Nobody may join unasked.")
@click.option("--separate", is_flag=True, help="Keep it apart from any of its kind that is going on nearby.")
@click.option(
    "--from-call", type=click.IntRange(min=1), metavar="NUMBER", help="Take the place and kind from a call."
)
@click.option("--exercise", metavar="ID", help="It belongs to this exercise, and is not real.")
@click.option("--office-db", type=FILE, help="The database that holds that call.")
def open_incident(
    device: Handle,
    at: Point | None,
    kind: str | None,
    risk: int,
    radius_m: float,
    summary: str | None,
    agencies: tuple[str, ...],
    invite_only: bool,
    separate: bool,
    from_call: int | None,
    exercise: str | None,
    office_db: Path | None,
) -> None:
    """Report an incident. If one of its kind is going on nearby, the report joins that one."""
    if (from_call is None) != (office_db is None):
        raise click.UsageError("--from-call and --office-db go together")
    note = None
    if from_call and office_db:
        from ndnapp.call.office.views import incident_fields

        with opened_office(office_db) as store:
            called = incident_fields(store.by_number(from_call))
        at, kind, note = at or called["at"], kind or called["kind"], called["note"]
        radius_m = max(radius_m, called["radius_m"])
        require_alike(
            "a call and its incident", called["exercise"], exercise := exercise or called["exercise"]
        )
    if not at or not kind:
        raise click.UsageError("give --kind and --at, or --from-call")
    opened = device.ask(
        incidents.open_,
        at,
        kind,
        risk,
        radius_m,
        summary=summary,
        agencies=agencies,
        invite_only=invite_only,
        note=note,
        separate=separate,
        exercise=exercise,
    )
    if from_call and office_db:
        with opened_office(office_db) as store:
            store.update(store.by_number(from_call), incident=opened["id"])
    device.report(opened, _headline)


@incident.command("list")
@on_device
@click.option("--all", "everything", is_flag=True, help="Also those that have ended.")
def list_incidents(device: Handle, everything: bool) -> None:
    """List the deployment's incidents."""
    columns: Final = ("id", "state", "kind", "risk", "lat", "lon", "generator", "summary")

    def rows(found: incidents.Incidents) -> Iterator[list[object]]:
        for each in found["incidents"]:
            shown = {**each, "kind": f"EXERCISE {each['kind']}"} if each["exercise"] else dict(each)
            yield [shown[c] for c in columns]
            for more in each["reported"][1:]:
                yield [
                    f"+ {more['id']}",
                    "",
                    more["kind"],
                    more["risk"],
                    more["lat"],
                    more["lon"],
                    more["by"],
                    more["summary"],
                ]

    device.report(
        device.ask(incidents.list_, everything=everything), lambda found: print_table(columns, rows(found))
    )


def _describe(found: Detail) -> None:
    _headline(found)
    say(
        f"  Within {found['radius_m']:g} m of lat {found['lat']}, lon {found['lon']}. {found['summary']}".rstrip()
    )
    say(
        f"  Reported by {found['generator']} ({found['agency']}); ratified by {found['ratified_by'] or 'nobody yet'}"
    )
    say(
        f"  Resources: {', '.join(f'{count} {name}' for name, count in found['resources'].items()) or 'none'}"
    )
    for note in found["notes"]:
        say(f"  Note: {note}")
    for fork in found["forks"]:
        say(f"  FORK: {fork['writer']}'s device has signed two entries under one name; both are kept")
    if found["refused_entries"]:
        say(f"  {found['refused_entries']} entries from non-members are ignored")
    if found["locked_entries"]:
        say(f"  {found['locked_entries']} entries are under a key that has not reached this device")
    for other in found["related"]:
        say(f"  It was once worked as one with {other}, which shows the victims that are nearer to it")
    say()
    columns: Final = ("name", "agency", "role", "state", "lat", "lon")
    print_table(columns, ([each[c] for c in columns] for each in found["roster"]))
    say()
    print_table(
        ["at", "act", "by", ""],
        (
            [local_time(e["at"]), e["act"], e["by"], "provisional" * e["provisional"]]
            for e in found["history"]
        ),
    )


@incident.command()
@on_device
@incident_option
@click.argument("named", metavar="[INCIDENT]", required=False)
def show(device: Handle, incident: str | None, named: str | None) -> None:
    """Show an incident, with its roster and history."""
    device.report(device.ask(incidents.show, incident=named or incident), _describe)


@incident.command()
@on_device
@click.argument("incident")
@at_option("Where you are. By default, where you last said.")
def ratify(device: Handle, incident: str, at: Point | None) -> None:
    """Confirm, from nearby, an INCIDENT that someone else reported, and join it."""
    device.report(device.ask(incidents.ratify, incident, at), _headline)


@incident.command()
@on_device
@click.argument("incident")
def join(device: Handle, incident: str) -> None:
    """Join an INCIDENT, if its access policy lets you."""
    device.report(device.ask(incidents.join, incident=incident), _headline)


@incident.command()
@on_device
@incident_option
@click.argument("staff", nargs=-1, required=True)
def assign(device: Handle, incident: str | None, staff: tuple[str, ...]) -> None:
    """Add STAFF, by their ids, and alert them."""
    result = device.ask(incidents.assign, staff, incident)
    for name in result["never_heard_from"]:
        click.echo(f"ndnapp: this device has never heard from {name!r}; check the spelling", err=True)
    device.report(result, _headline)


@incident.command()
@on_device
@incident_option
@click.argument("name")
@click.argument("file", type=FILE)
@click.option("--role", required=True, help="Any but commander.")
@click.option("--agency", required=True, help="Their own service.")
def guest(device: Handle, incident: str | None, name: str, file: Path, role: str, agency: str) -> None:
    """Admit NAME, from another town, to this incident. Their device runs on the bundle that is written to FILE.

    \b
    Example:
      ndnapp incident guest tanaka tanaka.bundle --role paramedic --agency "Kishiwada fire"
    """
    if file.exists():
        raise InputError(f"{file} is there already, so it was kept; name another file")
    write_output(file, b"")  # A folder that cannot be written should admit nobody.
    try:
        admitted = device.ask(incidents.guest, name, role, agency, incident)
    except NdnappError:
        file.unlink()
        raise
    write_output(file, admitted["bundle"].encode())
    device.report(
        {"name": admitted["name"], "incident": admitted["incident"], "bundle": str(file)},
        lambda _: say(
            f"Admitted {admitted['name']}. Give them {file}, to run `ndnapp responder --bundle` with."
        ),
    )


@incident.command()
@on_device
@incident_option
@click.argument("victim")
@click.option("--to", metavar="STAFF", help="By default, nobody: the plan chooses again.")
def reassign(device: Handle, incident: str | None, victim: str, to: str | None) -> None:
    """Take a VICTIM from whoever has claimed them, and send someone else."""
    from ndnapp.responder.commands import plans  # Slow to import.

    words = f"{to} is sent to {victim}." if to else f"Nobody has a claim on {victim} now."
    device.report(device.ask(plans.reassign, victim, to, incident), lambda _: say(words))


@incident.command()
@on_device
@incident_option
@click.argument("staff")
def remove(device: Handle, incident: str | None, staff: str) -> None:
    """Remove a member, and change the key. Victims whom they record stay in view, with a flag."""
    device.report(device.ask(incidents.remove, staff, incident), _headline)


@incident.command()
@on_device
@incident_option
@at_option("Where it is now.")
@click.option("--risk", type=click.IntRange(1, 5))
@click.option("--radius-m", type=Amount(1, 50_000))
@click.option("--summary")
@click.option("--agency", "agencies", multiple=True, help="Only these agencies' staff may join unasked.")
@click.option("--any-agency", is_flag=True, help="Undo --agency.")
@click.option("--invite-only/--not-invite-only", default=None)
@click.option(
    "--resource", type=(str, click.IntRange(0, 1_000_000)), metavar="NAME COUNT", help="0 releases it."
)
def update(
    device: Handle,
    incident: str | None,
    at: Point | None,
    risk: int | None,
    radius_m: float | None,
    summary: str | None,
    agencies: tuple[str, ...],
    any_agency: bool,
    invite_only: bool | None,
    resource: tuple[str, int] | None,
) -> None:
    """Change an incident's place, risk, access policy or resources."""
    allowed = () if any_agency else agencies or None
    name, count = resource or (None, None)
    updated = device.ask(
        incidents.update,
        incident,
        at,
        risk=risk,
        radius_m=radius_m,
        summary=summary,
        agencies=allowed,
        invite_only=invite_only,
        resource=name,
        count=count,
    )
    device.report(updated, _headline)


@incident.command()
@on_device
@click.argument("incident")
@click.argument("other")
def merge(device: Handle, incident: str, other: str) -> None:
    """Make OTHER part of INCIDENT, where their kinds, places or policies kept them apart."""
    device.report(device.ask(incidents.merge, incident, other), _headline)


@incident.command()
@on_device
@click.argument("report")
def split(device: Handle, report: str) -> None:
    """Make a REPORT an incident of its own. Each victim then shows in the one that is nearer."""
    device.report(device.ask(incidents.split, report), _headline)


@incident.command()
@on_device
@click.argument("incident")
def reopen(device: Handle, incident: str) -> None:
    """Take up again an INCIDENT that has ended."""
    device.report(device.ask(incidents.reopen, incident), _headline)


@incident.command()
@on_device
@click.argument("incident")
@click.option("--yes", is_flag=True, help="Erase without asking.")
def erase(device: Handle, incident: str, yes: bool) -> None:
    """Erase, from every member's device, the records of an INCIDENT that has been closed for 30 days.

    Only a commander in it may. Its kind, place, summary and roster stay in the directory.
    """
    if not yes and sys.stdin.isatty():
        click.confirm(f"Erase the victims, chat and photos of {incident} for ever?", abort=True)
    erased = device.ask(incidents.erase, incident)
    device.report(
        erased, lambda each: say(f"Erased {each['id']}. Others erase it when they next hear from us.")
    )


def _plain_act(command: Callable[[Kit, str | None], Summary], help_text: str) -> None:
    @incident.command(command.__name__, help=help_text)
    @on_device
    @incident_option
    def act(device: Handle, incident: str | None) -> None:
        device.report(device.ask(command, incident), _headline)


_plain_act(incidents.abort, "Withdraw a report that nobody has ratified.")
_plain_act(incidents.keep, "Say that all of an incident's reports are of one event.")
_plain_act(
    incidents.checkpoint, "Ask the agencies to co-sign everything so far. Devices also do this by themselves."
)


@incident.command()
@on_device
@incident_option
def close(device: Handle, incident: str | None) -> None:
    """End an incident. Once it has ended, say that you have seen what came since."""
    closed = device.ask(incidents.close, incident)
    if left := ", ".join(f"{count} {category}" for category, count in closed["left_on_the_scene"].items()):
        mend = f"`ndnapp incident reopen {closed['id']}` takes it up again"
        click.echo(f"ndnapp: victims are still on the scene ({left}); {mend}", err=True)
    device.report(closed, _headline)


@incident.command()
@on_device
def alerts(device: Handle) -> None:
    """List what needs your attention."""
    columns: Final = ("kind", "incident", "text")
    device.report(
        device.ask(incidents.alerts),
        lambda found: print_table(columns, ([a[c] for c in columns] for a in found["alerts"])),
    )


@incident.command()
@on_device
def verify(device: Handle) -> None:
    """Audit the database with no network, and name the first bad entry. Exits 1 if there is one."""
    from ndnapp.credentials.bundle import Bundle
    from ndnapp.credentials.staff import credentials_of
    from ndnapp.log.audit import audit
    from ndnapp.log.store import LogStore

    if not device.database.exists():
        raise InputError(f"there is no database {device.database}")
    credentials = credentials_of(Bundle.load(device.bundle, "staff", "keygen"))
    with closing(LogStore(device.database, mends=False)) as store:
        count, faults = audit(store, credentials)
    result = {"entries": count, "ok": not faults, "faults": [each._asdict() for each in faults]}
    device.report(result, lambda _: say(f"Checked {count} entries: {len(faults) or 'no'} faults."))
    if faults:
        raise NdnappError(f"the first bad entry is {faults[0].entry}: {faults[0].problem}")
