"""Answers by which a phone that joins the Wi-Fi is led to the caller's page."""

from collections.abc import Callable

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

_PROBES = {
    *("/generate_204", "/gen_204"),  # Android and Chrome
    *("/hotspot-detect.html", "/library/test/success.html"),  # Apple
    *("/connecttest.txt", "/ncsi.txt", "/redirect"),  # Windows
    *("/canonical.html", "/success.txt"),  # Firefox
}
_API = "/captive-portal"  # RFC 8908


def captive_answers(address: Callable[[str], str], *, has_no_page: bool = False) -> Middleware:
    """A probe names its maker's host, so these come before the check of Host. They tell only the page's address.

    `address` is given the address at which the phone reached us. A server that `has_no_page` also sends
    there a browser that asks it for any page.
    """

    @web.middleware
    async def answer(request: web.Request, handler: Handler) -> web.StreamResponse:
        wants_page = has_no_page and (request.path == "/" or "text/html" in request.headers.get("Accept", ""))
        if request.method not in ("GET", "HEAD") or not (wants_page or request.path in (*_PROBES, _API)):
            return await handler(request)
        page = f"{address((request.get_extra_info('sockname') or ('localhost',))[0])}/"
        if request.path != _API:
            raise web.HTTPFound(page)
        state = {"captive": True, "user-portal-url": page, "venue-info-url": page}
        return web.json_response(state, content_type="application/captive+json")

    return answer
