"""Reports of incidents: founding one, making two one, and parting them again."""

from dataclasses import replace

from ndnapp.base.exercises import check_exercise_id
from ndnapp.ledger.fields import Fields
from ndnapp.ledger.incident import KINDS, LARGEST_RADIUS_M, MAX_REPORTS, Act, Incident, Report, State


def policy_of(fields: Fields) -> tuple[frozenset[str] | None, bool]:
    return frozenset(fields.texts("agencies")) or None, fields.flag("invite_only")


def as_founded(act: Act) -> Incident:
    fields, report_id = act.fields, act.report
    report = Report(act, fields.location(), fields.number("radius_m", 1, LARGEST_RADIUS_M))
    return Incident(
        report_id,
        fields.choice("kind", KINDS),
        report.location,
        report.radius_m,
        int(fields.number("risk", 1, 5)),
        fields.text("summary", "", 300),
        *policy_of(fields),
        reports={report_id: report},
        members={act.author.name: act},
        served={act.author.name},
        exercise=check_exercise_id(fields.text("exercise")) if act.founds_exercise else None,
    )


def is_same_incident(old: Incident, new: Incident) -> bool:
    """Only where each founder could have joined the other anyway, so a report is no way round a policy."""
    return (
        old.state != State.INACTIVE
        and (old.kind, old.exercise) == (new.kind, new.exercise)
        and len(old.reports) < MAX_REPORTS
        and old.is_near(new.location)
        and old.admits(new.generator)
        and new.admits(old.generator)
    )


def share_past(one: Incident, other: Incident) -> None:
    """What `one` needs, to read and to trust what was written in the other."""
    one.kin = (one.kin | other.kin | other.reports.keys()) - one.reports.keys()
    one.served |= other.served
    one.guests |= other.guests
    one.hosts |= other.hosts
    one.guest_devices |= other.guest_devices
    one.epochs |= other.epochs


def absorb(kept: Incident, other: Incident) -> None:
    """The stricter policy and the higher risk stand, and nothing else is dropped."""
    kept.reports |= other.reports
    share_past(kept, other)
    kept.confirmed |= other.confirmed
    kept.removed |= other.removed
    for device, acts in other.expelled.items():
        kept.expelled[device] = [*kept.expelled.get(device, ()), *acts]
    kept.members = {
        name: act for name, act in (other.members | kept.members).items() if name not in kept.removed
    }
    kept.risk, kept.summary = max(kept.risk, other.risk), kept.summary or other.summary
    if other.agencies is not None:
        kept.agencies = other.agencies if kept.agencies is None else kept.agencies & other.agencies
    kept.invite_only |= other.invite_only
    if other.state == State.VERIFIED:
        kept.state, kept.ratified_by = State.VERIFIED, kept.ratified_by or other.ratified_by
    for name, count in other.resources.items():
        kept.resources[name] = kept.resources.get(name, 0) + count
    kept.keyed |= other.keyed
    kept.generators |= {name: other.generators[name] for name in other.keyed}
    kept.granted |= other.granted
    kept.history = sorted(kept.history + other.history, key=lambda act: act.entry.order)


def part(whole: Incident, report_id: str) -> Incident:
    """The report, as an incident of its own. All members stay in both, and so does the policy."""
    report = whole.reports.pop(report_id)
    parted = replace(
        as_founded(report.act),
        agencies=whole.agencies,
        invite_only=whole.invite_only,
        members=dict(whole.members),
        removed=dict(whole.removed),
        expelled=dict(whole.expelled),
        granted={epoch: set(names) for epoch, names in whole.granted.items()},
        keyed={name: each for name, each in whole.keyed.items() if each == report_id},
        generators=dict(whole.generators),
        history=[report.act],
    )
    whole.keyed = {name: each for name, each in whole.keyed.items() if each != report_id}
    share_past(parted, whole)
    share_past(whole, parted)
    return parted
