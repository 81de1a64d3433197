"""From the directory's entries to the ledger. The same entries give the same ledger, in any order."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from ndnapp.base.errors import InputError
from ndnapp.ledger.contract import ADMISSIONS, Contract, EndedApart, Hindsight
from ndnapp.ledger.incident import Act, Exercise, Incident, Staff, newest_of_each
from ndnapp.ledger.withdrawals import Withdrawn
from ndnapp.log.entry import DIRECTORY
from ndnapp.log.graph import Graph

_WITHDRAWN_DEVICE = ""  # Nobody's name, so never among an incident's readers.


@dataclass(frozen=True)
class Ledger:
    incidents: dict[str, Incident]
    by_report: dict[str, Incident]
    staff: dict[str, Staff]
    refused: dict[bytes, str]  # By hash, with the reason.
    exposed: dict[bytes, set[str]]  # Everyone who was ever sent an epoch's key, rightly or not.
    withdrawn: Withdrawn
    objections: dict[bytes, InputError]  # The contract's own refusals, with their codes.
    apart: frozenset[frozenset[str]]
    lively: dict[str, Incident]  # All that are going on, and any others that have yet to settle.
    exercises: dict[str, Exercise]


def fold(acts: Iterable[Act], graph: Graph) -> Ledger:
    return Folder(graph).fold(acts, Withdrawn())


class Folder:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._seen_by_author: dict[bytes, frozenset[str]] = {}
        self._author_of: dict[bytes, Staff] = {}
        self._authors: set[Staff] = set()
        self._authors_up_to: dict[bytes, frozenset[Staff]] = {}  # Of each entry and its ancestors.

    def _authors_behind(self, parents: Sequence[bytes]) -> frozenset[Staff]:
        sets = [self._authors_up_to.get(each, frozenset()) for each in parents]
        largest = max(sets, key=len, default=frozenset())
        return largest if all(each <= largest for each in sets) else largest.union(*sets)

    def _authors_before(self, act: Act) -> frozenset[Staff]:
        for entry in self._graph.logs[DIRECTORY][len(self._authors_up_to) :]:  # Parents come first.
            known, author = self._authors_behind(entry.parents), self._author_of.get(entry.hash)
            self._authors_up_to[entry.hash] = known if not author or author in known else known | {author}
        return self._authors_behind(act.entry.parents)

    def _as_its_author_saw(self, acts: Sequence[Act], act: Act) -> frozenset[str]:
        """The incident's members after the act, by its ancestors alone. None if it was refused even there."""
        if (key := act.entry.hash) not in self._seen_by_author and key in self._graph.entries:
            self._seen_by_author[key], past = frozenset(), self._graph.past([key])
            then = self.fold([each for each in acts if each.entry.hash in past], Withdrawn())
            if key not in then.refused:
                self._seen_by_author[key] = frozenset(then.by_report[act.fields.text("incident")].members)
        return self._seen_by_author.get(key, frozenset())

    def fold(self, acts: Iterable[Act], withdrawn: Withdrawn, among: Sequence[Act] | None = None) -> Ledger:
        """Where `acts` leaves out those of settled incidents, `among` has them all."""
        ordered = sorted((act for act in acts if act.author.role != "keygen"), key=lambda a: a.entry.order)
        late = [act.entry.hash for act in ordered if withdrawn.is_late(act.entry) and act.verb != "found"]
        void, apart = dict.fromkeys(late, "its writer's device had been revoked"), set[frozenset[str]]()
        self._author_of.update((act.entry.hash, act.author) for act in ordered)
        self._authors.update(authors := {act.author for act in ordered})
        everything, authors = (ordered, authors) if among is None else (among, self._authors)
        saw = partial(self._as_its_author_saw, everything)
        while True:
            hindsight = Hindsight(everything, saw, void, apart, withdrawn, authors, self._authors_before)
            contract, refused = Contract(self._graph, hindsight), dict(void)
            try:
                objections = _apply_all(contract, ordered, refused)
            except EndedApart as ending:
                apart |= ending.pairs
                continue
            # A removed member can cite old parents to be ordered before the removal. So take out what the
            # removal did not accept, and fold again.
            if not (late := _written_after_removal(contract, self._graph)):
                break
            void |= dict.fromkeys(late, "its writer had been removed")
        contract.conclude()
        guests = {device for each in contract.incidents.values() for device in each.guest_devices}
        staff = newest_of_each(a.author for a in ordered if not a.author.is_guest or a.device in guests)
        exposed = exposure(ordered, withdrawn)
        return Ledger(
            contract.incidents,
            contract.by_report,
            staff,
            refused,
            exposed,
            withdrawn,
            objections,
            frozenset(apart),
            contract.incidents,
            contract.exercises,
        )


def _apply_all(contract: Contract, acts: Sequence[Act], refused: dict[bytes, str]) -> dict[bytes, InputError]:
    objections = {}
    for act in acts:
        try:
            if act.entry.hash not in refused:
                contract.apply(act)
        except InputError as reason:
            refused[act.entry.hash] = str(reason)
            objections[act.entry.hash] = reason.with_traceback(None)
        if act.entry.hash in refused and act.verb in ADMISSIONS:
            with suppress(InputError):
                contract.note_service(act)
    return objections


def _written_after_removal(contract: Contract, graph: Graph) -> list[bytes]:
    """For one removal at a time, the most senior remover's first, since it may undo a junior's."""
    for incident in contract.incidents.values():
        # A founding stands, because others' records may hang from it.
        acts = [act for act in incident.history if act.verb != "found"]
        by_seniority = sorted(incident.removed.items(), key=lambda each: each[1].author.seniority)
        cases = [
            ([a for a in acts if a.device == device], ends) for device, ends in incident.expelled.items()
        ]
        cases += [([a for a in acts if a.author.name == name], [end]) for name, end in by_seniority]
        for theirs, ends in cases:
            floor = min((act.entry.depth for act in theirs), default=1 << 62)
            accepted = graph.past((parent for end in ends for parent in end.entry.parents), floor)
            if late := [act.entry.hash for act in theirs if act.entry.hash not in accepted]:
                return late
    return []


def exposure(acts: list[Act], withdrawn: Withdrawn) -> dict[bytes, set[str]]:
    exposed: dict[bytes, set[str]] = {}
    for act in (each for each in acts if each.verb == "keys"):
        with suppress(InputError):
            names = {act.author.name, *act.fields.texts("to")}
            known = act.fields.number("generation", 0, 1e9) if "generation" in act.fields else 0
            keys_changed_in = max(withdrawn.standing[0], *(withdrawn.renewed_in.get(n, 0) for n in names))
            if act.device in withdrawn.devices or keys_changed_in > known:
                names.add(_WITHDRAWN_DEVICE)
            for epoch in act.fields.hashes("epochs"):
                exposed.setdefault(epoch, set()).update(names)
    return exposed
