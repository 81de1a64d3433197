"""The pages' files, compressed, and with a validator so that a phone fetches each only once."""

import asyncio
import gzip
import hashlib
from contextlib import suppress
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from aiohttp import web
from aiohttp.typedefs import Handler

PAGES = Path(__file__).parent / "pages"
LEAFLET = Path(import_module("xstatic.pkg.leaflet").BASE_DIR)
# Not the system's table, which on Windows can call a script plain text.
_MEDIA_TYPES = {
    ".js": "text/javascript",
    ".mjs": "text/javascript",
    ".css": "text/css",
    ".html": "text/html",
    ".json": "application/json",
    ".wasm": "application/wasm",
    ".png": "image/png",
    ".svg": "image/svg+xml",
}


class Packed(NamedTuple):
    plain: bytes
    compressed: bytes
    digest: str


def pack(plain: bytes) -> Packed:
    return Packed(plain, gzip.compress(plain, mtime=0), hashlib.sha256(plain).hexdigest()[:32])


@lru_cache(maxsize=256)
def _pack(path: Path, *_version: int) -> Packed:
    return pack(path.read_bytes())


def packed(path: Path) -> Packed:
    status = path.stat()
    return _pack(path, status.st_mtime_ns, status.st_size)


async def send_file(path: Path, request: web.Request) -> web.Response:
    return send_packed(await asyncio.to_thread(packed, path), path.suffix, request)


def send_packed(file: Packed, suffix: str, request: web.Request) -> web.Response:
    headers = {"ETag": f'W/"{file.digest}"', "Vary": "Accept-Encoding"}
    if any(each.value == file.digest for each in request.if_none_match or ()):
        return web.Response(status=304, headers=headers)
    headers["Content-Type"] = _MEDIA_TYPES.get(suffix, "application/octet-stream")
    if "gzip" not in request.headers.get("Accept-Encoding", ""):
        return web.Response(body=file.plain, headers=headers)
    return web.Response(body=file.compressed, headers={**headers, "Content-Encoding": "gzip"})


def folder_handler(folder: Path) -> Handler:
    """For a route that ends in {name}."""
    root = folder.resolve()

    async def send(request: web.Request) -> web.Response:
        with suppress(OSError, ValueError):
            path = (root / request.match_info["name"]).resolve()
            if path.is_relative_to(root) and path.is_file():
                return await send_file(path, request)
        raise web.HTTPNotFound

    return send
