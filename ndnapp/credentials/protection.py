"""A bundle whose secrets are sealed under a passphrase, which may be kept in a key file."""

import getpass
import json
import os
import sys
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ndnapp.base import chance, sealing
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.storage import from_text, read_bytes, to_text

FIELD, VARIABLE = "protected", "NDNAPP_KEY_FILE"
_IN_CLEAR = ("format", "version", "name", "public")
_MEGABYTES, _MOST_BYTES = 128, 4096
_keys: dict[bytes, bytes] = {}  # By salt, so that a program asks only once.


def _key(passphrase: str, salt: bytes) -> bytes:
    return sealing.stretch(unicodedata.normalize("NFKC", passphrase.strip()), "bundle", salt, _MEGABYTES)


def passphrase_in(key_file: Path) -> str:
    try:
        return read_bytes(key_file, "the key file", _MOST_BYTES).decode().strip()
    except UnicodeDecodeError:
        raise InputError(f"{key_file} is no key file: one holds a line of text") from None


def protected(fields: Mapping[str, Any], passphrase: str, key_file: Path | None = None) -> dict[str, Any]:
    """The bundle remembers where its `key_file` is."""
    salt, secrets = chance.token(16), {k: v for k, v in fields.items() if k not in (*_IN_CLEAR, FIELD)}
    _keys[salt] = _key(passphrase, salt)
    sealed = sealing.seal(_keys[salt], json.dumps([fields["public"], secrets]).encode())
    lock = {
        "salt": to_text(salt),
        "sealed": to_text(sealed),
        "key_file": key_file and str(key_file.absolute()),
    }
    return {"name": fields["name"], "public": fields["public"], FIELD: lock}


def opened(fields: Mapping[str, Any], path: Path) -> Mapping[str, Any]:
    """Those of any bundle, with its secrets."""
    if FIELD not in fields:
        return fields
    try:
        salt, sealed = from_text(fields[FIELD]["salt"]), from_text(fields[FIELD]["sealed"])
        key_file = os.environ.get(VARIABLE) or fields[FIELD]["key_file"]
        key_file = Path(key_file) if key_file else None
    except (KeyError, TypeError, ValueError):
        raise DecodeError(f"{path} is damaged; ask the centre for it again") from None
    key = _keys.get(salt) or _key(_ask(path, key_file), salt)
    try:
        public, secrets = json.loads(sealing.unseal(key, sealed))
    except DecodeError:
        raise InputError(f"that passphrase or key file does not open {path}") from None
    _keys[salt] = key
    return {**fields, "public": public, **secrets}


def _ask(path: Path, key_file: Path | None) -> str:
    if key_file and not key_file.exists():
        raise InputError(
            f"{path} needs its key file {key_file}; put that back, or give its place in {VARIABLE}"
        )
    if key_file:
        return passphrase_in(key_file)
    if not sys.stdin.isatty():
        raise InputError(
            f"{path} needs its passphrase; use a terminal, or name a file that holds it in {VARIABLE}"
        )
    return getpass.getpass(f"The passphrase of {path}: ")
