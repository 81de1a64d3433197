"""The staff as a commander sees them: who is on duty and where, with their cards and phones."""

from collections.abc import Sequence
from typing import TypedDict

from ndnapp.base.errors import InputError
from ndnapp.ledger import duty
from ndnapp.ledger.bans import RESTORE, WITHDRAW
from ndnapp.ledger.device import Device
from ndnapp.log.logs import GUEST_MARK
from ndnapp.site.admissions import WALK_IN
from ndnapp.site.site import Site


class PhoneView(TypedDict):
    id: str
    kind: str
    site: str
    at: int
    approved_by: str
    withdrawn_by: str | None


class StaffView(TypedDict):
    name: str
    role: str
    is_walk_in: bool
    site: str | None  # Where they are on duty.
    since: int | None
    has_card: bool
    card_withdrawn_by: str | None
    phones: list[PhoneView]


def _cards_of(site: Site, name: str, phones: Sequence[duty.Duty]) -> list[str]:
    """With any that the town has issued since this site's copy was made, if a phone has used it."""
    if GUEST_MARK in name:
        return [WALK_IN]
    issued = (each.id for each in site.keys.cards if each.name == name)
    known = dict.fromkeys([*issued, *(each.phone.card for each in phones)])
    return [each for each in known if each and not _is_given_up(site, name, each)]


def _named(site: Site, device: Device, name: str, phone: str | None) -> list[str]:
    return [phone] if phone else _cards_of(site, name, duty.phones_of_staff(device).get(name, ()))


def _is_given_up(site: Site, name: str, card_or_phone: str) -> bool:
    is_retired = (name, card_or_phone) in site.keys.retired
    return is_retired or any(each.is_sign_out for each in site.bans.on(name, card_or_phone))


def _guests(device: Device) -> set[str]:
    return {name for each in device.ledger.lively.values() if not each.ended_by for name in each.guests}


def roll(site: Site, device: Device) -> list[StaffView]:
    staff, guests, gone = device.ledger.staff, _guests(device), device.revoked()
    roles = {each.name: each.role for each in site.keys.cards} | dict.fromkeys(guests, "")
    roles |= {name: each.role for name, each in staff.items() if not each.is_guest or name in guests}
    phones, present = duty.phones_of_staff(device), duty.on_duty(device)

    def withdrawn_by(name: str, *ids: str) -> str | None:
        return next((each.act.author.name for each in site.bans.on(name, *ids)), None)

    def view(name: str) -> StaffView:
        cards = _cards_of(site, name, phones.get(name, ()))
        theirs = [
            each
            for each in phones.get(name, ())
            if not _is_given_up(site, name, each.phone.id) and not site.bans.on(name, each.phone.card)
        ]
        return {
            "name": name,
            "role": roles[name],
            "is_walk_in": name in guests,
            "site": present[name].site if name in present else None,
            "since": present[name].at if name in present else None,
            "has_card": bool(cards),
            "card_withdrawn_by": withdrawn_by(name, cards[-1]) if cards else None,
            "phones": [
                {
                    "id": each.phone.id,
                    "kind": each.phone.kind,
                    "site": each.site,
                    "at": each.at,
                    "approved_by": each.phone.approved_by,
                    "withdrawn_by": withdrawn_by(name, each.phone.id),
                }
                for each in theirs
            ],
        }

    return [view(name) for name in sorted(roles.keys() - gone, key=lambda name: (name not in present, name))]


def withdraw(site: Site, device: Device, name: str, phone: str | None) -> None:
    """One phone, or else their card and every phone that it has signed in. A walk-in also leaves their incident."""
    if not (ids := _named(site, device, name, phone)):
        raise InputError(f"{name} has no card", code="no_card")
    if ids := [each for each in ids if not site.bans.on(name, each)]:
        device.note(WITHDRAW, staff=name, ids=ids)
    for each in () if phone else device.going_on():
        if name in each.guests and name in each.members:
            device.remove(device.incident(each.id), name)


def restore(site: Site, device: Device, name: str, phone: str | None) -> None:
    if name == device.me.name:
        raise InputError("another commander must restore your own", code="own_card")
    for ban in dict.fromkeys(each.id for each in site.bans.on(name, *_named(site, device, name, phone))):
        device.note(RESTORE, undoes=ban)
