"""The commands that run an experiment's file: on this machine, or against a running deployment."""

import importlib.util
import logging
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from pathlib import Path

import click

from ndnapp.base.errors import InputError
from ndnapp.cli.common import (
    FILE,
    FOLDER,
    json_option,
    params_option,
    print_json,
    print_table,
    progress_bar,
    run,
    say,
)
from ndnapp.cli.reach import via_option
from ndnapp.credentials.public import PublicParameters
from ndnapp.emulator.nfd import nfd_version
from ndnapp.net.names import routable_name
from ndnapp.testbed.experiment.live import LIVE, rounds_of, run_rounds
from ndnapp.testbed.experiment.reading import RECORD, Experiment
from ndnapp.testbed.experiment.results import Results
from ndnapp.testbed.experiment.running import run_trials, trials_of
from ndnapp.testbed.experiment.trial import Tables
from ndnapp.testbed.scenario.schedule import Step
from ndnapp.testbed.simulation.network import VIRTUAL

log = logging.getLogger(__name__)
_FORWARDERS = VIRTUAL, "embedded", "nfd"
_SHOWN = {
    "method": "Method",
    "answered": "Answered",
    "median_ms": "Median ms",
    "p95_ms": "95% ms",
    "kb_a_call": "kB a call",
    "readers_a_call": "Readers",
    "pairings_an_office": "Pairings a call, an office",
    "ms_an_office": "Their ms",
}
_out_option = click.option(
    "--out", type=FOLDER, required=True, help="For the tables, the plots and the record."
)


@click.command()
@click.argument("file", type=FILE)
@_out_option
@click.option(
    "--forwarder", type=click.Choice(_FORWARDERS), help="By default, virtual time, or a record's own."
)
@json_option
def experiment(file: Path, out: Path, forwarder: str | None, as_json: bool) -> None:
    """Run the experiment in a TOML file, or repeat the one in a record.json. See docs/experiments.md.

    \b
    Example:
      ndnapp testbed experiment testbed/experiments/poster.toml --out results --forwarder nfd
    """
    written = Experiment.read(file)
    forwarder = forwarder or (written.forwarder if written.forwarder in _FORWARDERS else None) or VIRTUAL
    trials = trials_of(written)
    _prepare(out, written, forwarder, {"nfd": nfd_version()} if forwarder == "nfd" else {})
    faults = {each.labels["run"]: each.layout.faults for each in trials}
    _finish(_collect(lambda progress: run_trials(trials, forwarder, progress), out), faults, out, as_json)


@click.command()
@click.argument("file", type=FILE)
@_out_option
@params_option
@via_option
@json_option
def practice(file: Path, out: Path, params: Path, via: tuple[str, ...], as_json: bool) -> None:
    """Make an experiment's calls from this host to a running deployment, as practice calls.

    \b
    Example:
      ndnapp testbed practice testbed/experiments/poster.toml --out results --params public.json
    """
    written, public, nodes = (
        Experiment.read(file),
        PublicParameters.load(params),
        list(map(routable_name, via)),
    )
    rounds = rounds_of(written)
    _prepare(out, written, LIVE, {"via": list(via), "generation": public.generation})
    _finish(_collect(lambda progress: run_rounds(rounds, public, nodes, progress), out), {}, out, as_json)


def _prepare(out: Path, written: Experiment, forwarder: str, facts: Mapping[str, object]) -> None:
    if (out / "calls.csv").exists():
        raise InputError(
            f"{out} already holds an experiment's results; give another folder, or remove that one"
        )
    if not _can_plot():
        log.warning("there will be no plots; for them, install ndnapp[plots] or matplotlib")
    out.mkdir(parents=True, exist_ok=True)
    written.keep_record(out, forwarder, facts)


def _can_plot() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def _collect(start: Callable[[Callable[[int, int], None]], AsyncIterator[Tables]], out: Path) -> Results:
    """The runs that have finished are written even if a later one fails or is interrupted."""
    results = Results()

    async def collect(progress: Callable[[int, int], None]) -> None:
        async for tables in start(progress):
            results.calls += tables.calls
            results.links += tables.links
            results.doubts += tables.doubts

    try:
        with progress_bar() as new_bar:
            run(collect(new_bar("Calling")))
    finally:
        if results.calls:
            results.write(out)
    for each in results.doubts:
        log.warning("%s", each)
    return results


def _finish(results: Results, faults: Mapping[int, Sequence[Step]], out: Path, as_json: bool) -> None:
    files, summary = ["calls.csv", "links.csv", "summary.csv", RECORD], results.summary()
    if _can_plot():
        from ndnapp.testbed.experiment.plots import draw_plots

        files += draw_plots(results, faults, out)
    if as_json:
        print_json({"summary": summary, "files": files, "doubts": results.doubts})
        return
    shown = {key: key for key in results.swept}
    shown |= {key: words for key, words in _SHOWN.items() if any(each[key] is not None for each in summary)}
    rows = ({**each, "answered": f"{each['answered']} of {each['calls']}"} for each in summary)
    print_table(list(shown.values()), ([each[key] for key in shown] for each in rows))
    say(f"Wrote {', '.join(files)} in {out}.")
