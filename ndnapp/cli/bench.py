"""The benchmarks."""

import json
import os
import platform
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

from ndnapp.cli.common import FILE, json_option, name_options, print_json, print_table, run, say
from ndnapp.cli.testbed import allow_many_files, forwarder_option
from ndnapp.exchange.boundaries import read_areas
from ndnapp.testbed.bench.call import bench_call, bench_every_row
from ndnapp.testbed.bench.delay import bench_delay
from ndnapp.testbed.bench.full_desk import bench_full_desk
from ndnapp.testbed.bench.importing import bench_import
from ndnapp.testbed.bench.incident import bench_chat, bench_log
from ndnapp.testbed.bench.leaks import bench_leaks
from ndnapp.testbed.bench.nation import bench_nation
from ndnapp.testbed.bench.network import bench_links, bench_round_trip, bench_start
from ndnapp.testbed.bench.office import bench_growth, bench_memory, bench_rates
from ndnapp.testbed.bench.pages import bench_pages
from ndnapp.testbed.bench.plan import bench_plan
from ndnapp.testbed.bench.radio import bench_radio
from ndnapp.testbed.bench.scene import bench_scene
from ndnapp.testbed.bench.simulation import bench_simulation
from ndnapp.testbed.bench.streets import bench_streets
from ndnapp.testbed.bench.surge import bench_surge
from ndnapp.testbed.bench.thin import bench_thin
from ndnapp.testbed.bench.town import bench_sites, bench_town
from ndnapp.testbed.bench.triage import bench_triage


@click.group()
def bench() -> None:
    """Measure costs, each beside a baseline from the same run."""
    allow_many_files()


def _print_in_pairings(figures: dict[str, float], as_json: bool) -> None:
    if as_json:
        print_json(figures)
        return
    pairing = figures["pairing_ms"]
    print_table(
        ["Figure", "Value", "In pairings"],
        ([name, value, f"{value / pairing:.1f}" * name.endswith("_ms")] for name, value in figures.items()),
    )


@bench.command("call")
@click.option("--calls", type=click.IntRange(min=1), default=60)
@click.option("--areas", type=FILE, help="Boundaries to call from. By default, four generated towns.")
@name_options
@json_option
def call_costs(
    calls: int, areas: Path | None, name_field: str | None, unnamed: str | None, as_json: bool
) -> None:
    """Time sealing, opening and rejecting a call. Each figure is a median."""
    _print_in_pairings(
        bench_call(calls, read_areas(areas, name_field, unnamed=unnamed) if areas else None), as_json
    )


@bench.command("chat")
@click.option("--rounds", type=click.IntRange(min=1), default=40)
@json_option
def chat_costs(rounds: int, as_json: bool) -> None:
    """Time signcrypting to one and to a hundred, and opening. Each figure is a median."""
    _print_in_pairings(bench_chat(rounds), as_json)


def _print_figures(figures: Mapping[str, Any], as_json: bool, section: str = "") -> None:
    if as_json:
        print_json(figures)
        return
    if single := [each for each in figures.items() if not isinstance(each[1], dict | list)]:
        print_table(["Figure", "Value"], single)
    for name, part in figures.items():
        if isinstance(part, dict):
            say()
            say(f"{section}{name}")
            _print_figures(part, False, f"{name}: ")
        elif isinstance(part, list):
            say()
            say(f"{section}{name}")
            print_table(list(part[0]), (list(row.values()) for row in part))


@bench.command("log")
@forwarder_option
@click.option(
    "--entries", type=click.IntRange(min=80), default=10_000, help="The most for a late joiner to take."
)
@click.option("--rounds", type=click.IntRange(min=1), default=5, help="How often to cut and heal the link.")
@json_option
def log_costs(forwarder: str, entries: int, rounds: int, as_json: bool) -> None:
    """Time 20 devices agreeing after a link heals, and a late joiner catching up."""
    _print_figures(run(bench_log(forwarder, entries, rounds)), as_json)


@bench.command("triage")
@click.option("--victims", type=click.IntRange(min=1), default=10_000)
@json_option
def triage_costs(victims: int, as_json: bool) -> None:
    """Time adding a victim to many, and restarting with them all."""
    _print_figures(bench_triage(victims), as_json)


@bench.command("plan")
@click.option("--seeds", type=click.IntRange(min=1), default=3, help="Fields of each size and kind.")
@click.option("--runs", type=click.IntRange(min=1), default=100, help="Of the 2021 paper's experiment.")
@json_option
def plan_costs(seeds: int, runs: int, as_json: bool) -> None:
    """Hold the planners against the papers, OR-Tools and the optimum. It takes some minutes."""
    _print_figures(bench_plan(seeds, runs), as_json)


@bench.command("streets")
@click.argument("extracts", type=FILE, nargs=-1, required=True)
@click.option("--seeds", type=click.IntRange(min=1), default=10, help="Scenes in each extract.")
@json_option
def street_costs(extracts: tuple[Path, ...], seeds: int, as_json: bool) -> None:
    """Hold routes on the streets of OpenStreetMap EXTRACTS against a separate walk, OR-Tools and straight lines."""
    _print_figures(bench_streets(extracts, seeds), as_json)


@bench.command("import")
@click.argument("extract", type=FILE)
@json_option
def import_costs(extract: Path, as_json: bool) -> None:
    """Time importing an OpenStreetMap EXTRACT, and ten copies of it."""
    _print_figures(bench_import(extract), as_json)


def _sections(forwarder: str, is_short: bool) -> dict[str, Callable[[], object]]:
    def sized(full: int, short: int) -> int:
        return short if is_short else full

    return {
        "call": lambda: bench_call(sized(100, 2)),
        "every_row": lambda: bench_every_row(sized(5, 1)),
        "round_trip": lambda: [
            run(bench_round_trip(forwarder, n, sized(30, 2))) for n in (1, 3, 6)[: sized(3, 1)]
        ],
        "delay": lambda: [run(bench_delay(forwarder, sized(80, 2), hides)) for hides in (False, True)],
        "start": lambda: run(bench_start(forwarder, sized(11, 1))),
        "links": lambda: run(bench_links(forwarder, (10, 70, 700)[: sized(3, 1)])),
        "thin": lambda: run(bench_thin(forwarder, is_short)),
        "radio": lambda: run(bench_radio(forwarder, is_short)),
        "surge": lambda: run(bench_surge(forwarder, sized(20, 1))),
        "rates": lambda: run(bench_rates(forwarder, sized(15, 1), sized(60, 4), sized(800, 20))),
        "growth": lambda: run(bench_growth(forwarder, sized(7, 1), sized(1000, 10))),
        "memory": lambda: run(bench_memory(forwarder, sized(100_000, 200))),
        "chat": lambda: bench_chat(sized(40, 1)),
        "log": lambda: run(bench_log(forwarder, sized(10_000, 200), sized(5, 1))),
        "scene": lambda: run(bench_scene(forwarder, is_short)),
        "triage": lambda: [bench_triage(each) for each in (sized(1000, 10), sized(10_000, 100))],
        "pages": lambda: (
            run(bench_pages(forwarder, sized(10, 1), sized(2000, 20)))
            | run(bench_full_desk(forwarder, sized(500, 10), sized(20, 2)))
        ),
        "plan": lambda: bench_plan(sized(3, 1), sized(100, 1)),
        "simulation": lambda: bench_simulation(sized(3600, 30), sized(100, 1)),
        "leaks": lambda: bench_leaks(is_short),
    }


@bench.command("all")
@forwarder_option
@click.option(
    "--only",
    multiple=True,
    type=click.Choice([*_sections("", False), "nation"]),
    help="Repeat it for several.",
)
@click.option("--short", is_flag=True, help="Tiny sizes, to check that it runs.")
@click.option("--areas", type=FILE, help="A country's boundaries, for the sections `nation` and `leaks`.")
@name_options
@json_option
def everything(
    forwarder: str,
    only: tuple[str, ...],
    short: bool,
    areas: Path | None,
    name_field: str | None,
    unnamed: str | None,
    as_json: bool,
) -> None:
    """Measure every figure of the docs. With --areas for a whole country, it takes over half an hour."""
    sections = _sections(forwarder, short)
    if areas or "nation" in only:
        if not areas or not name_field:
            raise click.UsageError("the section `nation` needs --areas and --name-field")
        sections["nation"] = lambda: bench_nation(areas, name_field, unnamed, 2 if short else 60)
        sections["leaks"] = lambda: bench_leaks(short, read_areas(areas, name_field, unnamed=unnamed))
    figures: dict[str, object] = {
        "forwarder": forwarder,
        "cores": os.cpu_count(),
        "python": platform.python_version(),
    }
    for name in only or sections:
        started, figures[name] = time.monotonic(), sections[name]()
        click.echo(f"{name} ({time.monotonic() - started:.0f} s): {json.dumps(figures[name])}", err=True)
    _print_figures(figures, as_json)


@bench.command("town")
@click.option("--osm", type=FILE, required=True, help="The town's extract.")
@click.option("--volunteers", type=click.IntRange(1, 200), default=50)
@json_option
def town_costs(osm: Path, volunteers: int, as_json: bool) -> None:
    """Measure the memory of a whole town, idle and with every volunteer at work in one incident.

    \b
    Example:
      ndnapp bench town --osm monaco.osm.pbf
    """
    figures = run(bench_town(osm, volunteers))
    print_json(figures) if as_json else print_table(["Figure", "Value"], map(list, figures.items()))


@bench.command("sites")
@click.option("--osm", type=FILE, required=True, help="The town's extract.")
@click.option("--villages", type=click.IntRange(1, 8), default=3)
@click.option("--spreading", type=click.IntRange(7, 12), default=7, help="LoRa's spreading factor.")
@click.option("--minutes", type=click.IntRange(1, 600), default=60)
@json_option
def sites_costs(osm: Path, villages: int, spreading: int, minutes: int, as_json: bool) -> None:
    """Measure how much of an idle radio channel a whole town's sites take, in real time.

    \b
    Example:
      ndnapp bench sites --osm monaco.osm.pbf --minutes 20
    """
    figures = run(bench_sites(osm, villages, spreading, minutes))
    print_json(figures) if as_json else print_table(["Figure", "Value"], map(list, figures.items()))
