"""Worker threads that stay a bounded way ahead of a consumer.

A texture decodes in about the time it takes to wake a thread. So the workers take one file at
a time from a queue that is kept full, and the consumer is woken only for a handful of results.
"""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from itertools import islice
from typing import Generic, TypeVar

Item = TypeVar("Item")
Done = TypeVar("Done")

_ITEMS_PER_WORKER = 16  # taken from the iterable, and not yet delivered
_BYTES_PER_WORKER = 4 << 20  # finished and not yet delivered, beyond which the workers pause
_PATIENCE = 0.05  # seconds that the consumer waits for a handful, before it takes fewer


def read_ahead(
    read: Callable[[Item], tuple[Done, int]], items: Iterator[Item], workers: int, ordered: bool
) -> Generator[Done, None, None]:
    """`read` must not raise. It returns its result and that result's size in bytes."""
    crew = _Crew(read, workers, ordered)
    window, outstanding, failure = 2 * workers, 0, None
    try:
        while True:
            # The iterable runs in the caller's thread, since it may be bound to it.
            fresh: list[Item] = []
            try:
                fresh.extend(islice(items, 0 if failure else window - outstanding))
            except Exception as error:  # raised once the items before it are delivered
                failure = error
            outstanding += len(fresh)
            if not outstanding:
                break
            results = crew.exchange(fresh)
            outstanding -= len(results)
            window = min(2 * window, _ITEMS_PER_WORKER * workers)
            while results:
                yield results.popleft()
    finally:
        crew.stop()
    if failure:
        raise failure


class _Crew(Generic[Item, Done]):
    def __init__(self, read: Callable[[Item], tuple[Done, int]], workers: int, ordered: bool):
        self.read, self.workers, self.ordered = read, workers, ordered
        self.lock = threading.RLock()  # the collector may stop an iterator from any thread
        self.has_work = threading.Condition(self.lock)
        self.has_results = threading.Condition(self.lock)
        self.waiting: deque[Item] = deque()
        self.finished: dict[int, tuple[Done, int]] = {}
        self.threads = self.begun = self.delivered = self.held = 0
        self.stopped = False

    def exchange(self, items: list[Item]) -> deque[Done]:
        """Queues the items, and waits for at least one result."""
        results: deque[Done] = deque()
        with self.lock:
            self.waiting.extend(items)
            self.has_work.notify_all()
            while self.threads < min(self.workers, self.begun + len(self.waiting)):
                threading.Thread(target=self._work, name="sgi-fast", daemon=True).start()
                self.threads += 1
            while self._due() is None:
                self.has_results.wait(_PATIENCE)
            while (number := self._due()) is not None:
                results.append(self.finished[number][0])
                self.held -= self.finished.pop(number)[1]
                self.delivered += 1
            self.has_work.notify_all()
        return results

    def stop(self) -> None:
        """Each worker ends after the file that it is reading."""
        with self.lock:
            self.stopped = True
            self.has_work.notify_all()

    def _due(self) -> int | None:
        if self.ordered:
            return self.delivered if self.delivered in self.finished else None
        return next(iter(self.finished), None)

    def _is_full(self) -> bool:
        return self.held > _BYTES_PER_WORKER * self.workers and len(self.finished) > self.workers

    def _work(self) -> None:
        while True:
            with self.lock:
                while not self.stopped and (not self.waiting or self._is_full()):
                    self.has_work.wait()
                if self.stopped:
                    return
                number, item = self.begun, self.waiting.popleft()
                self.begun += 1
            self._finish(number, *self.read(item))

    def _finish(self, number: int, result: Done, size: int) -> None:
        with self.lock:
            self.finished[number] = result, size
            self.held += size
            running_low = len(self.waiting) < 2 * self.workers
            if (running_low or self.held > _BYTES_PER_WORKER) and self._due() is not None:
                self.has_results.notify()
