"""The commands that run on a virtual clock."""

import hashlib
import logging
from collections import Counter
from pathlib import Path

import click

from ndnapp.base import clock
from ndnapp.base.errors import NdnappError
from ndnapp.cli.common import FILE, Amount, json_option, print_json, print_table, progress_bar, say
from ndnapp.cli.output import write_output

log = logging.getLogger(__name__)


@click.command()
@click.option("--schedules", type=click.IntRange(min=1), default=20, help="How many to run.")
@click.option("--seed", type=int, default=1, help="Of the first schedule. The next has the next number.")
@click.option(
    "--shrink/--no-shrink", default=True, help="Cut the first failure down to the steps that matter."
)
@click.option("--trace", is_flag=True, help="Show each schedule and what happened in it, on standard error.")
@click.option("--incidents", is_flag=True, help="Draw schedules of responders alone, with more partitions.")
@click.option("--radios", is_flag=True, help="Draw schedules of a town and villages on one radio channel.")
@click.option("--exercises", is_flag=True, help="Draw an exercise beside the real work of every schedule.")
@json_option
def simulate(
    schedules: int,
    seed: int,
    shrink: bool,
    trace: bool,
    incidents: bool,
    radios: bool,
    exercises: bool,
    as_json: bool,
) -> None:
    """Run the product through seeded schedules of calls, incidents and faults. Exits 1 if a promise breaks.

    \b
    Examples:
      ndnapp testbed simulate --schedules 100 --seed 1 --json
      ndnapp testbed simulate --schedules 1 --seed 42 --trace
    """
    from ndnapp.testbed.simulation.draw import draw, draw_exercise, draw_incident, draw_radios
    from ndnapp.testbed.simulation.expected import EXPECTED, is_expected
    from ndnapp.testbed.simulation.hunt import simulator
    from ndnapp.testbed.simulation.pages import can_run_pages

    if not can_run_pages():
        log.warning("with no Node.js, or none of the page's libraries, callers on the page use the command")
    expected: dict[str, list[int]] = {}
    totals, digest, failed, started = Counter[str](), hashlib.sha256(), [], clock.steady()
    with simulator() as simulating, progress_bar() as new_bar:
        progress = new_bar("Simulating")
        of_calls = draw_exercise if exercises else draw
        drawn = map(
            draw_radios if radios else draw_incident if incidents else of_calls, range(seed, seed + schedules)
        )
        for done, result in enumerate(simulating.run(drawn), 1):
            totals.update(result.totals)
            digest.update(result.digest.encode())
            failed += [result._replace(trace=[])] if result.unexpected else []
            for circumstance in dict.fromkeys(p.circumstance for p in result.problems if is_expected(p)):
                expected.setdefault(circumstance, []).append(result.schedule.seed)
            for line in (
                (f"Seed {result.schedule.seed}", *result.schedule.lines(), *result.trace) if trace else ()
            ):
                click.echo(line, err=True)
            progress(done, schedules)
        per_minute = round(60 * schedules / (clock.steady() - started), 1)
        smallest = simulating.shrink(failed[0]) if failed and shrink else None
    for line in ("Shrunk", *smallest.schedule.lines(), *smallest.trace) if smallest and trace else ():
        click.echo(line, err=True)
    if as_json:
        print_json(
            {
                "schedules": schedules,
                **totals,
                "trace_digest": digest.hexdigest(),
                "failing_seeds": [each.schedule.seed for each in failed],
                "failures": [
                    {"seed": r.schedule.seed, "problems": [p._asdict() for p in r.unexpected]} for r in failed
                ],
                "expected_failures": expected,
                "shrunk": smallest and list(smallest.schedule.lines()),
            }
        )
    else:
        for each in failed:
            say(
                f"Seed {each.schedule.seed}: {each.unexpected[0]}"
                + f", and {len(each.unexpected) - 1} more" * bool(each.unexpected[1:])
            )
        for circumstance, seeds in expected.items():
            reason = EXPECTED[circumstance].reason
            say(f"Expected ({circumstance}), in {len(seeds)} schedules such as {seeds[0]}: {reason}")
        for line in (
            (f"Seed {smallest.schedule.seed} needs no more than:", *smallest.schedule.lines())
            if smallest
            else ()
        ):
            say(line)
        say(
            ", ".join(f"{figure} {count}" for figure, count in totals.items())
            + f"; trace {digest.hexdigest()[:16]}"
        )
    click.echo(f"{per_minute} schedules a minute", err=True)
    if failed:
        again = (
            f"--schedules 1 --seed {failed[0].schedule.seed} --trace"
            + " --incidents" * incidents
            + " --radios" * radios
        )
        raise NdnappError(f"{len(failed)} of {schedules} schedules failed; `{again}` shows the first")


@click.command()
@click.option("--people", type=click.IntRange(2, 5000), default=300)
@click.option("--runs", type=click.IntRange(1, 1000), default=10)
@click.option("--range-m", type=Amount(1, 500), default=10, help="Of each radio.")
@click.option(
    "--speed-mps", type=Amount(0.1, 30), default=1, help="Each leg is walked at 0.5 to 1.5 times this."
)
@click.option("--seed", type=int, default=1)
@click.option("--svg", type=FILE, help="Plot the share of calls that have reached an office, against time.")
@json_option
def mobility(
    people: int, runs: int, range_m: float, speed_mps: float, seed: int, svg: Path | None, as_json: bool
) -> None:
    """People with short-range radios walk in 2 km² for an hour: who meets whom, and which calls get through.

    \b
    Example:
      ndnapp testbed mobility --people 300 --runs 10 --svg reached.svg
    """
    from ndnapp.testbed.mobility.study import plot, run_study
    from ndnapp.testbed.mobility.walks import Crowd

    with progress_bar() as new_bar:
        study = run_study(Crowd(people, range_m, speed_mps), runs, seed, new_bar("Walking"))
    if svg:
        write_output(
            svg, plot(study["reached"]), 0o644, lambda start: start.startswith(b'<svg class="ndnapp"')
        )
    if as_json:
        print_json(study)
        return
    print_table(list(study["sensitivity"][0]), (list(each.values()) for each in study["sensitivity"]))
    say()
    print_table(
        ["Minute", "Calls at an office, by store-and-forward", "By direct contact"],
        (
            [r["time_s"] // 60, f"{r['store_and_forward']:.0%}", f"{r['direct']:.0%}"]
            for r in study["reached"][::5]
        ),
    )
