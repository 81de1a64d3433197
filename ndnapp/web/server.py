"""A server of pages: files, commands as POST /api/NAME, and a socket that says when to ask again.

A page proves who it is with a bearer token, not a cookie. So no other site can make it act, and no other
server on the same host is sent its token.
"""

import asyncio
import inspect
import json
import logging
import os
import socket
import sqlite3
import ssl
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.http import HttpProcessingError

from ndnapp.base import clock
from ndnapp.base.errors import InputError, NdnappError, ServerFault
from ndnapp.base.tasks import Service
from ndnapp.base.troubles import Trouble, trouble
from ndnapp.base.typed import checked_request
from ndnapp.credentials.standing import NOTICE_SECONDS
from ndnapp.maps.map_file import open_map
from ndnapp.web.address_index import AddressIndex
from ndnapp.web.captive import captive_answers
from ndnapp.web.certificate import ServerCertificate
from ndnapp.web.doorway import Doorway
from ndnapp.web.feeds import Feeds
from ndnapp.web.files import LEAFLET, PAGES, folder_handler
from ndnapp.web.guards import add_headers, is_loopback, same_site_only
from ndnapp.web.installing import installing_routes, shell_of
from ndnapp.web.options import WebOptions
from ndnapp.web.sign_ins import Person, SignIns
from ndnapp.web.tiles import Tiles, open_tiles

log = logging.getLogger(__name__)
_IDLE_SECONDS, _UPLOAD_SECONDS, _LISTEN_AGAIN_SECONDS = 75, 120, 2


class Visitor(NamedTuple):
    token: str
    address: str
    name: str = ""
    role: str = ""
    member: str = ""
    is_private: bool = False  # Nobody else on the network can read what it sends.
    host: str = ""  # By which it asked for us.


class Route(NamedTuple):
    run: Callable[..., object]  # Given the visitor, then the fields that its signature declares.
    roles: Collection[str] = ()  # On a server with sign-ins, only these may use it.
    max_bytes: int = 32_000
    is_open: bool = False  # Also to those who are not signed in.


def upload_bytes(limit: int) -> int:
    """The size of a request that carries so many bytes in base 64."""
    return limit * 4 // 3 + 32_000


def _refusal(status: int, reason: str, code: str, values: Mapping[str, object] | None = None) -> web.Response:
    return web.json_response({"error": reason, "code": code, "values": values or {}}, status=status)


async def _moved_file(request: web.Request) -> web.Response:
    """Release 0.1.0 served every page's files from one folder."""
    found = next(PAGES.glob(f"*/{request.match_info['file']}"), None)
    raise web.HTTPFound(f"/pages/{found.parent.name}/{found.name}") if found else web.HTTPNotFound()


class WebServer(Service):
    takes_plain_http = False  # On the same port as HTTPS, for phones that do not trust its certificate.

    def __init__(
        self,
        options: WebOptions,
        pages: Mapping[str, str],
        sign_ins: SignIns | None,
        counters: Counter[str] | None = None,
    ) -> None:
        """`pages` gives each path's script. With no `sign_ins`, anyone may use every route."""
        super().__init__(counters)
        self.options, self.sign_ins, self._pages = options, sign_ins, pages
        self.routes: dict[str, Route] = {}
        self._doorway = Doorway(self.counters)
        self.feeds = Feeds(self._doorway, self._person)
        self._unbound: dict[int, str] = {}  # Why each such port cannot be had.
        self._certificate: ServerCertificate | None = None
        self._names: list[str] = []
        self._tiles: Tiles | None = None
        self.map = open_map(options.map) if options.map else None
        self.address = ""

    async def _start(self) -> None:
        if (options := self.options).port is None:
            return
        self._certificate = certificate = ServerCertificate(options.tls) if options.tls else None
        context = certificate.context if certificate else None
        if certificate:
            self._tasks.keep_running(certificate.keep_fresh)
        certified = [each for each in (certificate.names if certificate else ()) if "*" not in each]
        self._names = names = [each.lower() for each in (*options.names, *certified)]
        self._tiles = open_tiles(options.tiles, self.map, self._cleanup.enter_context(ExitStack()))
        is_public = self._pages["/"] == "caller"
        answers = partial(captive_answers, self.strangers_address)
        captive, of_probes = ([answers()], [answers(has_no_page=True)]) if is_public else ([], [])
        app = web.Application(middlewares=[*captive, same_site_only(self._answers_to)])
        app.add_routes(web.get(path, self._page) for path in self._pages)
        app.add_routes(installing_routes(self._pages))
        app.router.add_get("/pages/{name:.+}", folder_handler(PAGES))
        app.router.add_get(r"/static/{file:\w+\.\w+}", _moved_file)
        app.router.add_get("/leaflet/{name:.+}", folder_handler(LEAFLET))
        app.router.add_get("/tiles.json", self._describe_tiles)
        app.router.add_get(r"/tiles/{z:[0-2]?[0-9]}/{x:[0-9]{1,9}}/{y:[0-9]{1,9}}", self._tile)
        if is_public:
            app.router.add_get("/addresses.json", AddressIndex(self.map).send)
        app.router.add_get("/api/feed", self.feeds.serve)
        app.router.add_post("/api/{name}", self._command)
        probes = await self._protocol_of(web.Application(middlewares=of_probes))
        protocol = await self._protocol_of(app)
        await self._cleanup.enter_async_context(self._doorway)
        host = next(iter(names), "localhost" if options.host in ("0.0.0.0", "::") else options.host)
        origin = f"http{'s' * bool(context)}://{f'[{host}]' if ':' in host else host}"

        def announce(port: int) -> None:
            hint = "; `ndnapp sign-in` gives a link" if self.sign_ins else ""
            log.info("serving %s:%d/%s", origin, port, hint)

        self.address = f"{origin}:{self._listen(options.port, protocol, context, announce)}"
        if not context and options.host not in ("127.0.0.1", "::1", "localhost"):
            log.warning("without --web-tls, anyone on this network can read and change what the pages carry")
        if options.probe_port is not None:  # Probes come by plain HTTP, whatever the page is served by.
            self.probe_port = self._listen(options.probe_port, probes, None, lambda _: None)

    def _answers_to(self, host: str) -> bool:
        is_named = host in ("localhost", self.options.host.lower(), *self._names)
        return is_named or bool(self._certificate and self._certificate.covers(host))

    def strangers_address(self, reached_at: str) -> str:
        """Where a phone that has installed nothing of ours meets no warning. With no name, it is `reached_at`."""
        page, certificate = urlsplit(self.address), self._certificate
        host = next(iter(self._names), reached_at)
        is_trusted = certificate and certificate.is_public and certificate.covers(host)
        scheme = "https" if is_trusted else "http"
        return f"{scheme}://{f'[{host}]' if ':' in host else host}:{page.port}"

    async def _protocol_of(self, app: web.Application) -> Callable[[], asyncio.Protocol]:
        app.on_response_prepare.append(add_headers)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2, keepalive_timeout=_IDLE_SECONDS)
        await runner.setup()
        self._cleanup.push_async_callback(runner.cleanup)
        assert runner.server
        return runner.server

    def _listen(
        self,
        port: int,
        protocol: Callable[[], asyncio.Protocol],
        tls: ssl.SSLContext | None,
        then: Callable[[int], None],
    ) -> int:
        """A port that cannot be had must not stop calls. It is asked for until it can."""
        host = self.options.host

        def attempt() -> int | None:
            try:
                then(
                    bound := self._doorway.listen(host, port, protocol, tls, plain_too=self.takes_plain_http)
                )
            except (OSError, UnicodeError) as error:
                if not port or not isinstance(error, OSError) or isinstance(error, socket.gaierror):
                    raise InputError(f"cannot serve pages at {host}:{port}: {error}") from None
                self._unbound[port] = os.strerror(error.errno or 0)
                return None
            self._unbound.pop(port, None)
            return bound

        async def keep_asking() -> None:
            while port in self._unbound:
                await asyncio.sleep(_LISTEN_AGAIN_SECONDS)
                attempt()

        if (bound := attempt()) is None:
            self._tasks.keep_running(keep_asking)
        return bound or port

    def troubles(self) -> Iterator[Trouble]:
        for port, cause in self._unbound.items():
            mend = (
                "a port below 1024 needs CAP_NET_BIND_SERVICE"
                if "denied" in cause
                else "free it, or choose another"
            )
            yield trouble("pages", f"cannot serve pages at {self.options.host}:{port}: {cause}; {mend}")
        if self._certificate and (end := self._certificate.expires_at) < clock.now() + NOTICE_SECONDS:
            day = clock.day_of(end)
            mend = "`ndnapp kgc renew` or `kgc https` makes a new one"
            yield trouble("pages", f"browsers refuse {self.options.tls} after {day}; {mend}", day)

    def _on_sign_out(self, person: Person, token: str) -> None:
        """For a server on which people hold things."""

    def changed(self, token: str | None = None) -> None:
        """Have every page ask again, or only those with this token."""
        self.feeds.changed(token)

    async def _page(self, request: web.Request) -> web.Response:
        return web.Response(text=shell_of(self._pages[request.path]), content_type="text/html")

    async def _describe_tiles(self, _: web.Request) -> web.Response:
        return web.json_response(self._tiles and self._tiles.describe())

    async def _tile(self, request: web.Request) -> web.Response:
        place = (int(request.match_info[each]) for each in "zxy")
        return await self._tiles.response(*place) if self._tiles else web.Response(status=204)

    def _person(self, token: str) -> Person | None:
        return self.sign_ins.person(token) if self.sign_ins else Person("", "")

    async def _command(self, request: web.Request) -> web.Response:
        """A page gives up on a request that is refused with 4xx, so no fault of ours may look like that."""
        try:
            return await self._perform(request)
        except NdnappError as error:
            status = 400 if isinstance(error, InputError) else 500 if isinstance(error, ServerFault) else 503
            return _refusal(status, str(error), error.code, error.values)
        except sqlite3.Error as error:
            log.warning("the database failed a request: %s", error)
            return _refusal(503, str(error), code="storage_failed")
        except Exception as error:
            self.counters["server_faults"] += 1
            fault = ServerFault.logged(log, f"the request {request.match_info['name']}", error)
            return _refusal(500, str(fault), fault.code)

    async def _perform(self, request: web.Request) -> web.Response:
        name = request.match_info["name"]
        token = request.headers.get("Authorization", "").removeprefix("Bearer ")
        if self.sign_ins and name == "sign_in":
            signed_in = self.sign_ins.redeem(token)
            return (
                web.json_response({"token": signed_in})
                if signed_in
                else _refusal(401, "the link is spent", code="signed_out")
            )
        route, person = self.routes.get(name), self._person(token)
        is_open = bool(route and route.is_open)
        if not (person := person or (Person("", "") if is_open else None)):
            return _refusal(401, "sign in first", code="signed_out")
        if self.sign_ins and name == "sign_out":
            self.sign_ins.end(token)
            self._on_sign_out(person, token)
            return web.json_response({})
        if not route:
            return _refusal(404, "there is no such command", code="malformed")
        if self.sign_ins and not is_open and person.role not in route.roles:
            return _refusal(403, f"a {person.role} may not do that", code="wrong_role")
        if request.content_length is None or request.content_length > route.max_bytes:
            return _refusal(
                413, f"that is larger than the limit of {route.max_bytes * 3 // 4:,} bytes", code="too_large"
            )
        fields, address = await _read_json(request, request.content_length), request.remote or ""
        host = request.url.host or ""
        # A proxy on this machine also comes from loopback, but its visitors ask for another name.
        is_private = request.secure or (is_loopback(address) and (host == "localhost" or is_loopback(host)))
        visitor = Visitor(token, address, *person, is_private, host)
        return web.json_response(await self.perform(name, visitor, fields))

    async def perform(self, name: str, visitor: Visitor, fields: object) -> object:
        run = self.routes[name].run
        result = run(visitor, **checked_request(run, fields))
        return await result if inspect.isawaitable(result) else result


async def _read_json(request: web.Request, length: int) -> object:
    try:
        body = await asyncio.wait_for(request.content.readexactly(length), _UPLOAD_SECONDS)
    except (OSError, EOFError, HttpProcessingError, web.RequestPayloadError):
        raise NdnappError("the request did not arrive whole; send it again") from None
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        raise InputError("the request is malformed", code="malformed") from None
