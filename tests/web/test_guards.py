"""The servers, with no browser."""

import asyncio
import re
import ssl
import time

import aiohttp
import pytest

from ndnapp.base.errors import InputError
from ndnapp.chat.presence import STATES
from ndnapp.credentials.roles import ROLES
from ndnapp.emulator.processes import NDNAPP
from ndnapp.kgc import web_authority
from ndnapp.ledger.incident import KINDS
from ndnapp.testbed.demo.showcase import Showcase
from ndnapp.triage.answers import QUESTIONS
from ndnapp.triage.rules import RULES, RULES_FILE
from ndnapp.triage.vocabulary import CATEGORIES, STAGES
from ndnapp.web.server import PAGES
from ndnapp.web.sign_ins import SignIns
from tests.support import bed_of, eventually, ndnapp, site


async def post(http, address, name, token="", headers=None, **options):
    headers = {"Origin": address, "Authorization": f"Bearer {token}", **(headers or {})}
    async with http.post(f"{address}/api/{name}", headers=headers, **(options or {"json": {}})) as response:
        return response.status, await (
            response.json() if "json" in response.content_type else response.text()
        )


async def signed_in(http, link):
    address, token = re.fullmatch(r"(.*//[^/]+)/\w*#sign-in=(.*)", link).groups()
    return (await post(http, address, "sign_in", token))[1].get("token")


async def test_each_staff_route_refuses_a_stranger_and_the_wrong_role():
    of_commanders = {
        "open",
        "assign",
        "remove",
        "update",
        "close",
        "keep",
        "split",
        "reopen",
        "reassign",
        "place_post",
        "close_post",
        "use_map",
        "set_hospital",
        "close_hospital",
        "begin_exercise",
        "end_exercise",
        "situation_report",
        "overview",
        "plan",
    }
    async with Showcase("embedded") as showcase, aiohttp.ClientSession() as http:
        elsewhere = await signed_in(http, showcase.link("East"))
        cases = [
            (
                "Misaki",
                True,
                lambda name: (
                    name in ("state", "changes", "find", "area", "conversation", "photo", "search")
                    or name in ("warnings", "warning_area", "ready_warnings", "sites")
                ),
            ),
            ("chief", True, lambda name: name in ("overview", "plan", "search", "situation_report")),
            ("medic-1", False, lambda name: name not in of_commanders),
        ]
        for who, view_only, is_allowed in cases:
            server, link = showcase.servers[who], showcase.link(who, view_only=view_only)
            unspent, token = showcase.link(who).split("=")[1], await signed_in(http, link)
            assert await signed_in(http, link) is None
            for name in server.routes:
                for stranger in ("", "guess", elsewhere, unspent):
                    assert (await post(http, server.address, name, stranger))[0] == 401, (who, name)
                status, _ = await post(http, server.address, name, token)
                assert status in ((200, 400) if is_allowed(name) else (403,)), (who, name)
            for given, expected in ((token, "changed"), (elsewhere, 4401)):
                async with http.ws_connect(f"{server.address}/api/feed", origin=server.address) as socket:
                    await socket.send_str(given)
                    assert (await socket.receive()).data == expected
            await post(http, server.address, "sign_out", token)
            assert (await post(http, server.address, "state", token))[0] == 401


@pytest.mark.slow
async def test_other_sites_large_uploads_and_nonsense_are_refused():
    async with Showcase("embedded") as showcase, aiohttp.ClientSession() as http:
        address, token = showcase.servers["chief"].address, await signed_in(http, showcase.link("chief"))
        assert address.startswith("http://127.0.0.1:")
        for origin in ("http://other.example", "null", "http://127.0.0.1:1", ""):
            assert (await post(http, address, "close", token, {"Origin": origin}))[0] == 403
            with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
                await http.ws_connect(f"{address}/api/feed", origin=origin)
        rebound = {"Host": "other.example", "Origin": "http://other.example"}
        assert (await post(http, address, "close", token, rebound))[0] == 421
        assert (await post(http, address, "here", token, json={"state": "x" * 40_000}))[0] == 413
        for body in (
            b"[",
            b"[]",
            b"[" * 9000,
            b'{"at": "x"}',
            b'{"at": [1e999, 0]}',
            b'{"state": "x"}',
            b'{"y": 1}',
        ):
            assert (await post(http, address, "here", token, data=body))[0] == 400, body[:20]
        assert showcase.crew.do("chief", "show")["state"] == "created"
        async with http.get(address) as page:
            assert (
                "default-src 'none'" in (policy := page.headers["Content-Security-Policy"])
                and "unsafe" not in policy.replace("'wasm-unsafe-eval'", "")  # Pairings are WebAssembly.
            )

        address, ours, theirs = showcase.servers["caller"].address, "a" * 64, "b" * 64
        for _ in range(2):
            await post(
                http, address, "call", ours, json={"kind": "fire", "text": "secret", "typed": "34.49,135.31"}
            )
        await eventually(lambda: showcase.bed.stores["Misaki"].calls())
        assert (await post(http, address, "state", theirs))[1]["call"] is None
        assert (await post(http, address, "state", ours))[1]["call"]["text"] == "secret"
        assert len(showcase.bed.stores["Misaki"].calls()) == 1


def test_links_and_sign_ins_expire_and_can_be_revoked(monkeypatch):
    sign_ins, now = SignIns(None), time.time()
    sign_ins.announce("http://localhost/", "dispatcher")
    stale, *links = (sign_ins.new_link(name).split("=")[1] for name in ("a", "a", "b"))
    first, second = map(sign_ins.redeem, links)
    sign_ins.end_all("b")
    monkeypatch.setattr(time, "time", lambda: now + 16 * 60)
    assert (sign_ins.redeem(stale), sign_ins.person(first), sign_ins.person(second)) == (
        None,
        ("a", "dispatcher", ""),
        None,
    )
    monkeypatch.setattr(time, "time", lambda: now + 8 * 86_400)
    assert sign_ins.person(first) is None


@pytest.mark.slow
async def test_the_commands_serve_https_under_the_deployment_s_authority():
    async with bed_of("embedded", "r", {"A": site("r")}) as bed:
        folder = bed.centre.folder

        async def run(*arguments):
            return (
                await asyncio.to_thread(ndnapp, *arguments, env={"NDNAPP_KGC": str(folder)})
            ).stdout.strip()

        await run("kgc", "https", "127.0.0.1")
        await run("kgc", "enrol", "--staff", "chief", "--role", "commander")
        await run("kgc", "enrol", "--node", "kiosk")
        staff = folder / "bundles/staff/chief.bundle"
        web = ["--web", "0", "--web-tls", folder / "https/127.0.0.1.pem"]
        bundles = {"office": bed.office_bundle("A"), "responder": staff, "node": bed.node_bundle("kiosk")}
        logs = {
            name: bed.network.launch("r", [*NDNAPP, name, "--bundle", path, *web]).log
            for name, path in bundles.items()
        }
        await eventually(lambda: all("serving https://" in each.read_text() for each in logs.values()), 60)
        addresses = {name: re.search(r"https://[\d.:]+", each.read_text())[0] for name, each in logs.items()}
        context = ssl.create_default_context(cafile=folder / "authority.crt")
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(ssl=context)) as http:
            for name, role in (("office", "dispatcher"), ("responder", "commander")):
                token = await signed_in(http, await run("sign-in", "desk", "--bundle", bundles[name]))
                assert (await post(http, addresses[name], "state", token))[1]["role"] == role
            assert (await post(http, addresses["node"], "state", "c" * 64))[1]["services"] == ["119"]
        for host in ("bank.example", "8.8.8.8", "../x.local"):
            with pytest.raises(InputError, match="private address"):
                web_authority.certify_server(bed.centre.web_authority(), [host], 1)


def test_every_word_has_a_japanese_one():
    japanese = (PAGES / "common/japanese.js").read_text()
    # What only the caller's page shows may be in its own file, which test_languages.py checks.
    shared = [path for path in PAGES.glob("*/*.js") if path.parent.name != "caller"]
    marked = re.compile(r'\b(?:t|phrase)\(\s*"([^"]+)"')
    english = {each for path in shared for each in marked.findall(path.read_text())}
    terms = [*CATEGORIES, *STAGES, *ROLES, *KINDS, *STATES, *QUESTIONS["avpu"].choices]
    english |= {each.capitalize().replace("_", " ") for each in terms} | {
        each.text for each in QUESTIONS.values()
    }
    english |= set(re.findall(r'"(?:text|edition|blind_spot)": "([^"]+)"', RULES_FILE.read_text()))
    english |= {text for each in RULES["protocols"].values() for text in each.get("wording", {}).values()}
    assert len(english) > 200
    assert not {each for each in english if f'  "{each}":' not in japanese and f"  {each}:" not in japanese}


@pytest.mark.slow
async def test_the_served_demo_links_to_four_pages_that_are_signed_in_and_busy():
    demo = await asyncio.create_subprocess_exec(*NDNAPP, "demo", "--serve", stdout=asyncio.subprocess.PIPE)
    try:
        address, key = (await demo.stdout.readline()).decode().split()[1].split("/#")
        async with aiohttp.ClientSession() as http:
            assert (await post(http, address, "links", "guess"))[0] == 400
            links = (await post(http, address, "links", key))[1]
            assert list(links) == ["caller", "dispatcher", "responder", "commander"]
            chief = links["commander"].split("/commander")[0]
            token = await signed_in(http, links["commander"])
            while (await post(http, chief, "overview", token))[1]["counts"]["total"] < 30:
                await asyncio.sleep(0.2)
    finally:
        demo.terminate()
    assert await demo.wait() == 0
