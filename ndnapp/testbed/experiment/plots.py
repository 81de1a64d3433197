"""An experiment's plots, as SVG."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from ndnapp.testbed.experiment.observing import STAGES
from ndnapp.testbed.experiment.results import Results, Row
from ndnapp.testbed.scenario.schedule import Step

# Okabe and Ito's colours, which people with any common kind of colour blindness can tell apart.
_COLOURS = {"copss": "#0072B2", "unicast": "#E69F00", "central": "#009E73", "poster": "#D55E00"}
_MARKERS = {"copss": "o", "unicast": "s", "central": "^", "poster": "D"}
_STAGE_COLOURS = "#BBBBBB", "#56B4E9", "#CC79A7", "#555555"
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "ndnapp",  # So that the same rows give the same file.
    "text.parse_math": False,  # A name with dollar signs is no formula.
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}
_SWEPT_FIGURES = {
    "median_ms": "Median time to an answer (ms)",
    "p95_ms": "95th percentile of that time (ms)",
    "answered_percent": "Calls answered (%)",
    "kb_a_call": "Traffic on all links (kB a call)",
    "busiest_link_kb_a_call": "Traffic on the busiest link (kB a call)",
    "ms_an_office": "Decryption at an office (ms a call)",
}
_MOST_POINTS_DRAWN = 12


def draw_plots(results: Results, faults: Mapping[int, Sequence[Step]], folder: Path) -> list[str]:
    """`faults` are by run. It gives the names of the files."""
    names = []
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # Text stays text, and the viewer has its own fonts.
        for name, figure in _figures(results, faults):
            figure.savefig(folder / name, metadata={"Date": None, "Creator": None})
            names.append(name)
    return names


def _figures(results: Results, faults: Mapping[int, Sequence[Step]]) -> Iterator[tuple[str, Figure]]:
    summary, points = results.summary(), defaultdict[tuple[Any, ...], dict[str, list[Row]]](dict)
    for (*values, method), calls in results.grouped(results.calls).items():
        points[tuple(values)][method] = calls
    for number, (point, methods) in enumerate(list(points.items())[:_MOST_POINTS_DRAWN], 1):
        suffix = f"-{number}" if len(points) > 1 else ""
        title = ", ".join(f"{key} = {value}"[:80] for key, value in zip(results.swept, point, strict=True))
        rows = [row for row in summary if tuple(row[key] for key in results.swept) == point]
        yield f"methods{suffix}.svg", _comparison(methods, rows, title)
        played = faults.get(next(iter(methods.values()))[0]["run"], ())
        yield f"timeline{suffix}.svg", _timeline(methods, played, title)
    for number, key in enumerate(results.swept, 1):
        others = [each for each in results.swept if each != key]
        yield f"sweep-{number}.svg" if others else "sweep.svg", _sweep(summary, key, others)


def _comparison(methods: Mapping[str, Sequence[Row]], summary: Sequence[Row], title: str) -> Figure:
    figure = Figure(figsize=(9, 5.2))
    figure.suptitle(title)
    has_links = summary[0]["kb_a_call"] is not None  # A running deployment shows only the caller's side.
    panels = list(figure.subplots(2, 2).flat) if has_links else [figure.subplots()]
    _latencies(panels[0], methods)
    if has_links:
        _stages(panels[1], summary)
        _bars(panels[2], summary, "kb_a_call", "Traffic on all links", "kB a call")
        _bars(panels[3], summary, "ms_an_office", "Decryption at each office that gets a call", "ms a call")
    return figure


def _latencies(axes: Axes, methods: Mapping[str, Sequence[Row]]) -> None:
    """Of all calls, so a curve stops short of 100% by those that were not answered."""
    for method, calls in methods.items():
        times = sorted(each["latency_ms"] for each in calls if each["office"])
        shares = [100 * count / len(calls) for count in range(len(times) + 1)] if times else []
        axes.step(times[:1] + times, shares, where="post", label=method, color=_COLOURS[method])
    axes.set(title="Time to an answer", xlabel="ms", ylabel="% of calls", ylim=(0, 102))
    axes.set_xlim(left=0)
    axes.legend(loc="best")


def _stages(axes: Axes, summary: Sequence[Row]) -> None:
    names, starts = [each["method"] for each in summary], [0.0] * len(summary)
    for stage, colour in zip(STAGES, _STAGE_COLOURS, strict=True):
        widths = [each[f"mean_{stage}"] or 0 for each in summary]
        axes.barh(names, widths, left=starts, color=colour, label=stage.removesuffix("_ms"))
        starts = [start + width for start, width in zip(starts, widths, strict=True)]
    axes.set(title="Where the time goes", xlabel="ms, mean of the answered calls")
    axes.invert_yaxis()
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _bars(axes: Axes, summary: Sequence[Row], column: str, title: str, unit: str) -> None:
    names, values = [each["method"] for each in summary], [each[column] or 0 for each in summary]
    axes.bar_label(axes.barh(names, values, color=[_COLOURS[each] for each in names]), fmt="%g", padding=3)
    axes.set(title=title, xlabel=unit, xlim=(0, 1.15 * max(values) or 1))
    axes.invert_yaxis()


def _timeline(methods: Mapping[str, Sequence[Row]], faults: Sequence[Step], title: str) -> Figure:
    figure = Figure(figsize=(9, 1.2 + 1.5 * len(methods)))
    figure.suptitle(title)
    panels = figure.subplots(len(methods), sharex=True, sharey=True, squeeze=False)[:, 0]
    times = [each["latency_ms"] for calls in methods.values() for each in calls if each["office"]] or [1]
    top, moments = 1.6 * max(times), {each.at: each for each in reversed(faults)}
    for axes, (method, calls) in zip(panels, methods.items(), strict=True):
        answered, lost = [each for each in calls if each["office"]], [e for e in calls if not e["office"]]
        made, latencies = ([each[key] for each in answered] for key in ("made_s", "latency_ms"))
        axes.scatter(made, latencies, s=12, color=_COLOURS[method])
        axes.scatter([each["made_s"] for each in lost], [top] * len(lost), s=18, color="black", marker="x")
        axes.set(yscale="log", ylabel="ms", ylim=(max(min(times), 0.01) / 2, 1.4 * top))
        axes.yaxis.set_major_formatter("{x:,g}")
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.set_title(
            f"{method}: {len(answered)} of {len(calls)} answered" + "; × is no answer" * bool(lost),
            loc="left",
        )
        for at in moments:
            axes.axvline(at, color="grey", linestyle=":")
    if moments:
        panels[0].secondary_xaxis("top").set_xticks(list(moments), list(map(_fault_words, moments.values())))
    panels[-1].set_xlabel("When the call was made (s)")
    return figure


def _fault_words(fault: Step) -> str:
    if fault.verb in ("kill", "start"):
        return f"{'stop' if fault.verb == 'kill' else 'start'} {str(fault.arguments[0]).rpartition(' ')[0]}"
    return f"{fault.verb} {fault.arguments[0]}:{fault.arguments[1]}"


def _sweep(summary: Sequence[Row], key: str, others: Sequence[str]) -> Figure:
    figure, lines = Figure(figsize=(11, 5.6)), defaultdict[tuple[Any, ...], list[Row]](list)
    is_numeric = not any(isinstance(each[key], str) for each in summary)
    for row in sorted(summary, key=lambda each: each[key]) if is_numeric else summary:
        share = {"answered_percent": 100 * row["answered"] / row["calls"]}
        lines[row["method"], *(f"{each} = {row[each]}"[:40] for each in others)].append({**row, **share})
    kinds = list(dict.fromkeys(line[1:] for line in lines))
    for axes, (column, title) in zip(figure.subplots(2, 3).flat, _SWEPT_FIGURES.items(), strict=True):
        for (method, *rest), rows in lines.items():
            drawn = [each for each in rows if each[column] is not None]
            places = [each[key] if is_numeric else str(each[key])[:30] for each in drawn]
            if column == "median_ms":
                least, most = ([each[f"{end}_run_median_ms"] for each in drawn] for end in ("least", "most"))
                axes.vlines(places, least, most, color=_COLOURS[method], alpha=0.5)
            axes.plot(
                places,
                [each[column] for each in drawn],
                label=", ".join((method, *rest)),
                color=_COLOURS[method],
                marker=_MARKERS[method],
                fillstyle="none",
                linestyle=("-", "--", ":", "-.")[kinds.index(tuple(rest)) % 4],
            )
        axes.set(title=title, xlabel=key, ylim=(0, 1.05 * axes.get_ylim()[1]))
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2 if others else 4
    )
    return figure
