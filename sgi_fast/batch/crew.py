"""Workers that go through numbered items in groups, a bounded way ahead of their consumer.

At first the consumer's own thread is one of them: whenever no result is due, it does a group
itself. One thread more than there are cores would cost a third of the speed, since each
hand-over then puts two of them on one core.
"""

import heapq
import math
import os
import sys
import threading
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Generic, NamedTuple, TypeAlias, TypeVar

from ..system.locks import Lock
from ..system.threads import Thread as Helper
from ..system.threads import divide, join

Item = TypeVar("Item")
Done = TypeVar("Done")

MOST_ITEMS = 32  # in a group
_WAKE_SECONDS = 0.2  # on Windows, Ctrl-C does not end a wait


class Divided(NamedTuple, Generic[Done]):
    parts: Sequence[Callable[[], None]]  # at least one. The workers share them
    finish: Callable[[], list[Done]]  # is called after them all


class Begun(NamedTuple, Generic[Item, Done]):
    """Work that has been begun on the first items of a group."""

    finish: Callable[[], list[Done]]  # gives one result for each of them
    rest: list[Item]  # the others, which go back in the queue
    is_slow: bool = False  # whether finishing may take more than a moment
    divide: Callable[[], Divided[Done]] | None = None  # a crew calls this in place of `finish`
    size: int = 0  # of the memory that `divide` takes


class Group(NamedTuple, Generic[Item]):
    first: int  # the number of its first item
    items: list[Item]


class _Undivided(NamedTuple, Generic[Done]):
    first: int
    divide: Callable[[], Divided[Done]]
    size: int


class Finished(NamedTuple, Generic[Done]):
    first: int
    results: list[Done]
    size: int  # of the memory that they hold


class _Task(NamedTuple, Generic[Done]):
    first: int
    finish: Callable[[], list[Done]]  # gives nothing if it is a part, and not the last
    size: int = 0  # of the memory that it fills with the other parts


_Work: TypeAlias = Group[Item] | _Undivided[Done] | _Task[Done]


def anchor(results: list[Done]) -> Done | None:
    """The result to keep until the same thread has made its next group.

    glibc gives the free end of a heap back to the system, and fresh pages would double the time
    of small files. A group's last result lies at that end. A lone one may be large, so it goes.
    """
    return results[-1] if len(results) > 1 else None


class Crew(Generic[Item, Done]):
    """The workers pause while more than `most_held` bytes, in more groups than there are workers,
    wait to be collected. `weigh` tells the bytes of a group's results.

    A consumer that keeps up gains nothing from work done ahead. Then work is done early only
    within `most_warm` bytes, so that the results stay in cache.
    """

    def __init__(
        self,
        begin: Callable[[int, list[Item]], Begun[Item, Done]],
        weigh: Callable[[list[Done]], int],
        *,
        workers: int,
        most_held: int,
        most_warm: float = math.inf,
        ordered: bool = True,
    ) -> None:
        self.begin, self.weigh = begin, weigh
        self.workers, self.ordered = workers, ordered
        self.most_held, self.most_warm = most_held, most_warm
        self.process = os.getpid()
        self.lock = Lock()
        # Unlike a Condition, these can be rung without the lock, and no interrupt breaks them.
        self.workers_bell: SimpleQueue[weakref.ref[object] | None] = SimpleQueue()
        self.consumers_bell: SimpleQueue[None] = SimpleQueue()
        self.helpers: list[Helper] = []
        self.waiting: list[Group[Item] | _Undivided[Done]] = []  # a heap: the earliest on top
        self.handed: list[_Task[Done]] = []  # begun by one worker, for any other to finish
        self.finished: dict[int, Finished[Done]] = {}  # by their first number
        self.anchors: dict[int, Done | None] = {}  # by thread
        self.added = self.collected = self.held = self.filling = self.sleepers = 0
        self.consumer_works, self.consumer_sleeps = True, False
        self.failure: BaseException | None = None
        self.stopped = False
        self.owner: weakref.ref[object] | None = None

    def add(self, items: list[Item]) -> None:
        """Shares the items among the workers, however few they are."""
        self._check_threads_can_run()
        first = self.added
        self.added += len(items)
        share = math.ceil((self.added - self.collected) / self.workers)
        with self.lock:
            for part in divide(len(items), min(share, MOST_ITEMS)):
                self._queue(Group(first + part.start, items[part]))

    def collect(self, patience: float = math.inf) -> list[Finished[Done]]:
        """What is due. If nothing is, it works or waits, but sleeps at most `patience` seconds."""
        self._check_threads_can_run()
        while True:
            with self.lock:
                self.consumer_sleeps = False
                if self.failure:
                    raise self.failure
                if self._due() is not None or not patience:
                    return self._take_due()
                work = self._next_work() if self.consumer_works else None
                self.consumer_sleeps = work is None
            if work:
                task, is_slow = self._begin(work)
                # Results would wait behind slow work, so that goes to a thread.
                if task and not (is_slow and self.relieve_consumer(task)):
                    self._finish(task)
                del work, task  # they hold the items
            else:
                with suppress(Empty):
                    self.consumers_bell.get(timeout=min(patience, _WAKE_SECONDS))
                patience = patience if patience == math.inf else 0

    def relieve_consumer(self, task: _Task[Done] | None = None) -> bool:
        """Gives the consumer's place among the workers to a thread, if it can."""
        self._check_threads_can_run()
        with self.lock:
            if self.consumer_works and self._add_a_worker():
                self.consumer_works = False
                self.handed += [task] if task else []
                self._wake_workers(self.sleepers)  # they may now work further ahead
            return not self.consumer_works

    def stop(self) -> None:
        """Each worker ends after its present group. What is still queued is dropped.

        It takes no lock. A finaliser calls it, perhaps on a thread that holds the lock, or at
        exit, when a thread that holds it is frozen for good.
        """
        self.stopped = True
        self.waiting, self.handed, self.finished, self.anchors = [], [], {}, {}
        if os.getpid() == self.process:
            self.workers_bell.put(None)

    def stop_with(self, owner: object) -> None:
        """Stops it once the owner is gone. Ctrl-C can cut `stop` short, but this runs no Python."""
        self.owner = weakref.ref(owner, self.workers_bell.put)

    def join(self, seconds: float | None) -> None:
        """Waits for stopped workers to end: at most so long, or with None however long."""
        if os.getpid() == self.process:
            join(self.helpers, seconds)

    def _check_threads_can_run(self) -> None:
        if os.getpid() != self.process:
            raise RuntimeError(
                "this iterator was started before a fork, and its threads stayed in the parent. "
                "Call iter_images in the process that uses it."
            )
        if self.helpers and sys.is_finalizing():
            raise RuntimeError("this iterator's threads have ended, because Python is exiting.")

    def _queue(self, group: Group[Item]) -> None:
        if self.stopped:
            return
        heapq.heappush(self.waiting, group)
        # The first is the consumer's, so one item starts no thread.
        if self.sleepers or group.first > 0:
            self._call_a_worker()

    def _call_a_worker(self) -> None:
        if self.sleepers:
            self._wake_workers(1)
        elif len(self.helpers) + (1 if self.consumer_works else 0) < self.workers:
            self.helpers.append(Helper(self._work))

    def _add_a_worker(self) -> bool:
        """Waits to learn whether the system had a thread to give."""
        self.helpers.append(helper := Helper(self._work))
        if not helper.has_started():
            self.helpers.remove(helper)
        return helper.has_started()

    def _wake_workers(self, count: int) -> None:
        self.sleepers -= count
        for _ in range(count):
            self.workers_bell.put(None)

    def _wake_consumer(self) -> None:
        if self.consumer_sleeps:
            self.consumers_bell.put(None)

    def _due(self) -> int | None:
        if self.ordered:
            return self.collected if self.collected in self.finished else None
        return next(iter(self.finished), None)

    def _take_due(self) -> list[Finished[Done]]:
        due = []
        while (first := self._due()) is not None:
            due.append(finished := self.finished.pop(first))
            self.held -= finished.size
            self.collected += len(finished.results)
        if self.waiting:
            self._wake_workers(self.sleepers)
        return due

    def _next_work(self) -> _Work[Item, Done] | None:
        handed, waiting = self.handed, self.waiting  # `stop` may replace them meanwhile
        if handed:
            return handed.pop(0)
        if not waiting:
            return None
        work = waiting[0]
        is_awaited = self.ordered and work.first == self.collected
        is_full = self.held > self.most_held and len(self.finished) > self.workers
        if not is_awaited and (is_full or (self.consumer_works and self._would_be_cold(work))):
            return None
        if isinstance(work, _Undivided):
            # malloc has a heap for each thread, and the consumer's holds what it has just freed.
            if self.consumer_works and self.consumer_sleeps:
                self._wake_consumer()
                return None
            self.filling += work.size
        return heapq.heappop(waiting)

    def _would_be_cold(self, work: Group[Item] | _Undivided[Done]) -> bool:
        """A group may be begun beside a large result, so that the next large one is ready."""
        if isinstance(work, Group):
            return self.held > self.most_warm
        # Its turn comes after the items before it, which are likely to be as large.
        before = (work.first - self.collected) * work.size if self.ordered else 0
        in_use = max(self.held + self.filling, before)
        return in_use > 0 and in_use + work.size > self.most_warm

    def _work(self) -> None:
        try:
            while not self.stopped:
                self._work_or_sleep()
            self.workers_bell.put(None)  # for the next sleeper
        except BaseException as error:
            with self.lock:
                self.failure = error
                self._wake_consumer()

    def _work_or_sleep(self) -> None:
        with self.lock:
            work = self._next_work()
            if not work:
                self.sleepers += 1
        if work:
            task, _ = self._begin(work)
            if task:
                self._finish(task)
        elif self.workers_bell.get() is not None:
            self.stop()

    def _begin(self, work: _Work[Item, Done]) -> tuple[_Task[Done] | None, bool]:
        """What to do next, unless that must wait its turn, and whether it is slow."""
        if isinstance(work, _Task):
            return work, False
        if isinstance(work, _Undivided):
            return self._share(work), False
        begun = self.begin(work.first, work.items)
        with self.lock:
            if begun.divide and not self.stopped:
                heapq.heappush(self.waiting, _Undivided(work.first, begun.divide, begun.size))
            if begun.rest:
                self._queue(Group(work.first + len(work.items) - len(begun.rest), begun.rest))
                if self.consumer_works:  # it may be the worker that is free
                    self._wake_consumer()
        return None if begun.divide else _Task(work.first, begun.finish), begun.is_slow

    def _share(self, work: _Undivided[Done]) -> _Task[Done]:
        """Offers the other workers all parts but one."""
        divided = work.divide()
        left = len(divided.parts)

        def do(part: Callable[[], None]) -> list[Done]:
            nonlocal left
            part()
            with self.lock:
                left -= 1
                if left:
                    return []
            return divided.finish()

        own, *others = (_Task(work.first, partial(do, part), work.size) for part in divided.parts)
        with self.lock:
            for task in [] if self.stopped else others:
                self.handed.append(task)
                self._call_a_worker()
            self._wake_consumer()
        return own

    def _finish(self, task: _Task[Done]) -> None:
        if not (results := task.finish()):
            return
        finished = Finished(task.first, results, self.weigh(results))
        with self.lock:
            self.finished[task.first] = finished
            self.anchors[threading.get_ident()] = anchor(results)
            self.held += finished.size
            self.filling -= task.size
            if self._due() is not None:
                self._wake_consumer()
