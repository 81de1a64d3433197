"""A trace as a table, and as JSON."""

from ndnapp.base.typed import Json
from ndnapp.cli.common import print_table, say
from ndnapp.copss.trace.findings import Outcome
from ndnapp.copss.trace.route import Hop, Route

_BAR = 10
_TROUBLES = {
    Outcome.SILENT: "NO ANSWER",
    Outcome.REFUSED: "REFUSED",
    Outcome.SPARED: "NOT TRIED: this slow link has had its share of probes, so try again later",
    Outcome.OTHER_RELEASE: "OTHER RELEASE",
    Outcome.UNREPORTED: "INCOMPLETE: it took the probe, but not all its findings came back",
}


def trouble_of(hop: Hop) -> str:
    return ": ".join(filter(None, (_TROUBLES.get(hop.outcome), hop.reason)))


def target_of(hop: Hop) -> str:
    return hop.target if hop.role == "node" else f"{hop.role} {hop.target}"


def route_fields(route: Route) -> Json:
    return {
        "root": route.top if route.top_is_root else None,
        "turned_at": route.top,
        "complete": route.is_complete,
        "hops": [each._asdict() for each in route.hops],
    }


def print_trace(route: Route, service: str) -> None:
    slowest = route.slowest

    def row(hop: Hop) -> list[object]:
        bar = "#" * round(_BAR * hop.delay_ms / (slowest.delay_ms or 1))
        ends = f"{'  ' * hop.depth}{hop.source} > {target_of(hop)}"
        figures = hop.round_trip_ms, hop.least_round_trip_ms, hop.queue_bytes
        return [hop.way, ends, hop.link, *figures, f"{bar} {trouble_of(hop)}".strip()]

    print_table(["Way", "Hop", "Link", "RTT (ms)", "Least", "Queue (B)", ""], map(row, route.hops))
    say()
    if route.top_is_root:
        say(f"Root: {route.top}")
    elif route.top:
        say(f"The probe DID NOT REACH THE ROOT. It turned down at {route.top}, which a call would not do.")
    say(f"Slowest hop: {slowest.source} > {target_of(slowest)}, {slowest.delay_ms} ms")
    offices = ", ".join(f"{each.target} ({each.total_ms} ms)" for each in route.offices)
    say(f"Offices of /{service} that got the probe: {offices or 'none'}")
