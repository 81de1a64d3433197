"""State Vector Sync for one group, on a connection. Sync Interests are signed with an HMAC."""

import asyncio
import hmac
from collections.abc import Callable
from typing import Any

from ndn import encoding

from ndnapp.base import clock
from ndnapp.base.errors import DecodeError
from ndnapp.base.fairness import RateLimit
from ndnapp.base.tasks import Service, nap
from ndnapp.log.logs import LATEST_BOOT
from ndnapp.log.svs import Page, Sync, Vector, Writer, decode_vector, encode_vector
from ndnapp.net import packets, tlv
from ndnapp.net.connection import Connection, Request
from ndnapp.net.names import Name, component
from ndnapp.net.packets import Frame

# Suppression keeps it to about one packet a period for the whole group.
_SHORTEST_PERIOD_SECONDS, _QUIET_PERIOD_SECONDS, _ENDED_PERIOD_SECONDS = 0.5, 20, 300
_SLOW_PERIOD_SECONDS = 5  # The shortest across a slow link, where repeats would take the room of entries.
_SECONDS_A_WRITER, _CROWDED_PERIOD_SECONDS = 3, 60  # A longer vector goes less often, and so costs the same.
_VECTORS_A_SECOND, _BURST = 1, 5
_SHORTEST_GAP_SECONDS = 0.02
_MAX_WRITERS = 50_000
_SUMMARY, _PAGE_AFTER, _PAGE_UP_TO = 240, 242, 244  # Ours. They follow the Data, where others ignore them.


class _HmacSigner(packets.DigestSigner):
    def __init__(self, key: bytes, key_name: Name) -> None:
        self._key, self._key_name = key, key_name

    def write_signature_info(self, info: Any) -> None:
        info.signature_type, info.key_locator = encoding.SignatureType.HMAC_WITH_SHA256, encoding.KeyLocator()
        info.key_locator.name = list(self._key_name)

    def write_signature_value(self, wire: memoryview, contents: list[bytes]) -> int:
        wire[:] = hmac.digest(self._key, b"".join(contents), "sha256")
        return len(wire)


class SyncGroup(Service):
    def __init__(
        self,
        connection: Connection,
        group: Name,
        key: bytes,
        vector: Vector,
        on_heard: Callable[[Vector, bytes], None],
        summary: Callable[[], bytes] = bytes,
        has_slow_way: Callable[[], bool] = bool,
    ) -> None:
        """`on_heard` gets each vector's news, and its sender's `summary` if the two vectors are equal."""
        super().__init__(connection.counters)
        self._connection, self._key, self._on_heard, self._summary = connection, key, on_heard, summary
        self._name = (*group, tlv.number(tlv.VERSION_COMPONENT, 3))
        self._signer = _HmacSigner(key, (*group, component("KEY"), component("sync")))
        self.sync = Sync(vector, _SHORTEST_PERIOD_SECONDS, clock.steady(), _QUIET_PERIOD_SECONDS)
        self._has_slow_way = has_slow_way
        self.has_ended = self.is_dormant = False
        self._is_stirred = False  # A dormant one speaks only then.
        self._allowance = RateLimit(_VECTORS_A_SECOND, _BURST, clock.steady)
        self._wake = asyncio.Event()

    async def _start(self) -> None:
        self._connection.handle(self._name, self._on_interest)
        self._cleanup.callback(self._connection.handle, self._name, None)
        self._tasks.keep_running(self._speak)

    def publish(self, writer: Writer, seq: int) -> None:
        self.sync.publish(writer, seq, clock.steady())
        self._is_stirred = True
        self._wake.set()

    def hurry(self) -> None:
        self.sync.hurry(clock.steady())
        self._is_stirred = True
        self._wake.set()

    def prompt(self) -> None:
        self.sync.prompt(clock.steady())
        self._wake.set()

    def _longest_period(self) -> float:
        if self.has_ended:
            return _ENDED_PERIOD_SECONDS
        return min(
            max(_QUIET_PERIOD_SECONDS, _SECONDS_A_WRITER * len(self.sync.vector)), _CROWDED_PERIOD_SECONDS
        )

    async def _speak(self) -> None:
        while True:
            await self._connection.ready()
            if self.is_dormant and not self._is_stirred:
                await nap(self._wake, None)
                continue
            self.sync.period = _SLOW_PERIOD_SECONDS if self._has_slow_way() else _SHORTEST_PERIOD_SECONDS
            self.sync.longest_period = self._longest_period()
            if self.sync.deadline > clock.steady():
                await nap(self._wake, self.sync.deadline - clock.steady())
                continue
            if not self._allowance.allows(None):
                await asyncio.sleep(0.1)
                continue
            self._is_stirred = False
            for page in self.sync.expire(clock.steady()):
                parameters = packets.make_data(self._name, encode_vector(page.vector), signer=self._signer)
                parameters += tlv.element(_SUMMARY, self._summary())
                for kind, bound in ((_PAGE_AFTER, page.after), (_PAGE_UP_TO, page.up_to)):
                    parameters += tlv.element(kind, encode_vector({bound: 1})) if bound else b""
                self._connection.send(Frame(packets.make_interest(self._name, parameters, lifetime=1)[1]))
            await asyncio.sleep(_SHORTEST_GAP_SECONDS)

    async def _on_interest(self, request: Request) -> None:
        fields = dict(tlv.elements(request.interest.parameters))
        with packets.parsing("a Sync Interest"):
            name, _, content, signature = encoding.parse_data(fields.get(tlv.DATA, b""), with_tl=False)
            expected = hmac.digest(self._key, b"".join(signature.signature_covered_part), "sha256")
            if tuple(map(bytes, name)) != self._name or not hmac.compare_digest(
                expected, signature.signature_value_buf
            ):
                raise DecodeError("wrong signature")
            vector = decode_vector(bytes(content))
        if any(boot > max(clock.now(), LATEST_BOOT) + 86_400 for _, boot in vector):
            self.counters["dropped_future_vector"] += 1
        elif len(self.sync.vector) >= _MAX_WRITERS and not vector.keys() <= self.sync.vector.keys():
            self.counters["dropped_too_many_writers"] += 1
        else:
            bounds = [
                next(iter(decode_vector(fields[k])), None) if k in fields else None
                for k in (_PAGE_AFTER, _PAGE_UP_TO)
            ]
            page = Page(vector, *bounds)
            news = self.sync.receive(page, clock.steady())
            agrees = not news and all(
                vector.get(w) == seq for w, seq in self.sync.vector.items() if page.covers(w)
            )
            self._is_stirred |= not agrees
            self._wake.set()
            self._on_heard(news, fields.get(_SUMMARY, b"") if agrees else b"")
