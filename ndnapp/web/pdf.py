"""Writing a PDF. Pillow has no Japanese font, so this names a standard one, which the viewer supplies."""

from collections.abc import Sequence

import segno

WIDTH, HEIGHT = 595, 792  # Points: as wide as A4 and as tall as Letter, so it fits both.
_FONTS = (
    "/Latin << /Type /Font /Subtype /Type1 /BaseFont /Helvetica-Bold /Encoding /WinAnsiEncoding >> "
    "/Typed << /Type /Font /Subtype /Type1 /BaseFont /Courier-Bold /Encoding /WinAnsiEncoding >> "
    "/Japanese << /Type /Font /Subtype /Type0 /BaseFont /HeiseiKakuGo-W5 /Encoding /UniJIS-UTF16-H "
    "/DescendantFonts [3 0 R] >>"
)
_JAPANESE_FONT = (
    "<< /Type /Font /Subtype /CIDFontType0 /BaseFont /HeiseiKakuGo-W5 /FontDescriptor 4 0 R /W [1 632 500] "
    "/CIDSystemInfo << /Registry (Adobe) /Ordering (Japan1) /Supplement 5 >> >>",
    "<< /Type /FontDescriptor /FontName /HeiseiKakuGo-W5 /Flags 4 /FontBBox [-92 -250 1010 922] "
    "/ItalicAngle 0 /Ascent 752 /Descent -221 /CapHeight 737 /StemV 114 >>",
)


def text(x: float, top: float, size: float, words: str, font: str = "Latin") -> str:
    font, raw = (font, words.encode()) if words.isascii() else ("Japanese", words.encode("utf-16-be"))
    return f"BT /{font} {size} Tf {x} {HEIGHT - top} Td <{raw.hex()}> Tj ET"


def qr_code(x: float, top: float, side: float, content: str) -> str:
    rows = segno.make_qr(content, error="m", encoding="utf-8").matrix
    step = side / len(rows)
    squares = (f"{i} {j} 1 1 re" for j, row in enumerate(rows) for i, is_dark in enumerate(row) if is_dark)
    return f"q {step:.4f} 0 0 {-step:.4f} {x} {HEIGHT - top} cm\n" + "\n".join(squares) + " f Q"


def document(pages: Sequence[str]) -> bytes:
    kids = " ".join(f"{5 + 2 * number} 0 R" for number in range(len(pages)))
    objects = ["<< /Type /Catalog /Pages 2 0 R >>", f"<< /Type /Pages /Kids [{kids}] /Count {len(pages)} >>"]
    objects += _JAPANESE_FONT
    for drawing in pages:
        objects += (
            f"<< /Type /Page /Parent 2 0 R /MediaBox [0 0 {WIDTH} {HEIGHT}] /Contents {len(objects) + 2} 0 R "
            f"/Resources << /Font << {_FONTS} >> >> >>",
            f"<< /Length {len(drawing)} >>\nstream\n{drawing}\nendstream",
        )
    body, places = "%PDF-1.5\n% Written by ndnapp\n", ""
    for number, each in enumerate(objects, 1):
        places += f"{len(body):010} 00000 n \n"
        body += f"{number} 0 obj\n{each}\nendobj\n"
    size = len(objects) + 1
    ending = f"trailer\n<< /Size {size} /Root 1 0 R >>\nstartxref\n{len(body)}\n%%EOF\n"
    return f"{body}xref\n0 {size}\n0000000000 65535 f \n{places}{ending}".encode()
