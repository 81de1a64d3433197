"""Ctrl-C while a command starts. The process signals itself as it imports a module, so no test is timed."""

import os
import signal
import subprocess
import sys

import pytest

from tests.support import NDNAPP, ROOT, ndnapp

PROGRAM = """
import os, signal, sys

class Interrupter:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                os.kill(os.getpid(), signal.SIGINT)
                sum(range(10_000))
            except KeyboardInterrupt:
                {reaction}

signal.signal(signal.SIGINT, signal.{inherited})
sys.meta_path.insert(0, Interrupter())
from ndnapp.cli import main
main()
"""


def interrupted(line, module, reaction="raise", inherited="default_int_handler"):
    program = PROGRAM.format(module=module, reaction=reaction, inherited=inherited)
    return subprocess.run([sys.executable, "-c", program, *line.split()], capture_output=True, text=True)


# Compiled libraries turn an interruption of their import into an ImportError.
@pytest.mark.parametrize("reaction", ["raise", "raise ImportError('initialization failed') from None"])
@pytest.mark.parametrize(
    ("line", "module"),
    [
        ("--help", "click"),
        ("call Fire", "asyncio"),
        ("plan posts", "numpy"),
        ("locate 31UDQ4825111932", "pyproj"),
    ],
)
def test_it_stops_with_no_traceback(line, module, reaction):
    done = interrupted(line, module, reaction)
    assert done.returncode in (-signal.SIGINT, 130, 1) and done.stderr.strip() in ("", "Aborted!")
    assert not done.stdout


def test_a_command_that_was_told_to_ignore_it_goes_on():
    assert interrupted("locate 1.5,2.5", "click", inherited="SIG_IGN").stdout == "lat 1.5, lon 2.5\n"


def test_the_workers_of_an_office_are_out_of_its_reach_as_they_start(tmp_path):
    ndnapp("kgc", "init", cwd=tmp_path)
    ndnapp("kgc", "enrol", "--office", "A", "--area", "(1 < x < 1.1) and (2 < y < 2.1)", cwd=tmp_path)
    # A terminal signals the whole group. Python runs this file first, in the worker too.
    (tmp_path / "sitecustomize.py").write_text(
        "import os, signal, sys\n"
        "if sys.orig_argv[-1].endswith('workers'):\n"
        "    group = os.getpgid(os.getppid())\n"
        "    print('reached' if group == os.getpgrp() else 'spared', file=sys.stderr, flush=True)\n"
        "    os.killpg(group, signal.SIGINT)\n"
    )
    done = subprocess.run(
        [*NDNAPP, "office", "--bundle", "kgc/bundles/119/A.bundle"],
        cwd=tmp_path,
        env={
            **os.environ,
            "PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}",
            "NDN_CLIENT_TRANSPORT": f"unix://{tmp_path}/none.sock",
        },
        capture_output=True,
        text=True,
        start_new_session=True,
        timeout=60,
    )
    assert done.returncode == 0 and "spared" in done.stderr and "Traceback" not in done.stderr
