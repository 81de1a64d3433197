"""Running one of many NFDs on a machine, cut off from every real network."""

import shutil
import subprocess
from pathlib import Path

from ndnapp.base.errors import InputError

# The end of a configuration, as a template: any local program may send commands.
OPEN_TO_THIS_MACHINE = """\
authorizations {{
  authorize {{
    certfile any
    privileges {{
      faces
      fib
      cs
      strategy-choice
    }}
  }}
}}
rib {{
  localhost_security {{
    trust-anchor {{
      type any
    }}
  }}
}}
"""
# NFD has no setting for its bind address. With no listener and no multicast, its only sockets are
# the Unix one and those of the faces that we connect to loopback.
_CONFIGURATION = (
    """
log {{
  default_level WARN
}}
tables {{
  cs_max_packets 1024
}}
face_system {{
  unix {{
    path "{socket}"
  }}
  tcp {{
    listen no
    enable_v6 no
    port {port}
  }}
  udp {{
    listen no
    mcast no
    enable_v6 no
    port {port}
  }}
}}
"""
    + OPEN_TO_THIS_MACHINE
)

ENVIRONMENT = {"NDN_CLIENT_PIB": "pib-memory:", "NDN_CLIENT_TPM": "tpm-memory:"}


def _program() -> str:
    if not (program := shutil.which("nfd")):
        raise InputError("nfd is not on PATH; install NFD from its own packages, or use --forwarder embedded")
    return program


def nfd_version() -> str:
    return subprocess.run([_program(), "--version"], capture_output=True, text=True).stdout.strip()


def nfd_command(socket: Path, port: int) -> list[str | Path]:
    program = _program()
    configuration = socket.with_suffix(".conf")
    configuration.write_text(_CONFIGURATION.format(socket=socket, port=port))
    return [program, "--config", configuration]
