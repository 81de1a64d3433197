"""Two of Dire Wolf's software modems, each of which hears what the other plays."""

import os
import re
import shutil
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager, suppress

import pytest

_SAMPLES_A_SECOND, _TICK = 48_000, 0.02
needs_dire_wolf = pytest.mark.skipif(
    not shutil.which("direwolf") or os.system("unshare -rn true 2>/dev/null") != 0,
    reason="NO REAL MODEM WAS TESTED: it needs direwolf and network namespaces",
)


def _play(sources, sinks, is_over):
    """At the pace of real time, with silence wherever a modem has nothing to play."""
    size, due, left = 2 * int(_SAMPLES_A_SECOND * _TICK), time.monotonic(), [b"", b""]
    with suppress(OSError, ValueError):
        while not is_over.wait(max((due := due + _TICK) - time.monotonic(), 0)):
            for number, (source, sink) in enumerate(zip(sources, sinks, strict=True)):
                with suppress(BlockingIOError):
                    left[number] += os.read(source, 1 << 20)
                sink.write(left[number][:size].ljust(size, b"\0"))
                left[number] = left[number][size:]


@contextmanager
def dire_wolves(folder, baud):
    """Gives the serial port of each."""
    sources, modems, is_over = [], [], threading.Event()
    with ExitStack() as stack:
        for number in range(2):
            (home := folder / f"modem-{number}").mkdir()
            os.mkfifo(audio := home / "audio")
            sources.append(os.open(audio, os.O_RDWR | os.O_NONBLOCK))
            stack.callback(os.close, sources[-1])
            (home / ".asoundrc").write_text(
                f'pcm.out {{ type file; slave.pcm "null"; file "{audio}"; format "raw" }}'
            )
            settings = (
                "ADEVICE stdin out",
                f"ARATE {_SAMPLES_A_SECOND}",
                "CHANNEL 0",
                "MYCALL NOCALL",
                f"MODEM {baud}",
            )
            (home / "conf").write_text("\n".join([*settings, "AGWPORT 0", "KISSPORT 0", ""]))
            # It would listen on every interface, so it gets none.
            command = [
                "unshare",
                "-rn",
                "stdbuf",
                "-oL",
                "direwolf",
                "-t",
                "0",
                "-q",
                "hd",
                "-p",
                "-c",
                home / "conf",
            ]
            log = stack.enter_context((home / "log").open("wb"))
            modem = subprocess.Popen(
                command, 0, stdin=subprocess.PIPE, stdout=log, env={**os.environ, "HOME": home}
            )
            modems.append(stack.enter_context(modem))
            stack.callback(modem.kill)
        player = threading.Thread(
            target=_play, args=(sources, [each.stdin for each in modems[::-1]], is_over)
        )
        player.start()
        stack.callback(player.join)
        stack.callback(is_over.set)
        yield [_port_in(folder / f"modem-{number}" / "log") for number in range(2)]


def _port_in(log):
    for _ in range(200):
        if found := re.search(rb"available on (/dev/pts/\d+)", log.read_bytes()):
            return found[1].decode()
        time.sleep(0.05)
    raise AssertionError(log.read_text(errors="replace"))
