"""The commands that make a town's other sites, install them and keep them up to date."""

import logging
import shlex
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path

import click

from ndnapp.base.errors import InputError
from ndnapp.base.locks import is_in_use
from ndnapp.base.spelling import folded
from ndnapp.cli.common import FILE, FOLDER, json_option, progress_bar, report, say
from ndnapp.cli.town_common import centre_of, centre_options, network_options, place_on
from ndnapp.net.radio.settings import is_radio

log = logging.getLogger(__name__)
_RESTART = "Restart `ndnapp town run`, or its service with `systemctl restart ndnapp-town`."


@click.command("site")
@click.argument("town", type=FOLDER)
@click.argument("name")
@click.option("--out", type=FOLDER, help="The site's folder, to carry to its machine.")
@network_options
@click.option(
    "--standby", "standby_for", metavar="OFFICE", multiple=True, help="Keep a standby of this office there."
)
@centre_options
@json_option
def add_site(
    town: Path,
    name: str,
    out: Path | None,
    links: tuple[str, ...],
    prefix: str,
    at: str | None,
    reach_m: float,
    interface: str,
    standby_for: tuple[str, ...],
    centre_folder: Path | None,
    shares: tuple[Path, ...],
    as_json: bool,
) -> None:
    """Make the folder of the site NAME: a shelter, a van or a standby office of the hall in TOWN.

    For a site that exists, it changes what you give. With the hall's own name, and no --out, it changes the hall.

    \b
    Examples:
      ndnapp town site hall School --out school --at 34.49,135.31 --link 'kiss:///dev/ttyUSB0?bps=5470'
      ndnapp town site hall Annex --out annex --link udp://192.0.2.1 --standby Misaki
      ndnapp town site hall Hall --link 'kiss:///dev/ttyUSB0?bps=5470'
    """
    from ndnapp.maps.map_file import open_map
    from ndnapp.town import sites
    from ndnapp.town.settings import FILE_NAME

    before = sites.require_hall(town)
    place = place_on(open_map(town / before.map) if before.map else None, at, reach_m) if at else None
    wishes = sites.SiteWishes(name, links, prefix, place, standby_for, interface)
    if not out:
        if folded(name) != folded(before.name) or standby_for:
            raise click.UsageError(
                f"give --out for the site's folder. Only the hall, {before.name}, needs none"
            )
        with (
            centre_of(town, centre_folder, shares)
            if place or (interface and not before.wifi)
            else nullcontext() as centre
        ):
            sites.change_hall(town, centre, wishes)
        report({"name": before.name, "folder": str(town)}, as_json, f"Changed the hall. {_RESTART}")
        return
    with centre_of(town, centre_folder, shares) as centre:
        made = sites.add_site(town, centre, wishes, out)
    words = f"Made {made.name}. Move {out} to its machine, and there: ndnapp town run {shlex.quote(out.name)}"
    report({"name": made.name, "folder": str(out), "carrier": bool(made.at)}, as_json, words)
    others = [each for each in sites.register_of(town, before).sites if each.name != made.name]
    if any(map(is_radio, links)) and not any(is_radio(uri) for each in others for uri in each.links):
        command = f"ndnapp town site {shlex.quote(str(town))} {shlex.quote(before.name)} --link 'kiss…'"
        log.warning("no other site has a radio. Give the hall one with: %s", command)
    if made.standby_for and links and all(map(is_radio, links)):
        log.warning("a standby asks its office for news every second, which a radio cannot carry")
    if not before.listen:
        running = f" {_RESTART}" * is_in_use(town / FILE_NAME)
        log.warning("from now on the hall takes links from other machines, at port 6363.%s", running)


@click.command()
@click.argument("folder", type=FOLDER)
@click.option(
    "--out", type=FOLDER, help="At the hall: where to write each other site's file, such as a stick."
)
@click.option("--osm", type=FILE, help="At the hall: a new extract for the map. Offices keep their areas.")
@click.option(
    "--from", "source", type=click.Path(path_type=Path), help="At another site: that stick, or its file."
)
@click.option(
    "--new-keys", is_flag=True, help="With --from: take a folder that `town site` made anew, on your word."
)
@centre_options
@json_option
def update(
    folder: Path,
    out: Path | None,
    osm: Path | None,
    source: Path | None,
    new_keys: bool,
    centre_folder: Path | None,
    shares: tuple[Path, ...],
    as_json: bool,
) -> None:
    """After a renewal, a rotation, a revocation, new cards or a new map, give each site what it needs.

    The hall takes the newest keys from the centre, if that is at hand, and writes a sealed file for each other site.

    \b
    Examples:
      ndnapp town update hall --dir /media/centre/kgc --out /media/stick
      ndnapp town update school --from /media/stick
    """
    from ndnapp.kgc.vault import lock_of
    from ndnapp.town.renewing import take_from_centre, take_map
    from ndnapp.town.sites import require_hall
    from ndnapp.town.updates import apply_update, write_updates

    if source:
        if out or osm or centre_folder or shares:
            raise click.UsageError("--from is for another site, and goes with none of the hall's options")
        apply_update(folder, source, new_keys=new_keys)
        report({"updates": {}}, as_json, f"Updated. {_RESTART}")
        return
    if new_keys:
        raise click.UsageError("--new-keys is for another site, and goes with --from")
    require_hall(folder)
    if centre_folder or shares or ((folder / "kgc/kgc.db").exists() and not lock_of(folder / "kgc")):
        with centre_of(folder, centre_folder, shares) as centre:
            take_from_centre(folder, centre)
    else:
        log.warning(
            "the centre was not opened, so the keys stay as they are; give --dir or --share to change them"
        )
    if osm:
        with progress_bar() as new_bar:
            take_map(folder, osm, new_bar("Reading the extract"))
    written = write_updates(folder, out or folder / "updates")
    report(
        {"updates": {name: str(path) for name, path in written.items()}},
        as_json,
        f"Updated the hall. {_RESTART}",
    )
    if not as_json:
        say_updates(written)


def say_updates(written: Mapping[str, Path]) -> None:
    for name, path in written.items():
        say(f"At {name}: ndnapp town update FOLDER --from {shlex.quote(str(path))}")


@click.command()
@click.argument("folder", type=FOLDER)
@click.option("--units", type=FOLDER, help="Only write the units, into this folder.")
def install(folder: Path, units: Path | None) -> None:
    """Have systemd run FOLDER from now on, on NFD if that is installed. Run it as root.

    \b
    Example:
      ndnapp town install /var/lib/ndnapp/site
    """
    from ndnapp.town import service

    try:
        written = service.install(folder, units)
    except KeyError:
        raise InputError(
            f"{folder} belongs to a user that this machine lacks; give it to one with chown -R"
        ) from None
    say(f"{'Wrote' if units else 'Started'} {', '.join(each.name for each in written)}.")
    say(f"`ndnapp town status {shlex.quote(str(folder))}` shows how it is. `ndnapp sign-in` gives links.")


@click.command()
@click.argument("folder", type=FOLDER)
@click.option("--out", type=FOLDER, required=True, help="For the kit, such as a stick.")
def kit(folder: Path, out: Path) -> None:
    """Pack this installation and the site in FOLDER, for a like machine that has no internet.

    \b
    Example:
      ndnapp town kit school --out /media/stick/school-kit
    """
    from ndnapp.town.kit import make_kit

    make_kit(folder, out)
    say(f"Wrote {out}, which holds that site's keys. On its machine, as root: sh install.sh")
