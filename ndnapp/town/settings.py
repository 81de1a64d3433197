"""A town's one configuration file."""

import json
import tomllib
from collections import Counter
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from ndnapp.base.errors import InputError
from ndnapp.base.storage import write_atomically
from ndnapp.exchange.text import read_text

FILE_NAME, MAP_NAME = "town.toml", "town.map"
_MOST_BYTES = 1_000_000
HALL, LOCAL_NAME, PAGES_PEM = "Hall", "sos.internal", "pages.pem"
_EXPLAINED = {
    "name": "This site's name, on the board and in the list of staff.",
    "map": "",
    "forwarder": 'Such as "unix:///run/nfd/nfd.sock". By default, NDN_CLIENT_TRANSPORT or a running NFD,\n'
    "# or else the embedded forwarder.",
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


class Settings(msgspec.Struct, forbid_unknown_fields=True):
    program: Annotated[list[Program], msgspec.Meta(min_length=1)]
    name: str = HALL
    map: str = ""
    forwarder: str = ""
    host: str = "127.0.0.1"
    tls: str = ""
    backups: str = "backups"
    retention_days: Annotated[float, msgspec.Meta(ge=0, le=100_000)] = 0  # 0 keeps everything.
    wifi: WiFi | None = None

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
    write_atomically(folder / FILE_NAME, f"{text.rstrip()}\n{program_text(program)}".encode(), 0o644)


def read_settings(folder: Path) -> Settings:
    if not (path := folder / FILE_NAME).exists():
        raise InputError(f"{folder} has no {FILE_NAME}; `ndnapp town create` makes a town")
    text = read_text(path, "the town's settings", _MOST_BYTES)
    try:
        settings = msgspec.convert(tomllib.loads(text), Settings)
    except (ValueError, RecursionError, msgspec.ValidationError) as error:
        raise InputError(f"cannot use {path}: {error}") from None
    if 0 < settings.retention_days < 1:
        raise InputError(f"cannot use {path}: retention_days must be at least 1")
    bundles = Counter(each.bundle for each in settings.program)
    if twice := next((name for name, count in bundles.items() if count > 1), None):
        raise InputError(f"{path} gives the bundle {twice} to two programs")
    for name in (
        *bundles,
        *filter(None, (settings.map, settings.tls, settings.wifi.tls if settings.wifi else "")),
    ):
        if "\0" in name or not (folder / name).is_file():
            raise InputError(f"{path} names {name!r}, and there is no such file")
    if any(
        "\0" in word
        for each in settings.program
        for word in (*each.options, settings.host, settings.forwarder, settings.backups)
    ):
        raise InputError(f"{path} holds a null character")
    return settings
