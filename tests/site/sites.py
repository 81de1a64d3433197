"""A hall that holds everyone's keys and a school that holds none, each with its pages, on a link that can be cut."""

import functools
import inspect
import shutil
import ssl
import tempfile
from contextlib import AsyncExitStack, closing
from pathlib import Path

import aiohttp

from ndnapp.base.tasks import Service
from ndnapp.kgc.centre import Centre, Recruit, Terms
from ndnapp.log.store import LogStore
from ndnapp.net.connection import Connection
from ndnapp.site.site import Site
from ndnapp.town.pages_certificate import own_certificate
from ndnapp.town.settings import Program, Settings, WiFi, settings_text
from ndnapp.town.staff_cards import STAFF_BUNDLE, issue_cards, take_new_staff
from ndnapp.web.options import WebOptions
from ndnapp.web.sign_ins import SignIns
from ndnapp.web.site import SiteServer
from tests.staff import SCENE
from tests.support import eventually, network_of

NAME = "sos.internal"
ROLES = {"chief": "commander", "deputy": "commander", "desk": "dispatcher", "doc": "doctor"}
ROLES |= dict.fromkeys(("ann", "ben", "佐藤"), "volunteer")


@functools.cache
def _made():
    keep = tempfile.TemporaryDirectory()
    with closing(Centre.create((folder := Path(keep.name)) / "kgc")) as centre:
        centre.enrol_staff([Recruit(name, role, "town") for name, role in ROLES.items()], Terms())
        take_new_staff(folder, centre)
        (folder / "pages.pem").write_bytes(own_certificate(centre, NAME, folder))
    settings = Settings([Program("desk", "keygen", "bundles/staff/desk.bundle")], wifi=WiFi())
    (folder / "town.toml").write_text(settings_text(settings))
    return keep, {each.name: each for each in issue_cards(folder, folder / "cards")}


def hall_folder(folder):
    """With everyone's card."""
    shutil.copytree(_made()[0].name, folder)
    return dict(_made()[1])


class Refused(Exception):
    pass


class Phone:
    """A phone's requests, without its page."""

    def __init__(self, town, site, is_private=True):
        self.town, self.site, self.is_private, self.token, self.sealed = town, site, is_private, "", None

    async def __call__(self, route, **fields):
        port = self.town.servers[self.site].address.rpartition(":")[2]
        scheme = "https" if self.is_private else "http"
        headers = {
            "Host": f"{NAME}:{port}",
            "Origin": f"{scheme}://{NAME}:{port}",
            "Authorization": f"Bearer {self.token}",
        }
        tls = {"ssl": self.town.trust, "server_hostname": NAME} if self.is_private else {}
        async with self.town.http.post(
            f"{scheme}://127.0.0.1:{port}/api/{route}", json=fields, headers=headers, **tls
        ) as response:
            result = await response.json()
        if not response.ok:
            raise Refused(result["code"])
        if "token" in result:
            self.token, self.sealed = result["token"], result.get("pass")
        return result

    async def walk_to(self, site):
        self.site = site
        return await self("resume", sealed=self.sealed)

    async def texts(self):
        return [each["text"] for each in (await self("messages"))["messages"]]


class TwoSites(Service):
    def __init__(self, forwarder, folder):
        super().__init__()
        self._forwarder, self.folders = forwarder, {"Hall": folder / "hall", "School": folder / "school"}
        self.cards, self.sites, self.servers, self._running = hall_folder(folder / "hall"), {}, {}, {}
        (folder / "school" / STAFF_BUNDLE).parent.mkdir(parents=True)
        shutil.copy(folder / "hall" / STAFF_BUNDLE, folder / "school" / STAFF_BUNDLE)
        self.trust = ssl.create_default_context(cafile=folder / "hall/authority.crt")

    async def _start(self):
        self.network = await self._cleanup.enter_async_context(network_of(self._forwarder, "hall:school"))
        self.http = await self._cleanup.enter_async_context(aiohttp.ClientSession())
        for name in self.folders:
            await self.start(name)
            self._cleanup.push_async_callback(lambda name=name: self._running[name].aclose())
        await eventually(lambda: len(self.kit("chief").device.ledger.staff) == len(self.cards))

    async def start(self, name):
        """Or start it again."""
        port = 0
        if name in self._running:
            port = int(self.servers[name].address.rpartition(":")[2])
            await self._running[name].aclose()
        stack = self._running[name] = AsyncExitStack()
        bundle = self.folders[name] / STAFF_BUNDLE
        store = stack.enter_context(closing(LogStore(bundle.with_suffix(".db"))))
        connection = await stack.enter_async_context(Connection(self.network.transport(name.lower())))
        self.sites[name] = await stack.enter_async_context(Site(connection, name, bundle, store))
        options = WebOptions(port=port, tls=self.folders["Hall"] / "pages.pem", names=(NAME,))
        sign_ins = stack.enter_context(closing(SignIns(None)))
        self.servers[name] = await stack.enter_async_context(SiteServer(options, sign_ins, self.sites[name]))

    def cut(self):
        self.network.link("hall", "school").up = False

    def mend(self):
        self.network.link("hall", "school").up = True
        for each in self.sites.values():
            each.members._uplink.replication.hurry()

    def agree(self):
        hall, school = (each.logs.graph.entries.keys() for each in self.sites.values())
        return hall == school

    def kit(self, name):
        return self.sites["Hall"].members.kit(self.sites["Hall"].held[name])

    def open_incident(self, *staff):
        found = self.kit("chief").run(
            "open", {"at": SCENE, "kind": "earthquake", "risk": 3, "radius_m": 300}
        )["id"]
        self.kit("chief").run("assign", {"staff": list(staff), "incident": found})
        return found

    async def phone(self, name, site="School"):
        await (phone := Phone(self, site))(
            "present_card", code=self.cards[name].code, pin=self.cards[name].pin
        )
        return phone


def at_two_sites(test):
    async def run(tmp_path, monkeypatch):
        async with TwoSites("embedded", tmp_path) as town:
            await test(town, *[monkeypatch] * ("monkeypatch" in inspect.signature(test).parameters))

    run.__name__ = test.__name__
    return run
