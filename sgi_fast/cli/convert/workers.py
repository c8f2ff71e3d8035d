"""Chooses who converts the inputs: worker processes, threads, or the main thread."""

from collections.abc import Generator
from contextlib import suppress
from queue import Empty, SimpleQueue

from ...system import threads
from ..inputs import STDIN
from ..unattended import signals_held
from .conversion import Conversion
from .destinations import ConvertJob
from .outcomes import MOST_IN_GROUP, WAKE_SECONDS, Group, Outcome

_MANY = 32  # Fewer inputs do not repay even a fork.


def run(conversion: Conversion, jobs: list[ConvertJob], count: int) -> Generator[Group, None, None]:
    """Yields every job's steps, in groups of those that arrived while the caller was busy.

    Each way of working takes the jobs that it does out of `left`, and the next way does the rest.
    So the run goes on even if the system has no process or thread to give.
    """
    # A pipe takes its images in order, and only the main thread can safely wait for stdin.
    for_main = [n for n, job in enumerate(jobs) if conversion.to.is_pipe or job.source == STDIN]
    yield from _on_this_thread(conversion, jobs, for_main)
    left = set(range(len(jobs))).difference(for_main)
    if count > 1 and len(left) >= _MANY:
        from . import processes

        yield from processes.run(conversion, jobs, left, count)
    if count > 1 or len(left) >= _MANY:  # Even one worker gains from syncing many files in groups.
        yield from _on_threads(conversion, jobs, left, count)
    yield from _on_this_thread(conversion, jobs, sorted(left))


def _on_this_thread(
    conversion: Conversion, jobs: list[ConvertJob], numbers: list[int]
) -> Generator[Group, None, None]:
    for number in numbers:
        for step in conversion.steps(jobs[number]):
            yield [(number, step)]


def _on_threads(
    conversion: Conversion, jobs: list[ConvertJob], left: set[int], count: int
) -> Generator[Group, None, None]:
    waiting = sorted(left, reverse=True)
    steps: SimpleQueue[tuple[int, Outcome] | BaseException] = SimpleQueue()
    # A step needs a ticket, so that the workers cannot run far ahead of the disk.
    tickets: SimpleQueue[bool] = SimpleQueue()
    for _ in range(2 * MOST_IN_GROUP):
        tickets.put(True)

    def work() -> None:
        try:
            while (number := _next_of(waiting)) is not None:
                for step in conversion.steps(jobs[number]):
                    if not tickets.get() or conversion.partials.is_abandoned:
                        return
                    steps.put((number, step))
        except BaseException as error:  # The main thread raises it.
            steps.put(error)

    started: list[threads.Thread] = []
    try:
        with signals_held():
            started += [threads.Thread(work) for _ in range(min(count, len(left)))]
        if not any(thread.has_started() for thread in started):
            return
        while left:
            group: Group = []
            with suppress(Empty):
                while len(group) < MOST_IN_GROUP:
                    if isinstance(entry := steps.get(not group, WAKE_SECONDS), BaseException):
                        raise entry
                    group.append(entry)
                    tickets.put(True)
            left.difference_update(number for number, step in group if step.is_last)
            yield group
    except BaseException:
        conversion.partials.abandon()
        raise
    finally:
        waiting.clear()
        for _ in started:
            tickets.put(False)
        threads.join(started, threads.STUCK_SECONDS)


def _next_of(waiting: list[int]) -> int | None:
    try:
        return waiting.pop()
    except IndexError:
        return None
