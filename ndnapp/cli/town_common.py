"""What the town's commands share."""

import logging
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ndnapp.base.errors import InputError
from ndnapp.cli.common import FOLDER, Amount
from ndnapp.cli.kgc_opening import open_centre, share_option
from ndnapp.geo.location import Location
from ndnapp.kgc.centre import Centre

if TYPE_CHECKING:
    from ndnapp.maps.map_file import MapFile

log = logging.getLogger(__name__)


def centre_options(command: Callable[..., None]) -> Callable[..., None]:
    help_ = "The centre's folder, if it has left the town's."
    return click.option("--dir", "centre_folder", type=FOLDER, help=help_)(share_option(command))


def centre_of(
    town: Path, folder: Path | None, shares: Sequence[Path], trust_clock: bool = False
) -> closing[Centre]:
    if not ((folder := folder or town / "kgc") / "kgc.db").exists():
        raise InputError(f"the town's centre is not in {folder}; bring it, and name its folder with --dir")
    return open_centre(folder, shares, trust_clock=trust_clock)


def network_options(command: Callable[..., None]) -> Callable[..., None]:
    """Where a site is, and how it reaches the others."""
    options = (
        click.option(
            "--link",
            "links",
            metavar="URI",
            multiple=True,
            help="udp://HOST, tcp://HOST, a radio such as 'kiss:///dev/ttyUSB0?bps=5470', or a node's /prefix "
            "beyond NDN routers. Sites on one network need none.",
        ),
        click.option(
            "--prefix", default="", metavar="NAME", help="The site's routable name on the NDN testbed."
        ),
        click.option(
            "--at", metavar="PLACE", help="Where it is. It then vouches that its callers are near there."
        ),
        click.option("--reach-m", type=Amount(1, 100_000), default=300, help="How far its Wi-Fi reaches."),
        click.option(
            "--wifi",
            "interface",
            default="",
            metavar="INTERFACE",
            help="Where its access point is plugged in. The site then gives phones their addresses.",
        ),
    )
    for each in reversed(options):
        command = each(command)
    return command


def place_on(map_file: "MapFile | None", typed: str, reach_m: float) -> Location:
    from ndnapp.maps.addresses import match_words, only_match

    match = only_match(typed, lambda: map_file)
    if match["name"]:
        log.warning("the place is %s", match_words(match))
    west, south, east, north = map_file.bounds if map_file else (-180, -90, 180, 90)
    if not (south <= match["lat"] <= north and west <= match["lon"] <= east):
        log.warning(
            "%s is not on the town's map. Calls from this site will be placed there, so check it", typed
        )
    return Location(lat=match["lat"], lon=match["lon"], accuracy_m=max(reach_m, match["accuracy_m"] or 0))
