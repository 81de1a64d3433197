"""What staff hold beyond a certificate, and the names under which they signcrypt."""

from dataclasses import dataclass
from typing import Self

from pymcl import G2

from ndnapp.base.storage import from_text, to_text
from ndnapp.credentials.bundle import Bundle
from ndnapp.geo.location import Location
from ndnapp.ibsc import Parameters, PrivateKey
from ndnapp.log.replica import Credentials

ROLE_DETAIL, AGENCY_DETAIL = "role", "agency"
_OWN_GENERATOR = "\n@"
NAME_BYTES = 64
AGENCY_BYTES = 192  # 64 kanji. An entry of the log may name an agency in up to 200.


def standing_identity(name: str, renewed_in: int = 0) -> str:
    """A renewed device has another, so that the old one opens nothing new. No name holds a line break."""
    return f"{name}\n#{renewed_in}" if renewed_in else f"{name}\n"


def under(generator: str, identity: str) -> str:
    """The identity whose key that generator makes. `generator` is its parameters as text, or empty for the first."""
    return identity.partition(_OWN_GENERATOR)[0] + (_OWN_GENERATOR + generator if generator else "")


def generator_in(identity: str) -> str:
    return identity.partition(_OWN_GENERATOR)[2]


def guest_identity(name: str, parameters: Parameters) -> str:
    """A guest has a generator of their own. The ledger says which identity is theirs."""
    return under(to_text(parameters.to_bytes()), name)


class _AnyGenerator(Parameters):
    def point_for(self, identity: str) -> G2:
        if not (own := generator_in(identity)):
            return self.point
        try:
            return Parameters.from_bytes(from_text(own)).point
        except ValueError:
            return self.point  # No key fits it.


def incident_identity(name: str, report: str, founded_at: Location, generator: str = "") -> str:
    return under(generator, f"{name}\n{report}\n{founded_at.lat:.6f},{founded_at.lon:.6f}")


def name_in(identity: str) -> str:
    return identity.partition("\n")[0]


def role_of(bundle: Bundle) -> str:
    return bundle.identity.certificate.details[ROLE_DETAIL]


def credentials_of(bundle: Bundle, *, strict_dates: bool = False) -> Credentials:
    keys = bundle.secret("staff_key"), bundle.secrets("staff_notices"), bundle.secret("newest_staff_key")
    return Credentials(
        bundle.identity, bundle.public.new_trust(strict_dates=strict_dates), *keys, bundle.is_protected
    )


def parameters_of(bundle: Bundle) -> Parameters:
    return _AnyGenerator.from_bytes(bundle.secret("signcryption_parameters"))


@dataclass(frozen=True)
class Signcryption:
    parameters: Parameters
    standing_key: PrivateKey
    earlier_keys: tuple[PrivateKey, ...] = ()  # Those of this person's earlier devices.

    @property
    def standing_keys(self) -> list[PrivateKey]:
        return [self.standing_key, *self.earlier_keys]

    @classmethod
    def of(cls, bundle: Bundle) -> Self:
        earlier = tuple(map(PrivateKey.from_bytes, bundle.secrets("earlier_signcryption_secrets")))
        return cls(
            parameters_of(bundle), PrivateKey.from_bytes(bundle.secret("signcryption_secret")), earlier
        )
