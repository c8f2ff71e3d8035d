"""Any work on each of many things, on a crew of threads."""

from collections.abc import Callable, Generator
from typing import TypeVar

from .crew import Begun, Crew
from .delivery import STUCK_SECONDS

Task = TypeVar("Task")
Done = TypeVar("Done")


def in_order(
    work: Callable[[list[Task]], list[Done]], tasks: list[Task], workers: int, at_once: int = 1
) -> Generator[Done, None, None]:
    """`work` is given up to `at_once` tasks, and gives a result for each."""
    if min(workers, len(tasks)) <= 1:
        for task in tasks:
            yield from work([task])
        return

    def begin(first: int, waiting: list[Task]) -> Begun[Task, Done]:
        return Begun(lambda: work(waiting[:at_once]), waiting[at_once:], is_slow=True)

    crew = Crew(begin, lambda results: 0, workers=workers, most_held=0)
    try:
        crew.add(tasks)
        while crew.collected < len(tasks):
            for finished in crew.collect():
                yield from finished.results
    finally:
        crew.stop()
        crew.join(STUCK_SECONDS)
