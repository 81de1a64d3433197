"""What an experiment's file may say. docs/experiments.md explains each key."""

import difflib
from collections.abc import Iterable, Iterator
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct, field

Method: TypeAlias = Literal["copss", "unicast", "central", "poster"]
_Seconds: TypeAlias = Annotated[float, Meta(ge=0, le=1_000_000)]
_Milliseconds: TypeAlias = Annotated[float, Meta(ge=0, le=60_000)]
_Percent: TypeAlias = Annotated[float, Meta(ge=0, le=100)]
MOST_CALLS, MOST_RUNS = 100_000, 10_000


class _Table(Struct, forbid_unknown_fields=True):
    pass


class LinkShape(_Table):
    rate_kbps: Annotated[float, Meta(gt=0, le=1e9)] | None = None
    delay_ms: _Milliseconds | None = None
    jitter_ms: _Milliseconds | None = None
    loss_percent: _Percent | None = None
    queue: Annotated[int, Meta(ge=1, le=100_000)] | None = None


class NetworkTable(LinkShape):
    file: str = ""
    links: tuple[str, ...] = ()
    shapes: dict[str, LinkShape] = field(default_factory=dict)
    rendezvous: tuple[str, ...] = ()
    routers: tuple[str, ...] | Literal["all"] = ()
    sessions: tuple[str, ...] = ()
    central: str = ""
    reroute_s: _Seconds = 10
    hello_s: Annotated[float, Meta(ge=0.1, le=3600)] = 1
    lease_s: Annotated[float, Meta(ge=1, le=3600)] = 60


class OfficesTable(_Table):
    file: str = ""
    name_field: str | None = None
    areas: dict[str, str] = field(default_factory=dict)
    count: Annotated[int, Meta(ge=1, le=2000)] | None = None
    within: str = ""
    at: tuple[str, ...] | dict[str, str] = ()
    backup_km: Annotated[float, Meta(gt=0, le=1000)] | None = None
    pairing_ms: Annotated[float, Meta(ge=0, le=1000)] = 1


class CallsTable(_Table):
    table: str = ""
    count: Annotated[int, Meta(ge=1, le=MOST_CALLS)] | None = None
    per_second: Annotated[float, Meta(ge=1e-5, le=10_000)] | None = None
    within: str = ""
    at: tuple[str, ...] = ()
    patience_s: Annotated[float, Meta(gt=0, le=86_400)] = 60


class Fault(_Table):
    at_s: _Seconds
    cut: str = ""
    mend: str = ""
    lose: str = ""
    percent: _Percent | None = None
    stop: str = ""
    start: str = ""


class Settings(_Table):
    offices: OfficesTable
    calls: CallsTable
    network: NetworkTable = field(default_factory=NetworkTable)
    faults: tuple[Fault, ...] = ()
    methods: Annotated[tuple[Method, ...], Meta(min_length=1)] = ("copss",)
    seed: int = 1
    repeats: Annotated[int, Meta(ge=1, le=MOST_RUNS)] = 1


def all_keys() -> Iterator[str]:
    yield from (*Settings.__struct_fields__, "sweep")
    for name, table in {
        "network": NetworkTable,
        "offices": OfficesTable,
        "calls": CallsTable,
        "faults": Fault,
    }.items():
        yield from (f"{name}.{each}" for each in table.__struct_fields__)


def meant(written: str, known: Iterable[str]) -> str:
    """To end a complaint with."""
    return "".join(f"; did you mean {each}?" for each in difflib.get_close_matches(written, sorted(known), 1))
