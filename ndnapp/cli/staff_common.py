"""What the commands of staff share: finding the device, and running a command on it."""

import functools
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ndnapp.base.errors import InputError
from ndnapp.base.typed import Json
from ndnapp.cli.common import bundle_option, database_of, db_option, json_option, print_json, say
from ndnapp.cli.maps import chosen_map, map_option
from ndnapp.cli.places import read_place
from ndnapp.geo.location import Location
from ndnapp.maps.addresses import whereabouts
from ndnapp.responder.control import R, Remote

log = logging.getLogger(__name__)
_MAY_COME_FIRST = ("open", "here")
incident_option = click.option(
    "--incident",
    metavar="ID",
    envvar="NDNAPP_INCIDENT",
    show_envvar=True,
    help="The start of its id. By default, the one going on that you are in.",
)


def _coordinates(_: click.Context, __: click.Parameter, text: str | None) -> list[float] | None:
    if text is None:
        return None
    location = read_place(text)
    return [location.lat, location.lon]


def at_option(help_text: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option("--at", metavar="PLACE", callback=_coordinates, help=help_text)


def _add_nearest(result: Json) -> None:
    """To the victims in it, for when the device has no map and this command has."""
    listed = result["victims"] if isinstance(result.get("victims"), list) else []
    for each in (result, result.get("victim"), result.get("next"), *listed):
        if isinstance(each, dict) and {"category", "lat"} <= each.keys() and "nearest" not in each:
            at = None if each["lat"] is None else Location(lat=each["lat"], lon=each["lon"])
            each.update(whereabouts(chosen_map(), at))


class Handle(Remote):
    def __init__(self, bundle: Path, db: Path | None, as_json: bool) -> None:
        super().__init__(bundle, database_of(bundle, db), chosen_map())
        self.as_json, self._is_named = as_json, db is not None

    def _perform(self, name: str, fields: Json) -> Json:
        if self._is_named and name not in _MAY_COME_FIRST and not self.database.exists():
            raise InputError(f"there is no database {self.database}")
        chosen_map()  # If it is unreadable, say so before anything is recorded.
        _add_nearest(result := super()._perform(name, fields))
        if not self.was_running:
            log.warning("`ndnapp responder` is not running, so this device neither hears nor is heard")
        return result

    def report(self, result: R, in_words: Callable[[R], object]) -> None:
        if self.as_json:
            print_json(result)
            return
        about = result.get("incident") if isinstance(result, dict) else None
        if any(isinstance(each, dict) and each.get("exercise") for each in (result, about)):
            say("EXERCISE")
        in_words(result)


def on_device(command: Callable[..., None]) -> Callable[..., None]:
    """Adds --bundle, --db, --json and --map, and passes them to the command as a Handle."""

    @bundle_option
    @db_option
    @json_option
    @map_option
    @functools.wraps(command)
    def with_handle(bundle: Path, db: Path | None, as_json: bool, **options: Any) -> None:
        command(Handle(bundle, db, as_json), **options)

    return with_handle


by_radio_option = click.option(
    "--by-radio",
    is_flag=True,
    help="If it has not come, have the running responder fetch it even over a radio.",
)
