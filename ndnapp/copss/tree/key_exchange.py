"""Passing the call key between neighbours. A hello carries only numbers, so a key crosses a link once."""

import asyncio
from contextlib import suppress

from ndnapp.base import timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Service, nap
from ndnapp.copss import wire
from ndnapp.copss.tree.generations import Generations
from ndnapp.copss.tree.hello import Greeting
from ndnapp.copss.tree.neighbours import Neighbours
from ndnapp.copss.tree.subscribe import Introduction
from ndnapp.net.connection import Connection, NoAnswer, Request
from ndnapp.net.pipes.pipe import Pipe
from ndnapp.net.urgency import Turn, Urgency


class KeyExchange(Service):
    def __init__(self, connection: Connection, generations: Generations, neighbours: Neighbours) -> None:
        super().__init__(connection.counters)
        self._connection, self._generations, self._neighbours = connection, generations, neighbours
        self._wake = asyncio.Event()

    async def _start(self) -> None:
        self._connection.handle(wire.CALL_KEY, self._on_request)
        self._tasks.keep_running(self._catch_up)

    def hear_office(self, introduction: Introduction) -> None:
        self._generations.note_held(introduction.held)
        if introduction.oldest_key:
            self._learn(introduction.oldest_key)

    def hear_neighbour(self, greeting: Greeting) -> None:
        self._generations.note_held(greeting.held)
        if self._generations.lacks(greeting.generation):
            self._wake.set()

    def _learn(self, key: bytes) -> None:
        try:
            self._generations.learn(key)
        except DecodeError:
            self.counters["dropped_false_key"] += 1

    async def _on_request(self, request: Request) -> bytes | None:
        return self._generations.served.wire if self._neighbours.greeted(request.link) else None

    def _is_ahead(self, pipe: Pipe) -> bool:
        greeted = self._neighbours.greeted(pipe)
        return bool(greeted and self._generations.lacks(greeted.greeting.generation))

    async def _catch_up(self) -> None:
        pause = 0.0
        while True:
            self._wake.clear()
            for pipe in sorted(self._neighbours.alive, key=lambda each: each.is_radio):
                if self._is_ahead(pipe):
                    with suppress(NoAnswer, DecodeError):
                        self._learn(await pipe.call(wire.CALL_KEY, b"", Turn(Urgency.TEXT)))
            if any(map(self._is_ahead, self._neighbours.alive)):
                await asyncio.sleep(pause := timers.RETRY_IF_REFUSED.after(pause))
            else:
                pause = 0
                await nap(self._wake, None)
