"""Fetching one victim by name, for a device that has not caught up with the log."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Self

from ndnapp.base import sealing
from ndnapp.base.errors import DecodeError, NdnappError
from ndnapp.ledger.incident import Incident
from ndnapp.ledger.keyring import epoch_id
from ndnapp.ledger.records import CLINICAL
from ndnapp.log.entry import HASH_BYTES, Entry
from ndnapp.log.logs import UnknownWriter, check_signature
from ndnapp.log.serving import BY_HASH, WRITER
from ndnapp.net.connection import Connection, NoAnswer, Request
from ndnapp.net.names import INCIDENTS, Name, component, value_of
from ndnapp.triage.casebook import Casebook
from ndnapp.triage.register import Register
from ndnapp.triage.victim import Victim

VICTIMS = (*INCIDENTS, component("victim"))
_MOST_RECORDS = 350


def _lookup_key(epoch_key: bytes) -> bytes:
    return sealing.derive(epoch_key, "victim lookup")


def victim_name(epoch_key: bytes, tag: str) -> Name:
    """Only members can tell whose name it is."""
    blinded = sealing.seal_repeatably(_lookup_key(epoch_key), tag.encode())
    return (*VICTIMS, component(epoch_id(epoch_key)), component(blinded))


class Lookup:
    """A victim's name gives the hashes of their records, newest last: the latest alone could hide a conflict."""

    def __init__(self, casebook: Casebook, get: Callable[[Name, bool], Awaitable[bytes]]) -> None:
        """`get(name, must_be_fresh)` returns a Data's content, or raises NoAnswer."""
        self._casebook, self._device, self._get = casebook, casebook.device, get

    @classmethod
    def over(cls, connection: Connection, casebook: Casebook) -> Self:
        """To answer others too, have the connection handle VICTIMS with `answer`."""

        async def get(name: Name, fresh: bool) -> bytes:
            return (await connection.express(name, lifetime=1.5, resend=0.4, must_be_fresh=fresh)).content

        return cls(casebook, get)

    async def answer(self, request: Request) -> bytes | None:
        name = request.interest.name
        if len(name) != len(VICTIMS) + 2:
            return None
        for incident in self._device.mine():
            if key := self._device.keyring.keys_of(incident).get(value_of(name[-2])):
                tag = sealing.unseal_repeatable(_lookup_key(key), value_of(name[-1]))
                if victim := self._casebook.register(incident).by_tag.get(tag.decode(errors="replace")):
                    hashes = [each.hash for each in victim.history[-_MOST_RECORDS:]]
                    return sealing.seal(_lookup_key(key), b"".join(hashes))
        return None

    async def _entry(self, entry_hash: bytes) -> Entry:
        replica = self._device.replica
        wire = replica.store.wire(entry_hash) or await self._get((*BY_HASH, component(entry_hash)), False)
        entry = Entry.parse(wire, replica.envelope_key)
        try:
            check_signature(entry, wire, replica.writers)
        except UnknownWriter as unknown:
            chain = await self._get((*WRITER, component(unknown.device)), False)
            replica.logs.add_writer(unknown.device, sealing.unseal(replica.envelope_key, chain), wire)
        if entry.hash != entry_hash:
            raise DecodeError("another entry came than the one asked for")
        return entry

    async def fetch(self, incident: Incident, tag: str) -> Victim:
        """Each record is checked against its author. Which they are, and their order, is the answerer's word."""
        for key in reversed(self._device.keyring.keys_of(incident).values()):
            with suppress(NoAnswer, DecodeError):
                answer = await self._get(victim_name(key, tag), True)
                listing = sealing.unseal(_lookup_key(key), answer)
                hashes = [listing[at : at + HASH_BYTES] for at in range(0, len(listing), HASH_BYTES)]
                entries = await asyncio.gather(*map(self._entry, hashes))
                for depth, entry in enumerate(entries):
                    entry.depth = depth
                register = Register()
                register.add(self._device.open_apart(incident, entries, CLINICAL))
                if tag in register.by_tag:
                    return register.by_tag[tag]
        raise NdnappError(f"no device in reach has a record of {tag}")
