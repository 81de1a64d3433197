"""What leads a phone on a site's Wi-Fi to the caller's page: dnsmasq's settings, and the poster."""

import shutil
import subprocess
import sys
from contextlib import suppress
from ipaddress import IPv4Interface
from pathlib import Path

from ndnapp.base.errors import InputError
from ndnapp.base.storage import replace_file
from ndnapp.kgc.web_authority import is_local
from ndnapp.town.settings import Settings, WiFi
from ndnapp.web.poster import draw_poster

DNSMASQ, POSTER, PROBE_PORT = "dnsmasq.conf", "poster.pdf", 80
# Some phones show no portal if a probe's name has a private address. This one is kept for examples (RFC 5737).
DECOY = "203.0.113.119"


def dnsmasq_settings(settings: Settings, wifi: WiFi) -> str:
    own, node = IPv4Interface(wifi.address), settings.first("node")
    lines = [
        "# Written from [wifi] in town.toml, whenever the site starts.",
        f"# This machine needs both {own} and {DECOY}/32 on the Wi-Fi's interface. dnsmasq serves no other.",
        f"listen-address={own.ip}",
        "bind-dynamic",
        "no-resolv",
        "no-hosts",
        "local=/#/",
        f"address=/#/{DECOY}",
        f"address=/{wifi.web_name}/{own.ip}",
        f"dhcp-range={own.network[2]},{own.network[-2]},{own.netmask},2h",
        f"dhcp-option=option:router,{own.ip}",
        f"dhcp-option=option:dns-server,{own.ip}",
        f"dhcp-lease-max={own.network.num_addresses}",
        "dhcp-authoritative",
        "no-ping",
        "# No list of who was here is kept.",
        "leasefile-ro",
        "quiet-dhcp",
    ]
    if node and node.port and not is_local(wifi.web_name):  # RFC 8910. A phone heeds it only over HTTPS.
        lines.append(f'dhcp-option=114,"https://{wifi.web_name}:{node.port}/captive-portal"')
    return "\n".join(lines) + "\n"


def write_access_point(folder: Path, settings: Settings) -> None:
    """The poster's address is plain HTTP, at the port that leads on to whichever page gives no warning."""
    if wifi := settings.wifi:
        poster = draw_poster(f"http://{wifi.web_name}/", wifi.ssid or None)
        for name, data in ((DNSMASQ, dnsmasq_settings(settings, wifi).encode()), (POSTER, poster)):
            if not (folder / name).exists() or (folder / name).read_bytes() != data:
                replace_file(folder / name, data, 0o644)


def program(name: str) -> str:
    if not (found := shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin")):
        raise InputError(f"{name} is not installed; on Debian, install dnsmasq-base and iproute2")
    return found


def interface_commands(wifi: WiFi) -> list[list[str]]:
    ip = program("ip")
    adding = (
        [ip, "address", "replace", each, "dev", wifi.interface] for each in (wifi.address, f"{DECOY}/32")
    )
    return [*adding, [ip, "link", "set", wifi.interface, "up"]]


def dnsmasq_command(settings_file: Path) -> list[str]:
    return [
        program("dnsmasq"),
        "--keep-in-foreground",
        "--log-facility=-",
        "--pid-file=",
        f"--conf-file={settings_file}",
    ]


def prepare_interface(wifi: WiFi) -> None:
    for command in interface_commands(wifi):
        if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
            raise InputError(f"cannot set up {wifi.interface}, which needs root: {done.stderr.strip()}")


def serves_dns(wifi: WiFi) -> bool:
    """Whether this machine has the Wi-Fi's address, and something holds the DNS port there. Nothing is sent."""
    address = f"{int.from_bytes(IPv4Interface(wifi.address).ip.packed, sys.byteorder):08X}:0035"
    with suppress(OSError):
        return address in Path("/proc/net/udp").read_text()
    return True
