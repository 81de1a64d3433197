"""A program's log: what it prints, with the time of each line."""

import asyncio
import os
import re
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ndnapp.base import clock

_MOST_LOG_BYTES, _READ_BYTES, _LINES_KEPT = 10_000_000, 1 << 16, 500


class Journal:
    """The program writes to `descriptor`. It never waits for us, and a full disk loses only lines."""

    def __init__(self, path: Path, on_line: Callable[[str], None]) -> None:
        self._path, self._on_line = path, on_line
        self._reading, self.descriptor = os.pipe()
        self._partial, self._lines = b"", deque[str](maxlen=_LINES_KEPT)
        for each in (self._reading, self.descriptor):
            os.set_blocking(each, False)
        asyncio.get_running_loop().add_reader(self._reading, self._read)

    def close(self) -> None:
        self._read()
        asyncio.get_running_loop().remove_reader(self._reading)
        os.close(self._reading)
        os.close(self.descriptor)

    def said(self, pattern: str) -> re.Match[str] | None:
        """The latest such line."""
        return next(filter(None, (re.search(pattern, each) for each in reversed(self._lines))), None)

    def last_words(self) -> str:
        self._read()
        return " ".join(list(self._lines)[-3:])

    def _read(self) -> None:
        try:
            *whole, self._partial = (self._partial + os.read(self._reading, _READ_BYTES)).split(b"\n")
        except BlockingIOError:
            return
        stamp = time.strftime("%Y-%m-%dT%H:%M:%S%z", time.localtime(clock.now())).encode()
        with suppress(OSError):
            self._append(b"".join(b"%s %s\n" % (stamp, each) for each in whole))
        for line in (each.decode(errors="replace") for each in whole):
            self._lines.append(line)
            self._on_line(line)

    def _append(self, lines: bytes) -> None:
        self._path.parent.mkdir(exist_ok=True, mode=0o700)
        with self._path.open("ab") as file:
            file.write(lines)
            is_long = file.tell() > _MOST_LOG_BYTES
        if is_long:
            self._path.replace(self._path.with_suffix(".old"))
