"""The subscriber table. The forwarder's RIB mirrors the part that has routes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ndnapp.copss.last_hop import Deliver, deliver
from ndnapp.copss.wire import KEY_ROOT
from ndnapp.net.certificates import Certificate
from ndnapp.net.link import Face, Link
from ndnapp.net.names import Name, prefixes

ALL_CONVERSATIONS = (KEY_ROOT,)
_MOST_NAMED_UPSTREAM = 2000


@dataclass(frozen=True)
class Subscription:
    """One link's interest in one descriptor."""

    descriptor: Name
    link: Link
    expires: float  # Infinite if it lasts as long as its link does.
    signer: Certificate | None
    relayed: bool
    deliver: Deliver = deliver

    @property
    def is_routed(self) -> bool:
        """Whether the forwarder makes its copies. A conversation has one listener, and so costs no route."""
        return isinstance(self.link, Face) and self.signer is not None


class SubscriberTable:
    """Subscriptions, by descriptor and by link."""

    def __init__(self) -> None:
        self._by_descriptor: dict[Name, dict[Link, Subscription]] = {}
        self._by_link: dict[Link, dict[Name, Subscription]] = {}
        self._certified: dict[Link, set[Name]] = {}
        self.uncertified: dict[tuple[Link, Name], Subscription] = {}  # Oldest first.
        self.expiring: dict[tuple[Link, Name], Subscription] = {}
        self.conversations: set[Name] = set()
        self._others: set[Name] = set()
        self._asks_for_all = False

    def _of_its_kind(self, descriptor: Name) -> set[Name]:
        return self.conversations if descriptor[0] == KEY_ROOT else self._others

    def __iter__(self) -> Iterator[Subscription]:
        return (each for links in self._by_descriptor.values() for each in links.values())

    def of_link(self, link: Link) -> dict[Name, Subscription]:
        return self._by_link.get(link, {})

    def is_certified(self, link: Link) -> bool:
        return link in self._certified

    def add(self, subscription: Subscription) -> None:
        descriptor, link = subscription.descriptor, subscription.link
        self._by_descriptor.setdefault(descriptor, {})[link] = subscription
        self._by_link.setdefault(link, {})[descriptor] = subscription
        self._of_its_kind(descriptor).add(descriptor)
        if math.isfinite(subscription.expires):
            self.expiring[link, descriptor] = subscription
        if subscription.signer:
            self._certified.setdefault(link, set()).add(descriptor)
        else:
            self.uncertified[link, descriptor] = subscription

    def remove(self, subscription: Subscription) -> None:
        descriptor, link = subscription.descriptor, subscription.link
        del self._by_descriptor[descriptor][link], self._by_link[link][descriptor]
        self._certified.get(link, set()).discard(descriptor)
        self.expiring.pop((link, descriptor), None)
        self.uncertified.pop((link, descriptor), None)
        if not self._by_descriptor[descriptor]:
            del self._by_descriptor[descriptor]
            self._of_its_kind(descriptor).remove(descriptor)
        if not self._by_link[link]:
            del self._by_link[link]
        if not self._certified.get(link):
            self._certified.pop(link, None)

    def where(self, condition: Callable[[Subscription], bool]) -> list[Subscription]:
        return list(filter(condition, self))

    def matching(self, descriptor: Name) -> list[Subscription]:
        """Those to the descriptor or to any prefix of it."""
        return [each for p in prefixes(descriptor) for each in self._by_descriptor.get(p, {}).values()]

    def to_ask_for(self) -> set[Name]:
        """Of a parent: the fewest descriptors that bring in everything that is subscribed.

        With many conversations it asks for all, so that they fill no table further up.
        """
        known = self._others
        wanted = {each for each in known if not any(prefix in known for prefix in prefixes(each[:-1]))}
        self._asks_for_all = len(self.conversations) > _MOST_NAMED_UPSTREAM / (2 if self._asks_for_all else 1)
        if self._asks_for_all or ALL_CONVERSATIONS in self.conversations:
            return wanted | {ALL_CONVERSATIONS}
        return wanted | self.conversations
