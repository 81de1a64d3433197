"""The command that protects a responder's bundle and database."""

from contextlib import closing
from pathlib import Path

import click

from ndnapp.base import chance
from ndnapp.base.errors import InputError
from ndnapp.base.locks import exclusive
from ndnapp.base.storage import encode_document, write_atomically
from ndnapp.cli.common import FILE, bundle_option, database_of, db_option, say
from ndnapp.credentials import protection
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.files import SITE_BUNDLE
from ndnapp.credentials.staff import credentials_of
from ndnapp.kgc.vault import shredding
from ndnapp.log.replica import Replica
from ndnapp.log.store import LogStore

_LEAST_CHARACTERS = 12


def _passphrase(key_file: Path | None) -> str:
    if key_file and not key_file.exists():
        write_atomically(key_file, f"{chance.token(32).hex()}\n".encode())
    words: str = (
        protection.passphrase_in(key_file)
        if key_file
        else click.prompt("A new passphrase", hide_input=True, confirmation_prompt=True, err=True)
    )
    if len(words.strip()) < _LEAST_CHARACTERS:
        raise InputError(f"a passphrase needs at least {_LEAST_CHARACTERS} characters; use several words")
    return words


@click.command()
@bundle_option
@db_option
@click.option("--key-file", type=FILE, help="In place of a passphrase. It is made if it is not there.")
def protect(bundle: Path, db: Path | None, key_file: Path | None) -> None:
    """Seal a responder's bundle and database under a passphrase or a key file. Run it again to change that.

    \b
    Example:
      ndnapp protect --bundle medic-1.bundle --key-file /media/stick/medic-1.key
    """
    loaded, database = Bundle.load(bundle), database_of(bundle, db)
    if bundle.with_name(SITE_BUNDLE).exists() or loaded.role not in ("staff", "guest"):
        raise InputError(f"a program that needs {bundle} must start unattended; keep it on an encrypted disk")
    if key_file and key_file.resolve().parent in (bundle.resolve().parent, database.resolve().parent):
        raise InputError("a thief would take a key file that lies beside the bundle; keep it on a stick")
    with exclusive(database, 0):
        fields = protection.protected(loaded.fields, _passphrase(key_file), key_file)
        with shredding(bundle):
            write_atomically(bundle.resolve(), encode_document("staff bundle", fields))
        if database.exists():
            with closing(LogStore(database)) as store:
                Replica(store, credentials_of(Bundle.load(bundle)))  # It seals what it finds in clear.
    say(f"Protected {bundle} and {database}. Copies that were made earlier open as they did.")
