"""Incidents that ended a while ago, whose acts are left out of each new fold.

It changes no result. An act that could bear on one of them, or on what was so when it was founded, puts them all
back.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from ndnapp.base.errors import InputError
from ndnapp.ledger.fold import Ledger, exposure
from ndnapp.ledger.incident import Act, Incident, Staff, newest_of_each

_LAG = (
    16  # Entries. Acts that were written at about the same time are then seldom ordered before a settled one.
)


def _reports_named(act: Act) -> set[str]:
    named = {act.report} if act.verb == "found" else set()
    for value in map(act.fields.values.get, ("incident", "other", "report", "reports", "made_for")):
        named.update(
            each for each in (value if isinstance(value, list) else [value]) if isinstance(each, str)
        )
    return named


class Settled:
    def __init__(self) -> None:
        self._incidents: dict[str, Incident] = {}
        self._by_report: dict[str, Incident] = {}
        self._refused: dict[bytes, str] = {}
        self._objections: dict[bytes, InputError] = {}
        self._exposed: dict[bytes, set[str]] = {}
        self._authors: set[Staff] = set()
        self._depth = 0  # Of the deepest settled act.
        self._basis: object = None

    def is_disturbed_by(self, act: Act) -> bool:
        return act.entry.depth <= self._depth or any(each in self._by_report for each in _reports_named(act))

    def _basis_of(self, acts: Sequence[Act], lively: Ledger) -> object:
        early = {act.entry.hash for act in acts if act.entry.depth <= self._depth}
        return early & lively.refused.keys(), lively.apart, lively.withdrawn

    def holds_with(self, acts: Sequence[Act], lively: Ledger) -> bool:
        """Whether the fold of the other acts still says the same about the time of the settled ones."""
        return not self._incidents or self._basis == self._basis_of(acts, lively)

    def joined_with(self, lively: Ledger) -> Ledger:
        if not self._incidents:
            return lively
        exposed = {epoch: names | self._exposed.get(epoch, set()) for epoch, names in lively.exposed.items()}
        return replace(
            lively,
            incidents=self._incidents | lively.incidents,
            by_report=self._by_report | lively.by_report,
            staff=newest_of_each([*self._authors, *lively.staff.values()]),
            refused=self._refused | lively.refused,
            objections=self._objections | lively.objections,
            exposed=self._exposed | exposed,
        )

    def take_from(self, acts: Sequence[Act], lively: Ledger) -> list[Act]:
        """Settle what has ended and is tied to no other incident. Gives the acts that remain."""
        newest = max((act.entry.depth for act in acts), default=0)
        about: dict[str, list[Act]] = defaultdict(list)
        tied = {report for pair in lively.apart for report in pair}
        for act in acts:
            named = {lively.by_report[e].id if e in lively.by_report else e for e in _reports_named(act)}
            is_unsure = act.author.is_guest or act.device in lively.withdrawn.devices
            if len(named) > 1 or is_unsure or act.entry.depth > newest - _LAG:
                tied |= named
            for name in named:
                about[name].append(act)
        taken: set[bytes] = set()
        for each in lively.incidents.values():
            if each.ended_by and not each.kin and not each.guest_devices and tied.isdisjoint(each.reports):
                self._take(each, about[each.id], lively)
                taken.update(act.entry.hash for act in about[each.id])
        remaining = [act for act in acts if act.entry.hash not in taken]
        self._basis = self._basis_of(remaining, lively)
        return remaining

    def _take(self, incident: Incident, acts: list[Act], lively: Ledger) -> None:
        self._incidents[incident.id] = incident
        if incident.ended_by:  # The end of its exercise is no act of its own.
            self._depth = max(self._depth, incident.ended_by.depth)
        self._by_report.update(dict.fromkeys(incident.reports, incident))
        for act in acts:
            self._authors.add(act.author)
            self._depth = max(self._depth, act.entry.depth)
            if (key := act.entry.hash) in lively.refused:
                self._refused[key] = lively.refused[key]
            if key in lively.objections:
                self._objections[key] = lively.objections[key]
        for epoch, names in exposure(acts, lively.withdrawn).items():
            self._exposed[epoch] = names | self._exposed.get(epoch, set())
