"""A site as a service of systemd's. It runs where its folder is, as the folder's owner."""

import pwd
import shutil
import subprocess
import sys
from pathlib import Path

from ndnapp.base.errors import InputError, NdnappError
from ndnapp.base.locks import is_in_use
from ndnapp.base.storage import replace_file, write_atomically
from ndnapp.emulator.nfd import OPEN_TO_THIS_MACHINE
from ndnapp.town import access_point
from ndnapp.town.settings import FILE_NAME, Settings, change_setting, read_settings

UNITS, TOWN_UNIT, NFD_UNIT = Path("/etc/systemd/system"), "ndnapp-town", "ndnapp-nfd"
_NFD_SOCKET, _NFD_CONFIGURATION = "/run/nfd/nfd.sock", "nfd.conf"
# Root reads it, so it must not be where the site's own user can write.
WIFI_UNIT, _DNSMASQ = "ndnapp-wifi", Path("/etc/ndnapp/dnsmasq.conf")
_UNIT = """\
[Unit]
Description={description}
{relations}StartLimitIntervalSec=0

[Service]
User={user}
{lines}
Restart=always
RestartSec=1
LimitNOFILE=65536
NoNewPrivileges=yes
ProtectSystem=strict

[Install]
WantedBy=multi-user.target
"""
_NFD = (
    """\
; Written by `ndnapp town install`, from `listen` in town.toml.
log {{
  default_level WARN
}}
tables {{
  cs_max_packets 4096
}}
face_system {{
  unix {{
    path {socket}
  }}
  udp {{
    listen {listens}
    port {port}
    mcast no
    unicast_mtu 1400
  }}
  tcp {{
    listen {listens}
    port {port}
    ; A face from loopback could send commands, so every TCP face is remote.
    local {{
      blacklist {{
        *
      }}
    }}
  }}
}}
; Any program on this machine can send commands. Keep strangers off it.
"""
    + OPEN_TO_THIS_MACHINE
)


def quoted(path: Path | str) -> str:
    """As one word of a unit's line."""
    if not (text := str(path)).isprintable() or any(each in text for each in '"\\$'):
        raise InputError(f"a service cannot name {text!r}; use a path with no quotation mark, backslash or $")
    return '"' + text.replace("%", "%%") + '"'


def _nfd_configuration(settings: Settings) -> str:
    """NFD cannot keep to one address, so it listens only if the settings say everywhere."""
    host, port = settings.listening or ("", 6363)
    return _NFD.format(socket=_NFD_SOCKET, port=port, listens="yes" if host == "0.0.0.0" else "no")


def units_for(folder: Path, nfd: str | None) -> dict[str, str]:
    """By name, in the order in which they start."""
    settings, user, units = read_settings(folder), pwd.getpwuid(folder.stat().st_uid).pw_name, {}
    if nfd:
        lines = [
            "RuntimeDirectory=nfd",
            "Environment=NDN_CLIENT_PIB=pib-memory: NDN_CLIENT_TPM=tpm-memory:",
            f"ExecStart={quoted(nfd)} --config {quoted(folder / _NFD_CONFIGURATION)}",
        ]
        units[NFD_UNIT] = _UNIT.format(
            description="NFD for ndnapp",
            relations="Conflicts=nfd.service\n",
            user=user,
            lines="\n".join(lines),
        )
    writable = {folder, *([(folder / settings.backups).resolve()] if settings.backups else [])}
    lines = [
        f"ExecStart={quoted(sys.executable)} -m ndnapp town run {quoted(folder)} --service",
        f"ReadWritePaths={' '.join(quoted(f'-{each}') for each in sorted(writable))} /tmp",
        "AmbientCapabilities=CAP_NET_BIND_SERVICE",
    ]
    relations = f"Wants={NFD_UNIT}.service\n" * bool(nfd)
    units[TOWN_UNIT] = _UNIT.format(
        description="An ndnapp site", relations=relations, user=user, lines="\n".join(lines)
    )
    if (wifi := settings.wifi) and wifi.interface:
        lines = [
            *(
                f"ExecStartPre={' '.join(map(quoted, each))}"
                for each in access_point.interface_commands(wifi)
            ),
            f"ExecStart={' '.join(map(quoted, access_point.dnsmasq_command(_DNSMASQ)))}",
        ]
        units[WIFI_UNIT] = _UNIT.format(
            description="DNS and DHCP for ndnapp", relations="", user="root", lines="\n".join(lines)
        )
    return units


def install(folder: Path, units_folder: Path | None = None) -> list[Path]:
    """Into `units_folder`, it only writes the files. Gives the units."""
    settings, nfd = read_settings(folder := folder.resolve()), shutil.which("nfd")
    if settings.forwarder not in ("", f"unix://{_NFD_SOCKET}"):
        nfd = None  # Its keeper runs a forwarder of their own.
    if not units_folder and not shutil.which("systemctl"):
        raise InputError("this machine has no systemd; have it start `ndnapp town run FOLDER` some other way")
    is_installed = (UNITS / f"{TOWN_UNIT}.service").exists()
    if not units_folder and not is_installed and is_in_use(folder / FILE_NAME):
        raise InputError(f"`ndnapp town run` is running in {folder}; stop it first")
    units = units_for(folder, nfd)
    paths = [(units_folder or UNITS) / f"{name}.service" for name in units]
    try:
        for path, text in zip(paths, units.values(), strict=True):
            write_atomically(path, text.encode(), 0o644)
        if WIFI_UNIT in units and settings.wifi:
            text = access_point.dnsmasq_settings(settings, settings.wifi)
            write_atomically(units_folder / _DNSMASQ.name if units_folder else _DNSMASQ, text.encode(), 0o644)
    except PermissionError:
        raise InputError(f"cannot write to {paths[0].parent}; run this as root") from None
    if nfd:
        replace_file(folder / _NFD_CONFIGURATION, _nfd_configuration(settings).encode(), 0o644)
        change_setting(folder, "forwarder", f"unix://{_NFD_SOCKET}")
    for words in () if units_folder else (["daemon-reload"], ["enable", *units], ["restart", *units]):
        if (done := subprocess.run(["systemctl", *words], capture_output=True, text=True)).returncode:
            raise NdnappError(f"`systemctl {' '.join(words)}` failed: {done.stderr.strip()}")
    return paths
