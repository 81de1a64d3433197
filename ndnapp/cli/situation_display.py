"""The situation report on a terminal."""

from collections.abc import Mapping

from ndnapp.cli.common import local_time, print_table, say
from ndnapp.cli.triage_display import print_counts
from ndnapp.responder.commands.plans import Posts
from ndnapp.responder.commands.situation import SituationReport
from ndnapp.triage.hospitals import BEDS


def _listed(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.items()) or "none"


def print_unlisted(found: Posts) -> None:
    for name, count in found["at_unlisted_posts"].items():
        say(
            f"{count} more are at {f'{name}, which is no open post' if name else 'a post that was not named'}."
        )


def print_situation(report: SituationReport) -> None:
    incident = report["incident"]
    say(f"Situation at {local_time(report['at'])}, by {report['by']}")
    say(
        f"{incident['id']}: {incident['kind']} at {incident['lat']}, {incident['lon']}. {incident['summary']}"
    )
    print_counts(report["counts"])
    say(f"Overdue for a new look: {report['overdue']}")
    if report["not_breathing"]:
        say(f"Found not breathing, and waiting for a clinician: {report['not_breathing']}")
    say(f"Awaiting transport: {report['awaiting_transport']}, of whom {report['without_bed']} have no bed")
    if report["posts"]:
        print_table(
            ["post", "present", "capacity"],
            ([p["name"], p["present"], p["capacity"]] for p in report["posts"]),
        )
    print_unlisted(report)
    if report["hospitals"]:
        rows = ([h["name"], *(f"{h['taken'][c]}/{h['beds'][c]}" for c in BEDS)] for h in report["hospitals"])
        print_table(["hospital", *BEDS], rows)
    say(f"Free beds: {_listed(report['beds_free'])}")
    say(f"Ambulances: {report['ambulances_free']} free, {report['ambulances_carrying']} carrying")
    say(f"Staff: {_listed(report['staff'])}")
    say(f"Resources: {_listed(incident['resources'])}")
    say(f"Needing support: {', '.join(report['needing_support']) or 'nobody'}")
