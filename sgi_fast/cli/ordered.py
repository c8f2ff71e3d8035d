"""Works through many files on all cores, and gives the results in order."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from ..search.entries import Found
from ..threads import usable_cores
from .inputs import size_on_disk

Item = TypeVar("Item")
Done = TypeVar("Done")
_AHEAD = 64  # files for each core, so that one large file does not leave the other cores idle


def in_order(task: Callable[[Item], Done], items: Iterable[Item]) -> Generator[Done, None, None]:
    pool, waiting = ThreadPoolExecutor(cores := usable_cores()), deque[Future[Done]]()
    try:
        for item in items:  # An item is taken here some time before a thread starts on it.
            waiting.append(pool.submit(task, item))
            if len(waiting) > _AHEAD * cores:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def images_in_order(
    task: Callable[[Found], Done], images: list[Found]
) -> Generator[Done, None, None]:
    """Ctrl-C could not stop a thread that waits for a pipe, so this thread reads those."""
    if any(image.is_named and size_on_disk(image.place) is None for image in images):
        yield from map(task, images)
    else:
        yield from in_order(task, images)
