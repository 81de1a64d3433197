"""Photos that any reader's browser can show. An iPhone's are HEIC, which few browsers know."""

import io
import warnings
from contextlib import suppress

from ndnapp.base.errors import InputError

MAX_HEIC_BYTES = 30_000_000
_BRANDS = (b"heic", b"heix", b"hevc", b"heim", b"heis", b"mif1", b"msf1")
_LONGEST_SIDE, _MOST_PIXELS = 1600, 70_000_000
_TOO_MANY = f"the photo has more than the limit of {_MOST_PIXELS:,} pixels"


def fit_to_show(data: bytes) -> bytes:
    """What is no photo is returned as it is."""
    if data[4:8] == b"ftyp" and data[8:12] in _BRANDS:
        return _as_jpeg(data)
    from PIL import Image  # Slow to import.

    try:
        with warnings.catch_warnings(action="ignore"), suppress(OSError, ValueError):
            width, height = Image.open(io.BytesIO(data), formats=("JPEG", "PNG", "WEBP")).size
            if width * height > _MOST_PIXELS:
                raise Image.DecompressionBombError
    except Image.DecompressionBombError:
        raise InputError(_TOO_MANY, code="too_large") from None
    return data


def _as_jpeg(data: bytes) -> bytes:
    """With none of the metadata, which can hold a place."""
    import pi_heif  # Slow to import.

    try:
        photo = pi_heif.open_heif(data)
        if photo.size[0] * photo.size[1] > _MOST_PIXELS:
            raise ValueError(_TOO_MANY)
        picture = photo.to_pillow().convert("RGB")
    except (ValueError, EOFError, SyntaxError, RuntimeError, OSError) as error:
        raise InputError(f"cannot read the HEIC photo: {str(error).strip()}") from None
    picture.thumbnail((_LONGEST_SIDE, _LONGEST_SIDE))
    picture.info.clear()
    picture.save(jpeg := io.BytesIO(), "JPEG", quality=80)
    return jpeg.getvalue()
