"""A town's one configuration file."""

import json
import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from ipaddress import IPv4Interface
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from ndnapp.base.errors import InputError
from ndnapp.base.storage import replace_file
from ndnapp.exchange.text import parse_toml, read_text
from ndnapp.net.links import Address
from ndnapp.net.names import check_name, routable_name
from ndnapp.net.radio.settings import is_radio, radios_among

FILE_NAME, MAP_NAME = "town.toml", "town.map"
_MOST_BYTES, _LABEL = 250_000, "[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?"
EVERYWHERE = "0.0.0.0:6363"
HALL, LOCAL_NAME, PAGES_PEM = "Hall", "sos.internal", "pages.pem"
_EXPLAINED = {
    "name": "This site's name, on the board and in the list of staff.",
    "map": "",
    "forwarder": 'Such as "unix:///run/nfd/nfd.sock". By default, NDN_CLIENT_TRANSPORT or a running NFD,\n'
    "# or else the embedded forwarder.",
    "links": "To other sites: udp://HOST, tcp://HOST, a radio's kiss… or, across NDN routers, a node's /prefix.",
    "prefix": "This site's routable name on the NDN testbed.",
    "listen": 'Where its forwarder takes links, such as "0.0.0.0:6363". It then finds the sites on its networks.',
    "host": 'Where pages listen, but for those of [wifi]. For other machines, give "0.0.0.0" and `tls`.',
    "tls": "A certificate from `kgc https`.",
    "backups": 'Each office makes a backup here every hour. A folder on another disk is safer. "" makes none.',
    "retention_days": "Calls and incidents that ended longer ago than this are erased. 0 keeps everything.",
}
_HEADING = "# What `ndnapp town run` starts. Paths are from this folder. Restart it after a change.\n"
_OF_WIFI = "# The caller's and the staff's pages, for phones on this site's Wi-Fi.\n[wifi]\n"
_OF_PROGRAMS = """
# Each program is `ndnapp COMMAND --bundle BUNDLE OPTIONS`, with its database beside its bundle.
# It serves its page at `port`: 0 is any free one, and with no `port` it serves none.
"""


class Program(msgspec.Struct, forbid_unknown_fields=True, frozen=True):
    name: str
    command: Literal["node", "office", "responder", "keygen", "site"]
    bundle: str
    port: Annotated[int, msgspec.Meta(ge=0, le=65535)] | None = None
    options: tuple[str, ...] = ()


class WiFi(msgspec.Struct, forbid_unknown_fields=True, frozen=True):
    web_name: str = LOCAL_NAME  # The same at every site, so that a phone keeps what it has stored.
    tls: str = PAGES_PEM
    host: str = "0.0.0.0"
    ssid: str = "SOS"  # For the poster.
    address: str = "10.119.0.1/22"  # Of this machine, on the Wi-Fi.
    interface: str = ""  # If it is named, `town run` gives it that address and runs dnsmasq there.


class Settings(msgspec.Struct, forbid_unknown_fields=True):
    program: Annotated[list[Program], msgspec.Meta(min_length=1)]
    name: str = HALL
    map: str = ""
    forwarder: str = ""
    links: tuple[str, ...] = ()
    prefix: str = ""
    listen: str = ""
    host: str = "127.0.0.1"
    tls: str = ""
    backups: str = "backups"
    retention_days: Annotated[float, msgspec.Meta(ge=0, le=100_000)] = 0  # 0 keeps everything.
    wifi: WiFi | None = None

    @property
    def listening(self) -> tuple[str, int] | None:
        host, _, port = self.listen.rpartition(":")
        return (host, int(port)) if self.listen else None

    def first(self, command: str) -> Program | None:
        return next((each for each in self.program if each.command == command), None)


def _in_toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)  # TOML writes strings and lists as JSON does.


def _table(fields: msgspec.Struct) -> str:
    given = msgspec.structs.asdict(fields).items()
    return "".join(f"{key} = {_in_toml(value)}\n" for key, value in given if value not in (None, ()))


def program_text(program: Program) -> str:
    return f"\n[[program]]\n{_table(program)}"


def settings_text(settings: Settings) -> str:
    def line(key: str, why: str) -> str:
        value = getattr(settings, key)
        return "\n" + f"# {why}\n" * bool(why) + "# " * (not value) + f"{key} = {_in_toml(value)}\n"

    wifi = f"\n{_OF_WIFI}{_table(settings.wifi)}" if settings.wifi else ""
    lines = (line(key, why) for key, why in _EXPLAINED.items())
    return "".join((_HEADING, *lines, wifi, _OF_PROGRAMS, *map(program_text, settings.program)))


def add_program(folder: Path, program: Program) -> None:
    """The rest of the file stays as its keeper wrote it."""
    text = read_text(folder / FILE_NAME, "the town's settings", _MOST_BYTES)
    replace_file(folder / FILE_NAME, f"{text.rstrip()}\n{program_text(program)}".encode(), 0o644)


def change_setting(folder: Path, key: str, value: object) -> None:
    """Only that line is touched."""
    text, line = (
        read_text(path := folder / FILE_NAME, "the town's settings", _MOST_BYTES),
        f"{key} = {_in_toml(value)}",
    )
    wanted = {**parse_toml(text), **parse_toml(line)}
    patterns = rf"^{key} *=.*$", rf"^{key} *= *\[(?s:.*?)^\].*$", rf"^# {key} =.*$", "^"
    for changed in (
        re.sub(each, lambda found: line + "\n" * (not found[0]), text, count=1, flags=re.M)
        for each in patterns
    ):
        with suppress(ValueError):
            if parse_toml(changed) == wanted:
                return replace_file(path, changed.encode(), 0o644)
    raise InputError(f"cannot change {key} in {path}; write there: {line}")


def change_wifi(folder: Path, wifi: WiFi) -> None:
    check_wifi(wifi)
    text, table = (
        read_text(path := folder / FILE_NAME, "the town's settings", _MOST_BYTES),
        f"[wifi]\n{_table(wifi)}",
    )
    changed, count = re.subn(r"(?m)^\[wifi\].*\n(?:.*=.*\n)*", lambda _: table, f"{text.rstrip()}\n", count=1)
    changed = changed if count else f"{changed}\n{table}"
    with suppress(ValueError):
        if parse_toml(changed) == {**parse_toml(text), **parse_toml(table)}:
            return replace_file(path, changed.encode(), 0o644)
    raise InputError(f"cannot change [wifi] in {path}; write there: interface = {_in_toml(wifi.interface)}")


def is_prefix_link(link: str) -> bool:
    return link.startswith(("/", "ndn:"))


def check_network(links: Sequence[str], prefix: str = "") -> None:
    radios_among(links)
    for each in (*links, *filter(None, [prefix])):
        if is_prefix_link(each) or each is prefix:
            routable_name(each)
        elif not is_radio(each):
            Address.parse(each)


def check_wifi(wifi: WiFi) -> None:
    """Each of these becomes part of dnsmasq's settings."""
    if not re.fullmatch(rf"({_LABEL}\.)+(?![0-9]+$){_LABEL}", wifi.web_name) or len(wifi.web_name) > 100:
        raise InputError(f"{wifi.web_name!r} is no host name; write one like sos.internal or sos.example.jp")
    if not re.fullmatch(r"([A-Za-z0-9][\w.-]{0,14})?", wifi.interface, re.ASCII):
        raise InputError(f"{wifi.interface!r} is no network interface; `ip link` lists them")
    with suppress(ValueError):
        own = IPv4Interface(wifi.address)
        if 16 <= own.network.prefixlen <= 29 and own.ip == own.network[1]:
            return
    raise InputError(f"the Wi-Fi's address must be the first of its network, as {WiFi().address} is")


def read_settings(folder: Path) -> Settings:
    if not (path := folder / FILE_NAME).exists():
        raise InputError(f"{folder} has no {FILE_NAME}; `ndnapp town create` makes a town")
    text = read_text(path, "the town's settings", _MOST_BYTES)
    try:
        settings = msgspec.convert(parse_toml(text), Settings)
    except (ValueError, msgspec.ValidationError) as error:
        raise InputError(f"cannot use {path}: {error}") from None
    if 0 < settings.retention_days < 1:
        raise InputError(f"cannot use {path}: retention_days must be at least 1")
    if settings.listen and not (
        (found := re.fullmatch(r"[\w.-]+:([0-9]{1,5})", settings.listen)) and 0 < int(found[1]) < 1 << 16
    ):
        raise InputError(f'cannot use {path}: write listen as "{EVERYWHERE}"')
    try:
        if settings.wifi:
            check_wifi(settings.wifi)
        check_network(settings.links, settings.prefix)
        check_name(settings.name, "a site's name")
    except InputError as error:
        raise InputError(f"cannot use {path}: {error}") from None
    bundles = Counter(each.bundle for each in settings.program)
    if twice := next((name for name, count in bundles.items() if count > 1), None):
        raise InputError(f"{path} gives the bundle {twice} to two programs")
    for name in (
        *bundles,
        *filter(None, (settings.map, settings.tls, settings.wifi.tls if settings.wifi else "")),
    ):
        if not os.path.isfile(folder / name):  # Unlike pathlib, it takes any name.
            raise InputError(f"{path} names {name!r}, and there is no such file")
    if any(
        "\0" in word
        for each in settings.program
        for word in (*each.options, settings.host, settings.forwarder, settings.backups)
    ):
        raise InputError(f"{path} holds a null character")
    return settings
