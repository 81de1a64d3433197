"""What a site says of itself. It is signed by the site's node, sealed for the town, and short enough for a radio."""

from enum import IntEnum
from typing import NamedTuple

import msgspec

from ndnapp.base import sealing
from ndnapp.base.errors import DecodeError
from ndnapp.base.wire import Reader, sized
from ndnapp.health.register import NODE_ID_BYTES, Listed, Register, node_id
from ndnapp.net.certificates import Identity, statement
from ndnapp.net.names import name_of
from ndnapp.net.trust import Trust, Untrusted

REPORTS = name_of("sites")
_PURPOSE, _HEADER = name_of("site", "report"), b"h\x01"


class Way(IntEnum):
    NETWORK = 0  # A cable or Wi-Fi.
    RADIO = 1
    ROUTERS = 2  # Other people's, such as the NDN testbed's.


class Fault(NamedTuple):
    check: str  # "stopped", "filling", or that of a program's trouble.
    program: str = ""


class Practice(NamedTuple):
    at: int
    office: str  # Empty if none answered.
    milliseconds: int = 0


class Report(msgspec.Struct, array_like=True):
    """Times are by the site's own clock. A later release may add fields at the end."""

    run: bytes
    number: int
    sent_at: int
    gap_s: int  # Until its next, at most.
    release: str
    neighbours: list[tuple[bytes, Way]]
    parcels: int
    queued_bytes: int
    disk_free_mb: int
    disk_mb: int
    keys_expire_at: int
    pages_expire_at: int | None
    backed_up_at: int | None
    practice: Practice | None
    faults: list[Fault]

    @property
    def news(self) -> object:
        """A change in this is worth a report at once."""
        practice = self.practice and (
            bool(self.practice.office),
            self.practice.at * bool(self.practice.office),
        )
        return self.neighbours, self.keys_expire_at, self.pages_expire_at, practice, self.faults


def seal_report(report: Report, node: Identity, register: Register) -> bytes:
    body = msgspec.msgpack.encode(report)
    signed = node_id(node.certificate.holder) + sized(node.sign(_PURPOSE, body), 1) + body
    return _HEADER + sealing.seal(register.report_key, signed)


def open_report(payload: bytes, register: Register, trust: Trust) -> tuple[Listed, Report]:
    """Raises DecodeError."""
    (outer := Reader(payload, "a site's report")).header(_HEADER)
    reader = Reader(sealing.unseal(register.report_key, outer.rest()), "a site's report")
    site, signature, body = register.with_id(reader.take(NODE_ID_BYTES)), reader.sized(1), reader.rest()
    if not site or site.node.key_id in trust.revocations.key_ids:
        raise Untrusted("the report is of no site that is listed here")
    if not site.node.verifies(signature, statement(_PURPOSE, body)):
        raise Untrusted("the report's signature is wrong")
    try:
        return site, msgspec.msgpack.decode(body, type=Report)
    except msgspec.MsgspecError:
        raise DecodeError("a site's report is malformed") from None
