"""Taking Subscribes from below, and keeping the forwarder's routes in step with them."""

import asyncio
import hmac
import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from weakref import WeakValueDictionary

from ndnapp.base import clock, sealing
from ndnapp.base.errors import InputError
from ndnapp.base.tasks import Service
from ndnapp.base.wire import uint
from ndnapp.copss import subscribe
from ndnapp.copss.hello import COOKIE_BYTES, SESSION_BYTES
from ndnapp.copss.subscribe import Authority, Subscribe
from ndnapp.copss.table import SubscriberTable, Subscription
from ndnapp.net.certificates import Certificate
from ndnapp.net.connection import Connection, NoAnswer, Request, is_named
from ndnapp.net.management import CAPTURE, MULTICAST, CommandRefused, Management
from ndnapp.net.names import Name
from ndnapp.net.trust import Trust, Untrusted

_COOKIE_SECONDS = 120
_MAX_UNCERTIFIED = 16
_MAX_STALE_SESSIONS = 2
_MAX_UNCERTIFIED_IN_ALL, _MAX_RELAYED = 50_000, 10_000


class Subscribers(Service):
    def __init__(
        self,
        connection: Connection,
        trust: Trust,
        lease: float,
        on_change: Callable[[Subscription, bool], None],
        chain_of: Callable[[int], bytes],
    ) -> None:
        """`on_change` hears of each subscription that starts (True) or ends (False).

        `chain_of` gives a neighbour's certificates. Its subscriptions last for as long as it is one.
        """
        super().__init__(connection.counters)
        self._management, self._trust, self._on_change = Management(connection), trust, on_change
        self._uncertified_lease, self._chain_of = lease, chain_of
        self.table = SubscriberTable()
        self._secret = sealing.new_secret()
        self._prepared_roots: set[Name] = set()
        self._generations: dict[int, int] = {}
        self._relay_cookies: dict[int, bytes] = {}  # The last that was taken from each neighbour.
        self._in_hand: set[Name] = set()
        # One change of a face's routes at a time, or a removal could undo a later subscription.
        self._locks: WeakValueDictionary[int, asyncio.Lock] = WeakValueDictionary()

    async def _start(self) -> None:
        self._tasks.keep_running(self._expire)

    def forget_all(self) -> None:
        """The forwarder has restarted, so its face numbers mean something else now."""
        for subscription in list(self.table):
            self.table.remove(subscription)
            self._on_change(subscription, False)
        self._secret = sealing.new_secret()
        self._prepared_roots.clear()
        self._generations.clear()
        self._relay_cookies.clear()

    def drop_face(self, face: int) -> None:
        self._generations[face] = self._generations.get(face, 0) + 1
        self._relay_cookies.pop(face, None)
        self._end(list(self.table.of_face(face).values()))

    def forget_face(self, face: int) -> None:
        """One whose number will never be used again."""
        self.drop_face(face)
        del self._generations[face]

    def drop_revoked(self) -> None:
        revoked = self._trust.revocations.key_ids
        self._end(self.table.where(lambda each: each.signer is not None and each.signer.key_id in revoked))

    def session(self, face: int) -> bytes:
        generation = uint(self._generations.get(face, 0), 8)
        return sealing.digest("session", self._secret, uint(face, 8), generation)[:SESSION_BYTES]

    def cookie(self, face: int, age: int = 0) -> bytes:
        period = int(clock.steady() // _COOKIE_SECONDS) + 1 - age
        return hmac.digest(self._secret, self.session(face) + uint(period, 8), "sha256")[:COOKIE_BYTES]

    def _lock(self, face: int) -> asyncio.Lock:
        return self._locks.setdefault(face, asyncio.Lock())

    def _is_fresh(self, message: Subscribe, face: int) -> bool:
        if message.authority != Authority.RELAY:
            return any(hmac.compare_digest(message.cookie, self.cookie(face, age)) for age in (0, 1))
        first, last = (subscribe.relay_cookie(self.session(face), each) for each in (0, 0xFFFF_FFFF))
        return bool(self._chain_of(face)) and self._relay_cookies.get(face, first) < message.cookie <= last

    async def on_subscribe(self, request: Request) -> bytes | None:
        message, proof = Subscribe.parse(request.interest.parameters)
        if not self._is_fresh(message, request.face):
            self.counters["subscriptions_stale"] += 1
            return subscribe.STALE_COOKIE
        if request.interest.name in self._in_hand:  # Sent again while we work on it; one answer serves both.
            return None
        self._in_hand.add(request.interest.name)
        try:
            is_relay = message.authority == Authority.RELAY
            signer = message.authorise(proof + self._chain_of(request.face) * is_relay, self._trust)
            if is_relay:
                self._relay_cookies[request.face] = message.cookie
            async with self._lock(request.face):
                await self._apply(message, request.face, signer)
        except (InputError, CommandRefused) as error:
            self.counters["subscriptions_refused"] += 1
            return subscribe.REFUSED + str(error).encode()[:500]
        except NoAnswer:
            return None
        finally:
            self._in_hand.discard(request.interest.name)
        return subscribe.ACCEPTED

    async def _apply(self, message: Subscribe, face: int, signer: Certificate | None) -> None:
        existing, lease = self.table.of_face(face), message.lease
        if not lease:
            self._end([existing[each] for each in set(message.descriptors) if each in existing])
            return
        if not signer:
            lease = min(lease, self._uncertified_lease)
            if (
                not self.table.is_certified(face)
                and len({*existing, *message.descriptors}) > _MAX_UNCERTIFIED
            ):
                raise Untrusted(f"a face without a certificate may hold {_MAX_UNCERTIFIED} subscriptions")
        relayed = message.authority == Authority.RELAY
        if relayed and len(existing) >= _MAX_RELAYED:
            raise Untrusted(f"a node may hold {_MAX_RELAYED:,} subscriptions")
        expires = math.inf if relayed else clock.steady() + lease
        for descriptor in message.descriptors:
            await self._begin(Subscription(descriptor, face, expires, signer, relayed), lease)

    def _make_room(self) -> None:
        """Strangers can fill their part of the table. Then the oldest goes, and never an office's or a node's."""
        if len(self.table.uncertified) >= _MAX_UNCERTIFIED_IN_ALL:
            self.counters["dropped_table_full"] += 1
            self._end([next(iter(self.table.uncertified.values()))])

    async def _begin(self, subscription: Subscription, lease: float) -> None:
        root = subscription.descriptor[:1]
        is_routed = not is_named(subscription.face)  # Or else we make its copies ourselves.
        if is_routed and root not in self._prepared_roots:
            await self._management.set_strategy(root, MULTICAST)
            # Capture keeps a default route from being inherited into the tree.
            if null_face := await self._management.null_face():
                await self._management.add_route(root, null_face, flags=CAPTURE)
            self._prepared_roots.add(root)
        if is_routed:
            await self._management.add_route(subscription.descriptor, subscription.face, seconds=lease)
        is_new = subscription.descriptor not in self.table.of_face(subscription.face)
        if is_new and not is_routed:  # Or one key could have us make a thousand copies.
            alike = self.table.matching(subscription.descriptor)
            self._end(
                [each for each in alike if is_named(each.face) and not each.signer][:-_MAX_STALE_SESSIONS]
            )
        if is_new and not subscription.signer:
            self._make_room()
        self.table.add(subscription)
        if is_new:
            self._on_change(subscription, True)

    def _end(self, subscriptions: Iterable[Subscription]) -> None:
        ended = list(subscriptions)
        for subscription in ended:
            self.table.remove(subscription)
            self._on_change(subscription, False)
        if routed := [each for each in ended if not is_named(each.face)]:
            self._tasks.spawn(self._remove_routes(routed))

    async def _remove_routes(self, ended: list[Subscription]) -> None:
        with suppress(NoAnswer, CommandRefused):  # They expire by themselves too.
            for each in ended:
                async with self._lock(each.face):
                    if each.descriptor not in self.table.of_face(each.face):
                        await self._management.remove_route(each.descriptor, each.face)

    async def _expire(self) -> None:
        while True:
            await asyncio.sleep(0.5)
            expired = self.table.where(lambda each: each.expires < clock.steady())
            self.counters["subscriptions_expired"] += len(expired)
            self._end(expired)
