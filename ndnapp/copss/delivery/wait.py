"""How long a reply may still take, and why."""

from collections.abc import Sequence
from typing import NamedTuple, Self

from ndnapp.copss.wire import Type
from ndnapp.net.fields import Fields, duration, flag


class Wait(NamedTuple):
    seconds: float = 0
    is_for_radio: bool = False  # Then `seconds` is only a guess, and the wait lasts for as long as this does.
    is_barred: bool = False  # A photo, whose only way is a radio.

    def to_elements(self) -> bytes:
        due = duration(Type.DUE, round(self.seconds, 1) or None)
        return due + flag(Type.RADIO, self.is_for_radio) + flag(Type.BARRED, self.is_barred)

    @classmethod
    def from_fields(cls, fields: Fields) -> Self:
        return cls(fields.seconds(Type.DUE) or 0, Type.RADIO in fields, Type.BARRED in fields)


def of_branches(waits: Sequence[Wait]) -> Wait:
    """The nearest counts, so that a slow one elsewhere keeps no caller from a backup.

    The covering office may be beyond a radio, though. Beside other branches, that is waited for within limits.
    """
    if not (open_ones := [each for each in waits if not each.is_barred]):
        return Wait(is_barred=bool(waits))
    by_radio = min((each for each in open_ones if each.is_for_radio), default=None)
    nearest = min((each for each in open_ones if not each.is_for_radio), default=None)
    if by_radio and nearest:
        return Wait(max(by_radio.seconds, nearest.seconds))
    return by_radio or nearest or Wait()
