"""How to serve pages. It is apart from the server, which is slow to import."""

from pathlib import Path
from typing import NamedTuple


class WebOptions(NamedTuple):
    host: str = "127.0.0.1"
    port: int | None = 0  # With none it opens no socket, and its owner calls its routes.
    tls: Path | None = None
    names: tuple[str, ...] = ()  # By which it may be asked for, besides addresses and localhost.
    tiles: Path | None = None
    map: Path | None = None
    probe_port: int | None = None  # For phones' captive-portal probes alone.
