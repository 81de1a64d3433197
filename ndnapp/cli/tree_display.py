"""The tree as text, DOT and SVG."""

from collections.abc import Iterator
from typing import NamedTuple

from rich.cells import cell_len

from ndnapp.cli.common import printable
from ndnapp.cli.trace_display import target_of, trouble_of
from ndnapp.copss.trace.route import Hop, Route
from ndnapp.exchange.svg import svg_document, svg_text

_INDENT, _ROW, _LETTER = 28, 26, 8  # In pixels.
_PLAIN, _TROUBLED = "#333333", "#b00020"


class _Line(NamedTuple):
    label: str
    link: str = ""  # What is known of the link to its parent.
    trouble: str = ""
    parent: int | None = None  # The number of that line.
    depth: int = 0
    is_node: bool = True

    @property
    def remarks(self) -> str:
        return "; ".join(filter(None, (self.link, self.trouble)))

    @property
    def colour(self) -> str:
        return _TROUBLED if self.trouble else _PLAIN


def _link_of(hop: Hop) -> str:
    time = None if hop.round_trip_ms is None else f"{hop.round_trip_ms} ms"
    queue = f"queue {hop.queue_bytes} bytes" if hop.queue_bytes else None
    return ", ".join(filter(None, (hop.link, time, queue)))


def _lines(route: Route) -> list[_Line]:
    """Each comes after its parent. If the probe never turned down, all that is known is its way up."""
    climb = [each for each in route.hops if each.way == "up"]
    if route.top is None:
        lines = [_Line(climb[-1].target, trouble=trouble_of(climb[-1]))]
        for depth, hop in enumerate(reversed(climb[1:])):
            lines.append(_Line(hop.source, _link_of(hop), "", depth, depth + 1))
        return lines
    if route.top_is_root:
        lines = [_Line(route.top, "root", trouble_of(climb[-1]))]
    else:
        broken = climb[-1]
        lines = [
            _Line(broken.target, trouble=trouble_of(broken)),
            _Line(route.top, _link_of(broken), "", 0, 1),
        ]
    numbers = {route.top: len(lines) - 1}
    for hop in route.hops:
        if hop.way != "up" and (parent := numbers.get(hop.source)) is not None:
            is_node, depth = hop.role == "node", lines[parent].depth + 1
            if is_node:
                numbers[hop.target] = len(lines)
            lines.append(_Line(target_of(hop), _link_of(hop), trouble_of(hop), parent, depth, is_node))
    return lines


def as_text(route: Route) -> Iterator[str]:
    lines = _lines(route)
    last_child = {each.parent: number for number, each in enumerate(lines)}
    margins: dict[int, str] = {}
    for number, line in enumerate(lines):
        branch = margins[number] = ""
        if line.parent is not None:
            is_last, margin = last_child[line.parent] == number, margins[line.parent]
            branch = margin + ("`- " if is_last else "|- ")
            margins[number] = margin + ("   " if is_last else "|  ")
        yield printable(f"{branch}{line.label}  ({line.remarks})")


def _quoted(*lines: str) -> str:
    """Graphviz reads backslashes and HTML entities even within quotes."""
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    return '"' + "\\n".join(printable(each).translate(escapes) for each in lines if each) + '"'


def as_dot(route: Route) -> Iterator[str]:
    yield "digraph tree {"
    for number, line in enumerate(_lines(route)):
        shape, label = "ellipse" if line.is_node else "box", _quoted(line.label, line.trouble)
        yield f'  n{number} [label={label}, shape={shape}, color="{line.colour}"];'
        if line.parent is not None:
            yield f"  n{line.parent} -> n{number} [label={_quoted(line.link)}];"
    yield "}"


def as_svg(route: Route) -> Iterator[str]:
    """One row for each node or office, so that no two names overlap however wide the tree is."""
    lines, edges, marks, width = _lines(route), [], [], 0
    for number, line in enumerate(lines):
        x, y = _INDENT * (line.depth + 1), _ROW * (number + 1)
        if line.parent is not None:
            edges.append(f'<path d="M{x - _INDENT} {_ROW * (line.parent + 1)}V{y}H{x}"/>')
        shape = f'circle cx="{x}" cy="{y}" r="6"' if line.is_node else f'path d="M{x - 5} {y - 5}h10v10h-10z"'
        marks.append(
            f'<g fill="{line.colour}"><{shape}/><text x="{x + 12}" y="{y + 4}">'
            f'<tspan font-weight="bold">{svg_text(line.label)}</tspan> ({svg_text(line.remarks)})</text></g>'
        )
        width = max(width, x + 2 * _INDENT + _LETTER * cell_len(line.label + line.remarks))
    content = f'<g fill="none" stroke="#999">{"".join(edges)}</g>{"".join(marks)}'
    yield svg_document(width, _ROW * (len(lines) + 1), content).decode()


DRAWINGS = {"text": as_text, "dot": as_dot, "svg": as_svg}
