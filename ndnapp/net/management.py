"""NFD's management protocol: commands and status datasets."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from ndn.app_support import nfd_mgmt

from ndnapp.base import chance, clock
from ndnapp.base.errors import DecodeError, InputError, NdnappError
from ndnapp.net import tlv
from ndnapp.net.connection import Connection, Handler, NoAnswer
from ndnapp.net.keychain import CommandSigner, Key, user_key
from ndnapp.net.link import ROUTES, Face
from ndnapp.net.names import LOCALHOP, Name, component, name_of, prefixes, to_uri
from ndnapp.net.packets import parsing
from ndnapp.net.segments import fetch_segments

NFD = name_of("localhost", "nfd")
ROUTER = (*LOCALHOP, component("nfd"))  # A host routes this to the router that takes its registrations.
MULTICAST, BEST_ROUTE = (*NFD, *name_of("strategy", "multicast")), (*NFD, *name_of("strategy", "best-route"))
CHILD_INHERIT, CAPTURE = 1, 2
ORIGIN_APP, ORIGIN_CLIENT, ORIGIN_STATIC = 0, 65, 255
NULL_URI = "null://"
LOCAL_FIELDS = 1
_FORBIDDEN, _EXISTS = 403, 409
_TRIES, _SAME_CLOCK_SECONDS = 5, 10
# By transport: the user's key, once that forwarder has turned down a throwaway one.
_demanded_keys: dict[str, Key] = {}


class CommandRefused(NdnappError):
    def __init__(self, command: str, status: int, text: str) -> None:
        super().__init__(f"it refused {command} ({status} {text})")
        self.status, self.text = status, text


class _Forbidden(CommandRefused):
    pass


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
    local_uri: str = ""
    mtu: int | None = None
    out_nacks: int = 0


class Management:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._throwaway: CommandSigner | None = None
        self._lead = 0.0

    def use_local_fields(self) -> None:
        """From now on, learn which face each Interest came by, and allow choosing a next hop."""
        self._connection.on_connect(
            lambda: self.command("faces", "update", flags=LOCAL_FIELDS, mask=LOCAL_FIELDS)
        )

    def serve(self, prefix: Name, handler: Handler) -> None:
        """Handle a prefix, and register it now and after every reconnection. No default route shares it."""
        self._connection.handle(prefix, handler)
        self._connection.on_connect(lambda: self.add_route(prefix, flags=CHILD_INHERIT | CAPTURE))

    async def check_privileges(self) -> None:
        """Send commands that change nothing. Raises CommandRefused."""
        await self.command("faces", "update")
        await self.remove_route(name_of("localhost", "ndnapp", "nothing"))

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

    async def command(self, module: str, verb: str, *, accept: int = 200, **fields: Any) -> Any:
        """Return the response's ControlParameters, if any. Raises CommandRefused or NoAnswer."""
        name, transport = (*NFD, *_command(module, verb, fields)), self._connection.transport.uri
        try:
            if key := _demanded_keys.get(transport):
                with suppress(_Forbidden):
                    return await self._send_with(key, name, accept)
                _demanded_keys.pop(transport, None)
            with suppress(_Forbidden):
                return await self._send_with_throwaway(name, accept)
            key = user_key()
            body = await self._send_with(key, name, accept)
            _demanded_keys[transport] = key
            return body
        except InputError as lack:
            mend = f"it wants signed commands, and {lack}"
        except _Forbidden:
            mend = f"its configuration must trust the key {to_uri(key.name) if key else ''}"
        raise CommandRefused(f"{module}/{verb}", _FORBIDDEN, f"{mend}; see docs/testbed.md")

    async def _send_with_throwaway(self, name: Name, accept: int) -> Any:
        """Most forwarders take any key, and one of our own cannot clash with another program's timestamps."""
        with suppress(_Forbidden):
            self._throwaway = self._throwaway or CommandSigner.throwaway()
            return await self._send(name, self._throwaway, accept)
        # Our clock may have been set back, or differ from the forwarder's. A new key has no past.
        self._throwaway = CommandSigner.throwaway()
        with suppress(NoAnswer, DecodeError):
            status = await self._dataset(nfd_mgmt.GeneralStatus, "status", "general")
            lead = (status.current_timestamp or 0) / 1000 - clock.now()
            self._lead = lead if abs(lead) > _SAME_CLOCK_SECONDS else 0
        return await self._send(name, self._throwaway, accept)

    async def _send_with(self, key: Key, name: Name, accept: int, router: int | None = None) -> Any:
        """Programs share the user's key, and a command that overtakes ours gets ours refused."""
        signer = key.certified_signer if router else key.signer
        for tries in range(1, _TRIES):
            with suppress(_Forbidden):
                return await self._send(name, signer, accept, router)
            await asyncio.sleep(chance.source().uniform(0, 0.02 * 2**tries))
        return await self._send(name, signer, accept, router)

    async def _send(self, name: Name, signer: CommandSigner, accept: int, router: int | None = None) -> Any:
        signer.lead = self._lead
        data = await self._connection.express(
            name, b"", lifetime=4, signer=signer, link=ROUTES if router is None else Face(router)
        )
        code, text, body = _parse_response(data.content)
        if code in (200, accept):
            return body
        raise (_Forbidden if code == _FORBIDDEN else CommandRefused)(to_uri(name[2:4])[1:], code, text)

    async def register_at(self, router: int, prefix: Name, key: Key, seconds: float) -> None:
        """Have the router on that face route `prefix` to this host, and tell other routers. Needs local fields."""
        expiry = round(seconds * 1000)
        fields = {"name": list(prefix), "origin": ORIGIN_CLIENT, "expiration_period": expiry}
        await self._send_with(key, (*ROUTER, *_command("rib", "register", fields)), 200, router)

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

    async def create_face(self, uri: str, mtu: int | None = None) -> int:
        """A permanent one. If the other end has made it already, it becomes so."""
        wanted = {"face_persistency": nfd_mgmt.FacePersistency.PERMANENT, "mtu": mtu}
        body = await self.command("faces", "create", accept=_EXISTS, uri=uri, **wanted)
        if body.face_persistency != wanted["face_persistency"]:
            await self.command("faces", "update", face_id=body.face_id, **wanted)
        return int(body.face_id)

    async def destroy_face(self, face: int) -> None:
        await self.command("faces", "destroy", face_id=face)

    async def _dataset(self, model: Any, *path: str | bytes) -> Any:
        content = await fetch_segments(self._connection, (*NFD, *map(component, path)))
        return _parsed(model, content)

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
        return await self._query_faces(query)

    async def null_face(self) -> int | None:
        """The face that drops everything. Its number differs from one forwarder to another."""
        query = nfd_mgmt.FaceQueryFilter()
        query.face_query_filter = nfd_mgmt.FaceQueryFilterValue()
        query.face_query_filter.uri = NULL_URI
        return next((each.id for each in await self._query_faces(query) if each.uri == NULL_URI), None)

    async def _query_faces(self, query: Any) -> list[FaceInfo]:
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
                each.local_uri,
                each.mtu,
                each.n_out_nacks or 0,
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


@lru_cache(maxsize=64)
def _parsed(model: Any, content: bytes) -> Any:
    """Most readings of a dataset find it unchanged, and python-ndn's parser is slow."""
    with parsing("the forwarder's dataset"):
        return model.parse(content, ignore_critical=True)


def next_hops(fib: dict[Name, dict[int, int]], name: Name) -> dict[int, int]:
    return next((fib[prefix] for prefix in prefixes(name) if prefix in fib), {})


def _command(module: str, verb: str, fields: dict[str, Any]) -> Name:
    """Its name, after the part that says which forwarder it is for."""
    known = {field.name for field in nfd_mgmt.ControlParametersValue._encoded_fields}  # noqa: SLF001
    if unknown := fields.keys() - known:  # python-ndn would drop it silently.
        raise TypeError(f"no such control parameter: {unknown}")
    return tuple(map(bytes, nfd_mgmt.make_command_v2(module, verb, **fields)))[len(NFD) :]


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
