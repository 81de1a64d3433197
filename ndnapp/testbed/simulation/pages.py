"""Callers on the page: its real JavaScript, in Node.js, against a simulated node's real routes."""

import asyncio
import json
import logging
import shutil
import subprocess
from collections.abc import Awaitable, Callable
from functools import cache
from pathlib import Path
from typing import Any, Protocol

from ndnapp.base import chance, clock
from ndnapp.base.errors import NdnappError
from ndnapp.base.storage import from_text, to_text
from ndnapp.base.tasks import nap
from ndnapp.base.typed import Json
from ndnapp.testbed.scenario.checker.story import CallStory, PhoneScreen
from ndnapp.web import libraries

log = logging.getLogger(__name__)
_POLL_SECONDS, _FEED_GAP_SECONDS = 5, 0.1  # As in the page.


def can_run_pages() -> bool:
    return bool(shutil.which("node")) and libraries.are_present()


@cache
def _engine() -> "subprocess.Popen[str]":
    """One for each worker. It ends when its input does."""
    command, pipe = ["node", str(Path(__file__).with_name("phone.mjs"))], subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True)


def _tell(verb: str, **fields: Any) -> Json:
    """No simulated time passes meanwhile."""
    engine, seed = _engine(), chance.token(16).hex()
    assert engine.stdin and engine.stdout
    print(
        json.dumps({"verb": verb, "now": clock.now(), "seed": seed, **fields}), file=engine.stdin, flush=True
    )
    return dict(json.loads(engine.stdout.readline()))


def forget_phones() -> None:
    _tell("forget")


class Wifi(Protocol):
    def ask_page(self, node: str, caller: str, route: str, fields: Json) -> Awaitable[Json]: ...

    def feed(self, node: str, caller: str, wake: asyncio.Event) -> None:
        """Have that node set `wake` when it has news for that caller."""


class SimulatedPage:
    def __init__(self, name: str, wifi: Wifi) -> None:
        self._name, self._wifi = name, wifi
        self._written: list[Json] = []
        self._asked: set[int] = set()
        self._wake = asyncio.Event()

    def write(self, body: bytes, is_photo: bool) -> None:
        content = {"photo": to_text(body)} if is_photo else {"text": body.decode()}
        self._written.append({"id": f"m{len(self._written)}", "at": clock.now(), **content})
        self._wake.set()

    async def run(self, node: str, call: CallStory, on_screen: Callable[[PhoneScreen], bool]) -> None:
        place = {"lat": call.lat, "lon": call.lon, "accuracy_m": None} if call.has_fix else None
        draft: Json = {"kind": "fire", "text": call.text, "note": call.note, "place": place, "service": "119"}
        draft |= {"at": clock.now(), "marks": [], "details": {}}
        self._wake, added = asyncio.Event(), 0
        step = _tell("load", name=self._name, handle=chance.token(16).hex(), draft=draft)
        while not on_screen(_screen(step["screen"])):
            self._wifi.feed(node, self._name, self._wake)
            try:
                deployment = await self._wifi.ask_page(node, self._name, "deployment", {})
            except NdnappError:
                await asyncio.sleep(1)
                continue
            for notice in set(step["screen"]["askable"]) - self._asked:
                self._asked.add(notice)
                self._written.append({"id": f"m{len(self._written)}", "at": clock.now(), "wanted": notice})
            waiting, added = self._written[added:], len(self._written)
            step = _tell("advance", name=self._name, deployment=deployment, waiting=waiting)
            while "route" in step:
                on_screen(_screen(step["screen"]))
                step = await self._ask(node, step["route"], step["fields"])
            if "crash" in step:
                log.error("the page failed: %s", step["crash"])
            if not on_screen(_screen(step["screen"])):
                await asyncio.sleep(_FEED_GAP_SECONDS)
                await nap(self._wake, _POLL_SECONDS)

    async def _ask(self, node: str, route: str, fields: Json) -> Json:
        try:
            result = await self._wifi.ask_page(node, self._name, route, fields)
        except NdnappError:
            return _tell("reject", name=self._name)
        return _tell("resolve", name=self._name, result=result)


def _screen(view: Json) -> PhoneScreen:
    messages = [
        (each["mine"], from_text(each["photo"]) if each["photo"] else each["text"].encode(), each["state"])
        for each in view["messages"]
        if each["kind"] in ("text", "photo")
    ]
    mine = [(body, state) for is_mine, body, state in messages if is_mine]
    heard = [body for is_mine, body, _ in messages if not is_mine]
    return PhoneScreen(view["state"], view["office"], view["settled"], view["ended"], mine, heard)
