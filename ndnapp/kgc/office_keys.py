"""The call keys in an office's bundle: a set for each generation of the master key."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any, Self

from ndnapp.abe import MasterKey, SecretKey
from ndnapp.geo.area import Area
from ndnapp.kgc.area_key import AreaKey
from ndnapp.kgc.attributes import TRANSFER, Audience, transfer_policy
from ndnapp.storage import from_text, to_text

_WORTH_A_POOL = 12
_BACKUP_LEVEL = 15  # A backup area's border is a judgement, so 1.2 km cells are fine enough.


def issue_keys(master_bytes: bytes, name: str, fields: Mapping[str, Any]) -> dict[str, Any]:
    """One generation's keys for an office with these bundle fields. Plain values, to run in a pool."""
    master, service = MasterKey.from_bytes(master_bytes), fields["service"]
    transfer = SecretKey.issue(master, TRANSFER, transfer_policy(service, name))
    keys: dict[str, Any] = {"transfer": to_text(transfer.to_bytes())}
    for audience, area in areas_of(fields).items():
        level = fields["level"] if audience == Audience.FIRST else min(fields["level"], _BACKUP_LEVEL)
        key = AreaKey.issue(master, service, audience, area, fields["gate"], level)
        keys[audience.name.lower()] = to_text(key.to_bytes())
    return keys


def issue_all(work: Sequence[tuple[bytes, str, Mapping[str, Any]]]) -> Iterator[dict[str, Any]]:
    if len(work) < _WORTH_A_POOL:
        yield from (issue_keys(*job) for job in work)
        return
    pool = ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"), initializer=_end_with_parent)
    try:
        yield from pool.map(issue_keys, *zip(*work, strict=True))
    finally:
        pool.shutdown(cancel_futures=True)


def _end_with_parent() -> None:
    """A pool's worker would otherwise wait for ever, holding the master key, if its parent were killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def areas_of(fields: Mapping[str, Any]) -> dict[Audience, Area]:
    return {
        Audience[name.upper()]: Area._from_bytes(from_text(text)) for name, text in fields["areas"].items()
    }


@dataclass(frozen=True)
class OfficeKeys:
    """Each kind of key is looked up by the id of the public key that a ciphertext names."""

    areas: Mapping[Audience, Area]
    calls: Mapping[tuple[Audience, bytes], AreaKey]
    transfers: Mapping[bytes, SecretKey]

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> Self:
        areas, calls, transfers = areas_of(fields), {}, {}
        for keys in fields["keys"].values():
            transfer = SecretKey(from_text(keys["transfer"]))
            transfers[transfer.key_id] = transfer
            for audience in areas:
                calls[audience, transfer.key_id] = AreaKey.from_bytes(from_text(keys[audience.name.lower()]))
        return cls(areas, calls, transfers)
