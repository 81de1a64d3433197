"""Packets written as a pcap file, and what tshark makes of that with our dissector."""

import itertools
import json
import os
import shutil
import struct
import subprocess
from collections import Counter
from pathlib import Path

import pytest

from tests.support import ROOT

DISSECTOR = ROOT / "testbed" / "wireshark" / "ndnapp.lua"
needs_tshark = pytest.mark.skipif(
    not shutil.which("tshark"), reason="THE DISSECTOR WAS NOT TESTED: tshark is not on PATH"
)
_UPGRADE = b"Upgrade: websocket\r\nConnection: Upgrade\r\n"
_ASKING = b"GET / HTTP/1.1\r\nHost: node\r\n" + _UPGRADE + b"Sec-WebSocket-Version: 13\r\n\r\n"
_AGREEING = b"HTTP/1.1 101 Switching Protocols\r\n" + _UPGRADE + b"\r\n"


def ndn_tools_dissector():
    places = [f"{each}/share/ndn-dissect-wireshark/ndn.lua" for each in ("/usr", "/usr/local", "/opt/local")]
    for place in filter(None, [os.environ.get("NDNAPP_TEST_NDN_LUA"), *places]):
        if Path(place).exists():
            return Path(place)
    pytest.skip("THE TWO DISSECTORS WERE NOT TESTED TOGETHER: install ndn-tools, or set NDNAPP_TEST_NDN_LUA")


class Capture:
    """Frames between hosts that are known by name. Each host gets an address of its own."""

    def __init__(self):
        self.frames, self.ways = [], []
        self._hosts, self._sent = {}, Counter()

    def _host(self, name):
        return self._hosts.setdefault(name, len(self._hosts) + 1).to_bytes(2, "big")

    def ethernet(self, source, target, payload, kind=0x8624):
        addresses = b"".join(b"\x02\0\0\0" + self._host(each) for each in (target, source))
        self.frames.append(addresses + kind.to_bytes(2, "big") + payload)
        self.ways.append((source, target))

    def _ip(self, source, target, protocol, payload):
        header = struct.pack(">BBHIBBH", 0x45, 0, 20 + len(payload), 0, 64, protocol, 0)
        addresses = b"".join(b"\x7f\x01" + self._host(each) for each in (source, target))
        self.ethernet(source, target, header + addresses + payload, 0x0800)

    def udp(self, source, target, wire, port=6363):
        self._ip(source, target, 17, struct.pack(">HHHH", port, port, 8 + len(wire), 0) + wire)

    def tcp(self, source, target, data, port=6363, segment=1000):
        ports = (50_000, port) if source < target else (port, 50_000)
        for start in range(0, len(data), segment):
            numbers = self._sent[source, target], self._sent[target, source]
            header = struct.pack(">HHIIBBHI", *ports, *numbers, 0x50, 0x18, 65535, 0)
            self._ip(source, target, 6, header + data[start : start + segment])
            self._sent[source, target] += len(data[start : start + segment])

    def websocket(self, source, target, wire):
        client, server = sorted((source, target))
        if not self._sent[client, server]:
            self.tcp(client, server, _ASKING, 9696)
            self.tcp(server, client, _AGREEING, 9696)
        mask, masked = (b"mask", 0x80) if source == client else (b"", 0)
        length = struct.pack(">BH", masked | 126, len(wire)) if len(wire) > 125 else [masked | len(wire)]
        payload = bytes(a ^ b for a, b in zip(wire, itertools.cycle(mask or b"\0")))
        self.tcp(source, target, b"\x82" + bytes(length) + mask + payload, 9696)

    def to_bytes(self):
        records = (
            struct.pack("<IIII", 0, n, len(each), len(each)) + each for n, each in enumerate(self.frames)
        )
        return struct.pack("<IHHQII", 0xA1B2C3D4, 2, 4, 0, 65535, 1) + b"".join(records)


def tshark(capture, folder, *options, scripts=(DISSECTOR,)):
    (path := folder / "capture.pcap").write_bytes(capture.to_bytes())
    done = subprocess.run(
        ["tshark", "-n", "-r", path, *(f"-Xlua_script:{each}" for each in scripts), *options],
        env={**os.environ, "HOME": str(folder), "XDG_CONFIG_HOME": str(folder)},  # Nobody's own plugins.
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0 and "Lua" not in done.stderr, done.stderr
    return done.stdout


def dissect(capture, folder, fields, *options, scripts=(DISSECTOR,)):
    """For each frame: its `way`, its `info`, and a list of the values of each field. "ndnapp." is left off."""
    full = {each: each if each.startswith(("ndn.", "_ws.")) else f"ndnapp.{each}" for each in fields.split()}
    asked = (f"-e{each}" for each in ("frame.number", "_ws.col.Info", "_ws.expert.message", *full.values()))
    rows = []
    for each in json.loads(tshark(capture, folder, "-Tjson", *asked, *options, scripts=scripts)):
        layers = {name.lower(): values for name, values in each["_source"]["layers"].items()}
        errors = [said for said in layers.get("_ws.expert.message", ()) if "Lua Error" in said]
        # ndn.lua reads sealed bytes as TLV, and now and then fails on them, even when it is loaded alone.
        assert all("ndn.lua:" in said for said in errors), layers
        number = int(layers["frame.number"][0])
        row = {"number": number, "way": capture.ways[number - 1], "info": layers.get("_ws.col.info", [""])[0]}
        rows.append(row | {short: layers.get(name, []) for short, name in full.items()})
    return rows
