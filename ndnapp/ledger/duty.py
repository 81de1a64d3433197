"""Who is on duty, at which site and on which phone. A site notes it in the member's name when their phone comes."""

from contextlib import suppress
from typing import NamedTuple

from ndnapp.base.errors import InputError
from ndnapp.ledger.device import Device
from ndnapp.ledger.directory import DUTY

LAPSE_SECONDS = 12 * 3600


class Phone(NamedTuple):
    id: str
    kind: str = ""  # As it describes itself, such as "iPhone".
    card: str = ""  # The id of the card that signed it in, if one did.
    approved_by: str = ""


class Duty(NamedTuple):
    phone: Phone
    site: str
    at: int


def phones_of_staff(device: Device) -> dict[str, list[Duty]]:
    """Each phone's latest note, oldest first. By the clock, since a cut-off site's entries have no order with ours."""
    found: dict[str, dict[str, Duty]] = {}
    for act in sorted(device.duty_notes, key=lambda each: (each.entry.written_at, each.entry.order)):
        with suppress(InputError):
            phone = Phone(*(act.fields.text(each, "", 200) for each in Phone._fields))
            duty, theirs = (
                Duty(phone, act.fields.text("site"), act.entry.written_at),
                found.setdefault(act.author.name, {}),
            )
            theirs.pop(phone.id, None)
            theirs[phone.id] = duty
    return {name: list(each.values()) for name, each in found.items()}


def on_duty(device: Device) -> dict[str, Duty]:
    return {
        name: each
        for name, duties in phones_of_staff(device).items()
        for each in duties
        if each.at > device.replica.clock() - LAPSE_SECONDS
        and not device.bans.on(name, each.phone.id, each.phone.card)
    }


def report_for_duty(device: Device, site: str, phone: Phone) -> None:
    """It writes nothing while the last note is true and has long to run."""
    for each in phones_of_staff(device).get(device.me.name, ()):
        if each[:2] == (phone, site) and abs(device.replica.clock() - each.at) < LAPSE_SECONDS / 2:
            return
    device.note(DUTY, site=site, **phone._asdict())
