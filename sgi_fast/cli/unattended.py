"""Lets a run go on with nobody watching, and end tidily when it is told to."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Stopped(KeyboardInterrupt):
    """A signal that asks for the end. Whatever tidies up after Ctrl-C does so after this."""

    def __init__(self, number: int) -> None:
        self.status = 128 + number  # as a shell reports it


def fill_closed_streams() -> None:
    """Or else an output could get the descriptor of one, and a library's message with it."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)


@contextmanager
def handling_signals() -> Iterator[None]:
    """Those that the caller has left at their defaults. A lost terminal is ignored."""
    is_stopping = False

    def stop(number: int, frame: object) -> None:
        nonlocal is_stopping
        if not is_stopping:  # a second signal must not cut the tidying short
            is_stopping = True
            raise Stopped(number)

    handlers = {signal.SIGINT: stop, signal.SIGTERM: stop}
    if hasattr(signal, "SIGHUP"):
        handlers[signal.SIGHUP] = lambda number, frame: None
    before = {}
    if threading.current_thread() is threading.main_thread():
        for number, handler in handlers.items():
            if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                before[number] = signal.signal(number, handler)
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
