"""Routes and results that more than one page uses."""

from collections.abc import Iterable
from typing import TypedDict

from ndnapp.base.errors import InputError
from ndnapp.base.storage import to_text
from ndnapp.base.typed import Json
from ndnapp.call.conversation.transcript import Message, MessageKind
from ndnapp.call.office.views import Circle, circle_fields
from ndnapp.exchange.locations import parse_location
from ndnapp.maps.addresses import find_places, location_of, only_match, whereabouts
from ndnapp.maps.map_file import MapFile
from ndnapp.web.server import Visitor

_MOST_MATCHES = 30


class File(TypedDict):
    data: str  # In base 64.


def locate(_: Visitor, text: str) -> Circle:
    """So that whoever typed a place sees how it was understood."""
    return circle_fields(parse_location(text))


class MapSearch:
    """For staff only. What a caller searched for would tell the node where they are."""

    def __init__(self, map_file: MapFile | None) -> None:
        self._map = map_file

    def locate(self, _: Visitor, text: str) -> Circle:
        return circle_fields(location_of(only_match(text, lambda: self._map)))

    def search(self, _: Visitor, text: str) -> Json:
        """Each comes with what is near it, which tells namesakes apart."""
        matches = find_places(text, lambda: self._map)
        shown = [{**each, **whereabouts(self._map, location_of(each))} for each in matches[:_MOST_MATCHES]]
        return {"matches": shown, "count": len(matches)}


def photo_among(messages: Iterable[Message], wanted: int) -> File:
    for each in messages:
        if (each.id, each.kind) == (wanted, MessageKind.PHOTO):
            return {"data": to_text(each.body)}
    raise InputError("there is no such photo", code="not_here_yet")
