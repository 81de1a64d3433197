"""A command that is given a file of a running town uses that town's embedded forwarder."""

import os
import socket
from pathlib import Path

import click

_VARIABLE = "NDN_CLIENT_TRANSPORT"


def _is_listening(path: Path) -> bool:
    """A socket may be left from a run that was killed."""
    with socket.socket(socket.AF_UNIX) as probe:
        try:
            return probe.connect_ex(str(path)) == 0
        except OSError:
            return False


def find_forwarder(context: click.Context, _: click.Parameter, file: Path | None) -> Path | None:
    if file and not os.environ.get(_VARIABLE):
        for folder in file.absolute().parents[:3]:  # As deep as bundles/119/Misaki.bundle.
            if os.path.isfile(folder / "town.toml") and _is_listening(folder / "ndn.sock"):
                os.environ[_VARIABLE] = f"unix://{folder}/ndn.sock"
                context.call_on_close(lambda: os.environ.pop(_VARIABLE, None))
                break
    return file
