"""Child processes that never outlive the launcher."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path

from ndnapp.base.tasks import until

NDNAPP = (sys.executable, "-m", "ndnapp")
_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
# Where there is setpriv, a large launcher need not copy itself just to make that call.
_SETPRIV = [path, "--pdeathsig", "KILL", "--"] if _prctl and (path := shutil.which("setpriv")) else []


def _die_with_parent() -> None:
    if _prctl:
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


class Process:
    """Can be killed and started again. Its output is appended to a file, or written to a descriptor."""

    def __init__(
        self,
        command: Sequence[str | Path],
        output: Path | int,
        environment: Mapping[str, str],
        folder: Path | None = None,
    ) -> None:
        self._command = [str(word) for word in command]
        self._environment = {**os.environ, **environment}
        self._output, self._folder = output, folder
        self.start()

    def start(self) -> None:
        with nullcontext(self._output) if isinstance(self._output, int) else self.log.open("ab") as output:
            self._child = subprocess.Popen(
                [*_SETPRIV, *self._command],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=self._environment,
                cwd=self._folder,
                start_new_session=True,  # Ctrl-C goes to the launcher, which stops things in order.
                preexec_fn=None if _SETPRIV else _die_with_parent,
            )

    @property
    def log(self) -> Path:
        assert isinstance(self._output, Path)
        return self._output

    @property
    def running(self) -> bool:
        return self._child.poll() is None

    @property
    def pid(self) -> int:
        return self._child.pid

    def last_words(self) -> str:
        return " ".join(self.log.read_text(errors="replace").splitlines()[-3:])

    def terminate(self) -> None:
        self._child.terminate()

    def kill(self) -> None:
        self._child.kill()
        self._child.wait()


async def stop_all(processes: Sequence[Process]) -> None:
    try:
        for process in processes:
            process.terminate()
        await until(lambda: not any(each.running for each in processes), 3)
    finally:
        for process in processes:
            process.kill()
