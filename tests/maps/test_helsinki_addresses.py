"""Real addresses, with the truth read from the extract by code that the product does not share."""

import random
import statistics
from collections import defaultdict

import osmium
import pytest

from ndnapp.base.errors import InputError
from ndnapp.geo.location import Location
from ndnapp.maps.addresses import find_places, location_of
from tests.maps.towns import extract_of, map_of

FULL_WIDTH = str.maketrans({str(digit): chr(0xFF10 + digit) for digit in range(10)})
NO_ACCENTS = str.maketrans("äöåÄÖÅé", "aoaAOAe")


def addresses():
    """For each street and number, the tags and the middle of every node and way that bears it."""
    found = defaultdict(list)
    for each in osmium.FileProcessor(
        extract_of("helsinki"), osmium.osm.NODE | osmium.osm.WAY
    ).with_locations():
        tags = dict(each.tags)
        if "addr:street" in tags and "addr:housenumber" in tags:
            corners = [each] if each.is_node() else [node for node in each.nodes if node.location.valid()]
            lats, lons = [c.lat for c in corners], [c.lon for c in corners]
            middle = Location(lat=(min(lats) + max(lats)) / 2, lon=(min(lons) + max(lons)) / 2)
            number = tags["addr:housenumber"].split(",")[0]  # Some have a floor after it.
            found[tags["addr:street"].lower(), number.lower().replace(" ", "")].append((tags, middle))
    return found


def typed(tags, rng):
    street, number = tags["addr:street"], tags["addr:housenumber"].split(",")[0]
    number = rng.choice(
        [number, number.replace(" ", ""), number.replace("-", " \u2013 "), number.translate(FULL_WIDTH)]
    )
    street = rng.choice([street, street.translate(NO_ACCENTS)])
    text = rng.choice(
        [f"{street} {number}", f"{number} {street}", f"{street}, {number}", f" {street}  {number}."]
    )
    city, postcode = tags.get("addr:city", "Helsinki"), tags.get("addr:postcode", "")
    text = rng.choice([text, f"{text}, {city}", f"{text}, {postcode} {city}", f"{city} {text}"])
    return rng.choice([str, str.lower, str.upper, str.title])(text)


@pytest.mark.slow
def test_200_addresses_typed_in_varied_ways_are_found_within_30_m():
    rng, truth, errors, lost, listed = random.Random(20), addresses(), [], [], []
    at_the_one_drawn = 0
    for address in rng.sample(sorted(truth), 200):
        tags, drawn = rng.choice(truth[address])
        text = typed(tags, rng)
        try:
            matches = find_places(text, lambda: map_of("helsinki"))
        except InputError:
            lost.append(text)
            continue
        errors.append(min(location_of(m).distance_m(each) for m in matches for _, each in truth[address]))
        lost += [text] * (errors[-1] > 30)
        at_the_one_drawn += location_of(matches[0]).distance_m(drawn) <= 30
        listed += [text] * (len(matches) > 1)
    print(f"of {len(truth)}: median {statistics.median(errors):.0f} m, worst {max(errors):.0f} m; {listed=}")
    print(f"{at_the_one_drawn} are within 30 m of the very object whose tags were typed")
    assert not lost
    assert len(listed) <= 4
