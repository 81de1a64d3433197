"""An office's area and those of its neighbours: where a place lies, and where a call could be transferred."""

import json
from functools import cached_property
from typing import TYPE_CHECKING, TypedDict

from ndnapp.base.storage import from_text
from ndnapp.geo.location import Location

if TYPE_CHECKING:
    from ndnapp.credentials.bundle import Bundle
    from ndnapp.geo.area import Area


class Peer(TypedDict):
    name: str
    covers: bool  # By a rough outline, so it may be wrong beside a border.
    distance_m: int | None


class Coverage(TypedDict):
    outside_m: int  # How far beyond this office's area the place lies.
    covered_by: str | None  # Another office, if it is outside.
    is_swapped: bool  # It is outside, and would be inside with latitude and longitude the other way round.


def outlines_of(bundle: "Bundle") -> str:
    areas = bundle.fields["areas"]
    return json.dumps({"own": areas.get("first") or areas["backup"], "peers": bundle.fields.get("peers", {})})


class Surroundings:
    """Shapes are read only when they are needed, since shapely is slow to load."""

    def __init__(self, outlines: str) -> None:
        self._outlines = json.loads(outlines) if outlines else {"own": None, "peers": {}}
        self.names: list[str] = list(self._outlines["peers"])

    @cached_property
    def own(self) -> "Area | None":
        from ndnapp.geo.area import Area

        return self._outlines["own"] and Area.from_bytes(from_text(self._outlines["own"]))

    @cached_property
    def _areas(self) -> dict[str, "Area"]:
        import shapely

        from ndnapp.geo.area import Area

        return {
            name: Area(shapely.from_wkb(from_text(each))) for name, each in self._outlines["peers"].items()
        }

    def peers(self, place: Location | None) -> list[Peer]:
        """The nearest first. Of two that cover the place, the smaller is the more local."""
        peers: list[Peer] = [
            {
                "name": name,
                "covers": bool(place and area.contains(place)),
                "distance_m": round(area.metres_to(place)) if place else None,
            }
            for name, area in self._areas.items()
        ]
        return sorted(
            peers, key=lambda p: (not p["covers"], p["distance_m"] or 0, self._areas[p["name"]].shape.area)
        )

    def coverage(self, place: Location) -> Coverage:
        if not self.own or self.own.contains(place):
            return {"outside_m": 0, "covered_by": None, "is_swapped": False}
        return {
            "outside_m": max(round(self.own.metres_to(place)), 1),
            "covered_by": next((each["name"] for each in self.peers(place) if each["covers"]), None),
            "is_swapped": abs(place.lon) <= 90 and self.own.contains(Location(lat=place.lon, lon=place.lat)),
        }


def coverage_words(coverage: Coverage) -> str:
    if not (metres := coverage["outside_m"]):
        return ""
    far = f"{metres / 1000:,.1f} km" if metres >= 1000 else f"{metres} m"
    where = f", in that of {coverage['covered_by']}" if coverage["covered_by"] else ""
    hint = ". Latitude and longitude look swapped" if coverage["is_swapped"] else ""
    return f"the place is {far} OUTSIDE this office's area{where}{hint}"
