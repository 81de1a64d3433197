"""What must be on no link, in no log, and on no disk but those of the offices that may know."""

import base64
import struct
from collections.abc import Callable, Iterator, Mapping
from itertools import islice

from ndnapp.testbed.scenario.checker.story import MARK, Problem, Story

_MOST_PLACES = 20  # In a surge, a search for each would take minutes.


def _spellings(secret: bytes) -> list[bytes]:
    """As it is, in hexadecimal, and in base 64 at each of the three alignments."""
    shifted = (base64.b64encode(secret[at:][: (len(secret) - at) // 3 * 3]) for at in range(3))
    return [secret, secret.hex().encode(), *(each for each in shifted if len(each) >= 8)]


def _of_place(lat: float, lon: float) -> list[bytes]:
    packed = [struct.pack(f"{order}d", each) for order in "<>" for each in (lat, lon)]
    packed += [struct.pack(f"{order}ff", lat, lon) for order in "<>"]
    written = [f"{each:.6f}"[:digits].encode() for each, digits in ((lat, 6), (lon, 7))]
    return [*_spellings(packed[2]), *packed, *written]


def _places(story: Story) -> dict[str, list[bytes]]:
    """A carrier's circle is public, and a place near its centre starts with the same digits."""
    circles = {each.carrier for each in story.calls.values() if each.carrier}
    public = {form for each in circles for form in _of_place(each.lat, each.lon)}
    callers = ((name, (each.lat, each.lon)) for name, each in story.calls.items() if each.has_fix)
    victims = {each.tag: each.place for each in story.assessments}
    return {
        about: [each for each in _of_place(*place) if each not in public]
        for about, place in islice({**dict(callers), **victims}.items(), _MOST_PLACES)
    }


def _of_office(office: str) -> list[bytes]:
    """A short name alone would turn up by chance."""
    name = office.encode()
    return [bytes([len(name)]) + name, b'"%s"' % name, *([name] if len(name) > 5 else [])]


def check_overheard(story: Story, overheard: Mapping[str, bytes]) -> Iterator[Problem]:
    """`overheard` has the bytes of each link, of each node's disk, and of the logs."""
    places = _places(story)
    for where, data in overheard.items():
        if any(each in data for each in _spellings(MARK + b"of ")):
            yield Problem("leaked", where, "has people's words in clear")
        for about in (about for about, forms in places.items() if any(each in data for each in forms)):
            yield Problem("leaked", where, f"has the place of {about} in clear")


def check_offices_unnamed(
    story: Story, overheard: Mapping[str, bytes], warners: set[str]
) -> Iterator[Problem]:
    """An office signs by name its public warnings and its notices of an exercise with others, and nothing else."""
    noticed = story.exercise.offices if len(story.exercise.offices) > 1 else set()
    for where, data in overheard.items():
        for name in (each.encode() for each in noticed):
            data = data.replace(b"\x08\x06office\x08\x03119\x08%c%s" % (len(name), name), b"")
        for office in story.databases:
            forms = [b"\x08\x06office\x08"] + ([] if office in warners | noticed else _of_office(office))
            if any(each in data for each in forms):
                yield Problem("leaked", where, "names an office")


def check_offices_disks(story: Story, disks: Mapping[str, bytes]) -> Iterator[Problem]:
    """Also of what an office does not show."""
    places = _places(story)
    for caller, call in islice(story.calls.items(), _MOST_PLACES):
        forms = [call.words.encode(), *places.get(caller, ())]
        for office, data in disks.items():
            if story.may_hold(office, call):
                continue
            # Two callers may have the same latitude.
            rightful = {
                e
                for name, c in story.calls.items()
                if story.may_hold(office, c)
                for e in places.get(name, ())
            }
            if any(each in data for each in forms if each not in rightful):
                yield Problem(
                    "leaked", caller, f"is on the disk of {office}, which has no right to that place"
                )


def check_removed(story: Story, has_key_of: Callable[[str, str], bool]) -> Iterator[Problem]:
    """Whoever is let in again, or is in an incident that is merged with it, is given all its keys."""
    admitted = [each.name for each in story.admissions]
    for record, names in story.kept_from.items():
        for name in sorted(names):
            if admitted.count(name) == 1 and "merge" not in story.managed and has_key_of(name, record):
                yield Problem("leaked", name, "can open a record that was written after their removal")
