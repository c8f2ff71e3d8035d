"""Handles signals and closed streams, so that a run can go on unwatched and can end tidily."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from .terminal import silence

# A signal that is repeated after this long interrupts even the cleanup, which may be stuck.
_PATIENCE_SECONDS = 5


class _Stop(threading.local):
    """The first SIGINT or SIGTERM. Only the main thread ever receives one."""

    number = 0
    since = 0.0
    holds = 0


_stop = _Stop()


def _handle(number: int, frame: object) -> None:
    if not _stop.number:
        _stop.number, _stop.since = number, time.monotonic()
        _raise_if_due()
    elif time.monotonic() - _stop.since > _PATIENCE_SECONDS:
        raise KeyboardInterrupt


def _raise_if_due() -> None:
    if _stop.number and not _stop.holds:
        raise KeyboardInterrupt


@contextmanager
def signals_held() -> Iterator[None]:
    """Puts off SIGINT and SIGTERM until the block has ended.

    An earlier signal is then raised again, because Python swallows the exception in a finalizer.
    """
    _stop.holds += 1
    try:
        yield
    finally:
        _stop.holds -= 1
    _raise_if_due()


def until_stopped(command: Callable[[], int], *, owns_process: bool) -> int:
    """Returns the command's exit status. SIGTERM stops it as Ctrl-C does, and SIGHUP does not.

    A signal that the caller handles or ignores is left alone.
    """
    handlers: dict[int, Any] = {signal.SIGINT: _handle, signal.SIGTERM: _handle}
    if sys.platform != "win32":
        handlers[signal.SIGHUP] = signal.SIG_IGN
    before = {}
    try:
        for number, handler in handlers.items():
            if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                with suppress(ValueError):  # This is not the main thread.
                    before[number] = signal.signal(number, handler)
        status = command()
        _raise_if_due()  # An error may have taken its place, as when the signal ends our reader.
        return status
    except KeyboardInterrupt:
        number = _stop.number or signal.SIGINT
        if owns_process:
            _prepare_to_exit(number)
            before = dict.fromkeys(before, signal.SIG_IGN)  # No signal changes the status now.
        return 128 + number  # as a shell reports a signal
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        vars(_stop).clear()


def _prepare_to_exit(number: int) -> None:
    """Dies of the signal in a terminal's foreground, because only that stops a shell's loop."""
    if sys.platform != "win32":
        with suppress(OSError), open("/dev/tty", "rb") as terminal:
            if os.tcgetpgrp(terminal.fileno()) == os.getpgrp():
                signal.signal(number, signal.SIG_DFL)
                signal.raise_signal(number)
    # Python flushes these at exit, which would wait for ever if their reader has stalled.
    silence(sys.stdout)
    silence(sys.stderr)


def fill_closed_streams() -> None:
    """Fills closed descriptors 0 to 2, so that no output file becomes stderr."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)
