"""Making the secret keys that go into bundles."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import shapely

from ndnapp.abe import MasterKey, SecretKey
from ndnapp.base.storage import to_text
from ndnapp.credentials.area_key import AreaKey
from ndnapp.credentials.attributes import LAST_RESORT_POINT, NEAR, TRANSFER, Audience, transfer_policy
from ndnapp.credentials.office_keys import areas_of, is_last_resort
from ndnapp.geo.area import Area
from ndnapp.geo.cells import COARSEST, FINEST

_WORTH_A_POOL = 12
_LEVELS = {
    Audience.BACKUP: 15,  # Its border is a judgement, so 1.2 km cells are fine enough.
    Audience.NEAR_200: 16,
    Audience.NEAR_2500: 14,
    Audience.NEAR_20000: 12,
    Audience.LAST_RESORT: COARSEST,
}


def issue_keys(master_bytes: bytes, name: str, fields: Mapping[str, Any]) -> dict[str, Any]:
    """One generation's keys for an office with these bundle fields. Plain values, to run in a pool."""
    master, service = MasterKey.from_bytes(master_bytes), fields["service"]
    transfer = SecretKey.issue(master, TRANSFER, transfer_policy(service, name))
    keys: dict[str, Any] = {"transfer": to_text(transfer.to_bytes())}
    areas = areas_of(fields)
    if Audience.FIRST in areas:
        areas |= {audience: areas[Audience.FIRST].widened(metres) for audience, metres in NEAR.items()}
    if is_last_resort(fields):
        areas[Audience.LAST_RESORT] = Area(shapely.Point(LAST_RESORT_POINT.lon, LAST_RESORT_POINT.lat))
    for audience, area in areas.items():
        level = min(fields["level"], _LEVELS.get(audience, FINEST))
        key = AreaKey.issue(master, service, audience, area, fields["gate"], level)
        keys[audience.name.lower()] = to_text(key.to_bytes())
    return keys


def issue_all(work: Sequence[tuple[bytes, str, Mapping[str, Any]]]) -> Iterator[dict[str, Any]]:
    if len(work) < _WORTH_A_POOL:
        yield from (issue_keys(*job) for job in work)
        return
    pool = ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"), initializer=end_with_parent)
    try:
        # The workers inherit the mask, so Ctrl-C cannot reach one before it has started to ignore it.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            issued = pool.map(issue_keys, *zip(*work, strict=True))
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        yield from issued
    finally:
        pool.shutdown(cancel_futures=True)


def end_with_parent() -> None:
    """A pool's worker would otherwise wait for ever, holding the master key, if its parent were killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
