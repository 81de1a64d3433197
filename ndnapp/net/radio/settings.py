"""A radio, as `--link` describes it."""

import math
from collections.abc import Iterable
from typing import NamedTuple, Self
from urllib.parse import parse_qsl, unquote, urlsplit

from ndnapp.base.errors import InputError

# LoRa's preamble, header and rounding at any spreading factor, and an RNode's own byte. AX.25's cost less.
_OVERHEAD_BYTES = 27
_FORMS = "kiss+tcp://HOST:PORT?bps=5470&frame=255 or kiss:///dev/ttyUSB0?bps=5470&frame=255"
_RANGES = {
    "bps": (100, 10_000_000),
    "frame": (64, 2048),
    "duty": (0.1, 100),
    "lead": (0, 5000),
    "baud": (300, 4_000_000),
}


def is_radio(uri: str) -> bool:
    return uri.strip().lower().startswith("kiss")


class RadioSettings(NamedTuple):
    uri: str
    place: str  # A host, or a serial port's path.
    port: int  # 0 for a serial port.
    bps: float
    frame: int = 255
    duty: float = 100  # Percent of any hour.
    lead: float = 0  # Seconds that the transmitter is on before its data.
    baud: int = 115_200

    @classmethod
    def parse(cls, uri: str) -> Self:
        def fail(problem: str) -> InputError:
            return InputError(f"cannot use the link {uri!r}: {problem}")

        try:
            parts = urlsplit(uri.strip())
            host, port, path = parts.hostname or "", parts.port or 0, unquote(parts.path)
            host.encode("idna")
        except ValueError:
            raise fail(f"write {_FORMS}") from None
        is_tcp = parts.scheme == "kiss+tcp" and host and port and not path.strip("/") and not parts.username
        is_serial = parts.scheme == "kiss" and not parts.netloc and path[:1] == "/" and path.strip("/")
        if not (is_tcp or is_serial) or parts.fragment or "\0" in path:
            raise fail(f"write {_FORMS}")
        given: dict[str, float] = {}
        for key, text in parse_qsl(parts.query, keep_blank_values=True):
            if key not in _RANGES or (key == "baud" and is_tcp):
                raise fail(f"{key!r} is none of bps, frame, duty, lead and, for a serial port, baud")
            if key in given:
                raise fail(f"it gives {key} twice")
            least, most = _RANGES[key]
            given[key] = _number(text)
            if not least <= given[key] <= most or (key in ("frame", "baud") and given[key] % 1):
                raise fail(f"{key} must be a number from {least:,} to {most:,}, not {text!r}")
        if "bps" not in given:
            raise fail("give the rate on the air, as in ?bps=5470; a shell needs quotes around a link with &")
        usual = cls(uri, host or path, port, given["bps"])
        settings = usual._replace(
            frame=int(given.get("frame", usual.frame)),
            duty=given.get("duty", usual.duty),
            lead=given.get("lead", 0) / 1000,
            baud=int(given.get("baud", usual.baud)),
        )
        if settings.allowance < 20 * (settings.airtime(settings.frame) + settings.lead):
            raise fail("that duty allows under 20 frames an hour, which is too few for a call")
        return settings

    @property
    def allowance(self) -> float:
        """Seconds in an hour."""
        return 36 * self.duty

    def airtime(self, size: float) -> float:
        """The most that a frame of so many bytes takes, without the `lead`."""
        return 8 * (size + _OVERHEAD_BYTES) / self.bps


def radios_among(uris: Iterable[str]) -> list[RadioSettings]:
    radios = [RadioSettings.parse(each) for each in dict.fromkeys(uris) if is_radio(each)]
    for number, each in enumerate(radios):
        if any((other.place, other.port) == (each.place, each.port) for other in radios[:number]):
            raise InputError(f"cannot use the link {each.uri!r}: another link names the same modem")
    return radios


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
