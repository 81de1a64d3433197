"""The Common Alerting Protocol. We read 1.1 and 1.2, and write 1.2."""

import logging
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ndnapp.base.errors import InputError
from ndnapp.exchange.markup import (
    add,
    all_text,
    children,
    descendants,
    local_name,
    parse_xml,
    text_of,
    write_xml,
)
from ndnapp.exchange.numbers import parse_decimal
from ndnapp.geo.location import Location

log = logging.getLogger(__name__)
MAX_CAP_BYTES = 2_000_000
MAX_CAP_FILE_BYTES = 16_000_000  # With the sound that broadcasters embed.
NAMESPACE = "urn:oasis:names:tc:emergency:cap:1.2"
# Each element's children, in the schema's order. ? is optional, * any number, and + one or more.
_CONTENTS = {
    "alert": "identifier sender sent status msgType source? scope restriction? addresses? code* note? references? "
    "incidents? info*",
    "info": "language? category+ event responseType* urgency severity certainty audience? eventCode* effective? "
    "onset? expires? senderName? headline? description? instruction? web? contact? parameter* resource* area*",
    "resource": "resourceDesc mimeType size? uri? derefUri? digest?",
    "area": "areaDesc polygon* circle* geocode* altitude? ceiling?",
    **dict.fromkeys(("eventCode", "parameter", "geocode"), "valueName value"),
}
CHOICES = {
    name: values.split()
    for name, values in {
        "status": "Actual Exercise System Test Draft",
        "msgType": "Alert Update Cancel Ack Error",
        "scope": "Public Restricted Private",
        "category": "Geo Met Safety Security Rescue Fire Health Env Transport Infra CBRNE Other",
        "responseType": "Shelter Evacuate Prepare Execute Avoid Monitor Assess AllClear None",
        "urgency": "Immediate Expected Future Past Unknown",
        "severity": "Extreme Severe Moderate Minor Unknown",
        "certainty": "Observed Likely Possible Unlikely Unknown",
    }.items()
}
_PATTERNS = {
    **dict.fromkeys(("identifier", "sender"), r"[^\s,]+"),
    **dict.fromkeys(("altitude", "ceiling"), r"[-+]?[0-9]+(\.[0-9]*)?"),
    "language": r"[A-Za-z]{1,8}(-[A-Za-z0-9]{1,8})*",
    "size": "[0-9]+",
}
_TIMES = ("sent", "effective", "onset", "expires")
_ALERTS = f"{{{NAMESPACE}}}alert", f"{{{NAMESPACE[:-1]}1}}alert"
_AUDIENCES = {"Restricted": "restriction", "Private": "addresses"}
_DEFAULTS = {"mimeType": "application/octet-stream"}  # Optional in 1.1.


class Info(NamedTuple):
    language: str
    event: str
    severity: str
    headline: str
    description: str
    instruction: str
    effective: float
    expires: float | None
    where: str
    polygons: list[list[Location]]
    circles: list[Location]
    is_unbounded: bool  # Some of its area is given in codes, or only in words or points.
    is_all_clear: bool = False
    is_past: bool = False
    audience: str = ""
    sender_name: str = ""
    codes: frozenset[tuple[str, str]] = frozenset()  # All that it says of itself in no language.


class Alert(NamedTuple):
    sender: str
    identifier: str
    sent: float
    status: str
    kind: str
    scope: str
    references: list[tuple[str, str, float]]  # Each is a sender, an identifier and when it was sent.
    infos: list[Info]
    note: str = ""


def cap_time(moment: datetime) -> str:
    return moment.isoformat(timespec="seconds").replace("+00:00", "-00:00")


def _moment(text: str, name: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text)
        if (
            (offset := moment.utcoffset()) is not None
            and offset.total_seconds() % 60 == 0
            and 1970 < moment.year < 9000
        ):
            return moment if abs(offset.total_seconds()) <= 14 * 3600 else moment.astimezone(UTC)
    except ValueError:
        pass
    raise InputError(f"its {name} must be a time with an offset, as in 2026-01-17T05:46:00+09:00")


def _value(name: str, text: str) -> str:
    if name in _TIMES:
        return cap_time(_moment(text, name))
    if name in CHOICES:
        wanted = text.casefold().replace("very likely", "likely")
        if not (choice := next((each for each in CHOICES[name] if each.casefold() == wanted), None)):
            raise InputError(f"its {name} is {text[:40]!r}, and must be one of {', '.join(CHOICES[name])}")
        return choice
    if not re.fullmatch(_PATTERNS.get(name, "(?s).*"), text):
        raise InputError(f"its {name} {text[:40]!r} is malformed")
    if name == "references":
        text = " ".join(map(_reference, _words(text)))
    if name in ("identifier", "sender", "references"):
        return re.sub("[<&]", "_", text)  # CAP forbids them here.
    if name == "polygon":
        points = list(map(_pair, _words(text)))
        return " ".join(points + points[:1] * (points[:1] != points[-1:]))
    if name == "circle":
        _circle(words := _words(text))
        return f"{_pair(words[0])} {_decimal(words[1])}"
    if name == "web":  # It must be a full URI.
        return re.sub(r"\s", "%20", text if re.match(r"[A-Za-z][\w+-]*:", text) else f"http://{text}")
    return text


def _reference(text: str) -> str:
    if len(parts := text.split(",")) != 3:
        raise InputError("each of its references must be sender,identifier,sent")
    return ",".join([*parts[:2], cap_time(_moment(parts[2], "reference"))])


def _decimal(text: str) -> str:
    if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", text):
        return text
    return re.sub(r"(?<=\d)0+$", "", f"{parse_decimal(text, 'number'):.9f}")


def _pair(text: str) -> str:
    _point(text)
    return ",".join(map(_decimal, text.split(",")))


def _copy(source: Element, target: Element) -> None:
    for spec in _CONTENTS[local_name(source)].split():
        name, count = spec.rstrip("?*+"), spec[-1]
        found = [
            each
            for each in children(source, name)
            if count not in "?*" or len(each) or (each.text or "").strip()
        ]
        if name == "derefUri" and found:
            log.warning(
                "left out the embedded %s, which is too large for the network",
                text_of(source, "resourceDesc")[:60],
            )
            continue
        if name == "ceiling" and not children(target, "altitude"):
            continue  # CAP forbids it alone.
        if not found and name in _DEFAULTS:
            add(target, name, _DEFAULTS[name])
        elif (not found and count not in "?*") or (len(found) > 1 and count not in "*+"):
            raise InputError(f"its {local_name(source)} has {len(found) or 'no'} <{name}>")
        for each in found:
            if name in _CONTENTS:
                _copy(each, add(target, name))
            else:
                add(target, name, _value(name, all_text(each)))


def _point(text: str, radius_m: float | None = None) -> Location:
    lat, _, lon = text.partition(",")
    if "," in lon:
        raise InputError(f"the point {text[:40]!r} has a third number, such as a height; CAP takes lat,lon")
    return Location(
        lat=parse_decimal(lat, "latitude"), lon=parse_decimal(lon, "longitude"), accuracy_m=radius_m
    )


def _words(text: str) -> list[str]:
    return ",".join(map(str.strip, text.split(","))).split()


def _lists(parent: Element, name: str) -> list[list[str]]:
    return [_words(each.text or "") for each in children(parent, name)]


def _circle(words: list[str]) -> Location:
    if len(words) != 2:
        raise InputError("a circle needs a centre and a radius")
    return _point(words[0], 1000 * parse_decimal(words[1], "radius"))


def _is_drawn(area: Element) -> bool:
    """A mere point says where the event is, and not who is to be told. A geocode adds ground that we cannot draw."""
    has_circle = any(_circle(each).accuracy_m for each in _lists(area, "circle"))
    return (has_circle or bool(children(area, "polygon"))) and not children(area, "geocode")


def _codes(info: Element) -> frozenset[tuple[str, str]]:
    pairs = [*children(info, "eventCode"), *descendants(info, "geocode")]
    return frozenset(
        [(name, all_text(each)) for name in CHOICES for each in children(info, name)]
        + [(text_of(each, "valueName"), text_of(each, "value")) for each in pairs]
    )


def _info(info: Element, sent: str) -> Info:
    areas = children(info, "area")
    polygons = [list(map(_point, each)) for area in areas for each in _lists(area, "polygon")]
    circles = [_circle(each) for area in areas for each in _lists(area, "circle")]
    if any(len(each) < 4 for each in polygons):
        raise InputError("a polygon needs three points or more, and then the first again")
    expires = text_of(info, "expires")
    return Info(
        text_of(info, "language") or "en-US",
        text_of(info, "event"),
        text_of(info, "severity"),
        text_of(info, "headline"),
        text_of(info, "description"),
        text_of(info, "instruction"),
        _moment(text_of(info, "effective") or sent, "effective").timestamp(),
        _moment(expires, "expires").timestamp() if expires else None,
        "; ".join(text_of(each, "areaDesc") for each in areas),
        polygons,
        circles,
        not areas or not all(map(_is_drawn, areas)),
        ["AllClear"] in _lists(info, "responseType"),
        text_of(info, "urgency") == "Past",
        text_of(info, "audience"),
        text_of(info, "senderName"),
        _codes(info),
    )


def _alert_in(document: Element) -> Element:
    """It may come in an envelope, such as EDXL-DE or Atom."""
    if len(alerts := [each for each in document.iter() if each.tag in _ALERTS]) > 1:
        raise InputError(f"it holds {len(alerts)} alerts; give them one at a time")
    if not alerts:
        raise InputError("it is not a CAP 1.1 or 1.2 alert, and holds none")
    return alerts[0]


def read_cap(text: str) -> tuple[Alert, bytes]:
    """The alert, and the same as CAP 1.2. Embedded files are dropped, and any XML signature, which would not hold."""
    source = _alert_in(parse_xml(text))
    embedded = sum(len(each.text or "") for each in descendants(source, "derefUri"))
    if (
        sum(len(each.text or "") + len(each.tail or "") + 4 for each in source.iter()) - embedded
        > MAX_CAP_BYTES
    ):
        raise InputError(
            f"it is larger than the limit of {MAX_CAP_BYTES:,} bytes, without its embedded files"
        )
    _copy(source, root := Element("alert", xmlns=NAMESPACE))
    references = [words.split(",") for each in _lists(root, "references") for words in each]
    if (needed := _AUDIENCES.get(scope := text_of(root, "scope"))) and not children(root, needed):
        raise InputError(f"its scope is {scope} and not Public, and it has no <{needed}>")
    alert = Alert(
        text_of(root, "sender"),
        text_of(root, "identifier"),
        _moment(sent := text_of(root, "sent"), "sent").timestamp(),
        text_of(root, "status"),
        text_of(root, "msgType"),
        scope,
        [(sender, name, _moment(at, "reference").timestamp()) for sender, name, at in references],
        [_info(each, sent) for each in children(root, "info")],
        text_of(root, "note"),
    )
    return alert, write_xml(root)


def compose_cap(
    header: Mapping[str, str], infos: Sequence[Mapping[str, str]] = (), area: Sequence[tuple[str, str]] = ()
) -> str:
    """From elements' names and texts, for `read_cap` to check and put in order. Each info gets the area."""
    root = Element("alert", xmlns=NAMESPACE)
    for each in header.items():
        add(root, *each)
    for fields in infos:
        info = add(root, "info")
        for each in fields.items():
            add(info, *each)
        place = add(info, "area")
        for each in area:
            add(place, *each)
    return write_xml(root).decode()
