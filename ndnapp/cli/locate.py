from pathlib import Path

import click

from ndnapp.cli.common import FILE, json_option, print_json, say
from ndnapp.cli.maps import chosen_map, map_option
from ndnapp.exchange.locations import MAX_LOCATION_BYTES
from ndnapp.exchange.text import read_text
from ndnapp.maps.addresses import find_places, location_of, match_words, nearest_words, whereabouts


@click.command(context_settings={"ignore_unknown_options": True})  # A latitude can start with a minus.
@click.argument("text", nargs=-1, type=click.UNPROCESSED)
@click.option("--file", type=FILE, help="PIDF-LO, or any form that TEXT can have.")
@map_option
@json_option
def locate(text: tuple[str, ...], file: Path | None, as_json: bool) -> None:
    """Show how a location is understood. Every --at takes the same forms.

    With --map, TEXT may be an address or a name, and every match is listed.

    \b
    Examples:
      ndnapp locate "Landstrasse 19, Schaan" --map liechtenstein.map
      ndnapp locate "S 33 52.128 E 151 12.558"
    """
    if bool(text) == bool(file):
        raise click.UsageError("give a TEXT or a --file")
    typed = read_text(file, "the location", MAX_LOCATION_BYTES) if file else " ".join(text)
    first, *others = matches = find_places(typed, chosen_map)
    circle = {"lat": round(first["lat"], 9), "lon": round(first["lon"], 9), "accuracy_m": first["accuracy_m"]}
    near = {} if first["name"] or others else whereabouts(chosen_map(), location_of(first))
    if not as_json:
        for line in filter(None, [*map(match_words, matches), nearest_words(near)]):
            say(line)
    elif others:  # With no `lat`, so that no script takes the first for the only one.
        print_json({"matches": matches})
    else:
        print_json({**circle, "matches": matches} if first["name"] else {**circle, **near})
