"""The commands that set up a town, run it and renew it."""

import asyncio
import logging
import shlex
from functools import partial
from pathlib import Path

import click

from ndnapp.base import clock
from ndnapp.base.errors import InputError
from ndnapp.cli.common import (
    FILE,
    FOLDER,
    json_option,
    local_time,
    name_options,
    print_json,
    progress_bar,
    report,
    run,
    say,
)
from ndnapp.cli.kgc_common import renewal_days_option, trust_clock_option
from ndnapp.cli.kgc_locking import NEEDED, SHARES, lock_and_advise
from ndnapp.cli.kgc_opening import open_centre
from ndnapp.cli.town_cards import card_advice, card_fields, cards_
from ndnapp.cli.town_common import centre_of, centre_options, network_options, place_on
from ndnapp.cli.town_exercise import play_exercise, write_report
from ndnapp.cli.town_rekey import rekey
from ndnapp.cli.town_sites import add_site, install, kit, say_updates, update
from ndnapp.cli.town_status import town_status
from ndnapp.kgc.centre import DEFAULT_AGENCY
from ndnapp.kgc.shares import Split
from ndnapp.kgc.vault import lock_of

log = logging.getLogger(__name__)


def _warn_of_centre(folder: Path) -> None:
    if (folder / "kgc/kgc.db").exists() and not lock_of(folder / "kgc"):
        log.warning(
            "%s holds the centre's secrets, which open every call. Move it off this machine and keep it "
            "offline: the town runs without it. `ndnapp kgc lock` encrypts it.",
            folder / "kgc",
        )


def _with_time(record: logging.LogRecord) -> bool:
    record.msg = f"{local_time(clock.now())} {record.msg}"
    return True


@click.group()
def town() -> None:
    """Set up a whole town from its map, and run it."""


for _command in (add_site, town_status, update, install, kit, cards_, play_exercise, write_report, rekey):
    town.add_command(_command)


@town.command()
@click.argument("folder", type=FOLDER)
@click.option("--osm", type=FILE, required=True, help="An OpenStreetMap extract (.osm.pbf or .osm).")
@click.option("--areas", type=FILE, help="A boundary file, in place of the extract's municipalities.")
@name_options
@click.option("--municipality", "only", metavar="NAME", multiple=True, help="Make offices only for these.")
@click.option("--roster", type=FILE, help="The staff: a table with the columns id, role and agency.")
@click.option("--service", default="119", help="The number that callers call.")
@click.option(
    "--port", type=click.IntRange(0, 65000), default=8119, help="Of the caller's page; the others follow it."
)
@click.option(
    "--web-name", metavar="NAME", help="Serve phones under this name at every site, such as sos.internal."
)
@network_options
@click.option("--web-tls", type=FILE, help="A public certificate for that name, with its key.")
@click.option(
    "--lock", type=FOLDER, help="Lock the centre, and write its three shares here. Any two open it."
)
@json_option
def create(
    folder: Path,
    osm: Path,
    areas: Path | None,
    name_field: str | None,
    unnamed: str | None,
    only: tuple[str, ...],
    roster: Path | None,
    service: str,
    port: int,
    web_name: str | None,
    links: tuple[str, ...],
    prefix: str,
    at: str | None,
    reach_m: float,
    interface: str,
    web_tls: Path | None,
    lock: Path | None,
    as_json: bool,
) -> None:
    """Make FOLDER: keys, a map, a node, an office for each municipality, one of last resort, and the staff's cards.

    \b
    Example:
      ndnapp town create my-town --osm liechtenstein.osm.pbf
    """
    from ndnapp.exchange.boundaries import read_areas
    from ndnapp.kgc.roster import read_roster
    from ndnapp.town.coverage import PICTURE_NAME
    from ndnapp.town.founding import Wishes, found_town
    from ndnapp.town.settings import FILE_NAME, LOCAL_NAME, WiFi

    if (name_field or unnamed) and not areas:
        raise click.UsageError("--name-field and --unnamed go with --areas")
    if web_tls and not web_name:
        raise click.UsageError("--web-tls goes with --web-name")
    split = Split(SHARES, NEEDED, lock) if lock else None
    if lock and lock.resolve().is_relative_to(folder.resolve()):
        raise InputError("the shares must not lie beside the centre; name a folder outside the town's")
    named = read_areas(areas, name_field, unnamed=unnamed) if areas else None
    wifi = WiFi((web_name or LOCAL_NAME).lower(), interface=interface) if web_name or interface else None
    recruits = read_roster(roster, DEFAULT_AGENCY) if roster else None
    wishes = Wishes(osm, service, port, named, recruits, wifi, web_tls)
    wishes = wishes._replace(
        only=only,
        links=links,
        prefix=prefix,
        place=partial(place_on, typed=at, reach_m=reach_m) if at else None,
    )
    with progress_bar() as new_bar:
        settings, cards, coverage = found_town(folder, wishes, new_bar)
    offices = [each.name for each in settings.program if each.command == "office"]
    fields: dict[str, object] = {
        "folder": str(folder),
        "settings": str(folder / FILE_NAME),
        "offices": offices,
        "picture": str(folder / PICTURE_NAME),
        "left_out": list(coverage.left_out),
        "without_office": [{"names": e.names, "lat": e.lat, "lon": e.lon} for e in coverage.without_office],
    }
    fields |= card_fields(folder, folder / "cards", settings, cards)
    report(fields, as_json, f"Made {len(offices)} offices: {', '.join(offices)}.")
    if split:
        with open_centre(folder / "kgc", ()) as centre:
            log.warning("%s", lock_and_advise(centre, split))
    if not as_json:
        say(f"Open {folder / PICTURE_NAME} to check each office's area on the map.")
        say(card_advice(folder / "cards", settings, cards))
        say(
            f"Its settings are in {folder / FILE_NAME}. Start it with: ndnapp town run {shlex.quote(str(folder))}"
        )
    _warn_of_centre(folder)


@town.command()
@click.argument("folder", type=FOLDER)
@centre_options
@click.option("--out", type=FOLDER, help="Where to write each other site's update, such as a stick.")
@renewal_days_option
@trust_clock_option
@json_option
def renew(
    folder: Path,
    centre_folder: Path | None,
    shares: tuple[Path, ...],
    out: Path | None,
    days: int | None,
    trust_clock: bool,
    as_json: bool,
) -> None:
    """Give every certificate of the town in FOLDER new dates. Keys, areas and powers stay.

    \b
    Example:
      ndnapp town renew my-town --dir /media/stick/kgc
    """
    from ndnapp.town.renewing import renew_town
    from ndnapp.town.sites import has_other_sites
    from ndnapp.town.updates import write_updates

    with centre_of(folder, centre_folder, shares, trust_clock) as centre:
        files = renew_town(folder, centre, days)
    updates = write_updates(folder, out or folder / "updates") if has_other_sites(folder) else {}
    fields = {"files": list(map(str, files)), "updates": {name: str(path) for name, path in updates.items()}}
    report(fields, as_json, "Renewed. Restart `ndnapp town run`.")
    if not as_json:
        say_updates(updates)


@town.command("run")
@click.argument("folder", type=FOLDER)
@click.option(
    "--service",
    is_flag=True,
    help="As `town install` runs it: it prints no sign-in, and leaves dnsmasq to its own unit.",
)
@json_option
def run_town(folder: Path, service: bool, as_json: bool) -> None:
    """Run everything in FOLDER, restart whatever stops, and print the pages' links.

    \b
    Example:
      ndnapp town run my-town
    """
    from ndnapp.town.running import Town
    from ndnapp.web.sign_ins import LINK_SECONDS

    pages = {"node": "Callers", "office": "Dispatcher", "site": "Cards", "responder": "Staff"}
    for handler in logging.root.handlers:
        handler.addFilter(_with_time)

    async def serve() -> None:
        async with Town(folder, is_service=service) as running:
            programs = running.report(with_links=not service)
            if as_json:
                print_json(
                    {"forwarder": running.transport, "embedded": running.is_embedded, "programs": programs}
                )
            else:
                rows = (
                    [pages[str(each["command"])], each["name"], each["link"]]
                    for each in programs
                    if each["link"] and each.get("role") in (None, "commander", "dispatcher")
                )
                for page, name, link in rows:
                    say(f"{page}, {name}: {link}")
                say(
                    f"A sign-in link works once, within {LINK_SECONDS // 60} minutes; `ndnapp sign-in` makes more."
                )
                say(
                    f"It runs on {'the embedded forwarder' if running.is_embedded else running.transport}. To call:"
                )
                say(f"  export NDN_CLIENT_TRANSPORT={shlex.quote(running.transport)}")
                say(f"  ndnapp call Help --params {shlex.quote(str(folder / 'public.json'))} --at LAT,LON")
            for each in (each for each in programs if not each["up"] and "role" not in each):
                log.warning("%s is NOT working yet; see %s", each["name"], folder / "logs")
            _warn_of_centre(folder)
            await asyncio.Event().wait()

    run(serve(), is_service=True)
