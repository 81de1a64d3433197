"""What a town costs: the memory for its volunteers, and the air for its sites."""

import asyncio
import json
import os
import re
import statistics
import subprocess
import tempfile
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any

import aiohttp

from ndnapp.base import clock
from ndnapp.base.errors import NdnappError
from ndnapp.emulator.air import Air, Waveform
from ndnapp.emulator.channels import LOOPBACK
from ndnapp.emulator.processes import NDNAPP, Process, stop_all
from ndnapp.testbed.samples import START_ANSWERS

_SETTLE_SECONDS, _PAGE_GAP_SECONDS, _WORK_SECONDS = 5, 1, 20
_MOST_SETTLING_SECONDS = 1800


def _family(pid: int) -> list[int]:
    children = (each.read_text().split() for each in Path(f"/proc/{pid}/task").glob("*/children"))
    return [pid, *(each for some in children for child in some for each in _family(int(child)))]


def _megabytes(pids: list[int], kind: str) -> int:
    lines = (line for pid in pids for line in Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines())
    return round(sum(int(line.split()[1]) for line in lines if line.startswith(f"{kind}:")) / 1000)


class _Phone:
    def __init__(self, http: aiohttp.ClientSession, address: str) -> None:
        self._http, self._address, self._token = http, address, ""

    async def ask(self, route: str, **fields: object) -> Any:
        headers = {"Origin": self._address, "Authorization": f"Bearer {self._token}"}
        async with self._http.post(f"{self._address}/api/{route}", json=fields, headers=headers) as response:
            result = await response.json()
        if result.get("code") == "too_many_guesses":  # They all come from one address here.
            await asyncio.sleep(2)
            return await self.ask(route, **fields)
        response.raise_for_status()
        self._token = result.get("token", self._token)
        return result

    async def work(self, at: list[float]) -> list[float]:
        """One victim, and then what an open page does. Gives the time of each request."""
        await self.ask("add_victim", at=at, protocol="start", answers=START_ANSWERS["yellow"])
        waits, until = [], clock.steady() + _WORK_SECONDS
        while (began := clock.steady()) < until:
            await self.ask("state")
            waits.append(clock.steady() - began)
            await asyncio.sleep(_PAGE_GAP_SECONDS)
        return waits


async def _at_work(address: str, cards: list[dict[str, str]]) -> list[float]:
    async with aiohttp.ClientSession() as http:
        phones = {each["name"]: _Phone(http, address) for each in cards}
        for card in cards:
            await phones[card["name"]].ask("present_card", code=card["code"], pin=card["pin"])
        chief, at = phones.pop("chief"), [0.0, 0.0]
        found = await chief.ask("open", at=at, kind="earthquake", risk=3, radius_m=300)
        await chief.ask("assign", staff=list(phones), incident=found["id"])
        await chief.ask("send", text="Work in pairs")
        return [
            wait for each in await asyncio.gather(*(e.work(at) for e in phones.values())) for wait in each
        ]


async def bench_town(extract: Path, volunteers: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as temporary:
        rows = [
            "id,role",
            "chief,commander",
            "desk,dispatcher",
            *(f"v{n},volunteer" for n in range(volunteers)),
        ]
        (roster := Path(temporary, "staff.csv")).write_text("\n".join(rows))
        folder, environment = (
            Path(temporary, "t"),
            {**os.environ, "HOME": temporary, "NDN_CLIENT_TRANSPORT": ""},
        )
        create: list[str | Path] = [
            *NDNAPP,
            "town",
            "create",
            folder,
            "--osm",
            extract,
            "--roster",
            roster,
            "--port",
            "0",
            "--json",
        ]
        made = json.loads(subprocess.run(create, check=True, capture_output=True).stdout)
        run: list[str | Path] = [*NDNAPP, "town", "run", folder, "--json"]
        with subprocess.Popen(
            run, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as town:
            try:
                assert town.stdout
                site = next(
                    e for e in json.loads(town.stdout.readline())["programs"] if e["command"] == "site"
                )
                await asyncio.sleep(_SETTLE_SECONDS)
                pids = _family(town.pid)
                figures = {
                    "offices": len(made["offices"]),
                    "processes": len(pids),
                    "idle_pss_mb": _megabytes(pids, "Pss"),
                }
                waits = await _at_work(
                    site["link"].rstrip("/"), [e for e in made["cards"] if e["name"] != "desk"]
                )
                return figures | {
                    "at_work_pss_mb": _megabytes(pids, "Pss"),
                    "at_work_rss_mb": _megabytes(pids, "Rss"),
                    "site_rss_mb": _megabytes([site["pid"]], "Rss"),
                    "page_median_ms": round(1000 * statistics.median(waits), 1),
                    "page_slowest_ms": round(1000 * max(waits)),
                }
            finally:
                town.terminate()


def _keep_to_loopback(folder: Path) -> None:
    """Sites on one machine must not find each other, or the radio would carry nothing."""
    settings = folder / "town.toml"
    text = re.sub(r"(?m)^listen = .*", "", settings.read_text())
    settings.write_text(text.replace('host = "0.0.0.0"', 'host = "127.0.0.1"'))


async def bench_sites(extract: Path, villages: int, spreading: int, minutes: float) -> dict[str, float]:
    """The share of an idle radio channel that a hall and its villages take, once each has made its test call."""
    air = Air(Waveform(spreading, loss=0.05), "sites")
    async with AsyncExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        environment = {**os.environ, "HOME": str(home), "NDN_CLIENT_TRANSPORT": ""}

        async def town(*words: str | Path) -> bytes:
            command = [*NDNAPP, "town", *words]
            return (
                await asyncio.to_thread(subprocess.run, command, env=environment, capture_output=True)
            ).stdout

        names = ["Hall", *(f"Village{number}" for number in range(villages))]
        links = {name: air.uri(LOOPBACK, await air.serve(name, stack)) for name in names}
        await town("create", hall := home / "Hall", "--osm", extract, "--port", "0", "--link", links["Hall"])
        for name in names[1:]:
            await town("site", hall, name, "--out", home / name, "--link", links[name])
        await town("update", hall)
        for name in names:
            if name != "Hall":
                await town("update", home / name, "--from", hall / "updates")
            _keep_to_loopback(home / name)
            process = Process([*NDNAPP, "town", "run", home / name], home / f"{name}.log", environment)
            stack.push_async_callback(stop_all, [process])

        async def is_settled() -> bool:
            board = json.loads(await town("status", hall, "--json") or "{}")
            return bool(board.get("ok") and all(each["last_test_call"] for each in board["sites"]))

        began = clock.steady()
        while not await is_settled():
            if clock.steady() > began + _MOST_SETTLING_SECONDS:
                raise NdnappError("the sites did not all come up")
            await asyncio.sleep(10)
        settled_s, settling_air = clock.steady() - began, air.seconds_used()
        await asyncio.sleep(120)
        since = clock.steady()
        await asyncio.sleep(60 * minutes)
        return {
            "all_tested_after_s": round(settled_s),
            "air_until_then_s": round(settling_air, 1),
            "idle_percent": round(100 * air.seconds_used(since) / (clock.steady() - since), 2),
            "all_up_at_the_end": await is_settled(),
        }
