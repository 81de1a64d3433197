"""Reticulum on the same link: 200 bytes to an address that the sender knows, until its proof comes back.

It has one instance to a process, so this module is also the program for each end.
"""

import asyncio
import importlib.util
import socket
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import AsyncExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from ndnapp.base import chance, clock
from ndnapp.base.tasks import until
from ndnapp.emulator.air import Air
from ndnapp.emulator.channels import LOOPBACK
from ndnapp.emulator.links import TappedLink
from ndnapp.emulator.processes import Process, stop_all
from ndnapp.emulator.shaping import Shape

_MESSAGE_BYTES, _PACKET_BYTES, _GIVE_UP_SECONDS = 200, 450, 150
# Its defaults would share an instance, and look for peers on every network.
_CONFIGURATION = """
[reticulum]
enable_transport = No
share_instance = No
[logging]
loglevel = 0
[interfaces]
[[link]]
enabled = Yes
"""
_UDP = "type = UDPInterface\nlisten_ip = {host}\nlisten_port = {own}\nforward_ip = {host}\nforward_port = {facing}\n"
_KISS = "type = TCPClientInterface\nkiss_framing = True\ntarget_host = {host}\ntarget_port = {port}\n"
_MTU = 500  # An RNode sends such a packet as two frames.


def _free_port() -> int:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


async def time_reticulum(shape: Shape, messages: int) -> float | None:
    """Seconds until all are proved. None if `rns` is not installed, or they never are."""
    if not shape.rate:
        return None
    ports = {"receiver": _free_port(), "sender": _free_port()}
    patience = 1.2 * (2 * shape.delay + 8 * (messages + 1) * _PACKET_BYTES / shape.rate)
    with closing(TappedLink(ports, shape, "1")) as link:
        ways = [
            _UDP.format(host=LOOPBACK, own=port, facing=link.port_facing(end)) for end, port in ports.items()
        ]
        return await _time(ways, messages, patience)


async def time_reticulum_on_air(air: Air, senders: Sequence[str], messages: int) -> float | None:
    """So many from each station to the town. It leaves taking turns to its modems, so those sense a carrier."""
    air.waveform, air.most_bytes = replace(air.waveform, senses_carrier=True), _MTU
    async with AsyncExitStack() as stack:
        ways = [_KISS.format(host=LOOPBACK, port=await air.serve(each, stack)) for each in ("town", *senders)]
        return await _time(
            ways, messages, 1.2 * (len(senders) * messages + 1) * air.waveform.airtime(_PACKET_BYTES)
        )


async def _time(interfaces: Sequence[str], messages: int, patience: float) -> float | None:
    """The first is the receiver's."""
    if not importlib.util.find_spec("RNS"):
        return None
    ends = list[Process]()
    with tempfile.TemporaryDirectory() as temporary:
        folders = [Path(temporary, f"sender-{n}" if n else "receiver") for n in range(len(interfaces))]
        try:
            for folder, interface in zip(folders, interfaces, strict=True):
                folder.mkdir()
                (folder / "config").write_text(_CONFIGURATION + interface)
                command = [sys.executable, "-m", __name__, str(folder), str(messages), str(patience)]
                ends.append(Process(command, folder / "log", {}))
                await until((folder / "ready").exists, _GIVE_UP_SECONDS)
            Path(temporary, "go").touch()
            results = [each / "result" for each in folders[1:]]
            if not await until(lambda: all(each.exists() for each in results), _GIVE_UP_SECONDS):
                return None
            await asyncio.sleep(0.1)
            return round(max(float(each.read_text()) for each in results), 1)
        finally:
            await stop_all(ends)


def _run_end(folder: Path, messages: int, patience: float) -> None:
    import RNS

    RNS.Reticulum(str(folder))
    key = str(folder.parent / "identity")
    if folder.name == "receiver":
        (identity := RNS.Identity()).to_file(key)
        inbox = RNS.Destination(identity, RNS.Destination.IN, RNS.Destination.SINGLE, "bench", "call")
        inbox.set_proof_strategy(RNS.Destination.PROVE_ALL)
        (folder / "ready").touch()
    else:
        office = RNS.Destination(
            RNS.Identity.from_file(key), RNS.Destination.OUT, RNS.Destination.SINGLE, "bench", "call"
        )
        (folder / "ready").touch()
        while not (folder.parent / "go").exists():
            time.sleep(0.01)
        began, receipts = clock.steady(), [list[Any]() for _ in range(messages)]
        next_try = began
        while unproved := [r for r in receipts if all(e.status != RNS.PacketReceipt.DELIVERED for e in r)]:
            if clock.steady() >= next_try:
                next_try = clock.steady() + patience * chance.source().uniform(1, 1 + len(unproved[0]))
                for each in unproved:
                    each.append(RNS.Packet(office, bytes(_MESSAGE_BYTES)).send())
                    each[-1].set_timeout(_GIVE_UP_SECONDS)
            time.sleep(0.02)
        (folder / "result").write_text(str(clock.steady() - began))
    time.sleep(2 * _GIVE_UP_SECONDS)


if __name__ == "__main__":
    _run_end(Path(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]))
