"""Ctrl-C, wherever it lands. A library that is interrupted as it loads may raise any error in its place."""

import gc
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def _handled(handler: Callable[[int, FrameType | None], None] | signal.Handlers) -> Iterator[None]:
    before = signal.getsignal(signal.SIGINT)
    if not callable(before) or threading.current_thread() is not threading.main_thread():
        yield  # Such as a job in the background, which is to ignore it.
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


@contextmanager
def loading() -> Iterator[None]:
    """There is nothing to clean up yet, so the signal itself ends the process."""
    gc.disable()
    try:
        with _handled(signal.SIG_DFL):
            yield
    finally:
        gc.freeze()  # Modules are no garbage. Walking them, now and at the exit, is a third of a short command.
        gc.enable()


@contextmanager
def running() -> Iterator[None]:
    """Whatever error follows an interruption stands for it."""
    interruptions = list[int]()

    def interrupt(number: int, _: FrameType | None) -> None:
        interruptions.append(number)
        raise KeyboardInterrupt

    try:
        with _handled(interrupt):
            yield
    except Exception:
        if interruptions:
            raise KeyboardInterrupt from None
        raise
