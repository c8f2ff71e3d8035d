"""Threads that live for one call, so that nothing is left over to break after a fork."""

import _thread
import math
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import TypeVar

from .cores import usable_cores

Item = TypeVar("Item")
Done = TypeVar("Done")

# Starting a thread takes about 0.1 ms: as long as a kernel needs for a quarter of this.
LEAST_BYTES_PER_THREAD = 1 << 20
_BANDS_PER_THREAD = 4  # so that one thread's slow rows do not keep the others waiting


def worthwhile(threads: int | None, size: int) -> int:
    """How many of the threads pay off for an image of `size` bytes. None is every core."""
    most = size // LEAST_BYTES_PER_THREAD
    return 1 if most < 2 else min(most, threads or usable_cores())


class Helper:
    """A thread that nobody waits for while it starts, which can take milliseconds.

    If the system has none to give, its work is simply not done.
    """

    def __init__(self, work: Callable[[], None], daemon: bool) -> None:
        self.thread = threading.Thread(target=work, name="sgi-fast", daemon=daemon)
        self.is_starting = True
        self.bell: SimpleQueue[None] = SimpleQueue()
        # Ctrl-C inside Thread.start can leave a lock held, on which the new thread waits for ever.
        # Only the main thread gets Ctrl-C, so a short-lived bare thread makes the call.
        try:
            _thread.start_new_thread(self._start, ())
        except RuntimeError:
            self.is_starting = False

    def _start(self) -> None:
        with suppress(Exception):
            self.thread.start()
        self.is_starting = False
        self.bell.put(None)

    def has_started(self, seconds: float | None = None) -> bool:
        """Waits until that is known: at most so long, or with None however long."""
        if self.is_starting:
            with suppress(Empty):
                self.bell.get(timeout=seconds)
        return not self.is_starting and self.thread.ident is not None

    def join(self, seconds: float | None = None) -> None:
        if self.has_started(seconds):
            self.thread.join(seconds)


def divide(height: int, most: int, threads: int = 1) -> list[slice]:
    """Divides rows into bands of at most `most`, and enough of them to keep the threads busy."""
    least_bands = 1 if threads == 1 else threads * _BANDS_PER_THREAD
    most = max(1, min(most, math.ceil(height / least_bands)))
    return [slice(top, min(top + most, height)) for top in range(0, height, most)]


def run(task: Callable[[Item], Done], items: Sequence[Item], threads: int) -> list[Done]:
    """Maps the task over the items, on this thread and up to `threads - 1` others.

    A failure stops new calls. Once no thread is left running, the first item's error is raised.
    """
    count = len(items)
    if threads == 1 or count == 1:
        return [task(item) for item in items]

    results: dict[int, Done] = {}
    waiting = list(reversed(range(count)))
    failures: dict[int, BaseException] = {}

    def work() -> None:
        while True:
            try:
                number = waiting.pop()
            except IndexError:
                return
            try:
                results[number] = task(items[number])
            except BaseException as error:
                waiting.clear()
                failures[number] = error

    helpers: list[Helper] = []
    try:
        for _ in range(min(threads, count) - 1):
            helpers.append(Helper(work, daemon=False))
        work()
    finally:
        waiting.clear()
        for helper in helpers:
            helper.join()
    if failures:
        try:
            raise failures[min(failures)]
        finally:
            failures.clear()  # a cycle through the traceback would keep the arrays alive
    return [results[number] for number in range(count)]
