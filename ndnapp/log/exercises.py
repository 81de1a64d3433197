"""The id of an exercise's log says that it is one, so a node that has no key can still send real work first."""

from itertools import pairwise

from ndnapp.log.entry import LOG_ID_BYTES
from ndnapp.net.names import INCIDENTS, Name, value_of

_ENDING = b"\xee" * 4


def log_id(founding: bytes, is_exercise: bool) -> bytes:
    """From the hash of the entry that founds it."""
    return founding[: LOG_ID_BYTES - len(_ENDING)] + _ENDING if is_exercise else founding[:LOG_ID_BYTES]


def is_exercise_log(log: bytes) -> bool:
    return len(log) == LOG_ID_BYTES and log.endswith(_ENDING)


def is_of_exercise(name: Name) -> bool:
    """Of a state vector, or of an entry. In each, the log's id follows the prefix of all incidents."""
    return any(before == INCIDENTS[-1] and is_exercise_log(value_of(each)) for before, each in pairwise(name))
