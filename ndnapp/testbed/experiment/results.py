"""The tables that an experiment writes."""

import itertools
import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from ndnapp.exchange.spreadsheets import write_csv
from ndnapp.testbed.experiment.observing import STAGES

Row: TypeAlias = Mapping[str, Any]
_RUN = "run", "method", "seed"
_CALLS = (
    *("call", "made_s", "node", "lat", "lon", "covering", "office", "latency_ms", *STAGES, "confirm_ms"),
    *("offices_reached", "read_by", "pairings", "office_ms", "reason"),
)
_LINKS = (
    *("from", "to", "packets", "bytes", "dropped", "seconds"),
    *("total_packets", "total_bytes", "forwarder_packets", "forwarder_bytes"),
)


class Results:
    """The rows of every run so far."""

    def __init__(self) -> None:
        self.calls: list[Row] = []
        self.links: list[Row] = []
        self.doubts: list[str] = []

    @property
    def swept(self) -> list[str]:
        return [key for key in (self.calls[0] if self.calls else ()) if key not in (*_RUN, *_CALLS)]

    def grouped(self, rows: Iterable[Row]) -> dict[tuple[Any, ...], list[Row]]:
        """By the swept values and then the method, with all repeats together."""
        groups, keys = defaultdict(list), (*self.swept, "method")
        for row in rows:
            groups[tuple(row[key] for key in keys)].append(row)
        return dict(groups)

    def summary(self) -> list[Row]:
        links, keys = self.grouped(self.links), (*self.swept, "method")
        return [
            dict(zip(keys, group, strict=True)) | _figures(calls, links.get(group, []))
            for group, calls in self.grouped(self.calls).items()
        ]

    def write(self, folder: Path) -> None:
        labels, summary = (*_RUN, *self.swept), self.summary()
        _write(folder / "calls.csv", (*labels, *_CALLS), self.calls)
        _write(folder / "links.csv", (*labels, *_LINKS), self.links)
        _write(folder / "summary.csv", list(summary[0]), summary)


def _write(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    def cell(value: object) -> object:
        return "; ".join(value) if isinstance(value, list) else value

    cells = ({name: cell(row.get(name)) for name in columns} for row in rows)
    # Without the mark that spreadsheets like: Python's csv module and R would take it into the first heading.
    path.write_bytes(write_csv(columns, cells).decode("utf-8-sig").encode())


def _ratio(total: float, count: float, digits: int = 1) -> float | None:
    return round(total / count, digits) if count else None


def _figures(calls: Sequence[Row], links: Sequence[Row]) -> dict[str, Any]:
    answered = [each for each in calls if each["office"]]
    latencies = sorted(each["latency_ms"] for each in answered)
    measured = [each for each in calls if "offices_reached" in each]
    reached, on_links = sum(each["offices_reached"] for each in measured), len(calls) if links else 0
    by_link: dict[frozenset[str], int] = defaultdict(int)
    for each in links:
        by_link[frozenset((each["from"], each["to"]))] += each["bytes"]
    runs = itertools.groupby(answered, key=lambda each: each["run"])
    medians = [round(statistics.median(each["latency_ms"] for each in rows), 1) for _, rows in runs]
    stages = {name: [each[name] for each in answered if each[name] is not None] for name in STAGES}
    return {
        "calls": len(calls),
        "answered": len(answered),
        "median_ms": round(statistics.median(latencies), 1) if latencies else None,
        "p95_ms": round(latencies[math.ceil(0.95 * len(latencies)) - 1], 1) if latencies else None,
        "least_run_median_ms": min(medians, default=None),
        "most_run_median_ms": max(medians, default=None),
        **{f"mean_{name}": _ratio(sum(times), len(times)) for name, times in stages.items()},
        "packets_a_call": _ratio(sum(each["packets"] for each in links), on_links),
        "kb_a_call": _ratio(sum(by_link.values()) / 1000, on_links),
        "busiest_link_kb_a_call": _ratio(max(by_link.values(), default=0) / 1000, on_links),
        "readers_a_call": _ratio(sum(len(each["read_by"]) for each in measured), len(measured), 2),
        "pairings_an_office": _ratio(sum(each["pairings"] for each in measured), reached),
        "ms_an_office": _ratio(sum(each["office_ms"] for each in measured), reached, 2),
    }
