"""NFD's management protocol: commands and status datasets."""

import asyncio
import secrets
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from cryptography.hazmat.primitives.asymmetric import ec
from ndn.app_support import nfd_mgmt

from ndnapp.errors import NdnappError
from ndnapp.net import tlv
from ndnapp.net.certificates import Signer
from ndnapp.net.connection import Connection, Handler, NoAnswer
from ndnapp.net.names import Name, component, name_of, random_component
from ndnapp.net.packets import parsing
from ndnapp.net.segments import fetch_segments

NFD = name_of("localhost", "nfd")
MULTICAST, BEST_ROUTE = (*NFD, *name_of("strategy", "multicast")), (*NFD, *name_of("strategy", "best-route"))
CHILD_INHERIT, CAPTURE = 1, 2
ORIGIN_APP, ORIGIN_STATIC = 0, 255
NULL_FACE = 255
LOCAL_FIELDS = 1
_FORBIDDEN, _EXISTS = 403, 409
_TRIES = 3


class CommandRefused(NdnappError):
    def __init__(self, command: str, code: int, text: str) -> None:
        super().__init__(f"it refused {command} ({code} {text})")
        self.code = code


@dataclass(frozen=True)
class FaceInfo:
    id: int
    uri: str
    local: bool
    on_demand: bool
    point_to_point: bool
    in_interests: int
    out_interests: int
    out_data: int
    out_bytes: int


class _CommandSigner(Signer):
    """NFD wants rising timestamps from each key, and counts all digest signers as one key."""

    def __init__(self) -> None:
        key_name = (*name_of("localhost", "ndnapp", "KEY"), random_component())
        super().__init__(ec.generate_private_key(ec.SECP256R1()), key_name)
        self._last = 0

    def write_signature_info(self, info: Any) -> None:
        super().write_signature_info(info)
        info.signature_time = self._last = max(time.time_ns() // 1_000_000, self._last + 1)
        info.signature_nonce = secrets.randbits(64) | 1 << 63


class Management:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._signer: _CommandSigner | None = None

    def use_local_fields(self) -> None:
        """From now on, learn which face each Interest came by, and allow choosing a next hop."""
        self._connection.on_connect(
            lambda: self.command("faces", "update", flags=LOCAL_FIELDS, mask=LOCAL_FIELDS)
        )

    def serve(self, prefix: Name, handler: Handler, flags: int = CHILD_INHERIT) -> None:
        """Handle a prefix, and register it now and after every reconnection."""
        self._connection.handle(prefix, handler)
        self._connection.on_connect(lambda: self.add_route(prefix, flags=flags))

    async def wait_for_rib(self) -> None:
        """NFD accepts connections a moment before its RIB manager answers."""
        for _ in range(100):
            with suppress(NoAnswer):
                rib = (*NFD, *name_of("rib", "list"))
                if (
                    await self._connection.express(rib, can_be_prefix=True, must_be_fresh=True, lifetime=0.3)
                ).final_block:
                    return
            await asyncio.sleep(0.05)
        raise NoAnswer("the forwarder's RIB manager does not answer")

    async def command(self, module: str, verb: str, *, accept: int = 200, **fields: object) -> Any:
        """Return the response's ControlParameters, if any. Raises CommandRefused or NoAnswer."""
        known = {field.name for field in nfd_mgmt.ControlParametersValue._encoded_fields}
        if unknown := fields.keys() - known:  # python-ndn would drop it silently.
            raise TypeError(f"no such control parameter: {unknown}")
        name = tuple(map(bytes, nfd_mgmt.make_command_v2(module, verb, **fields)))
        for _ in range(_TRIES):
            self._signer = self._signer or _CommandSigner()
            data = await self._connection.express(name, b"", lifetime=4, signer=self._signer)
            code, text, body = _parse_response(data.content)
            if code in (200, accept):
                return body
            if code != _FORBIDDEN:
                break
            self._signer = None  # The clock may have been set back, and a new key has no past.
        raise CommandRefused(f"{module}/{verb}", code, text)

    async def add_route(
        self,
        prefix: Name,
        face: int | None = None,
        *,
        cost: int = 0,
        flags: int = CHILD_INHERIT,
        origin: int = ORIGIN_APP,
        seconds: float | None = None,
    ) -> None:
        """With no `face`, the route leads to this connection."""
        expiry = None if seconds is None else round(seconds * 1000)
        fields = {"face_id": face, "origin": origin, "cost": cost, "expiration_period": expiry}
        await self.command("rib", "register", name=list(prefix), flags=flags, accept=200, **fields)

    async def remove_route(self, prefix: Name, face: int | None = None, origin: int = ORIGIN_APP) -> None:
        await self.command("rib", "unregister", name=list(prefix), face_id=face, origin=origin)

    async def set_strategy(self, prefix: Name, strategy: Name) -> None:
        await self.command("strategy-choice", "set", name=list(prefix), strategy=list(strategy))

    async def create_face(self, uri: str) -> int:
        permanent = nfd_mgmt.FacePersistency.PERMANENT
        body = await self.command("faces", "create", accept=_EXISTS, uri=uri, face_persistency=permanent)
        return int(body.face_id)

    async def _dataset(self, model: Any, *path: str | bytes) -> Any:
        content = await fetch_segments(self._connection, (*NFD, *map(component, path)))
        with parsing("the forwarder's dataset"):
            return model.parse(content, ignore_critical=True)

    async def version(self) -> str:
        return str((await self._dataset(nfd_mgmt.GeneralStatus, "status", "general")).nfd_version)

    async def faces(self, face: int | None = None) -> list[FaceInfo]:
        """That face, or else every non-local one."""
        query = nfd_mgmt.FaceQueryFilter()
        query.face_query_filter = nfd_mgmt.FaceQueryFilterValue()
        if face is None:
            query.face_query_filter.face_scope = nfd_mgmt.FaceScope.NON_LOCAL
        else:
            query.face_query_filter.face_id = face
        dataset = await self._dataset(nfd_mgmt.FaceStatusMsg, "faces", "query", bytes(query.encode()))
        return [
            FaceInfo(
                each.face_id,
                each.uri,
                each.face_scope == nfd_mgmt.FaceScope.LOCAL,
                each.face_persistency == nfd_mgmt.FacePersistency.ON_DEMAND,
                each.link_type == nfd_mgmt.FaceLinkType.POINT_TO_POINT,
                each.n_in_interests,
                each.n_out_interests,
                each.n_out_data,
                each.n_out_bytes,
            )
            for each in dataset.face_status
        ]

    async def fib(self) -> dict[Name, dict[int, int]]:
        """Each prefix, with the cost of each of its next hops."""
        dataset = await self._dataset(nfd_mgmt.FibStatus, "fib", "list")
        return {
            tuple(map(bytes, entry.name or ())): {hop.face_id: hop.cost for hop in entry.next_hop_records}
            for entry in dataset.entries
        }


def _parse_response(content: bytes) -> tuple[int, str, Any]:
    """python-ndn's own parser fails on a refusal, and on the order of NFD's fields for a UDP face."""
    with parsing("the forwarder's response"):
        fields = dict(tlv.elements(tlv.only(content)[1]))
        body = fields.get(tlv.CONTROL_PARAMETERS, b"")
        return (
            int.from_bytes(fields.get(tlv.STATUS_CODE, b""), "big"),
            fields.get(tlv.STATUS_TEXT, b"").decode(errors="replace"),
            nfd_mgmt.ControlParametersValue.parse(body, ignore_critical=True),
        )
