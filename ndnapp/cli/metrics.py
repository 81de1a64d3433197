"""Prometheus metrics. They are counts only: no place, text or name of a call."""

import asyncio
import logging
import socket
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import get_args

import click

from ndnapp.base.errors import InputError
from ndnapp.base.troubles import ATTENTION, Check, Trouble
from ndnapp.cli.events import EVENTS
from ndnapp.credentials.standing import expires_at
from ndnapp.net.certificates import Identity
from ndnapp.net.trust import Trust

log = logging.getLogger(__name__)
metrics_option = click.option(
    "--metrics",
    metavar="[HOST:]PORT",
    help="Serve Prometheus metrics here; on loopback unless HOST is given.",
)


def health_gauges(identity: Identity, trust: Trust, troubles: Iterable[Trouble]) -> dict[str, float]:
    counts = Counter(each["check"] for each in troubles)
    return {
        "certificate_expires_in_seconds": expires_at(identity, trust) - trust.time.now(),
        **{f"{check}_troubles": counts[check] for check in get_args(Check)},
    }


@contextmanager
def serving_metrics(
    address: str | None, role: str, counters: Counter[str], gauges: Callable[[], Mapping[str, float]]
) -> Iterator[None]:
    if address is None:
        yield
        return
    from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
    from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
    from prometheus_client.registry import Collector

    loop = asyncio.get_running_loop()

    async def snapshot() -> tuple[dict[str, int], Mapping[str, float]]:
        return {**dict.fromkeys(EVENTS[role], 0), **counters}, gauges()

    class Counts(Collector):
        def collect(self) -> Iterator[Metric]:
            counted, levels = asyncio.run_coroutine_threadsafe(snapshot(), loop).result(5)
            events = CounterMetricFamily(
                f"ndnapp_{role}_events", "What has happened, by kind.", labels=["event"]
            )
            for event, count in sorted(counted.items()):
                events.add_metric([event], count)
            yield events
            for name, level in levels.items():
                yield GaugeMetricFamily(f"ndnapp_{role}_{name}", name.replace("_", " "), level)

    registry = CollectorRegistry(auto_describe=False)
    registry.register(Counts())
    ProcessCollector(registry=registry)
    host, _, port = address.rpartition(":")
    try:
        server, _thread = start_http_server(int(port), host.strip("[]") or "127.0.0.1", registry)
    except (socket.gaierror, ValueError, OverflowError) as error:
        raise InputError(f"cannot serve metrics at {address}: {error}") from None
    except OSError as error:  # Calls matter more, and whoever collects the metrics will miss them.
        log.warning("%scannot serve metrics at %s: %s", ATTENTION, address, error.strerror)
        yield
        return
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
