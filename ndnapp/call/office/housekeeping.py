"""What a running office does for its database unasked: checks, backups and erasure."""

import asyncio
import logging
import math
import sqlite3
from collections.abc import Awaitable, Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from ndnapp.base import clock, timers
from ndnapp.base.clock import day_of
from ndnapp.base.errors import NdnappError
from ndnapp.base.retention import RetentionClock
from ndnapp.base.tasks import Service, nap
from ndnapp.base.troubles import Trouble, trouble
from ndnapp.call.messages.erased import erasure_notices
from ndnapp.call.office import backups, erasure
from ndnapp.call.office.damage import damage_in, mend
from ndnapp.call.office.store import OfficeStore
from ndnapp.copss.client import Client
from ndnapp.copss.order import Order
from ndnapp.credentials.bundle import Bundle

T = TypeVar("T")
log = logging.getLogger(__name__)
_SMALL_BYTES = 2_000_000


class Keeping(NamedTuple):
    backups: Path | None = None  # A folder.
    retention_days: float | None = None


class Housekeeping(Service):
    def __init__(
        self,
        client: Client,
        bundle: Bundle,
        store: OfficeStore,
        keeping: Keeping,
        on_mended: Callable[[], Awaitable[None]],
    ) -> None:
        super().__init__(client.counters)
        self._client, self._bundle, self._store = client, bundle, store
        self._keeping, self._on_mended = keeping, on_mended
        self.damage = ""  # While it could not be mended.
        self._backup_failure, self._looked_at = "", math.nan
        self._is_suspect, self._scrub_now, self._erase_now = False, asyncio.Event(), asyncio.Event()

    async def _start(self) -> None:
        if not self._store.path:
            return
        for work in (self._keep_scrubbing, self._keep_erasing, self._keep_telling, self._keep_backing_up):
            self._tasks.keep_running(work)

    def suspect(self) -> None:
        """Something has failed in a way that damage would explain."""
        self._is_suspect = True
        self._scrub_now.set()

    def note_change(self) -> None:
        if self._store.marks.get("must_purge"):
            self._erase_now.set()

    def troubles(self) -> Iterator[Trouble]:
        name, marks = self._bundle.name, self._store.marks
        if self._backup_failure:
            yield trouble("backup", f"the office {name} cannot make its backups: {self._backup_failure}")
        if 0 <= clock.now() - (mended_at := marks.get("mended_at")) < timers.HOLD and mended_at:
            detail = f"the database of the office {name} was damaged or lost, so calls may be missing; "
            yield trouble("damage", detail + "callers who are still there send theirs again. Check that disk")
        if self._keeping.retention_days and clock.now() < (until := marks.get("paused_until")):
            detail = f"the clock has jumped, so the office {name} erases no old calls until {day_of(until)}"
            yield trouble("retention", detail, day_of(until))

    @property
    def _is_small(self) -> bool:
        path = self._store.path
        return not path or not path.exists() or path.stat().st_size < _SMALL_BYTES

    async def _aside(self, work: Callable[[], T]) -> T:
        """A large file must not hold up calls."""
        return work() if self._is_small else await asyncio.to_thread(work)

    async def _with_own_connection(self, work: Callable[[OfficeStore], T]) -> T:
        def run() -> T:
            with closing(OfficeStore(self._store.path)) as store:
                return work(store)

        return await self._aside(run)

    async def scrub(self) -> bool:
        """True if the database has been replaced."""
        if not (path := self._store.path):
            return False
        thorough, self._is_suspect = self._is_suspect, False
        self.damage = await self._aside(lambda: damage_in(path, thorough=thorough or bool(self.damage)))
        if not self.damage:
            return False
        try:
            mend(
                path, self.damage, (self._bundle.name, self._bundle.service), self._store.database.connection
            )
        except (OSError, sqlite3.Error, NdnappError) as error:
            log.warning("%s is damaged, and no new file can be made: %s", path, error)
            return False
        self.damage = ""
        return True

    async def _keep_scrubbing(self) -> None:
        while True:
            await nap(self._scrub_now, timers.SCRUB.first if self._is_small else timers.SCRUB.longest)
            if await self.scrub():
                await self._on_mended()
            await asyncio.sleep(timers.GLANCE)

    def _cutoff(self) -> float:
        """Calls that ended before it are due. 0 if none is."""
        if not self._keeping.retention_days:
            return 0
        marks, kept_for = self._store.marks, self._keeping.retention_days * erasure.DAY
        latest = self._store.database.execute("SELECT coalesce(max(touched_at), 0) FROM calls").fetchone()[0]
        before = RetentionClock(marks.get("clock_seen_at") or latest, marks.get("paused_until"))
        elapsed = None if math.isnan(self._looked_at) else clock.steady() - self._looked_at
        after = before.after(clock.now(), elapsed, kept_for)
        with self._store.atomically():
            marks.set("clock_seen_at", after.seen_at)
            marks.set("paused_until", after.paused_until)
        self._looked_at = clock.steady()
        return 0 if after.is_paused else after.seen_at - kept_for

    async def _keep_erasing(self) -> None:
        def erase(store: OfficeStore) -> list[str]:
            if cutoff and not store.is_standby and erasure.ended_before(store, cutoff):
                with store.atomically():
                    erasure.erase(store, erasure.ended_before(store, cutoff))
            return erasure.purge(store, cutoff) if store.marks.get("must_purge") else []

        while True:
            if (cutoff := self._cutoff()) or self._store.marks.get("must_purge"):
                for each in await self._with_own_connection(erase):
                    log.warning("erased calls may remain in %s", each)
            await nap(self._erase_now, timers.HOUSEKEEPING)
            await asyncio.sleep(timers.SWEEP)  # Erasures come in runs, and each purge rewrites the files.

    async def _keep_telling(self) -> None:
        store, bundle = self._store, self._bundle
        while True:
            if not 0 <= (now := clock.now()) - store.marks.get("told_at") < timers.HOLD:
                query = "SELECT id FROM erased WHERE was_ours AND erased_at > ?"
                ids = [row[0] for row in store.database.execute(query, (now - timers.ERASURE_NOTICES,))]
                for notice in erasure_notices(ids, bundle.identity, bundle.service):
                    await self._client.place(Order.of(notice, hold_after=0), bytes)
                if ids and len(ids) == len(
                    store.database.execute(query, (now - timers.ERASURE_NOTICES,)).fetchall()
                ):
                    store.marks.set("told_at", now)
            await asyncio.sleep(timers.SWEEP)

    async def _keep_backing_up(self) -> None:
        backed_up = None
        while (folder := self._keeping.backups) and (path := self._store.path):
            if (state := (self._store.database.openings, self._store.changes.last)) != backed_up:
                try:
                    await self._with_own_connection(
                        partial(backups.back_up_regularly, folder=folder, name=path.stem)
                    )
                    backed_up, self._backup_failure = state, ""
                except (OSError, sqlite3.Error, NdnappError) as error:
                    self._backup_failure = getattr(error, "strerror", None) or str(error)
            await asyncio.sleep(timers.HOUSEKEEPING if self._backup_failure else timers.BACKUP)
