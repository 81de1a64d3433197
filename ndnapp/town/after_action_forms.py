"""The after-action report as a page to print, and its timeline as a table."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from html import escape

from ndnapp.exchange.spreadsheets import write_csv
from ndnapp.town.after_action import Report

PAGE_START = '<!doctype html><meta name="generator" content="ndnapp after-action report">'
_COLUMNS = ("at", "topic", "subject", "event", "detail", "personal")
_TITLES = {"to_answer": "To answer", "to_send": "To send", "to_arrive": "To arrive"}
_STYLE = """
body { max-width: 64rem; margin: 1rem auto; padding: 0 1rem; font: 14px/1.4 system-ui, sans-serif; color: #14202b; }
table { width: 100%; border-collapse: collapse; }
th, td { padding: 0.2rem 0.5rem; border-bottom: 1px solid #d3dae1; text-align: left; vertical-align: top; }
td:not(:last-child) { white-space: nowrap; }
td:last-child { overflow-wrap: anywhere; }
tr { break-inside: avoid; }
.exercise { padding: 0.4rem 0.8rem; border: 4px solid #5b21a6; color: #5b21a6; }
.gap { padding: 0.4rem 0.8rem; border-left: 4px solid #c01d1d; }
"""


def _time(moment: float) -> str:
    return datetime.fromtimestamp(moment).astimezone().isoformat(" ", "seconds")


def span(seconds: float | None) -> str:
    return "-" if seconds is None else f"{round(seconds) // 60}:{round(seconds) % 60:02}"


def times_table(report: Report) -> tuple[list[str], list[list[object]]]:
    rows: list[list[object]] = [
        [_TITLES[step], each["count"], *map(span, (each["median_s"], each["p90_s"], each["longest_s"]))]
        for step, each in report["times"].items()
    ]
    return ["Minutes and seconds", "Calls", "Median", "Nine in ten", "Longest"], rows


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def row(cells: Sequence[object], tag: str) -> str:
        return (
            f"<tr>{''.join(f'<{tag}>{escape(str(each))}</{tag}>' for each in cells[: len(headings)])}</tr>\n"
        )

    body = "".join(row(each, "td") for each in rows)
    return f"<table><thead>{row(headings, 'th')}</thead><tbody>{body}</tbody></table>"


def as_page(report: Report) -> bytes:
    """One file, which needs no script and fetches nothing."""
    title = escape(
        f"{'EXERCISE. ' if report['exercise'] else ''}After-action report: {report['after_action']}"
    )
    personal = [] if report["anonymous"] else ["Words, names and places"]
    until = _time(report["until"]) if report["until"] else "now, as it is still going on"
    calls = (
        [
            c["call"],
            c["office"],
            c["kind"],
            _time(c["received_at"])[:19],
            *map(span, (c["to_answer"], c["to_send"], c["to_arrive"])),
            c["personal"],
        ]
        for c in report["calls"]
    )
    timeline = (
        [
            _time(e["at"])[:19],
            e["topic"],
            e["subject"],
            e["event"].replace("_", " "),
            e["detail"],
            e["personal"],
        ]
        for e in report["timeline"]
    )
    parts = [
        f'{PAGE_START}<html lang="en"><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>',
        f"<h1{' class=exercise' if report['exercise'] else ''}>{title}</h1>",
        f"<p>From {_time(report['since'])} to {until}.",
        "It has no personal data.</p>" if report["anonymous"] else "<b>It holds personal data.</b></p>",
        *(f'<p class="gap">{escape(each)}</p>' for each in report["gaps"]),
        f"<h2>Times</h2><p>Calls: {len(report['calls'])}. Of those, no dispatcher saw {report['unanswered']}.",
        "Each time runs from the call's first arrival at an office.</p>",
        _table(*times_table(report)),
        "<h2>Victims</h2>",
        _table(list(report["victims"]), [list(report["victims"].values())]),
        "<h2>Calls</h2>",
        _table(["Call", "Office", "Kind", "Received", *_TITLES.values(), *personal], calls),
        "<h2>Timeline</h2>",
        _table(["Time", "Topic", "Subject", "Event", "Detail", *personal], timeline),
    ]
    return "\n".join(parts).encode(errors="replace")


def as_table(report: Report) -> bytes:
    """Every row says whether it is an exercise's."""
    rows = (
        {**each, "at": _time(each["at"]), "exercise": report["exercise"] or ""} for each in report["timeline"]
    )
    return write_csv(("exercise", *_COLUMNS), rows)
