"""How much of a node a stranger may use. Neighbours and offices have no limit."""

from collections import Counter, OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

from ndnapp.base import clock
from ndnapp.base.fairness import RateLimit
from ndnapp.copss.delivery import fates
from ndnapp.copss.delivery.crowds import Crowds
from ndnapp.copss.publication import Publication
from ndnapp.copss.sessions.admission import Admission
from ndnapp.copss.wire import KEY_ROOT, is_service
from ndnapp.net.link import Link, Local, Tunnel

# For a link. One caller needs about half of it.
_PACKETS_PER_SECOND, _PACKET_BURST = 60, 120
_BROADCASTS_PER_SECOND, _BROADCAST_BURST = 8, 24
# One sender can open many sessions. So each is sure of little, and draws the rest from a common pool.
_SURE_PER_SECOND, _SURE_BURST = 4, 40
_POOL_PER_SECOND = 500
# What one session may ask of all offices, before its owner must open another. A call takes an attempt, its
# parts, perhaps another for the backups, and a confirmation for each office that has it.
_SESSION_BUDGET, _NEW_COST, _CHEAP_COST = 10, 1, 0.1
# Different publications to a service that one caller could need. What a link sends beyond them is surplus.
_FRESH_PER_SECOND, _FRESH_BURST, _MOST_GRANTED = 0.1, 7, 20_000


@dataclass
class _Spending:
    spent: float = 0
    digests: set[bytes] = field(default_factory=set)


class Shares:
    """Admission control: token buckets for each stranger's link, and the surplus mark."""

    def __init__(
        self,
        counters: Counter[str],
        is_known: Callable[[Link], bool],
        end_session: Callable[[Link], None],
        crowds: Crowds,
    ) -> None:
        self.crowds = crowds
        self._counters, self._is_known, self._end_session = counters, is_known, end_session
        self.admission = Admission(clock.steady)
        self._packets = RateLimit(_PACKETS_PER_SECOND, _PACKET_BURST, clock.steady)
        self._broadcasts = RateLimit(_BROADCASTS_PER_SECOND, _BROADCAST_BURST, clock.steady)
        self._sure = RateLimit(_SURE_PER_SECOND, _SURE_BURST, clock.steady)
        self._pool = RateLimit(_POOL_PER_SECOND, _POOL_PER_SECOND, clock.steady)
        self._spending: WeakKeyDictionary[Link, _Spending] = WeakKeyDictionary()
        self._fresh = RateLimit(_FRESH_PER_SECOND, _FRESH_BURST, clock.steady)
        self._granted: OrderedDict[bytes, None] = OrderedDict()

    def is_exempt(self, link: Link) -> bool:
        return isinstance(link, Local) or self._is_known(link)

    def allows_packet(self, link: Link) -> bool:
        return self.is_exempt(link) or self._counted(
            self._packets.allows(link)
            and (not isinstance(link, Tunnel) or self._sure.allows(link) or self._pool.allows(0))
        )

    async def locate(self, link: Link) -> None:
        """Before `admit`, which cannot wait."""
        if not self.is_exempt(link):
            await self.crowds.locate(link)

    def admit(self, link: Link, publication: Publication) -> Publication | None:
        """As it is to be passed on. One to a service costs every office work, so those have a smaller share.

        One with no reply key, such as a call's part, costs no pairing, and is counted apart. So is an exercise's.
        """
        if self.is_exempt(link) or publication.descriptor[0] == KEY_ROOT:
            return publication
        source = link, bool(publication.reply_key), publication.is_exercise
        if not self._counted(
            self._broadcasts.allows(source)
            and (not isinstance(link, Tunnel) or self._session_allows(link, publication))
        ):
            fates.note(publication, "dropped: its sender is over its share")
            return None
        if publication.is_exercise:  # It is last already.
            return publication
        is_surplus = is_service(publication.descriptor) and not self._grant(source, publication.digest)
        if is_surplus:
            self._counters["marked_surplus"] += 1
            fates.note(publication, "marked surplus")
        else:
            publication = self.crowds.from_stranger(link, publication)
        if is_surplus == publication.is_surplus:
            return publication
        return replace(publication, is_surplus=is_surplus)

    def _grant(self, source: tuple[Link, bool, bool], digest: bytes) -> bool:
        if digest not in self._granted and self._fresh.allows(source):
            self._granted[digest] = None
            if len(self._granted) > _MOST_GRANTED:
                self._granted.popitem(last=False)
        return digest in self._granted

    def _session_allows(self, link: Link, publication: Publication) -> bool:
        spending = self._spending.setdefault(link, _Spending())
        if publication.digest in spending.digests:
            return True
        cost = _NEW_COST if publication.reply_key else _CHEAP_COST
        if spending.spent + cost > _SESSION_BUDGET:
            self._end_session(link)
            return False
        spending.spent += cost
        spending.digests.add(publication.digest)
        self.admission.add_load(cost)
        return True

    def _counted(self, allowed: bool) -> bool:
        if not allowed:
            self._counters["dropped_over_share"] += 1
        return allowed

    def forget_idle(self) -> None:
        for limit in (self._packets, self._broadcasts, self._sure, self._fresh, self.crowds):
            limit.forget_idle()
