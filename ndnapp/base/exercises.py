"""The id and the name of an exercise. Whatever belongs to one carries its id, and real things carry none."""

import re

from ndnapp.base import chance
from ndnapp.base.errors import InputError
from ndnapp.base.wire import utf8

ID_BYTES, NAME_BYTES = 4, 200


def new_exercise_id() -> str:
    return chance.token(ID_BYTES).hex()


def check_exercise_id(text: str) -> str:
    if not re.fullmatch(f"[0-9a-f]{{{2 * ID_BYTES}}}", text):
        raise InputError(f"{text[:40]!r} is no exercise's id; see `ndnapp exercise list`", code="no_exercise")
    return text


def check_exercise_name(text: str) -> str:
    if not text.strip():
        raise InputError("give the exercise a name", code="bad_text")
    utf8(text, "the exercise's name", NAME_BYTES)
    return text.strip()


def require_alike(what: str, *exercises: str | None) -> None:
    """That all are real, or all of one exercise."""
    if len({each or None for each in exercises}) > 1:
        raise InputError(
            f"{what} must be all real, or all of one exercise; take them apart", code="exercise_mixed"
        )
