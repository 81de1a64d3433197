"""The part of NFD's management protocol that the embedded forwarder speaks."""

import asyncio
import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from ndn.app_support import nfd_mgmt

from ndnapp.base import clock
from ndnapp.base.errors import DecodeError
from ndnapp.emulator.channels import Channels
from ndnapp.emulator.faces import Face
from ndnapp.emulator.forwarder import Forwarder
from ndnapp.emulator.rib import MAX_PREFIX_COMPONENTS, Route
from ndnapp.net import packets, tlv
from ndnapp.net.management import (
    BEST_ROUTE,
    CAPTURE,
    CHILD_INHERIT,
    LOCAL_FIELDS,
    MULTICAST,
    NFD,
    NULL_URI,
    ORIGIN_APP,
)
from ndnapp.net.names import Name, text_of, value_of
from ndnapp.net.segments import SegmentServer

VERSION = "ndnapp embedded forwarder"
NULL_FACE = 255  # As in NFD.
_INTERNAL_FACE = 1


class _Refusal(Exception):
    """Its arguments are the status code and text."""


def _encoded(dataset: Any) -> bytes:
    return dataset if isinstance(dataset, bytes) else bytes(dataset.encode())


def _name(components: Any) -> Name:
    if components is None:
        raise _Refusal(400, "a name is required")
    return tuple(map(bytes, components))


@lru_cache(maxsize=64)
def _fib_status(entries: tuple[tuple[Name, tuple[tuple[int, int], ...]], ...]) -> bytes:
    """It is read far more often than it changes."""
    dataset = nfd_mgmt.FibStatus()
    for prefix, hops in entries:
        entry = nfd_mgmt.FibEntry()
        entry.name = list(prefix)
        for face, cost in hops:
            hop = nfd_mgmt.NextHopRecord()
            hop.face_id, hop.cost = face, cost
            entry.next_hop_records.append(hop)
        dataset.entries.append(entry)
    return bytes(dataset.encode())


class Manager:
    def __init__(self, forwarder: Forwarder, channels: Channels | None = None) -> None:
        self._forwarder = forwarder
        self._channels = channels
        self._started = int(clock.now() * 1000)
        self._segments = SegmentServer(freshness=1)
        self._face = Face(_INTERNAL_FACE, "internal://", True, self._enqueue, local_fields=True)
        forwarder.faces[_INTERNAL_FACE] = self._face
        forwarder.faces[NULL_FACE] = Face(NULL_FACE, NULL_URI, True, lambda _: True)
        forwarder.add_route(NFD, Route(_INTERNAL_FACE, ORIGIN_APP, 0, CAPTURE))
        self._commands: dict[str, Callable[[Any, Face], int | None]] = {
            "faces/create": self._create_face,
            "faces/update": self._update_face,
            "faces/destroy": self._destroy_face,
            "rib/register": self._register,
            "rib/unregister": self._unregister,
            "strategy-choice/set": self._set_strategy,
        }
        self._datasets: dict[str, Callable[[Name], Any]] = {
            "faces/list": lambda _: self._faces(nfd_mgmt.FaceQueryFilterValue()),
            "faces/query": self._query_faces,
            "fib/list": self._fib,
            "rib/list": self._rib,
            "status/general": self._general,
        }

    def _enqueue(self, wire: bytes) -> bool:
        asyncio.get_running_loop().call_soon(self._serve, wire)
        return True

    def _serve(self, wire: bytes) -> None:
        frame = packets.parse_frame(wire)
        name = packets.parse_interest(frame.packet).name
        requester = self._forwarder.faces.get(frame.incoming_face or 0)
        operation = "/".join(map(text_of, name[2:4]))
        answer: bytes | None = None
        try:
            with packets.parsing("the request"):
                if dataset := self._datasets.get(operation):
                    answer = self._segments.answer(name, lambda: _encoded(dataset(name)))
                elif requester:
                    answer = packets.make_data(name, self._run(operation, name, requester))
        except DecodeError:
            answer = packets.make_data(name, _response(400, "malformed"))
        if answer:
            self._forwarder.receive(self._face, answer)

    def _run(self, operation: str, name: Name, requester: Face) -> bytes:
        if operation not in self._commands:
            return _response(501, "Unsupported command")
        parameters = nfd_mgmt.ControlParameters()
        parameters.cp = nfd_mgmt.ControlParametersValue()
        fields = nfd_mgmt.ControlParametersValue._encoded_fields  # noqa: SLF001
        for kind, value in tlv.elements(tlv.only(value_of(name[4]))[1]):  # Clients differ in their order.
            one = nfd_mgmt.ControlParametersValue.parse(tlv.element(kind, value), ignore_critical=True)
            for field in fields:
                if field.type_num == kind:
                    setattr(parameters.cp, field.name, getattr(one, field.name))
        try:
            code = self._commands[operation](parameters.cp, requester) or 200
        except _Refusal as refusal:
            return _response(*refusal.args)
        return _response(code, "OK" if code == 200 else "exists", bytes(parameters.encode()))

    def _create_face(self, parameters: Any, _: Face) -> int:
        found = re.fullmatch(r"(udp|tcp)4://(\d{1,3}(?:\.\d{1,3}){3}):(\d{1,5})", parameters.uri or "")
        if not found or not 0 < int(found[3]) < 65536:
            raise _Refusal(406, "the embedded forwarder links only by UDP or TCP over IPv4")
        if not self._channels or not self._channels.may_reach(found[1], found[2]):
            raise _Refusal(
                406, "without --listen, the embedded forwarder links only to udp4://127.0.0.1:PORT"
            )
        known = set(self._forwarder.faces)
        parameters.face_id = self._channels.connect(found[1], found[2], int(found[3])).id
        return 409 if parameters.face_id in known else 200

    def _update_face(self, parameters: Any, requester: Face) -> None:
        parameters.face_id = parameters.face_id or requester.id
        face = self._forwarder.faces.get(parameters.face_id)
        if face is None:
            raise _Refusal(404, "Specified face does not exist")
        if (parameters.mask or 0) & LOCAL_FIELDS:
            if not face.local:
                raise _Refusal(409, "Invalid properties specified")
            face.local_fields = bool(parameters.flags & LOCAL_FIELDS)

    def _destroy_face(self, parameters: Any, _: Face) -> None:
        if parameters.face_id > NULL_FACE and (face := self._forwarder.faces.get(parameters.face_id)):
            self._forwarder.remove_face(face)

    def _register(self, parameters: Any, requester: Face) -> None:
        prefix = _name(parameters.name)
        if len(prefix) > MAX_PREFIX_COMPONENTS:
            raise _Refusal(414, f"Route prefix cannot exceed {MAX_PREFIX_COMPONENTS} components")
        parameters.face_id = parameters.face_id or requester.id
        parameters.origin, parameters.cost = parameters.origin or ORIGIN_APP, parameters.cost or 0
        parameters.flags = CHILD_INHERIT if parameters.flags is None else parameters.flags
        lifetime = float("inf") if parameters.expiration_period is None else parameters.expiration_period
        expires = self._forwarder.now() + lifetime / 1000
        if parameters.face_id in self._forwarder.faces:  # NFD, too, reports success either way.
            route = Route(parameters.face_id, parameters.origin, parameters.cost, parameters.flags, expires)
            self._forwarder.add_route(prefix, route)

    def _unregister(self, parameters: Any, requester: Face) -> None:
        parameters.face_id, parameters.origin = parameters.face_id or requester.id, parameters.origin or 0
        self._forwarder.rib.remove(_name(parameters.name), parameters.face_id, parameters.origin)

    def _set_strategy(self, parameters: Any, _: Face) -> None:
        strategy = _name(parameters.strategy.name)[: len(MULTICAST)]
        if strategy not in (MULTICAST, BEST_ROUTE):
            raise _Refusal(404, "Strategy not registered")
        self._forwarder.is_multicast[_name(parameters.name)] = strategy == MULTICAST

    def _query_faces(self, name: Name) -> Any:
        return self._faces(nfd_mgmt.FaceQueryFilter.parse(value_of(name[4])).face_query_filter)

    def _faces(self, query: Any) -> Any:
        dataset = nfd_mgmt.FaceStatusMsg()
        for face in self._forwarder.faces.values():
            scope = nfd_mgmt.FaceScope(int(face.local))
            if query.face_id in (None, face.id) and query.face_scope in (None, scope):
                if query.uri in (None, face.uri):
                    dataset.face_status.append(_face_status(face))
        return dataset

    def _fib(self, _: Name) -> Any:
        rib, now = self._forwarder.rib, self._forwarder.now()
        rib.remove_where(lambda route: route.expires <= now)
        return _fib_status(tuple((prefix, tuple(rib.next_hops(prefix).items())) for prefix in rib.entries))

    def _rib(self, _: Name) -> Any:
        dataset, now = nfd_mgmt.RibStatus(), self._forwarder.now()
        for prefix, routes in self._forwarder.rib.entries.items():
            entry = nfd_mgmt.RibEntry()
            entry.name = list(prefix)
            for route in routes.values():
                if route.expires > now:
                    record = nfd_mgmt.Route()
                    record.face_id, record.origin = route.face, route.origin
                    record.cost, record.flags = route.cost, route.flags
                    entry.routes.append(record)
            dataset.entries.append(entry)
        return dataset

    def _general(self, _: Name) -> Any:
        status = nfd_mgmt.GeneralStatus()
        status.nfd_version = VERSION
        status.start_timestamp, status.current_timestamp = self._started, int(clock.now() * 1000)
        status.n_fib_entries = len(self._forwarder.rib.entries)
        status.n_pit_entries = len(self._forwarder.pit)
        return status


def _face_status(face: Face) -> Any:
    status = nfd_mgmt.FaceStatus()
    status.face_id, status.uri, status.local_uri = face.id, face.uri, "embedded://"
    status.face_scope, status.flags = int(face.local), int(face.local_fields)
    status.mtu = face.mtu
    status.link_type = nfd_mgmt.FaceLinkType.POINT_TO_POINT
    persistency = nfd_mgmt.FacePersistency
    status.face_persistency = persistency.PERMANENT if face.permanent else persistency.ON_DEMAND
    for direction in ("in", "out"):
        for kind in ("interests", "data", "nacks", "bytes"):
            setattr(status, f"n_{direction}_{kind}", face.counters[f"{direction}_{kind}"])
    return status


def _response(code: int, text: str, body: bytes = b"") -> bytes:
    fields = tlv.number(tlv.STATUS_CODE, code) + tlv.element(tlv.STATUS_TEXT, text.encode())
    return tlv.element(tlv.CONTROL_RESPONSE, fields + body)
