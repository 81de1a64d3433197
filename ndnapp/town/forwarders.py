"""Where a town's forwarder is."""

import os
import tempfile
from contextlib import ExitStack
from pathlib import Path

from ndnapp.base import sealing
from ndnapp.base.storage import why_unwritable
from ndnapp.net.transport import Transport, configured_transport
from ndnapp.town.settings import Settings

_SOCKET, _MOST_SOCKET_PATH_BYTES = "ndn.sock", 100


def asked_for(settings: Settings) -> str:
    return settings.forwarder or os.environ.get("NDN_CLIENT_TRANSPORT", "")


def _mark(folder: Path) -> str:
    return f"ndnapp-{sealing.digest('town', bytes(folder.resolve())).hex()[:12]}-"


def embedded_socket(folder: Path, stack: ExitStack) -> Path:
    """In the folder, unless no socket can be there."""
    if len(bytes(folder / _SOCKET)) < _MOST_SOCKET_PATH_BYTES and not why_unwritable(folder):
        return folder / _SOCKET
    return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=_mark(folder))), _SOCKET)


def likely_transports(folder: Path, settings: Settings) -> list[str]:
    sockets = [folder.resolve() / _SOCKET, *Path(tempfile.gettempdir()).glob(f"{_mark(folder)}*/{_SOCKET}")]
    embedded = [f"unix://{each}" for each in sockets if os.path.exists(each)]
    return [*embedded, Transport(asked_for(settings) or configured_transport()).uri]
