"""Staff from another town. A commander certifies their device for one incident, with no centre."""

from ndnapp.base import chance
from ndnapp.base.errors import InputError
from ndnapp.base.storage import encode_document, to_text
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.roles import check_role
from ndnapp.credentials.staff import AGENCY_BYTES, AGENCY_DETAIL, ROLE_DETAIL, guest_identity
from ndnapp.ibsc import Generator
from ndnapp.ledger.device import Device
from ndnapp.ledger.incident import Incident
from ndnapp.log.logs import GUEST_MARK
from ndnapp.net.certificates import Identity
from ndnapp.net.names import check_name, name_of

_DAYS, _NAME_BYTES = 30, 48


def admit_guest(
    device: Device, own: Bundle, incident: Incident, name: str, role: str, agency: str
) -> tuple[str, bytes]:
    """The guest's id, and their bundle."""
    if (role := check_role(role)) == "commander":
        raise InputError("a guest cannot be a commander; give another role")
    name = f"{check_name(name, 'a name', _NAME_BYTES)}{GUEST_MARK}{chance.token(2).hex()}"
    details = {ROLE_DETAIL: role, AGENCY_DETAIL: check_name(agency, "an agency's name", AGENCY_BYTES)}
    subject = (*own.identity.certificate.subject[:4], *name_of("guest", name))
    identity, generator = Identity.create(subject, own.identity, _DAYS, details), Generator.generate()
    standing = generator.extract(guest_identity(name, generator.parameters))
    device.act(
        "guest",
        incident,
        staff=[name],
        identity=standing.identity,
        device=[identity.certificate.key_id.hex()],
    )
    notices, newest_key = device.withdrawals.for_a_bundle()
    fields = {
        **{each: own.fields[each] for each in ("public", "staff_key", "signcryption_parameters")},
        "name": name,
        "identity": to_text(identity.to_bytes()),
        "signcryption_secret": to_text(standing.to_bytes()),
        "staff_notices": list(map(to_text, notices)),
        "newest_staff_key": to_text(newest_key),
    }
    return name, encode_document("staff bundle", fields)
