"""Handles signals and closed streams, so that a run can go on unwatched and can end tidily."""

import os
import signal
import sys
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# A signal that is repeated after this long interrupts even the cleanup, which may be stuck.
_PATIENCE_SECONDS = 5


class Stopped(KeyboardInterrupt):
    """SIGINT or SIGTERM. Any code that cleans up after Ctrl-C also cleans up after this."""

    def __init__(self, number: int) -> None:
        self.number = number


class _Stopping:
    """Turns the first signal into `Stopped`, at a moment when that is safe."""

    def __init__(self) -> None:
        self.number: int | None = None
        self.since = 0.0
        self.holds = 0
        self.raised: weakref.ref[Stopped] | None = None

    def handle(self, number: int, frame: object) -> None:
        if self.number is None:
            self.number, self.since = number, time.monotonic()
        elif time.monotonic() - self.since > _PATIENCE_SECONDS:
            self.since = time.monotonic()
            raise Stopped(self.number)
        self.raise_if_due()

    def raise_if_due(self) -> None:
        # Python swallows an exception that is raised in a finalizer or an at-fork hook. That frees
        # the exception, so a dead reference means that the signal must be raised again.
        is_under_way = self.raised is not None and self.raised() is not None
        if self.number is not None and not self.holds and not is_under_way:
            raise self._new_exception(self.number)

    def _new_exception(self, number: int) -> Stopped:
        self.raised = weakref.ref(stopped := Stopped(number))
        return stopped


_current = threading.local()  # Only the main thread receives signals, so only it has `stopping`.


@contextmanager
def signals_held() -> Iterator[None]:
    """Puts off SIGINT and SIGTERM until the block has ended."""
    stopping = getattr(_current, "stopping", None) or _Stopping()
    stopping.holds += 1
    try:
        yield
    finally:
        stopping.holds -= 1
    stopping.raise_if_due()


@contextmanager
def handling_signals(*, is_last_act: bool) -> Iterator[None]:
    """Makes SIGINT and SIGTERM raise `Stopped`, and ignores the loss of the terminal.

    A signal that the caller handles or ignores is left alone, except for an ignored SIGCHLD.
    That would free a dead worker's process ID for reuse while we may still signal it.
    `is_last_act` says that the process ends after the block. A stopped process then goes on
    ignoring further signals, so that they cannot change its exit status.
    """
    stopping = _Stopping()
    defaults = signal.SIG_DFL, signal.default_int_handler
    handlers: dict[int, Any] = dict.fromkeys(STOP_SIGNALS, stopping.handle)
    if sys.platform != "win32":
        handlers[signal.SIGHUP] = lambda number, frame: None
    handlers = {key: each for key, each in handlers.items() if signal.getsignal(key) in defaults}
    if sys.platform != "win32" and signal.getsignal(signal.SIGCHLD) == signal.SIG_IGN:
        handlers[signal.SIGCHLD] = signal.SIG_DFL
    before = {}
    try:
        if threading.current_thread() is threading.main_thread():
            _current.stopping = stopping
            for number, handler in handlers.items():
                before[number] = signal.signal(number, handler)
        yield
        # An error may have taken the place of `Stopped`, as when the signal also ends our reader.
        if stopping.number is not None:
            raise Stopped(stopping.number)
    finally:
        stopping.holds += 1
        _current.stopping = None
        for number, earlier in before.items():
            is_ending = is_last_act and stopping.number is not None and number in STOP_SIGNALS
            signal.signal(number, signal.SIG_IGN if is_ending else earlier)


def die_if_in_foreground(number: int) -> None:
    """Dies of the signal in a terminal's foreground, because only that stops a shell's loop."""
    if sys.platform == "win32":
        return
    with suppress(OSError), open("/dev/tty", "rb", buffering=0) as terminal:
        if os.tcgetpgrp(terminal.fileno()) == os.getpgrp():
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)


def fill_closed_streams() -> None:
    """Fills closed descriptors 0 to 2, so that no output file becomes stderr."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)
