"""A poster that leads people to the caller's page. The Japanese is model-translated."""

import re
import textwrap
from collections.abc import Iterator
from urllib.parse import urlsplit

from segno.helpers import make_wifi_data

from ndnapp.base.errors import InputError
from ndnapp.web.pdf import HEIGHT, WIDTH, document, qr_code, text

_MARGIN = 40
_LONGEST_URL = 200
_BLACK, _WHITE, _RED = "0 g", "1 g", "0.75 0.11 0.11 rg"


def _step(x: float, side: float, japanese: str, english: str, content: str, *typed: str) -> Iterator[str]:
    yield text(x, 285, 19, japanese)
    yield text(x, 310, 17, english)
    yield qr_code(x, 340, side, content)
    lines = (
        line for each in typed for line in textwrap.wrap(each, int(side / (7.2 if each.isascii() else 12)))
    )
    yield from (text(x, 375 + side + 14 * number, 12, line, "Typed") for number, line in enumerate(lines))


def _check(url: str, wifi: str | None, password: str | None) -> None:
    try:
        parts = urlsplit(url)
        is_address = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        is_address = False
    if not is_address or not re.fullmatch(f"[!-~]{{1,{_LONGEST_URL}}}", url):
        raise InputError(
            f"give the page's address in at most {_LONGEST_URL} ASCII characters, as in https://sos.example/"
        )
    if "#sign-in=" in url:
        raise InputError("that link signs in a member of staff; give the address of the caller's page")
    if wifi is not None and not (wifi.isprintable() and 0 < len(wifi.encode()) <= 32):
        raise InputError("a Wi-Fi network's name has 1 to 32 bytes")
    if password is not None and not (wifi and re.fullmatch("[ -~]{8,63}", password)):
        raise InputError("a Wi-Fi password has 8 to 63 ASCII characters, and goes with the network's name")


def draw_poster(url: str, wifi: str | None = None, password: str | None = None) -> bytes:
    """A PDF of one page."""
    _check(url, wifi, password)
    parts = [
        f"{_RED} 20 {HEIGHT - 160} {WIDTH - 40} 140 re f {_WHITE}",
        text(_MARGIN, 95, 64, "緊急通報"),
        text(_MARGIN, 142, 36, "Emergency call"),
        _BLACK,
        text(_MARGIN, 192, 18, "電話が通じないとき、ここから消防・救急を呼べます。"),
        text(_MARGIN, 215, 18, "話したり聞いたりする必要はありません。"),
        text(_MARGIN, 241, 15, "No phone signal? Call for help here. You need not speak or hear."),
    ]
    if wifi:
        joining = make_wifi_data(wifi, password, "WPA" if password else None)
        typed = [f"Wi-Fi: {wifi}", *[f"Password: {password}"] * bool(password)]
        parts += _step(_MARGIN, 225, "1. Wi-Fi につなぐ", "1. Join the Wi-Fi", joining, *typed)
        parts += _step(330, 225, "2. 通報ページを開く", "2. Open the page", url, url)
    else:
        parts += _step(135, 325, "カメラで読み取ってください", "Scan this with your camera", url, url)
    return document(["\n".join(parts)])
