"""What every request must pass, and what every response carries."""

import ipaddress
import ssl
from collections.abc import Collection
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware
from cryptography import x509

from ndnapp.base.errors import InputError
from ndnapp.base.storage import read_bytes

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


def same_site_only(names: Collection[str]) -> Middleware:
    """A name must be one of ours, or a stranger's DNS could point it here. An address cannot be so turned."""

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            host = request.url.host or ""
        except ValueError:
            host = ""
        if host not in names and not is_address(host):
            raise web.HTTPMisdirectedRequest(text="This server does not answer to that name; see --web-name.")
        if (
            request.path.startswith("/api/")
            and request.headers.get("Origin") != f"{request.scheme}://{request.host}"
        ):
            raise web.HTTPForbidden(text="Only this server's own pages may use it.")
        return await handler(request)

    return guard


def load_tls(path: Path) -> tuple[ssl.SSLContext, list[str], float]:
    """With the names and addresses that the certificate is for, and when it expires."""
    pem = read_bytes(path, "the certificate", 1 << 20)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(path, password=b"")
        certificate = x509.load_pem_x509_certificate(pem)
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
    except (ssl.SSLError, ValueError, x509.ExtensionNotFound):
        raise InputError(f"{path} must hold a key and its certificate; see `ndnapp kgc https`") from None
    return context, [str(each.value) for each in names.value], certificate.not_valid_after_utc.timestamp()
