"""Keeping a node's prefix registered on the routers next to it, as any NDN producer does."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ndnapp.base import clock
from ndnapp.base.errors import InputError
from ndnapp.base.tasks import Service, nap
from ndnapp.base.timers import Backoff
from ndnapp.net.connection import Connection, Nacked, NoAnswer, Request
from ndnapp.net.keychain import Key, user_key
from ndnapp.net.management import CAPTURE, ROUTER, CommandRefused, FaceInfo, Management, next_hops
from ndnapp.net.names import Name, is_prefix, to_uri
from ndnapp.net.packets import Frame, parse_data

log = logging.getLogger(__name__)
# A router that restarts forgets us and tells nobody, so the lease is renewed far sooner than it ends.
# That thins out while nothing changes, to keep the link quiet.
_RENEW_SECONDS, _QUIET_RENEW_SECONDS, _LEASE_SECONDS = 10, 100, 400
_LOOK_SECONDS, _LONGEST_PAUSE_SECONDS = 1, 60
_WITH_NO_ROUTER = Backoff(_LOOK_SECONDS, 4, 1.1)
_OWN_MARK_COST = 1001


@dataclass
class _Router:
    uri: str
    registered: bool = False
    problem: str = ""
    due: float = 0
    pause: float = _LOOK_SECONDS
    renewal: float = _RENEW_SECONDS


class Registration(Service):
    def __init__(self, connection: Connection, prefix: Name, has_agent: Callable[[int], bool]) -> None:
        """`connection` must use local fields."""
        super().__init__(connection.counters)
        self._connection, self._prefix, self._has_agent = connection, prefix, has_agent
        self._management = Management(connection)
        self._routers: dict[int, _Router] = {}
        self._served: set[Name] = set()
        self._wake = asyncio.Event()

    async def _start(self) -> None:
        self._connection.on_connect(self._start_afresh)
        self._tasks.keep_running(self._keep_registered)

    async def _start_afresh(self) -> None:
        self._routers.clear()
        self._served.clear()
        self._wake.set()

    def hurry(self) -> None:
        """A session has broken, perhaps because the router has forgotten us."""
        for router in self._routers.values():
            if router.registered and router.renewal > _RENEW_SECONDS:
                router.due, router.renewal = 0, _RENEW_SECONDS / 2
        self._wake.set()

    def status(self) -> list[dict[str, Any]]:
        return [
            {"router": each.uri, "registered": each.registered, "problem": each.problem}
            for each in self._routers.values()
        ]

    async def _keep_registered(self) -> None:
        gap = 0.0
        while True:
            await self._connection.ready()
            with suppress(NoAnswer):
                self._routers = {
                    face.id: self._routers.get(face.id) or _Router(face.uri)
                    for face in await self._router_faces()
                }
            due = [(face, router) for face, router in self._routers.items() if router.due <= clock.steady()]
            await asyncio.gather(*(self._renew(*each) for each in due))
            settled = self._routers and all(each.registered for each in self._routers.values())
            gap = _LOOK_SECONDS if self._routers else _WITH_NO_ROUTER.after(gap)
            await nap(self._wake, _RENEW_SECONDS if settled else gap)

    async def _router_faces(self) -> list[FaceInfo]:
        """No more than need be: whoever is sent a command could pass it to a router as their own."""
        links = [each for each in await self._management.faces() if each.point_to_point]
        hops = next_hops(await self._management.fib(), ROUTER)
        routed = {face for face, cost in hops.items() if cost != _OWN_MARK_COST}
        return [each for each in links if each.id in routed] or [
            each for each in links if not each.on_demand and not self._has_agent(each.id)
        ]

    async def _renew(self, face: int, router: _Router) -> None:
        problem = await self._register(face)
        if problem and problem != router.problem:
            log.warning("%s is not registered at %s: %s", to_uri(self._prefix), router.uri, problem)
        elif not problem and not router.registered:
            log.info("%s is registered at %s", to_uri(self._prefix), router.uri)
        router.registered, router.problem = not problem, problem
        # Only a router's own refusal is worth a long pause. A silent one may be back at any moment.
        longest = _LONGEST_PAUSE_SECONDS if problem.startswith("it refused") else _RENEW_SECONDS
        router.pause = min(2 * router.pause, longest) if problem else _LOOK_SECONDS
        router.due = clock.steady() + (router.pause if problem else router.renewal)
        router.renewal = _RENEW_SECONDS if problem else min(2 * router.renewal, _QUIET_RENEW_SECONDS)

    async def _register(self, face: int) -> str:
        """What went wrong, and how to mend it; empty if nothing did."""
        try:
            key = user_key(self._prefix)  # Read each time, so that a renewed certificate needs no restart.
            await self._serve_certificate(key)
            await self._management.register_at(face, self._prefix, key, _LEASE_SECONDS)
            # It tells other programs here that this face leads to a router, which wants none of their floods.
            await self._management.add_route(ROUTER, face, cost=_OWN_MARK_COST, seconds=_LEASE_SECONDS)
        except InputError as error:
            return str(error)
        except CommandRefused as refusal:
            return (
                f"it refused the key {to_uri(key.name)} ({refusal.status} {refusal.text}); install a certificate "
                "that the router trusts, and check its dates and this machine's clock"
            )
        except Nacked:
            return "it takes no registrations; its operator must add the route, or turn on localhop_security"
        except NoAnswer:
            return "it does not answer; check the link, and that the key's certificate chains to its anchor"
        return ""

    async def _serve_certificate(self, key: Key) -> None:
        """The router fetches it before it believes the command."""
        name = parse_data(key.certificate).name

        async def answer(request: Request) -> Frame | None:
            return Frame(key.certificate) if is_prefix(request.interest.name, name) else None

        self._connection.handle(key.name, answer)
        if key.name not in self._served:
            await self._management.add_route(key.name, flags=CAPTURE)
            self._served.add(key.name)
