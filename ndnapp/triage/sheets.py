"""Printable sheets of QR tags, and finding a tag in a photo."""

import io
import warnings
from collections.abc import Sequence

import segno
import zxingcpp
from PIL import Image, ImageDraw, ImageFont

from ndnapp.base.errors import InputError
from ndnapp.log.exercises import is_exercise_log
from ndnapp.triage.tag_forms import parse
from ndnapp.triage.vocabulary import CATEGORIES

MAX_PHOTO_BYTES = 30_000_000
_DPI, _PAGE, _MARGIN = 300, (2480, 3300), 120  # As wide as A4 and as tall as Letter, so it fits both.
_COLUMNS, _ROWS = 2, 4
_WIDTH, _HEIGHT = (_PAGE[0] - 2 * _MARGIN) // _COLUMNS, (_PAGE[1] - 2 * _MARGIN) // _ROWS


def _draw_tag(text: str) -> Image.Image:
    tag, card = parse(text.encode()), Image.new("1", (_WIDTH, _HEIGHT), 1)
    code, picture = segno.make_qr(text, error="q"), io.BytesIO()
    code.save(picture, kind="png", scale=560 // int(code.symbol_size()[0]))
    card.paste(Image.open(picture), (20, 140))
    draw, font = ImageDraw.Draw(card), ImageFont.load_default
    draw.rectangle((0, 0, _WIDTH - 1, _HEIGHT - 1), outline=0, width=2)
    draw.text((_WIDTH / 2, 80), tag.id, font=font(120), anchor="mm", stroke_width=2)
    for row, category in enumerate(CATEGORIES):
        top = 190 + 95 * row
        draw.rectangle((640, top, 705, top + 65), outline=0, width=5)
        draw.text((735, top + 33), category.upper(), font=font(62), anchor="lm")
    owner = f"Incident {tag.report}. " if tag.report else ""
    if is_exercise_log(bytes.fromhex(tag.report)):
        draw.rectangle((620, 660, _WIDTH - 20, 700), fill=0)
        draw.text(((600 + _WIDTH) / 2, 680), "EXERCISE", font=font(40), anchor="mm", fill=1)
    draw.text(
        (_WIDTH / 2, _HEIGHT - 45), f"{owner}A QR tag cannot reveal a copy.", font=font(34), anchor="mm"
    )
    return card


def draw_sheets(texts: Sequence[str]) -> bytes:
    """A PDF, eight tags to a page."""
    pages = []
    for number, text in enumerate(texts):
        row, column = divmod(number % (_COLUMNS * _ROWS), _COLUMNS)
        if not row and not column:
            pages.append(Image.new("1", _PAGE, 1))
        pages[-1].paste(_draw_tag(text), (_MARGIN + column * _WIDTH, _MARGIN + row * _HEIGHT))
    document = io.BytesIO()
    pages[0].save(document, "PDF", resolution=_DPI, save_all=True, append_images=pages[1:])
    return document.getvalue()


def codes_in(photo: bytes) -> set[bytes]:
    try:
        with warnings.catch_warnings(action="error", category=Image.DecompressionBombWarning):
            picture = Image.open(io.BytesIO(photo), formats=("JPEG", "PNG", "WEBP")).convert("L")
    except (Image.DecompressionBombWarning, Image.DecompressionBombError):
        raise InputError(
            f"the photo has more than {Image.MAX_IMAGE_PIXELS:,} pixels", code="too_large"
        ) from None
    except (OSError, ValueError, SyntaxError):
        raise InputError(
            "the photo is damaged, or is not a JPEG, PNG or WebP image", code="not_a_photo"
        ) from None
    return {bytes(code.bytes) for code in zxingcpp.read_barcodes(picture)}


def scan_photo(photo: bytes) -> bytes:
    found = {each for each in codes_in(photo) if each.startswith(b"NDT")}
    if len(found) != 1:
        raise InputError(
            f"the photo shows {len(found) or 'no'} tags; take one tag from close by, or type its id",
            code="no_tag_in_photo",
        )
    return found.pop()
