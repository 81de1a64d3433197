"""When a warning is in force, though the reader's clock or the writer's may be wrong."""

from ndnapp.exchange.cap import Alert, Info
from ndnapp.net.certificates import Certificate
from ndnapp.net.timekeeping import Timekeeping

_DAY = 24 * 3600
LONGEST_SECONDS = 30 * _DAY
ALLOWANCE_SECONDS = 300
_UNDATED = 366 * _DAY  # Early in 1971: the first year that a CAP time may have here.


def ends_at(alert: Alert, info: Info) -> float:
    return min(info.expires or max(alert.sent, info.effective) + _DAY, alert.sent + LONGEST_SECONDS)


def kept_until(alert: Alert) -> float:
    """An update or a cancellation must outlast what it replaces."""
    if alert.references:
        return alert.sent + LONGEST_SECONDS
    return max((ends_at(alert, each) for each in alert.infos), default=alert.sent)


def is_undated(alert: Alert, signer: Certificate) -> bool:
    """It would have ended before its signer was enrolled, so the signer did not know the time."""
    return alert.sent + LONGEST_SECONDS < signer.not_before


def time_to_write(time: Timekeeping) -> float:
    """The later of two clocks that differ: readers show a warning from the future, and hide one from the past."""
    latest = max(time.now(), time.others_time() or 0)
    return _UNDATED if latest < time.earliest else latest
