"""Every refusal has a code, and every code has words."""

import asyncio
import random
import re
from contextlib import suppress

import aiohttp
import msgspec
import pytest

from ndnapp.base.errors import InputError, NdnappError
from ndnapp.base.typed import request_type
from ndnapp.responder import control
from ndnapp.testbed.demo.showcase import Showcase
from ndnapp.web.options import WebOptions
from ndnapp.web.server import PAGES, Route, WebServer
from tests.support import ROOT, eventually
from tests.web.test_guards import post, signed_in


def test_every_code_has_words():
    """Another test holds that all words have Japanese ones."""
    sources = [*PAGES.parent.parent.rglob("*.py"), *PAGES.glob("responder/*.js")]
    named = re.compile(r'(?:\bcode ?= ?|\brefusal\()"(\w+)"')
    codes = {code for each in sources for code in named.findall(each.read_text())}
    worded = set(re.findall(r'(?m)^  ([a-z_]+):\s+t\("', (PAGES / "common/errors.js").read_text()))
    assert len(codes) > 50
    assert codes == worded


def test_a_translation_keeps_its_placeholders():
    pairs = re.findall(r'(?m)^  "(.+)":\s+"(.+)",$', (PAGES / "common/japanese.js").read_text())
    assert len(pairs) > 200
    for english, japanese in pairs:
        assert set(re.findall(r"\{\w+\}", english)) == set(re.findall(r"\{\w+\}", japanese))


def test_the_staff_s_pages_use_no_jargon():
    jargon = re.compile(r"(?i)\b(node|ledger|ratif\w+|revoked|IP|HTTPS|bundle|signcrypt\w*|epoch)\b")
    for folder in ("common", "responder", "commander", "dispatcher"):
        for path in PAGES.glob(f"{folder}/*.js"):
            assert not list(filter(jargon.search, re.findall(r'\bt\(\s*"([^"]+)"', path.read_text())))


async def test_a_refusal_has_its_code_and_values_beside_the_english():
    async with Showcase("embedded") as showcase, aiohttp.ClientSession() as http:
        address = showcase.servers["medic-1"].address
        token = await signed_in(http, showcase.link("medic-1"))
        for route, fields, code, values in (
            (
                "ratify",
                {"at": [35, 135], "incident": showcase.crew.do("chief", "show")["id"]},
                "too_far",
                ["distance"],
            ),
            ("send", {"text": "火" * 400}, "too_long", []),
            ("locate", {"text": "behind the station"}, "bad_place", []),
            (
                "assess",
                {"protocol": "start", "answers": {"rr": 400}},
                "answer_out_of_range",
                ["least", "most"],
            ),
            ("assess", {"protocol": "guess", "answers": {}}, "invalid", []),
            ("close", {}, "wrong_role", []),
        ):
            _, refusal = await post(http, address, route, token, json=fields)
            assert (refusal["code"], list(refusal["values"])) == (code, values) and refusal["error"]


@pytest.mark.parametrize(
    "fault", [KeyError("Flat 12"), OSError(24, "Too many open files"), ValueError()], ids=repr
)
async def test_a_server_s_own_fault_is_a_500_that_is_logged_and_counted(fault, caplog):
    def fail(_):
        raise fault

    async with WebServer(WebOptions(), {"/": "portal"}, None) as server, aiohttp.ClientSession() as http:
        server.routes["fail"] = Route(fail)
        status, refusal = await post(http, server.address, "fail")
    assert (status, refusal["code"], server.counters["server_faults"]) == (500, "server_fault", 1)
    assert f"fail failed with {type(fault).__name__} in fail" in caplog.text and "Flat 12" not in caplog.text


@pytest.mark.slow
async def test_nonsense_of_the_right_shape_is_never_taken_for_a_fault_of_the_server():
    rng = random.Random(1)
    odd = [
        "",
        "x",
        "=",
        "AAAA",
        "\ud800",
        "\0",
        "9" * 30,
        -1,
        0,
        1,
        10**30,
        1.5,
        True,
        [],
        ["x"],
        [1],
        [1, 2],
        {},
    ]
    odd += [{"x": "y"}, {"lat": "x", "lon": 1}, {"lat": 1}, [[]], [{}], [34.49, 135.31]]

    def fitting(hint):
        options = [each for each in odd if fits(each, hint)]
        return rng.choice(options) if options else None

    def fits(value, hint):
        with suppress(msgspec.ValidationError, UnicodeError):
            return msgspec.convert(value, hint) is not None

    async with Showcase("embedded") as showcase, aiohttp.ClientSession() as http:
        faults = set()
        await post(
            http,
            showcase.servers["caller"].address,
            "call",
            "a" * 64,
            json={"kind": "", "typed": "34.49,135.31"},
        )
        await eventually(showcase.bed.stores["Misaki"].calls)
        for who in ("caller", "Misaki", "chief"):
            server = showcase.servers[who]
            token = await signed_in(http, showcase.link(who)) if server.sign_ins else "a" * 64
            for name, route in sorted(server.routes.items(), key=lambda each: each[0] == "close"):
                declared = msgspec.structs.fields(request_type(route.run))
                for _ in range(min(8 * len(declared), 40)):
                    fields = {f.name: fitting(f.type) for f in declared if f.required or rng.random() < 0.3}
                    status, refusal = await post(http, server.address, name, token, json=fields)
                    if status == 500:
                        faults.add(f"{who} {name} {fields!a} {refusal['error']}")
        assert not faults, "\n".join(sorted(faults))


async def test_the_control_socket_is_beside_the_database_and_carries_codes(tmp_path):
    async def refuse(command, _):
        raise InputError("no", code="too_far", distance=5) if command == "ratify" else KeyError(command)

    bundle, database = ROOT / "tests/fixtures/0.2.0/ben.bundle", tmp_path / ("deep" * 40) / "ben.db"
    database.parent.mkdir()
    database.touch()
    async with control.serving(bundle, database, refuse):
        (beside,) = (each for each in database.parent.iterdir() if each.is_socket())
        assert beside.stat().st_mode & 0o777 == 0o600
        for command, expected in (("ratify", ("too_far", {"distance": 5})), ("bug", ("server_fault", {}))):
            with pytest.raises(NdnappError) as raised:
                await asyncio.to_thread(control.ask_responder, bundle, database, command, {})
            assert (raised.value.code, raised.value.values) == expected
