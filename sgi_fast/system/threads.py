"""Threads that live for one call, so that nothing is left over to break after a fork."""

import _thread
import itertools
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Generic, TypeVar

from ..threads import usable_cores

Item = TypeVar("Item")
Done = TypeVar("Done")

# Starting a thread takes about 0.1 ms: as long as a kernel needs for a quarter of this.
LEAST_BYTES_PER_THREAD = 1 << 20
_BANDS_PER_THREAD = 4  # so that one thread's slow rows do not keep the others waiting
WAKE_SECONDS = 0.2  # On Windows, Ctrl-C does not end a wait, so a wait is no longer than this.
STUCK_SECONDS = 1  # A thread that takes this long to stop is waiting on a pipe, and is left to it.


def worthwhile(threads: int | None, size: int) -> int:
    """How many of the threads pay off for an image of `size` bytes. None is every core."""
    most = size // LEAST_BYTES_PER_THREAD
    return 1 if most < 2 else min(most, threads or usable_cores())


class Thread:
    """A daemon thread that starts in the background, because starting can take milliseconds.

    If the system has no thread to give, its work is simply not done.
    """

    def __init__(self, work: Callable[[], None]) -> None:
        self.thread = threading.Thread(target=work, name="sgi-fast", daemon=True)
        self.is_starting, self.process = True, os.getpid()
        self.bell: SimpleQueue[None] = SimpleQueue()
        # Ctrl-C inside Thread.start can leave a lock held, on which the new thread waits for ever.
        # Only the main thread gets Ctrl-C, so a short-lived bare thread makes the call.
        try:
            _thread.start_new_thread(self._start, ())
        except RuntimeError:
            self.is_starting = False

    def _start(self) -> None:
        with suppress(RuntimeError, MemoryError):  # The system has no more threads.
            self.thread.start()
        self.is_starting = False
        self.bell.put(None)

    def has_started(self, seconds: float | None = None) -> bool:
        """Waits until that is known: at most so long, or with None however long."""
        if self.is_starting:
            with suppress(Empty):
                self.bell.get(timeout=seconds)
        return not self.is_starting and self.thread.ident is not None

    def is_alive(self) -> bool:
        return self.is_starting or self.thread.is_alive()


def join(threads: list[Thread], seconds: float | None) -> None:
    """Waits for the threads to end: at most so long in all, or with None however long."""
    # The garbage collector can close a generator on one of these very threads, or at exit, when
    # daemon threads are frozen.
    if sys.is_finalizing() or threading.get_ident() in [each.thread.ident for each in threads]:
        return
    deadline = time.monotonic() + (seconds or 0)

    def left() -> float | None:
        return None if seconds is None else max(0, deadline - time.monotonic())

    for each in threads:
        if each.process == os.getpid() and each.has_started(left()):  # A forked child has none.
            each.thread.join(left())


def divide(height: int, most: int, threads: int = 1) -> list[slice]:
    """Divides rows into bands of at most `most`, and enough of them to keep the threads busy."""
    least_bands = 1 if threads == 1 else threads * _BANDS_PER_THREAD
    most = max(1, min(most, math.ceil(height / least_bands)))
    return [slice(top, min(top + most, height)) for top in range(0, height, most)]


def run(task: Callable[[Item], Done], items: Sequence[Item], threads: int) -> list[Done]:
    """All the results of `ordered_map`. It returns or raises only once no thread is running."""
    if threads == 1 or len(items) == 1:
        return [task(item) for item in items]
    return list(ordered_map(task, items, threads, ahead=len(items)))


def ordered_map(
    task: Callable[[Item], Done],
    items: Iterable[Item],
    threads: int,
    *,
    ahead: int,
    patience: float | None = None,
) -> Generator[Done, None, None]:
    """Yields `task(item)` for each item in order, working on this thread and `threads - 1` others.

    Items are taken in this thread, at most `ahead` before their results. An error, from a task or
    from `items`, stops later calls and is raised in its place in the order. When the generator
    ends, it waits `patience` seconds for the calls that are still running, or with None for ever.
    """
    calls: _Calls[Item, Done] = _Calls(task)
    others: list[Thread] = []
    numbered, taken = enumerate(items), 0
    try:
        for number in itertools.count():
            while not calls.has_failed and taken < number + ahead and calls.add_next(numbered):
                taken += 1
                if len(others) < min(threads, taken) - 1:
                    others.append(Thread(calls.work))
            if number == taken:
                return
            yield calls.result(number)
    finally:
        calls.waiting.put(None)
        calls.first_dropped = 0
        join(others, patience)
        calls.outcomes.clear()  # An error's traceback refers to this frame, and so to them.


class _Calls(Generic[Item, Done]):
    """What the threads of one `ordered_map` share. Ctrl-C cannot leave a SimpleQueue locked."""

    def __init__(self, task: Callable[[Item], Done]) -> None:
        self.task = task
        self.waiting: SimpleQueue[tuple[int, Item] | None] = SimpleQueue()  # None ends a thread
        self.finished: SimpleQueue[None] = SimpleQueue()  # gets one entry for each call that ends
        self.outcomes: dict[int, tuple[Done] | BaseException] = {}
        self.first_dropped = math.inf
        self.added = 0

    @property
    def has_failed(self) -> bool:
        return self.first_dropped < math.inf

    def add_next(self, numbered: Iterator[tuple[int, Item]]) -> bool:
        """Whether there was another item, or an error in its place."""
        try:
            self.waiting.put(next(numbered))
        except StopIteration:
            return False
        except Exception as error:
            self._fail(self.added, error)
        self.added += 1
        return True

    def work(self) -> None:
        while entry := self.waiting.get():
            self._call(*entry, caught=BaseException)
            del entry
        self.waiting.put(None)

    def result(self, number: int) -> Done:
        """Works on later items until this one is done."""
        while number not in self.outcomes:
            try:
                entry = self.waiting.get_nowait()
            except Empty:
                with suppress(Empty):
                    self.finished.get(timeout=WAKE_SECONDS)
            else:
                assert entry  # None is put there only after the last result.
                self._call(*entry, caught=Exception)  # Ctrl-C does not wait for its turn.
        with suppress(Empty):
            self.finished.get_nowait()
        outcome = self.outcomes.pop(number)
        if isinstance(outcome, tuple):
            return outcome[0]
        try:
            raise outcome
        finally:
            del outcome  # A cycle through the traceback would keep the task's arrays alive.

    def _call(self, number: int, item: Item, caught: type[BaseException]) -> None:
        if number < self.first_dropped:
            try:
                self.outcomes[number] = (self.task(item),)
            except caught as error:
                self._fail(number, error)
        self.finished.put(None)

    def _fail(self, number: int, error: BaseException) -> None:
        self.first_dropped = min(self.first_dropped, number + 1)
        self.outcomes[number] = error
