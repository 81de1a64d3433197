from pathlib import Path

import click

from ndnapp.cli.common import FILE, json_option, print_json, say
from ndnapp.exchange.locations import MAX_LOCATION_BYTES, parse_location
from ndnapp.exchange.text import read_text


@click.command(context_settings={"ignore_unknown_options": True})  # A latitude can start with a minus.
@click.argument("text", nargs=-1, type=click.UNPROCESSED)
@click.option("--file", type=FILE, help="PIDF-LO, or any form that TEXT can have.")
@json_option
def locate(text: tuple[str, ...], file: Path | None, as_json: bool) -> None:
    """Show how a location is understood. Every --at takes the same forms.

    \b
    Example:
      ndnapp locate "S 33 52.128 E 151 12.558"
    """
    if bool(text) == bool(file):
        raise click.UsageError("give a TEXT or a --file")
    place = parse_location(read_text(file, "the location", MAX_LOCATION_BYTES) if file else " ".join(text))
    lat, lon = round(place.lat, 9), round(place.lon, 9)
    if as_json:
        print_json({"lat": lat, "lon": lon, "accuracy_m": place.accuracy_m})
    else:
        say(f"lat {lat}, lon {lon}" + (f", within {place.accuracy_m:g} m" if place.accuracy_m else ""))
