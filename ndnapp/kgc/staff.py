"""What staff hold beyond a certificate, and the names under which they signcrypt."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from ndnapp.errors import InputError
from ndnapp.geo.location import Location
from ndnapp.ibsc import Generator, Parameters, PrivateKey
from ndnapp.kgc.bundle import Bundle
from ndnapp.log.replica import Credentials
from ndnapp.storage import to_text

ROLES = (
    "commander",
    "dispatcher",
    "doctor",
    "nurse",
    "paramedic",
    "firefighter",
    "police",
    "rescuer",
    "stretcher",
)
ROLE_DETAIL = "role"
NAME_BYTES = 64


def check_role(role: str) -> str:
    if role.strip().lower() not in ROLES:
        raise InputError(f"{role!r} is no role; they are {', '.join(ROLES)}")
    return role.strip().lower()


def standing_identity(name: str) -> str:
    return f"{name}\n"  # No name holds a line break.


def incident_identity(name: str, report: str, founded_at: Location) -> str:
    return f"{name}\n{report}\n{founded_at.lat:.6f},{founded_at.lon:.6f}"


def name_in(identity: str) -> str:
    return identity.partition("\n")[0]


def bundle_fields(generator: Generator, staff_key: bytes, name: str | None) -> Mapping[str, str]:
    """For a member of staff, or with no `name` for the key generator."""
    secret = generator if name is None else generator.extract(standing_identity(name))
    return {
        "staff_key": to_text(staff_key),
        "signcryption_parameters": to_text(generator.parameters.to_bytes()),
        "signcryption_secret": to_text(secret.to_bytes()),
    }


def credentials_of(bundle: Bundle) -> Credentials:
    return Credentials(bundle._identity, bundle._public.new_trust(), bundle._bytes("staff_key"))


@dataclass(frozen=True)
class Signcryption:
    parameters: Parameters
    standing_key: PrivateKey

    @classmethod
    def of(cls, bundle: Bundle) -> Self:
        parameters = Parameters.from_bytes(bundle._bytes("signcryption_parameters"))
        return cls(parameters, PrivateKey.from_bytes(bundle._bytes("signcryption_secret")))
