"""Threads that live for one call, so that nothing is left over to break after a fork."""

import os
import threading
from collections.abc import Callable

# Starting a thread takes about 0.1 ms: as long as a kernel needs for a quarter of this.
LEAST_BYTES_PER_THREAD = 1 << 20
_PARTS_PER_THREAD = 4  # so that one thread's slow rows do not keep the others waiting


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def worthwhile(threads: int, size: int) -> int:
    """How many of the threads pay off for an image of `size` bytes."""
    return max(1, min(threads, size // LEAST_BYTES_PER_THREAD))


def divide(task: Callable[[int, int], None], height: int, threads: int) -> None:
    """Calls task(top, end) for parts that cover `height` rows."""
    if threads == 1:
        task(0, height)
        return
    parts = min(height, threads * _PARTS_PER_THREAD)
    run(lambda i: task(height * i // parts, height * (i + 1) // parts), parts, threads)


def run(task: Callable[[int], None], count: int, threads: int) -> None:
    """Calls task(0) to task(count - 1) on this thread and up to `threads - 1` others.

    A failure stops new calls. Once no thread is left running, the lowest number's error is raised.
    """
    if threads == 1 or count == 1:
        for number in range(count):
            task(number)
        return

    waiting = list(reversed(range(count)))
    failures: dict[int, BaseException] = {}

    def work() -> None:
        while True:
            try:
                number = waiting.pop()
            except IndexError:
                return
            try:
                task(number)
            except BaseException as error:
                waiting.clear()
                failures[number] = error

    helpers = []
    try:
        for _ in range(min(threads, count) - 1):
            helper = threading.Thread(target=work, name="sgi-fast")
            helper.start()
            helpers.append(helper)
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
