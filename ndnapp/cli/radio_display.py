"""A radio's state in words, for `status` and `doctor`."""

from collections.abc import Mapping
from typing import Any


def _station(station: Mapping[str, Any]) -> str:
    way = f"loss {station['loss_percent']:.0f}%" if station["hears_us"] else "it does not hear us"
    return f"{station['node'] or 'unknown ' + station['address']} ({station['heard_s_ago']:.0f} s ago, {way})"


def describe_radio(radio: Mapping[str, Any]) -> str:
    told = [
        radio["problem"] or f"it hears {', '.join(map(_station, radio['stations'])) or 'no station'}",
        f"{radio['air_last_hour_s']:.0f} s on the air in the last hour",
    ]
    if radio["allowance_s"]:
        told.append(f"{radio['allowance_left_s']:.0f} s left of an allowance of {radio['allowance_s']:.0f} s")
    if radio["wait_for_a_call_s"]:
        told.append(f"a new call would wait about {radio['wait_for_a_call_s']:.0f} s")
    return "; ".join(told)
