"""Erasing an incident's records. A commander asks for it, and each device judges by its own clock and records."""

from collections.abc import Iterable, Iterator

from ndnapp.base.clock import day_of
from ndnapp.base.errors import InputError
from ndnapp.base.wire import uint
from ndnapp.ledger.device import Device
from ndnapp.ledger.incident import Incident
from ndnapp.ledger.records import CLINICAL

DAY = 24 * 3600
LEAST_DAYS_CLOSED = 30
# A device that has been away writes others by itself when it returns.
_OF_PEOPLE, _UPKEEP = (CLINICAL, "chat", "broadcast"), ("keys", "keyed", "keyed_by", "expel", "erase")


def is_erased(device: Device, incident: Incident) -> bool:
    return incident.logs[0] in device.replica.erased


def _related(device: Device, incident: Incident) -> list[Incident]:
    """With itself. Their logs cite each other, so they go together."""
    found, waiting = {incident.id: incident}, [incident]
    while waiting:
        for each in map(device.ledger.by_report.__getitem__, waiting.pop().kin):
            if each.id not in found:
                waiting.append(found.setdefault(each.id, each))
    return list(found.values())


def quiet_since(device: Device, incident: Incident) -> float:
    """The end may be backdated, but what other members had written is not."""
    assert incident.ended_by
    graph, records, now = device.replica.graph, device.records(incident), device.replica.clock()
    others = [
        *(graph.entries[each] for each in incident.ended_by.parents),
        *(act.entry for act in incident.history if act.verb not in _UPKEEP),
        *(each.entry for kind in _OF_PEOPLE for each in records.of_kind[kind]),
        *(graph.entries[each] for each in records.locked),
    ]
    # A time that has not come is a wrong clock's, and must not keep it for ever.
    return max([incident.ended_by.written_at, *(e.written_at for e in others if e.written_at < now + DAY)])


def _objections(device: Device, incident: Incident, days: float) -> Iterator[InputError]:
    for each in _related(device, incident):
        which = "it" if each is incident else f"{each.id}, which shares its records,"
        if not each.ended_by:
            yield InputError(f"{which} has not ended", code="incident_not_ended")
        elif (due := quiet_since(device, each) + days * DAY) > device.replica.clock():
            yield InputError(f"{which} must have been closed for {days:g} days, so wait until {day_of(due)}")


def is_due(device: Device, incident: Incident, days: float) -> bool:
    return not any(_objections(device, incident, max(days, LEAST_DAYS_CLOSED)))


def may_ask(device: Device, incident: Incident, days: float) -> bool:
    is_in_all = all(device.me.name in each.members for each in _related(device, incident))
    return is_in_all and is_due(device, incident, days)


def ask(device: Device, incidents: Iterable[Incident]) -> None:
    """In one commit, or not at all."""
    asked: dict[str, Incident] = {}
    for incident in incidents:
        if device.me.role != "commander":
            raise InputError("only a commander in it may erase it", code="not_in_charge")
        for objection in _objections(device, incident, LEAST_DAYS_CLOSED):
            raise objection
        asked |= {each.id: each for each in _related(device, incident) if not each.erased_by}
    for each in asked.values():
        device.require_membership(each)
    device.act_on_all("erase", list(asked.values()))


def obey(device: Device, incidents: Iterable[Incident]) -> list[Incident]:
    """Gives those that this device has been asked to erase, and keeps for now."""
    replica, kept = device.replica, []
    for incident in incidents:
        if (
            is_erased(device, incident) and not incident.ended_by
        ):  # Someone who had not heard has reopened it.
            for log in replica.erased.intersection(incident.logs):
                replica.logs.take_back(log)
        elif incident.erased_by and not is_erased(device, incident):
            related = _related(device, incident)
            if all(each.erased_by for each in related) and is_due(device, incident, LEAST_DAYS_CLOSED):
                _erase(device, related)
            else:
                kept.append(incident)
    if replica.store.private("must purge"):
        replica.store.purge()
        with replica.store.atomically():
            replica.store.drop_private("must purge", [b""])
    return kept


def _erase(device: Device, related: list[Incident]) -> None:
    with device.replica.store.atomically():
        for each in related:
            for report in each.reports:
                device.forget_records(
                    each,
                    device.replica.logs.erase(bytes.fromhex(report), uint(int(device.replica.clock()), 8)),
                )
