"""Workers that go through groups of files, a bounded way ahead of their consumer.

At first the consumer's own thread is one of them: whenever no result is due, it decodes a
group itself. One thread more than there are cores would cost a third of the speed, since
each hand-over then puts two of them on one core.
"""

import heapq
import math
import os
import threading
from typing import Any, NamedTuple, TypeAlias

from .. import threads
from .groups import Begin, Begun, Item, Outcome, discard

MOST_FILES = 32  # in a group
BYTES_PER_WORKER = 8 << 20  # finished and not yet collected, beyond which the workers pause
_WAKE_SECONDS = 0.2  # on Windows, Ctrl-C does not end a wait


class Group(NamedTuple):
    first: int  # its place among all the sources
    sources: list[Any]  # as the caller gave them
    items: list[Item]

    def split(self, count: int) -> "tuple[Group, Group]":
        head = Group(self.first, self.sources[:count], self.items[:count])
        return head, Group(self.first + count, self.sources[count:], self.items[count:])


Task: TypeAlias = tuple[Group, Begun]


class Finished(NamedTuple):
    pairs: list[tuple[Any, Outcome]]  # each source with its outcome
    size: int  # of the memory that they hold


class Crew:
    """`begin` takes on the first few items that it is given. The rest go back in the queue."""

    def __init__(self, begin: Begin, workers: int, ordered: bool) -> None:
        self.begin, self.workers, self.ordered = begin, workers, ordered
        self.process = os.getpid()
        self.lock = threading.RLock()  # the collector may stop an iterator from any thread
        self.has_work = threading.Condition(self.lock)
        self.has_results = threading.Condition(self.lock)
        self.threads: list[threading.Thread] = []
        self.waiting: list[Group] = []  # a heap, with the earliest on top
        self.finished: dict[int, Finished] = {}  # by their first place
        self.collected = self.held = self.idle = 0
        self.consumer_works = True
        self.failure: BaseException | None = None
        self.stopped = False

    def add(self, group: Group) -> None:
        """Shares the files among the workers, however few they are."""
        self._check_process()
        first, sources, items = group
        share = math.ceil((first + len(items) - self.collected) / self.workers)
        with self.lock:
            for part in threads.divide(len(items), min(share, MOST_FILES)):
                self._queue(Group(first + part.start, sources[part], items[part]))

    def collect(self, patience: float | None) -> list[Finished]:
        """What is due. Waits for some for `patience` seconds, or with None until there is."""
        self._check_process()
        while True:
            with self.lock:
                if self.failure:
                    raise self.failure
                if self._due() is not None or patience == 0:
                    return self._take_due()
                if not (self.consumer_works and self._may_begin()):
                    self.has_results.wait(patience or _WAKE_SECONDS)
                    patience = None if patience is None else 0
                    continue
                group = heapq.heappop(self.waiting)
            try:
                group, begun = self._begin(group)
                # Results would wait behind slow work, so that goes to a thread.
                if not (begun.is_slow and self.relieve_consumer((group, begun))):
                    self._finish(group, begun)
            except BaseException:
                discard(group.items)
                raise

    def relieve_consumer(self, task: Task | None = None) -> bool:
        """Gives the consumer's place among the workers to a thread, if it can."""
        self._check_process()
        with self.lock:
            if self.consumer_works and self._start(task):
                self.consumer_works = False
            return not self.consumer_works

    def stop(self, patience: float | None) -> None:
        """Each worker ends after its present group. Waits for that as `collect` does."""
        if os.getpid() != self.process:
            return
        with self.lock:
            self.stopped = True
            while self.waiting:
                discard(self.waiting.pop().items)
            self.has_work.notify_all()
        for thread in self.threads if patience != 0 else ():
            thread.join(patience)

    def _check_process(self) -> None:
        if os.getpid() != self.process:
            raise RuntimeError(
                "this iterator was started before a fork, and its threads stayed in the parent. "
                "Call iter_images in the process that uses it."
            )

    def _queue(self, group: Group) -> None:
        if self.stopped:
            discard(group.items)
            return
        heapq.heappush(self.waiting, group)
        self.has_work.notify()
        # The first group is the consumer's own, so one file alone starts no thread.
        has_room = len(self.threads) + self.consumer_works < self.workers
        if has_room and len(self.waiting) > self.idle and group.first > 0:
            self._start(None)

    def _start(self, task: Task | None) -> bool:
        thread = threading.Thread(target=self._work, args=[[task]], name="sgi-fast", daemon=True)
        try:
            thread.start()
        except RuntimeError:  # the system has no more, so those at work will have to do
            return False
        self.threads.append(thread)
        self.idle += task is None
        return True

    def _due(self) -> int | None:
        if self.ordered:
            return self.collected if self.collected in self.finished else None
        return next(iter(self.finished), None)

    def _take_due(self) -> list[Finished]:
        due = []
        while (first := self._due()) is not None:
            due.append(self.finished.pop(first))
            self.held -= due[-1].size
            self.collected += len(due[-1].pairs)
        if due and self.waiting:
            self.has_work.notify_all()
        return due

    def _may_begin(self) -> bool:
        if not self.waiting:
            return False
        is_awaited = self.ordered and self.waiting[0].first == self.collected
        is_full = self.held > BYTES_PER_WORKER * self.workers and len(self.finished) > self.workers
        return is_awaited or not is_full

    def _work(self, handed: list[Task | None]) -> None:
        try:
            task = handed.pop()  # or the thread's arguments would keep that image alive
            while task := task or self._next_task():
                self._finish(*task)
                task = None
                with self.lock:
                    self.idle += 1
        except BaseException as error:
            with self.lock:
                self.failure = error
                self.has_results.notify()

    def _next_task(self) -> Task | None:
        with self.lock:
            while not self.stopped and not self._may_begin():
                self.has_work.wait()
            if self.stopped:
                return None
            group = heapq.heappop(self.waiting)
            self.idle -= 1
        return self._begin(group)

    def _begin(self, group: Group) -> Task:
        begun = self.begin(group.first, group.items)
        if begun.taken < len(group.items):
            group, rest = group.split(begun.taken)
            with self.lock:
                self._queue(rest)
                self.has_results.notify()  # the consumer may be the worker that is free
        return group, begun

    def _finish(self, group: Group, begun: Begun) -> None:
        outcomes, size = begun.finish()
        finished = Finished(list(zip(group.sources, outcomes, strict=True)), size)
        with self.lock:
            self.finished[group.first] = finished
            self.held += size
            if self._due() is not None:
                self.has_results.notify()
