"""Keys that sign commands to forwarders. They win routes and nothing else: we trust only our own anchor."""

import configparser
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from ndnapp.base import chance, clock, sealing
from ndnapp.base.errors import InputError
from ndnapp.net.certificates import Signer
from ndnapp.net.names import Name, is_prefix, name_of, random_component, to_uri

_KEY_FOLDER = "ndnsec-key-file"


class CommandSigner:
    """Adds what NFD wants in a command's signature: a nonce, and a time that rises for each key."""

    def __init__(self, signer: Any) -> None:
        self._signer, self._last = signer, 0
        self.lead = 0.0  # Of the forwarder's clock over ours. NFD refuses a time that is far from its own.
        self.get_signature_value_size = signer.get_signature_value_size
        self.write_signature_value = signer.write_signature_value

    @classmethod
    def throwaway(cls) -> Self:
        """With a key all the same, because NFD counts all digest signers as one."""
        key_name = (*name_of("localhost", "ndnapp", "KEY"), random_component())
        return cls(Signer(sealing.new_ecdsa_key(), key_name))

    def write_signature_info(self, info: Any) -> None:
        self._signer.write_signature_info(info)
        info.signature_time = self._last = max(int((clock.now() + self.lead) * 1000), self._last + 1)
        info.signature_nonce = chance.source().getrandbits(64) | 1 << 63


@dataclass(frozen=True)
class Key:
    name: Name
    certificate: bytes
    signer: CommandSigner  # It names the key, since a forwarder's file may hold any certificate of it.
    certified_signer: CommandSigner  # It names this certificate, since a router may have cached an older one.

    @property
    def identity(self) -> Name:
        return self.name[:-2]


def user_key(prefix: Name = ()) -> Key:
    """From the user's NDN keychain: of the identity nearest above `prefix`, or else of the default one."""
    try:
        keychain = _open_keychain()
        with closing(keychain.conn):
            above = [each for each in keychain if is_prefix(tuple(map(bytes, each)), prefix)]
            identity = keychain[max(above, key=len)] if above else keychain.default_identity()
            key = identity.default_key()
            name, certificate = tuple(map(bytes, key.name)), bytes(key.default_cert().data)
            try:
                locators = key.name, key.default_cert().name
                signers = [keychain.get_signer({"key": key, "key_locator": each}) for each in locators]
            except KeyError:
                raise InputError(f"the NDN keychain lacks the private half of {to_uri(name)}") from None
            return Key(name, certificate, *map(CommandSigner, signers))
    except InputError:
        raise
    except KeyError:
        raise InputError("the NDN keychain has no default key (see `ndnsec list -c`)") from None
    except (OSError, ValueError, TypeError, sqlite3.Error, configparser.Error) as error:
        raise InputError(f"the NDN keychain cannot be read: {error}") from None


def _open_keychain() -> Any:
    from ndn.client_conf import default_keychain, read_client_conf  # Slow to import.

    settings = read_client_conf()
    pib, (scheme, _, folder) = settings["pib"], settings["tpm"].partition(":")
    # python-ndn would make an empty database, on which ndnsec then fails.
    if not pib.startswith("pib-sqlite3:") or not Path(pib.partition(":")[2], "pib.db").is_file():
        raise InputError("this user has no NDN keychain (`ndnsec key-gen NAME` makes one)")
    if Path(folder, _KEY_FOLDER).is_dir():  # ndnsec reads the setting as the folder above the keys.
        folder = str(Path(folder, _KEY_FOLDER))
    return default_keychain(pib, f"{scheme}:{folder}")
