"""The contract of the 2019 paper: what each act does, and who is entitled to it.

Each rule checks everything before it changes anything, and refuses with InputError.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

from ndnapp.base.errors import InputError
from ndnapp.base.exercises import check_exercise_id, check_exercise_name, require_alike
from ndnapp.base.storage import to_text
from ndnapp.credentials.notices import Notice
from ndnapp.credentials.staff import NAME_BYTES, name_in
from ndnapp.ledger import reports
from ndnapp.ledger.incident import (
    LARGEST_RADIUS_M,
    MAX_MEMBERS,
    MAX_REPORTS,
    NEARBY_M,
    Act,
    Exercise,
    Incident,
    Staff,
    State,
    newest_of_each,
)
from ndnapp.ledger.withdrawals import Withdrawn
from ndnapp.log.entry import DIRECTORY
from ndnapp.log.graph import Graph
from ndnapp.log.logs import GUEST_MARK
from ndnapp.net.names import check_name

ADMISSIONS = ("join", "ratify", "assign", "guest")
BEGIN_EXERCISE, END_EXERCISE = "begin_exercise", "end_exercise"
_GENERATOR_LETTERS = 132
# These go on after the end, or an entry that claims to be older could stop a removal.
_AFTER_THE_END = ("remove", "expel", "keys", "keyed", "keyed_by", "reopen", "erase")


class Hindsight(NamedTuple):
    """What is known beyond the acts that are ordered before the one in hand."""

    acts: Sequence[Act]
    as_its_author_saw: Callable[[Act], frozenset[str]]  # The members then. None if it was wrong even then.
    void: Collection[bytes]
    apart: Collection[frozenset[str]]  # Pairs of reports that do not join by themselves.
    withdrawn: Withdrawn
    authors: Collection[Staff]
    authors_before: Callable[[Act], Collection[Staff]]  # Of its ancestors.


class EndedApart(Exception):
    """The incident was ended by someone who had not heard of some of its reports. Those go on by themselves."""

    def __init__(self, pairs: set[frozenset[str]]) -> None:
        self.pairs = pairs


def _require(condition: object, otherwise: str, code: str = "", **values: str | float) -> None:
    if not condition:
        raise InputError(otherwise, code=code, **values)


def _admitted_by(act: Act) -> list[str]:
    if act.verb in ("join", "ratify"):
        return [act.author.name]
    return [check_name(each, "a staff id", NAME_BYTES) for each in act.fields.texts("staff")]


class Contract:
    def __init__(self, graph: Graph, hindsight: Hindsight) -> None:
        self._graph, self._hindsight = graph, hindsight
        self.incidents: dict[str, Incident] = {}
        self.by_report: dict[str, Incident] = {}
        self.exercises: dict[str, Exercise] = {}
        self._intruded: dict[bytes, bool] = {}  # By admission.
        self._rules: dict[str, Callable[[Incident, Act], None]] = {
            "ratify": self._ratify,
            "join": self._join,
            "assign": self._assign,
            "guest": self._guest,
            "update": self._update,
            "merge": self._merge,
            "keep": self._keep,
            "split": self._split,
            "abort": self._abort,
            "close": self._close,
            "reopen": self._reopen,
            "erase": self._erase,
            "remove": self._remove,
            "expel": self._expel,
            "keys": self._keys,
            "keyed": self._keyed,
            "keyed_by": self._keyed,  # Release 0.2.0 must ignore it, as it knows only the first generator.
        }

    def apply(self, act: Act) -> None:
        if act.verb in (BEGIN_EXERCISE, END_EXERCISE):
            self._exercise(act)
            return
        if act.verb != "found" and act.verb not in self._rules:
            return  # It is not about an incident, or is of a later release.
        _require(
            not act.author.is_guest or act.verb == "keys", f"a guest may not {act.verb}", code="wrong_role"
        )
        if act.verb == "found":
            self._found(act).history.append(act)
            return
        incident = self._named(act.fields.text("incident"))
        _require(
            not act.author.is_guest or act.device in incident.guest_devices,
            "you are not its guest",
            code="not_a_member",
        )
        _require(
            act.verb == "keys" or not self._came_in_revoked(incident, act),
            "its writer's device had been revoked",
            code="revoked",
        )
        if incident.ended_by and act.verb not in _AFTER_THE_END:
            # Someone who joined without knowing of the end may have written records, which must count.
            _require(
                act.verb in ADMISSIONS and not self._knew_of_end(incident, act),
                "the incident has ended",
                code="incident_ended",
            )
        self._rules[act.verb](incident, act)
        self.by_report[incident.id].history.append(act)

    def note_service(self, act: Act) -> None:
        """An admission that does not stand. Those who believed it may have recorded victims."""
        if self._hindsight.as_its_author_saw(act):
            incident = self._named(act.fields.text("incident"))
            incident.served.update(_admitted_by(act))
            incident.guest_devices.update(act.fields.hashes("device") if act.verb == "guest" else ())

    def conclude(self) -> None:
        withdrawn = self._hindsight.withdrawn
        for incident in self.incidents.values():
            # Whoever holds a lost device may hold the keys that it made, or be the guest.
            guests = (name for name, host in incident.hosts.items() if host in withdrawn.devices)
            for name in withdrawn.gone.union(guests):
                incident.members.pop(name, None)
        for incident in self.incidents.values():
            for other in map(self.by_report.__getitem__, incident.kin):
                incident.colleagues |= other.members.keys()
                incident.served |= other.served
                incident.guest_devices |= other.guest_devices

    def _named(self, report: str) -> Incident:
        _require(report in self.by_report, f"there is no incident {report}", code="no_incident")
        return self.by_report[report]

    def _knew_of_end(self, incident: Incident, act: Act) -> bool:
        end = incident.ended_by
        return bool(end and end.hash in self._graph.past(act.entry.parents, end.depth))

    def _came_in_revoked(self, incident: Incident, act: Act) -> bool:
        """It let itself into others' incident, and nobody saw that before the notice. Its clock is no guide."""
        notice = self._hindsight.withdrawn.devices.get(act.device)
        admission = incident.members.get(act.author.name)
        if not (notice and admission and admission.device == act.device):
            return False
        if (key := admission.entry.hash) not in self._intruded:
            past = self._graph.past([key])
            others = (each.act for each in incident.reports.values() if each.act.device != act.device)
            witnesses = (
                each.entry.hash
                for each in self._acts_before(notice)
                if each.device != act.device and not each.author.is_guest
            )
            self._intruded[key] = any(
                each.entry.hash in past for each in others
            ) and key not in self._graph.past(witnesses, admission.entry.depth)
        return self._intruded[key]

    def _acts_before(self, notice: Notice) -> Iterator[Act]:
        """Those whose writers had not heard of it."""
        acts, signed = self._hindsight.acts, to_text(notice.wire)
        after = {each.entry.hash for each in acts if each.fields.values.get("signed") == signed}
        for entry in self._graph.logs[DIRECTORY]:  # Parents come first.
            if not after.isdisjoint(entry.parents):
                after.add(entry.hash)
        yield from (each for each in acts if each.entry.hash not in after)

    def _rightly_believed(self, act: Act) -> frozenset[str]:
        """The members as its author saw them, unless that rested on a void act."""
        members, void = self._hindsight.as_its_author_saw(act), self._hindsight.void
        if members and void:
            incident, past = act.fields.text("incident"), self._graph.past(act.entry.parents)
            named = self._named(incident).reports.keys() | self._named(incident).kin
            for each in (each for each in self._hindsight.acts if each.entry.hash in void):
                about = each.fields.values.get("incident"), each.fields.values.get("other")
                if (
                    each.entry.hash in past
                    and each.verb != "keys"
                    and any(str(one) in named for one in about)
                ):
                    return frozenset()
        return members

    def _staff_known_to(self, act: Act) -> dict[str, Staff]:
        """By the certificates that its author had seen, so that a later renewal undoes nothing."""
        return newest_of_each(self._hindsight.authors) | newest_of_each(self._hindsight.authors_before(act))

    def _exercise(self, act: Act) -> None:
        """Several offices' devices may begin the same one, and one that never heard of it may end it."""
        _require(
            act.author.may_dispatch,
            "only a commander or a dispatcher may begin or end an exercise",
            code="wrong_role",
        )
        key, name = (
            check_exercise_id(act.fields.text("exercise")),
            check_exercise_name(act.fields.text("name")),
        )
        known = self.exercises.setdefault(key, Exercise(key, name, act))
        if act.verb == END_EXERCISE and not known.ended_by:
            self.exercises[key] = known._replace(ended_by=act)
            for incident in self.incidents.values():
                self._end_with_exercise(incident)

    def _end_of_exercise(self, incident: Incident) -> Act | None:
        return known.ended_by if (known := self.exercises.get(incident.exercise or "")) else None

    def _end_with_exercise(self, incident: Incident) -> None:
        if end := self._end_of_exercise(incident):
            incident.state, incident.ended_by = State.INACTIVE, incident.ended_by or end.entry

    def _found(self, act: Act) -> Incident:
        new, apart = reports.as_founded(act), self._hindsight.apart
        _require(new.id not in self.by_report, "that id is taken")
        self._end_with_exercise(new)
        _require(not self._knew_of_end(new, act), "the exercise has ended", code="exercise_ended")
        alike = (
            old
            for old in self.incidents.values()
            if not old.ended_by
            and reports.is_same_incident(old, new)
            and not any(frozenset((new.id, r)) in apart for r in old.reports)
        )
        same = None if act.fields.flag("separate") else next(alike, None)
        self.incidents[new.id] = self.by_report[new.id] = new
        if same:
            self._absorb(same, new)
        return same or new

    def _absorb(self, kept: Incident, other: Incident) -> None:
        del self.incidents[other.id]
        self.by_report.update(dict.fromkeys(other.reports, kept))
        reports.absorb(kept, other)

    def _keep(self, incident: Incident, act: Act) -> None:
        self._require_manager(incident, act)
        incident.confirmed.update(act.fields.texts("reports"))

    def _split(self, incident: Incident, act: Act) -> None:
        self._require_manager(incident, act)
        _require(
            (report := act.fields.text("report")) in incident.reports,
            f"{report} is not one of its reports",
            code="cannot_split",
        )
        _require(
            report != incident.id, "that is its first report; split the others from it", code="cannot_split"
        )
        self.incidents[report] = self.by_report[report] = reports.part(incident, report)
        self.incidents[report].history.append(act)

    def _merge(self, incident: Incident, act: Act) -> None:
        other = self._named(act.fields.text("other"))
        _require(
            other is not incident and other.state != State.INACTIVE, "name another incident that is going on"
        )
        require_alike("incidents that are merged", incident.exercise, other.exercise)
        _require(all(each.is_managed_by(act.author) for each in (incident, other)), "you must manage both")
        _require(len(incident.reports) + len(other.reports) <= MAX_REPORTS, "they have too many reports")
        # The removal would put in doubt what they rightly wrote in the other.
        for one, another in ((incident, other), (other, incident)):
            for name in sorted(one.removed.keys() & {*another.members, *another.removed}):
                raise InputError(
                    f"{name} was removed from {one.id}, and has been in both; assign them again first"
                )
        incident.confirmed.update(other.reports)
        self._absorb(incident, other)

    def _admit(self, incident: Incident, names: list[str], act: Act) -> None:
        _require(
            len({*incident.members, *names}) <= MAX_MEMBERS,
            f"an incident has at most {MAX_MEMBERS} members",
            code="incident_full",
        )
        for name in names:
            incident.members.setdefault(name, act)
            incident.removed.pop(name, None)
            incident.served.add(name)

    def _join(self, incident: Incident, act: Act) -> None:
        """A policy holds for those who could have known of it."""
        _require(
            incident.admits(act.author)
            or (act.author.name not in incident.removed and self._rightly_believed(act)),
            "the incident's access policy does not let you join; ask to be assigned",
            code="not_a_member",
        )
        self._admit(incident, [act.author.name], act)

    def _ratify(self, incident: Incident, act: Act) -> None:
        _require(
            incident.founders - {act.author.name}, "you cannot ratify your own report", code="own_report"
        )
        _require(
            incident.is_near(act.fields.location()) or self._rightly_believed(act),
            f"you must be within {NEARBY_M} m of its area to ratify it",
            code="too_far",
            distance=NEARBY_M,
        )
        self._join(incident, act)
        incident.ratified_by = incident.ratified_by or act.author.name
        if (incident.aborted or not incident.ended_by) and not self._end_of_exercise(incident):
            incident.state, incident.aborted, incident.ended_by = State.VERIFIED, False, None
            incident.erased_by = None

    @staticmethod
    def _require_manager(incident: Incident, act: Act) -> None:
        _require(
            incident.is_managed_by(act.author),
            f"only its founder, or a commander in it, may {act.verb}",
            code="not_in_charge",
        )

    def _assign(self, incident: Incident, act: Act) -> None:
        self._require_manager(incident, act)
        names = _admitted_by(act)
        for name in names:
            _require(
                GUEST_MARK not in name or name in incident.guests,
                f"{name} is not a guest of this incident",
                code="not_on_roster",
                name=name,
            )
        for removal in filter(None, map(incident.removed.get, names)):
            junior = act.author.seniority > removal.author.seniority
            _require(
                not junior, f"{removal.author.name} removed them, and is senior to you", code="not_senior"
            )
        self._admit(incident, names, act)

    def _guest(self, incident: Incident, act: Act) -> None:
        is_entitled = act.author.role == "commander" and incident.is_managed_by(act.author)
        _require(is_entitled, "only a commander in it may admit a guest")
        names, identity, devices = (
            _admitted_by(act),
            act.fields.text("identity", limit=255),
            act.fields.hashes("device"),
        )
        is_new = names == [name_in(identity)] and GUEST_MARK in names[0] and names[0] not in incident.served
        _require(is_new, "a guest needs a new id")
        self._admit(incident, names, act)
        incident.guests[names[0]], incident.hosts[names[0]] = identity, act.device
        incident.guest_devices.update(devices)

    def _expel(self, incident: Incident, act: Act) -> None:
        """Any member may. It says how much of a revoked device's writing had come before the news did."""
        revoked, devices, _ = (
            self._hindsight.withdrawn.devices,
            act.fields.hashes("device"),
            act.fields.hashes("last_accepted"),
        )
        # Or the revoked device could remove them all first, by citing old parents.
        removal = incident.removed.get(act.author.name)
        is_ousted = removal and [removal.device] == devices and act.author.name in incident.served
        _require(act.author.name in incident.members or is_ousted, "only a member may expel")
        _require(len(devices) == 1 and devices[0] in revoked, "that device has not been revoked")
        own = revoked.get(act.device)
        _require(not own or own.generation > revoked[devices[0]].generation, "yours has been revoked too")
        incident.expelled[devices[0]] = [*incident.expelled.get(devices[0], ()), act]

    def _remove(self, incident: Incident, act: Act) -> None:
        self._require_manager(incident, act)
        name, _ = act.fields.text("staff"), act.fields.hashes("last_accepted")
        staff = self._staff_known_to(act)
        is_senior = name not in staff or act.author.seniority < staff[name].seniority
        _require(
            is_senior and name != act.author.name,
            f"only someone senior to {name} may remove them",
            code="not_senior",
        )
        incident.members.pop(name, None)
        incident.removed.setdefault(name, act)

    def _update(self, incident: Incident, act: Act) -> None:
        self._require_manager(incident, act)
        fields, changes = act.fields, dict[str, object]()
        if "risk" in fields:
            changes["risk"] = int(fields.number("risk", 1, 5))
        if "radius_m" in fields:
            changes["radius_m"] = fields.number("radius_m", 1, LARGEST_RADIUS_M)
        if "lat" in fields:
            changes["location"] = fields.location()
        if "summary" in fields:
            changes["summary"] = fields.text("summary", limit=300)
        if "agencies" in fields:
            changes["agencies"] = reports.policy_of(fields)[0]
        if "invite_only" in fields:
            changes["invite_only"] = reports.policy_of(fields)[1]
        if "resource" in fields:
            counts = incident.resources | {
                fields.text("resource", limit=100): int(fields.number("count", 0, 1e6))
            }
            changes["resources"] = {name: count for name, count in counts.items() if count}
        _require(changes, "there is nothing to update", code="nothing_to_save")
        vars(incident).update(changes)

    def _require_all_reports(self, incident: Incident, act: Act) -> None:
        """Or one side of a partition would end work that it has never heard of."""
        if unheard := incident.reports.keys() - (listed := set(act.fields.texts("reports"))):
            pairs = {frozenset((one, other)) for one in listed for other in unheard}
            if any(each not in self._hindsight.apart for each in pairs) and self._hindsight.as_its_author_saw(
                act
            ):
                raise EndedApart(pairs)
            raise InputError("another report has joined it since", code="report_apart")

    def _abort(self, incident: Incident, act: Act) -> None:
        self._require_all_reports(incident, act)
        self._require_manager(incident, act)
        _require(incident.state == State.CREATED, "it has been ratified, so it can only be closed")
        is_sole_founder = incident.founders == {act.author.name}
        _require(
            is_sole_founder or act.author.role == "commander",
            "others report it too, so only a commander may abort",
        )
        incident.state, incident.ended_by, incident.aborted = State.INACTIVE, act.entry, True

    def _is_commanded(self, incident: Incident, closing: Act) -> bool:
        seen, withdrawn = newest_of_each(self._hindsight.authors_before(closing)), self._hindsight.withdrawn
        at_work = newest_of_each(each.author for each in incident.history if each.verb not in _AFTER_THE_END)
        return any(
            (known := (at_work | seen).get(name)) and known.role == "commander"
            for name, admission in incident.members.items()
            if admission.verb != "keys" and name not in withdrawn.gone
        )

    def _close(self, incident: Incident, act: Act) -> None:
        self._require_all_reports(incident, act)
        self._require_manager(incident, act)
        _require(
            act.author.role == "commander" or not self._is_commanded(incident, act),
            "it has a commander, who alone may close it",
            code="not_in_charge",
        )
        incident.state, incident.ended_by = State.INACTIVE, act.entry

    def _reopen(self, incident: Incident, act: Act) -> None:
        self._require_manager(incident, act)
        _require(self._knew_of_end(incident, act), "it has not ended", code="incident_not_ended")
        _require(not self._end_of_exercise(incident), "the exercise has ended", code="exercise_ended")
        incident.state = State.VERIFIED if incident.ratified_by else State.CREATED
        incident.ended_by, incident.aborted, incident.erased_by = None, False, None

    def _erase(self, incident: Incident, act: Act) -> None:
        """Whether it has been closed for long enough takes a clock, so each device judges that for itself."""
        is_entitled = act.author.role == "commander" and incident.is_managed_by(act.author)
        _require(is_entitled, "only a commander in it may erase it", code="not_in_charge")
        _require(self._knew_of_end(incident, act), "it has not ended", code="incident_not_ended")
        incident.erased_by = incident.erased_by or act

    def _keys(self, incident: Incident, act: Act) -> None:
        epochs, recipients = act.fields.hashes("epochs"), act.fields.texts("to")
        made_for = act.fields.texts("made_for")
        named = {each.id: each for each in (incident, *filter(None, map(self.by_report.get, made_for)))}
        if len(named) > 1:
            self._link(list(named.values()), act)
        else:
            _require(act.author.name in incident.members, "only a member may share its keys")
        for each in named.values():
            for epoch in epochs:
                each.granted.setdefault(epoch, set()).update(recipients)
                if made_for:
                    each.epochs.setdefault(epoch, frozenset(made_for))

    def _link(self, incidents: list[Incident], act: Act) -> None:
        """Its author took them for one, and so did others. Each goes on showing its share of their work."""
        require_alike("incidents that share a key", *(each.exercise for each in incidents))
        _require(served := self._hindsight.as_its_author_saw(act), "they were never one incident")
        believed = self._rightly_believed(act)
        for one in incidents:
            for other in incidents:
                reports.share_past(one, other)
            one.served |= served
            for name in sorted(believed - one.removed.keys())[:MAX_MEMBERS]:
                one.members.setdefault(name, act)

    def _keyed(self, incident: Incident, act: Act) -> None:
        _require(act.author.name in incident.members, "only a member has a key for it")
        generator = act.fields.text("generator", limit=_GENERATOR_LETTERS) if act.verb == "keyed_by" else ""
        if generator not in self._hindsight.withdrawn.generators:
            incident.keyed[act.author.name] = act.fields.text("incident")
            incident.generators[act.author.name] = generator
