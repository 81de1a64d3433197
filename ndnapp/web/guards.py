"""What every request must pass, and what every response carries."""

import ipaddress
from collections.abc import Callable

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self' 'wasm-unsafe-eval'; style-src 'self'; "
    "connect-src 'self'; img-src 'self' blob: data:; media-src blob:; manifest-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Server": "ndnapp",
}


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    response.headers["Cache-Control"] = "no-store" if request.path.startswith("/api/") else "no-cache"


def is_address(host: str) -> bool:
    try:
        return ipaddress.ip_address(host) is not None
    except ValueError:
        return False


def is_loopback(address: str) -> bool:
    return is_address(address) and ipaddress.ip_address(address).is_loopback


def same_site_only(is_ours: Callable[[str], bool]) -> Middleware:
    """A name must be one of ours, or a stranger's DNS could point it here. An address cannot be so turned."""

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            host = request.url.host or ""
        except ValueError:
            host = ""
        if not is_ours(host) and not is_address(host):
            raise web.HTTPMisdirectedRequest(text="This server does not answer to that name; see --web-name.")
        if (
            request.path.startswith("/api/")
            and request.headers.get("Origin") != f"{request.scheme}://{request.host}"
        ):
            raise web.HTTPForbidden(text="Only this server's own pages may use it.")
        return await handler(request)

    return guard
