"""The command that shows a town's board."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ndnapp.base.clock import day_of
from ndnapp.cli.common import FILE, FOLDER, json_option, local_time, print_json, run, say
from ndnapp.cli.output import write_output

if TYPE_CHECKING:
    from ndnapp.health.board import SiteView


def _details(site: "SiteView") -> list[str]:
    lines = []
    if site["last_heard_at"] and site["link"]:
        lines.append(f"Last heard at {local_time(site['last_heard_at'])}, by {site['link']}.")
    if (
        site["reported_at"]
        and (queue := site["queue"])
        and (disk := site["disk"])
        and (dates := site["certificates"])
    ):
        pages = f", and its pages' until {day_of(end)}" if (end := dates["pages_expire_at"]) else ""
        lines += [
            f"Its report of {local_time(site['reported_at'])}: release {site['release']}, "
            f"clock off by {site['clock_offset_s']:g} s, {disk['free_mb']:,} MB of disk free.",
            f"Its queue: {queue['parcels']} parcels held, {queue['bytes']:,} bytes waiting for a link.",
            f"Its certificates last until {day_of(dates['keys_expire_at'])}{pages}.",
        ]
    if backup := site["last_backup_at"]:
        lines.append(f"Last backup: {local_time(backup)}.")
    if call := site["last_test_call"]:
        outcome = (
            f"{call['office']} answered in {call['round_trip_s']:.1f} s" if call["answered"] else "NO answer"
        )
        lines.append(f"Last test call: {local_time(call['at'])}, {outcome}.")
    elif site["reported_at"]:
        lines.append("It has made no test call yet.")
    return [*(f"PROBLEM: {each['detail']}." for each in site["problems"]), *lines]


@click.command("status")
@click.argument("folder", type=FOLDER)
@click.option("--draw", type=FILE, metavar="FILE.svg", help="Also draw the sites and links on the map.")
@json_option
def town_status(folder: Path, draw: Path | None, as_json: bool) -> None:
    """Show each site of the town. The exit status is 1 if anything has failed, or will within 60 days.

    \b
    Example:
      ndnapp town status hall --draw sites.svg
    """
    from ndnapp.maps.map_file import open_map
    from ndnapp.town.picture import draw_board, state_of
    from ndnapp.town.settings import read_settings
    from ndnapp.town.status import board_in

    board = run(board_in(folder))
    if draw:
        name = read_settings(folder).map
        write_output(draw, draw_board(board, open_map(folder / name) if name else None), 0o644)
    if as_json:
        print_json(board)
    else:
        for site in board["sites"]:
            say(f"{site['name']}: {state_of(site)}")
            for line in _details(site):
                say(f"  {line}")
        for link in board["links"]:
            say(f"Link, {' to '.join(link['sites'])}, by {link['kind']}: {'up' if link['up'] else 'DOWN'}")
    sys.exit(0 if board["ok"] else 1)
