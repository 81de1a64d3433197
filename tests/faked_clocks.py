"""Wrong clocks for whole processes, NFD's too, by libfaketime."""

import functools
import shutil
import subprocess
import time
from pathlib import Path

import pytest

DAY, YEAR = 86_400, 365 * 86_400
IN_1970 = 600 - int(time.time())


@functools.cache
def _library():
    if not shutil.which("faketime"):
        pytest.skip("WRONG CLOCKS WERE NOT TESTED ON PROCESSES: faketime is not on PATH")
    return subprocess.check_output(["faketime", "-m", "now", "printenv", "LD_PRELOAD"], text=True).strip()


def wrong_by(seconds):
    """The environment of a process whose clock is so far ahead."""
    return {
        "LD_PRELOAD": _library(),
        "FAKETIME": f"{seconds:+d}",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        "FAKETIME_FORCE_MONOTONIC_FIX": "0",
        "NO_FAKE_STAT": "1",
        "PYTHONPATH": str(Path(__file__).parent / "faketime"),
    }
