"""Members' cards and their PINs, as sheets to cut up. The Japanese is model-translated."""

import textwrap
from collections.abc import Callable, Iterator, Sequence

from ndnapp.site.cards import Printed
from ndnapp.web.pdf import HEIGHT, WIDTH, document, qr_code, text

_CARD_WIDTH, _CARD_HEIGHT, _ACROSS, _DOWN = 243, 153, 2, 4  # Points: a bank card's size.
_LEFT, _TOP = (WIDTH - _ACROSS * _CARD_WIDTH) / 2, 90


def card_link(address: str, card: Printed) -> str:
    """The code is in the fragment, which a browser does not send."""
    return f"{address}/#card={card.code}"


def _name(x: float, top: float, room: float, name: str) -> Iterator[str]:
    """Whole, since two members' names may differ only at the end."""
    size = 13 if len(name.encode()) <= 16 else 7
    lines = textwrap.wrap(name, int(room / size / (0.6 if name.isascii() else 1)))
    return (text(x, top + (size + 1) * number, size, line, "Typed") for number, line in enumerate(lines))


def _sheets(heading: Sequence[str], cards: Sequence[Printed], draw: Callable[..., Iterator[str]]) -> bytes:
    pages = []
    for first in range(0, len(cards), _ACROSS * _DOWN):
        parts = [text(_LEFT, 55 + 16 * number, 10, line) for number, line in enumerate(heading)]
        for number, card in enumerate(cards[first : first + _ACROSS * _DOWN]):
            x, top = _LEFT + number % _ACROSS * _CARD_WIDTH, _TOP + number // _ACROSS * _CARD_HEIGHT
            parts.append(f"0.6 G 0.3 w {x} {HEIGHT - top - _CARD_HEIGHT} {_CARD_WIDTH} {_CARD_HEIGHT} re S")
            parts += draw(x, top, card)
        pages.append("\n".join(parts))
    return document(pages)


def draw_cards(address: str, cards: Sequence[Printed]) -> bytes:
    def draw(x: float, top: float, card: Printed) -> Iterator[str]:
        yield qr_code(x + 14, top + 14, 88, card_link(address, card))
        yield text(x + 116, top + 22, 9, "隊員カード Staff card")
        yield from _name(x + 116, top + 42, 120, card.name)
        yield text(x + 116, top + 100, 9, card.role)
        yield text(x + 14, top + 126, 17, card.code, "Typed")
        yield text(x + 14, top + 142, min(9, 360 / len(address)), address, "Typed")

    heading = (
        "Scan the card, or type its code at its address. Then type your PIN.",
        "カードを読み取るかコードを入力し、暗証番号を入力してください。",
    )
    return _sheets(heading, cards, draw)


def draw_pins(cards: Sequence[Printed]) -> bytes:
    def draw(x: float, top: float, card: Printed) -> Iterator[str]:
        yield from _name(x + 14, top + 28, 215, card.name)
        yield text(x + 14, top + 72, 9, "暗証番号 PIN")
        yield text(x + 14, top + 98, 24, f"{card.pin[:3]} {card.pin[3:]}", "Typed")
        yield text(x + 14, top + 122, 9, "カードとは別に保管してください。")
        yield text(x + 14, top + 138, 9, "Keep this apart from your card.")

    return _sheets(("Give each slip to its member alone.", "本人にだけ渡してください。"), cards, draw)
