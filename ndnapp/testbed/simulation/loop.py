"""An event loop that jumps over every wait, and whose sockets lead to simulated forwarders and modems."""

import asyncio
import selectors
from collections.abc import Callable
from typing import Any

_TURN_SECONDS = 1e-6  # So that a wait of almost nothing cannot hold time still.


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        self._now = 1000.0
        self.sockets: dict[str, Callable[[Any], asyncio.Transport]] = {}  # By path: what accepts a protocol.
        selector = selectors.SelectSelector()
        selector.select = self._jump  # type: ignore[method-assign, assignment]
        super().__init__(selector)

    def _jump(self, timeout: float | None) -> list[Any]:
        if timeout is None:
            raise RuntimeError("the simulation waits for something that can never happen")
        self._now += max(timeout, _TURN_SECONDS)
        return []

    def time(self) -> float:
        return self._now

    def run_in_executor(self, _: object, work: Callable[..., Any], *arguments: Any) -> Any:  # type: ignore[override]
        done = self.create_future()
        done.set_result(work(*arguments))
        return done

    async def create_connection(self, factory: Callable[[], Any], host: str, port: int) -> Any:  # type: ignore[override]
        return await self.create_unix_connection(factory, f"{host}:{port}")

    async def create_unix_connection(self, factory: Callable[[], Any], path: str) -> Any:  # type: ignore[override]
        if path not in self.sockets:
            raise ConnectionRefusedError
        protocol = factory()
        protocol.connection_made(transport := self.sockets[path](protocol))
        return transport, protocol
