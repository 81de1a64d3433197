"""A town's one configuration file."""

import json
import tomllib
from collections import Counter
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from ndnapp.base.errors import InputError
from ndnapp.exchange.text import read_text

FILE_NAME, MAP_NAME = "town.toml", "town.map"
_HEADING = f"""\
# What `ndnapp town run` starts. Paths are from this folder. Restart it after a change.

map = "{MAP_NAME}"

# By default, NDN_CLIENT_TRANSPORT or a running NFD, or else the embedded forwarder.
# forwarder = "unix:///run/nfd/nfd.sock"

# Only this machine can open the pages. For phones, give "0.0.0.0", and a certificate from `kgc https`.
host = "127.0.0.1"
# tls = "van.internal.pem"

# Each office makes a backup here every hour. A folder on another disk is safer. "" makes none.
backups = "backups"

# Calls that ended longer ago than this are erased. So are incidents, if a commander's device runs here.
# retention_days = 365

# Each program is `ndnapp COMMAND --bundle BUNDLE OPTIONS`, with its database beside its bundle.
# It serves its page at `port`: 0 is any free one, and with no `port` it serves none.
"""


class Program(msgspec.Struct, forbid_unknown_fields=True, frozen=True):
    name: str
    command: Literal["node", "office", "responder", "keygen"]
    bundle: str
    port: Annotated[int, msgspec.Meta(ge=0, le=65535)] | None = None
    options: tuple[str, ...] = ()


class Settings(msgspec.Struct, forbid_unknown_fields=True):
    program: Annotated[list[Program], msgspec.Meta(min_length=1)]
    map: str = ""
    forwarder: str = ""
    host: str = "127.0.0.1"
    tls: str = ""
    backups: str = "backups"
    retention_days: Annotated[float, msgspec.Meta(ge=0, le=100_000)] = 0  # 0 keeps everything.


def _in_toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)  # TOML writes strings and lists as JSON does.


def settings_text(programs: list[Program]) -> str:
    def table(program: Program) -> str:
        fields = msgspec.structs.asdict(program).items()
        return "".join(f"{key} = {_in_toml(value)}\n" for key, value in fields if value not in (None, ()))

    return _HEADING + "".join(f"\n[[program]]\n{table(each)}" for each in programs)


def read_settings(folder: Path) -> Settings:
    if not (path := folder / FILE_NAME).exists():
        raise InputError(f"{folder} has no {FILE_NAME}; `ndnapp town create` makes a town")
    text = read_text(path, "the town's settings", 1_000_000)
    try:
        settings = msgspec.convert(tomllib.loads(text), Settings)
    except (ValueError, RecursionError, msgspec.ValidationError) as error:
        raise InputError(f"cannot use {path}: {error}") from None
    if 0 < settings.retention_days < 1:
        raise InputError(f"cannot use {path}: retention_days must be at least 1")
    bundles = Counter(each.bundle for each in settings.program)
    if twice := next((name for name, count in bundles.items() if count > 1), None):
        raise InputError(f"{path} gives the bundle {twice} to two programs")
    for name in (*bundles, *filter(None, (settings.map, settings.tls))):
        if "\0" in name or not (folder / name).is_file():
            raise InputError(f"{path} names {name!r}, and there is no such file")
    if any(
        "\0" in word
        for each in settings.program
        for word in (*each.options, settings.host, settings.forwarder, settings.backups)
    ):
        raise InputError(f"{path} holds a null character")
    return settings
