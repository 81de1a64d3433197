"""The commands that run a whole deployment on this machine."""

import resource
import statistics
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from ndnapp.base.errors import InputError, NdnappError
from ndnapp.cli.common import (
    FILE,
    json_option,
    name_options,
    print_json,
    print_table,
    progress_bar,
    report,
    run,
    say,
)
from ndnapp.cli.experiment import experiment, practice
from ndnapp.cli.pages import tiles_option
from ndnapp.cli.shape import shape_options
from ndnapp.cli.simulation import mobility, simulate
from ndnapp.emulator.shaping import Shape
from ndnapp.emulator.topology import read_topology
from ndnapp.exchange.boundaries import read_areas
from ndnapp.exchange.tables import COORDINATES, read_table
from ndnapp.testbed import replay as replaying
from ndnapp.testbed.demo.calls import run_demo
from ndnapp.testbed.drills.catalogue import DRILLS, Drills
from ndnapp.testbed.drills.running import run_drill
from ndnapp.testbed.placing import default_topology, largest_part

forwarder_option = click.option("--forwarder", type=click.Choice(["embedded", "nfd"]), default="embedded")


@click.command()
@forwarder_option
@click.option("--serve", is_flag=True, help="Keep a scenario running, with all four web pages.")
@click.option(
    "--port", type=click.IntRange(0, 65535), default=0, help="Of its front page. 0 is any free one."
)
@tiles_option
def demo(forwarder: str, serve: bool, port: int, tiles: Path | None) -> None:
    """Start a small network, make some calls, and show who could read each."""
    if serve:
        from ndnapp.testbed.demo.scenario import serve_demo

        run(serve_demo(forwarder, port, tiles, click.echo), is_service=True)
    else:
        run(run_demo(forwarder, click.echo))


def allow_many_files() -> None:
    with suppress(ValueError, OSError):  # Each office takes a socket and two databases.
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


@click.group()
def testbed() -> None:
    """Run whole deployments on this machine, over loopback."""
    allow_many_files()


testbed.add_command(experiment)
testbed.add_command(practice)
testbed.add_command(simulate)
testbed.add_command(mobility)


@testbed.command()
@click.option("--areas", type=FILE, required=True, help="A boundary file. Each area gets an office.")
@name_options
@click.option("--calls", type=FILE, required=True, help="A CSV with latitude and longitude columns.")
@click.option("--limit", type=click.IntRange(min=0), help="Use only the first N data rows.")
@click.option("--topology", type=FILE, help="Mini-NDN, GML or GraphML. By default, a tree of seven nodes.")
@click.option(
    "--plain-routers",
    is_flag=True,
    help="No agent on any router: offices and the rendezvous node get hosts of their own, and callers use --via.",
)
@forwarder_option
@shape_options
@json_option
def replay(
    areas: Path,
    name_field: str | None,
    unnamed: str | None,
    calls: Path,
    limit: int | None,
    topology: Path | None,
    plain_routers: bool,
    shape: Shape | None,
    forwarder: str,
    as_json: bool,
) -> None:
    """Make a real, encrypted call from each row of a table, and report who answered it.

    \b
    Example:
      ndnapp testbed replay --areas beats.geojson --name-field name --calls calls.csv --limit 300
    """
    graph = largest_part(read_topology(topology)) if topology else default_topology()
    covered, places, skipped = read_areas(areas, name_field, unnamed=unnamed), {}, []
    for ends in graph.edges if shape else ():
        graph.edges[ends]["shape"] = shape
    for row in read_table(calls, COORDINATES)[:limit]:
        try:
            places[row.number] = row.location()
        except InputError as error:
            skipped.append({"row": row.number, "reason": str(error)})
    trial = replaying.replay_trial(graph, covered, places, plain_routers)
    with progress_bar() as new_bar:
        results, links = run(replaying.replay(trial, forwarder, new_bar("Calling")))
    if as_json:
        print_json({"calls": results, "skipped": skipped, "links": links})
        return
    print_table(
        ["Row", "Office", "Opened by", "ms"],
        ([r["row"], r["office"] or "(none)", ", ".join(r["opened_by"]), r["latency_ms"]] for r in results),
    )
    for each in (each for each in results if each["reason"]):
        say(f"Row {each['row']} was not answered: {each['reason']}")
    for each in skipped:
        say(f"Skipped row {each['row']}: {each['reason']}")
    _say_costs(results, links)
    say(f"{sum(r['office'] is not None for r in results)} of {len(results)} calls were answered.")


def _say_costs(results: list[dict[str, Any]], links: list[dict[str, Any]]) -> None:
    if latencies := [each["latency_ms"] for each in results if each["latency_ms"] is not None]:
        say(f"Latency: median {statistics.median(latencies):.0f} ms, longest {max(latencies):.0f} ms.")
    if results and (used := [each["packets"] / len(results) for each in links if each["packets"]]):
        mean, most = statistics.mean(used), max(used)
        say(f"Packets for each call, on the {len(used)} links in use: mean {mean:.1f}, busiest {most:.1f}.")


@testbed.command()
@click.argument("name", type=click.Choice(list(DRILLS)))
@forwarder_option
@click.option("--seed", type=int, default=1, help="For the places, the timing and the losses.")
@click.option("--short", is_flag=True, help="Fewer calls, as in the test suite.")
@shape_options
@json_option
def drill(name: str, forwarder: str, seed: int, short: bool, shape: Shape | None, as_json: bool) -> None:
    """Break a network of real processes while it works. Exits 1 if a promise breaks.

    \b
    Example:
      ndnapp testbed drill rendezvous-down --forwarder nfd --json
    """
    outcome, details = run(run_drill(DRILLS[name](Drills(seed, short)), forwarder, shape))
    totals = {**outcome.totals(), "worst_delay_s": outcome.worst_delay_s}
    for figure, value in details.items():
        click.echo(f"{figure}: {value}", err=as_json)
    report(totals, as_json, ", ".join(f"{figure} {value}" for figure, value in totals.items()))
    if outcome.problems:
        raise NdnappError(
            f"the promise broke, in {len(outcome.problems)} ways. The first is {outcome.problems[0]}"
        )
