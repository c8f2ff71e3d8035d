"""Threads that live for one call, so that nothing is left over to break after a fork."""

import _thread
import math
import threading
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import TypeVar

from .cores import usable_cores

Item = TypeVar("Item")
Done = TypeVar("Done")

# Starting a thread takes about 0.1 ms: as long as a kernel needs for a quarter of this.
LEAST_BYTES_PER_THREAD = 1 << 20
_PARTS_PER_THREAD = 4  # so that one thread's slow rows do not keep the others waiting


def worthwhile(threads: int | None, size: int) -> int:
    """How many of the threads pay off for an image of `size` bytes. None is every core."""
    most = size // LEAST_BYTES_PER_THREAD
    return 1 if most < 2 else min(most, threads or usable_cores())


def start(work: Callable[[], None], threads: list[threading.Thread], daemon: bool) -> bool:
    """Adds a thread to the list, unless the system has none to give."""
    thread = threading.Thread(target=work, name="sgi-fast", daemon=daemon)
    started: SimpleQueue[bool] = SimpleQueue()

    def start_and_tell() -> None:
        try:
            threads.append(thread)
            thread.start()
        except Exception:
            threads.remove(thread)
            started.put(False)
        else:
            started.put(True)

    # Ctrl-C inside Thread.start can leave a lock held, on which the new thread waits for ever.
    # Only the main thread gets Ctrl-C, so a short-lived bare thread makes the call.
    try:
        _thread.start_new_thread(start_and_tell, ())
    except RuntimeError:
        return False
    return started.get()


def parts_for(threads: int) -> int:
    return 1 if threads == 1 else threads * _PARTS_PER_THREAD


def divide(height: int, most: int, threads: int = 1) -> list[slice]:
    """Divides rows into bands of at most `most`, and enough of them to keep the threads busy."""
    most = max(1, min(most, math.ceil(height / parts_for(threads))))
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

    helpers: list[threading.Thread] = []
    try:
        while len(helpers) < min(threads, count) - 1 and start(work, helpers, daemon=False):
            pass
        work()
    finally:
        waiting.clear()
        for helper in filter(threading.Thread.is_alive, helpers):
            helper.join()
    if failures:
        try:
            raise failures[min(failures)]
        finally:
            failures.clear()  # a cycle through the traceback would keep the arrays alive
    return [results[number] for number in range(count)]
