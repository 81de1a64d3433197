"""What a site remembers of the town's health through a restart. It goes on in memory if the disk fails."""

import logging
from pathlib import Path
from typing import Self

import msgspec

from ndnapp.base import clock
from ndnapp.base.errors import NdnappError
from ndnapp.base.storage import encode_document, read_document, write_atomically
from ndnapp.health.report import Practice, Report

log = logging.getLogger(__name__)
MEMORY_NAME, _KIND = "health.json", "memory of health"
_RUNS_KEPT, _DAYS_KEPT, _LEAST_DAYS, DAY = 200, 30, 3, 86_400


class Heard(msgspec.Struct):
    report: Report
    at: float
    earlier_runs: list[bytes] = []
    reached_at: float = 0  # When the site was last known to be up.


class Memory(msgspec.Struct):
    heard: dict[str, Heard] = {}  # By site.
    practice: Practice | None = None
    free_mb: list[tuple[float, int]] = []  # Daily, with the time.

    @classmethod
    def load(cls, folder: Path) -> Self:
        try:
            if (folder / MEMORY_NAME).exists():
                return msgspec.convert(read_document(folder / MEMORY_NAME, _KIND), cls)
        except (NdnappError, msgspec.ValidationError) as error:
            log.warning("the board starts empty: %s", error)
        return cls()

    def save(self, folder: Path) -> None:
        fields = msgspec.json.decode(msgspec.json.encode(self))
        try:
            write_atomically(folder / MEMORY_NAME, encode_document(_KIND, fields))
        except OSError as error:
            log.debug("the board is not saved: %s", error)

    def hear(self, site: str, report: Report) -> bool:
        """False for one that has been heard before. No clock is needed to tell, since a site's may be wrong."""
        runs = []
        if before := self.heard.get(site):
            is_same_run, runs = report.run == before.report.run, before.earlier_runs
            if report.run in runs or (is_same_run and report.number <= before.report.number):
                return False
            runs = runs if is_same_run else [*runs, before.report.run][-_RUNS_KEPT:]
        self.heard[site] = Heard(report, clock.now(), runs, clock.now())
        return True

    def days_until_full(self, free_mb: int) -> float | None:
        """At the median of the days' losses, so that one large file does not count as a trend."""
        now = clock.now()
        self.free_mb = [each for each in self.free_mb if now - _DAYS_KEPT * DAY < each[0] <= now]
        if not self.free_mb or self.free_mb[-1][0] < now - DAY:
            self.free_mb.append((now, free_mb))
        pairs = zip(self.free_mb, self.free_mb[1:], strict=False)
        losses = sorted((before - after) * DAY / (then - first) for (first, before), (then, after) in pairs)
        daily = losses[(len(losses) - 1) // 2] if len(losses) >= _LEAST_DAYS else 0
        return free_mb / daily if daily > 0 else None
