"""Taking Subscribes from below, and keeping the forwarder's routes in step with them."""

import asyncio
import hmac
import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from weakref import WeakValueDictionary

from ndnapp.base import clock, sealing, timers
from ndnapp.base.errors import InputError
from ndnapp.base.tasks import Service
from ndnapp.base.wire import uint
from ndnapp.copss.last_hop import Deliver, deliver
from ndnapp.copss.tree.hello import COOKIE_BYTES, SESSION_BYTES
from ndnapp.copss.tree.subscribe import Authority, Introduction, Subscribe, Verdict, relay_cookie
from ndnapp.copss.tree.table import SubscriberTable, Subscription
from ndnapp.copss.wire import SUBSCRIBE
from ndnapp.net.certificates import Certificate
from ndnapp.net.connection import Connection, NoAnswer, Request
from ndnapp.net.link import Face, Link
from ndnapp.net.management import CAPTURE, MULTICAST, CommandRefused, Management
from ndnapp.net.names import Name
from ndnapp.net.trust import Trust, Untrusted

_MAX_UNCERTIFIED, _MAX_STALE_LISTENERS = 16, 2
_MAX_UNCERTIFIED_IN_ALL, _MAX_RELAYED = 50_000, 10_000


class Subscribers(Service):
    """Checks Subscribes, and keeps the subscriber table.

    A subscription by certificate has a lease of its own. Conversations share their link's, which any hello renews.
    """

    def __init__(
        self,
        connection: Connection,
        trust: Trust,
        lease: float,
        on_change: Callable[[Subscription, bool], None],
        chain_of: Callable[[Link], bytes],
    ) -> None:
        """`on_change` hears of each subscription that starts (True) or ends (False).

        `chain_of` gives a neighbour's certificates. Its subscriptions last for as long as it is one.
        """
        super().__init__(connection.counters)
        self._connection, self._management = connection, Management(connection)
        self._trust, self._on_change, self._lease, self._chain_of = trust, on_change, lease, chain_of
        self.table = SubscriberTable()
        self.on_introduction: Callable[[Introduction], None] = lambda _: None
        self._secret = sealing.new_secret()
        self._prepared_roots: set[Name] = set()
        self._generations: dict[Link, int] = {}
        self._leases: dict[Link, float] = {}  # Of faces. A session has its own way to end.
        self._relay_cookies: dict[Link, bytes] = {}  # The last that was taken from each neighbour.
        self._in_hand: set[Name] = set()
        # One change of a face's routes at a time, or a removal could undo a later subscription.
        self._locks: WeakValueDictionary[Link, asyncio.Lock] = WeakValueDictionary()

    async def _start(self) -> None:
        self._connection.handle(SUBSCRIBE, self._on_subscribe)
        self._tasks.keep_running(self._expire)

    def forget_all(self) -> None:
        """The forwarder has restarted, so its face numbers mean something else now."""
        for subscription in list(self.table):
            self.table.remove(subscription)
            self._on_change(subscription, False)
        self._secret = sealing.new_secret()
        for each in (self._prepared_roots, self._generations, self._leases, self._relay_cookies):
            each.clear()

    def _renumber(self, link: Link) -> None:
        """Its next hello is answered with another session, so that it subscribes again."""
        self._generations[link] = self._generations.get(link, 0) + 1
        if len(self._generations) > _MAX_UNCERTIFIED_IN_ALL:
            del self._generations[next(iter(self._generations))]

    def drop_link(self, link: Link) -> None:
        self._renumber(link)
        self._relay_cookies.pop(link, None)
        self._leases.pop(link, None)
        self._end(list(self.table.of_link(link).values()))

    def forget_link(self, link: Link) -> None:
        """One that will never be used again."""
        self.drop_link(link)
        del self._generations[link]

    def drop_revoked(self) -> None:
        revoked = self._trust.revocations.key_ids
        self._end(self.table.where(lambda each: each.signer is not None and each.signer.key_id in revoked))

    def renew(self, link: Link) -> None:
        if link in self._leases:
            self._leases[link] = clock.steady() + self._lease

    def session(self, link: Link) -> bytes:
        generation = uint(self._generations.get(link, 0), 8)
        return sealing.digest("session", self._secret, uint(link.number, 8), generation)[:SESSION_BYTES]

    def cookie(self, link: Link, age: int = 0) -> bytes:
        period = int(clock.steady() // timers.COOKIE) + 1 - age
        return hmac.digest(self._secret, self.session(link) + uint(period, 8), "sha256")[:COOKIE_BYTES]

    def is_recent(self, cookie: bytes, link: Link) -> bool:
        return any(hmac.compare_digest(cookie, self.cookie(link, age)) for age in (0, 1))

    def _lock(self, link: Link) -> asyncio.Lock:
        return self._locks.setdefault(link, asyncio.Lock())

    def _is_fresh(self, message: Subscribe, link: Link) -> bool:
        if message.authority != Authority.RELAY:
            return self.is_recent(message.cookie, link)
        first, last = (relay_cookie(self.session(link), each) for each in (0, 0xFFFF_FFFF))
        return bool(self._chain_of(link)) and self._relay_cookies.get(link, first) < message.cookie <= last

    async def _on_subscribe(self, request: Request) -> bytes | None:
        verdict = await self.take(Subscribe.from_bytes(request.interest.parameters), request)
        return None if verdict is None else verdict.to_bytes()

    async def take(self, message: Subscribe, request: Request, way: Deliver = deliver) -> Verdict | None:
        link, name = request.link, request.interest.name
        if not self._is_fresh(message, link):
            self.counters["subscriptions_stale"] += 1
            return Verdict(is_stale=True)
        if name in self._in_hand:  # Sent again while we work on it; one answer serves both.
            return None
        self._in_hand.add(name)
        try:
            signer = message.authorise(self._trust, self._chain_of(link))
            if message.authority == Authority.RELAY:
                self._relay_cookies[link] = message.cookie
            if signer and signer.role == "office":
                self.on_introduction(message.introduction)
            async with self._lock(link):
                await self._apply(message, link, signer, way)
        except (InputError, CommandRefused) as error:
            self.counters["subscriptions_refused"] += 1
            return Verdict(str(error))
        except NoAnswer:
            return None
        finally:
            self._in_hand.discard(name)
        return Verdict()

    async def _apply(self, message: Subscribe, link: Link, signer: Certificate | None, way: Deliver) -> None:
        existing, relayed = self.table.of_link(link), message.authority == Authority.RELAY
        if not message.lease:
            self._end([existing[each] for each in dict.fromkeys(message.descriptors) if each in existing])
            return
        if not signer and not self.table.is_certified(link):
            if len({*existing, *message.descriptors}) > _MAX_UNCERTIFIED:
                raise Untrusted(f"a face without a certificate may hold {_MAX_UNCERTIFIED} subscriptions")
        if relayed and len(existing) >= _MAX_RELAYED:
            raise Untrusted(f"a node may hold {_MAX_RELAYED:,} subscriptions")
        if isinstance(link, Face) and (not signer or link in self._leases):
            self._leases[link] = clock.steady() + self._lease
        expires = clock.steady() + message.lease if signer and not relayed else math.inf
        for descriptor in message.descriptors:
            await self._begin(Subscription(descriptor, link, expires, signer, relayed, way), message.lease)

    async def _begin(self, subscription: Subscription, lease: float) -> None:
        descriptor, link = subscription.descriptor, subscription.link
        if subscription.is_routed:
            await self._prepare_root(descriptor[:1])
            await self._management.add_route(descriptor, link.number, seconds=lease)
        is_new = descriptor not in self.table.of_link(link)
        if is_new and not subscription.signer:
            self._make_room(descriptor)
        self.table.add(subscription)
        if is_new:
            self._on_change(subscription, True)

    async def _prepare_root(self, root: Name) -> None:
        if root not in self._prepared_roots:
            await self._management.set_strategy(root, MULTICAST)
            # Capture keeps a default route from being inherited into the tree.
            if null_face := await self._management.null_face():
                await self._management.add_route(root, null_face, flags=CAPTURE)
            self._prepared_roots.add(root)

    def _make_room(self, descriptor: Name) -> None:
        """One key must not have us make a thousand copies. In a full table, the oldest conversation goes."""
        for stale in [each for each in self.table.matching(descriptor) if not each.signer][
            :-_MAX_STALE_LISTENERS
        ]:
            self._evict(stale)
        if len(self.table.uncertified) >= _MAX_UNCERTIFIED_IN_ALL:
            self.counters["dropped_table_full"] += 1
            self._evict(next(iter(self.table.uncertified.values())))

    def _evict(self, subscription: Subscription) -> None:
        """A listener renews no subscription by name, so it must learn that it has lost one."""
        self._end([subscription])
        self._renumber(subscription.link)

    def _end(self, subscriptions: Iterable[Subscription]) -> None:
        ended = list(subscriptions)
        for subscription in ended:
            self.table.remove(subscription)
            self._on_change(subscription, False)
        if routed := [each for each in ended if each.is_routed]:
            self._tasks.spawn(self._remove_routes(routed))

    async def _remove_routes(self, ended: list[Subscription]) -> None:
        with suppress(NoAnswer, CommandRefused):  # They expire by themselves too.
            for each in ended:
                async with self._lock(each.link):
                    if each.descriptor not in self.table.of_link(each.link):
                        await self._management.remove_route(each.descriptor, each.link.number)

    async def _expire(self) -> None:
        while True:
            await asyncio.sleep(timers.GLANCE)
            now = clock.steady()
            expired = [each for each in self.table.expiring.values() if each.expires < now]
            self.counters["subscriptions_expired"] += len(expired)
            self._end(expired)
            for link in [link for link, expires in self._leases.items() if expires < now]:
                self.counters["subscriptions_expired"] += len(self.table.of_link(link))
                self.drop_link(link)
