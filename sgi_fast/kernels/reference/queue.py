"""The queue of a batch. The caller adds sources and collects results, and workers read them."""

import os
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...system.locks import Lock
from ..jobs import AHEAD_PER_WORKER, FORKED, MOST_AHEAD, Fetched
from .reading import Recipes, read

_WAKE_SECONDS = 0.1  # On Windows, Python sees Ctrl-C only when a wait ends.


class QueueEntry(NamedTuple):
    source: Any  # as the caller gave it
    item: Any  # what is to be read in its place
    is_direct: bool = False  # The kernel can open the item.
    may_use_recipe: bool = False  # The kernel may also expand it.
    item_size: int = 0  # the bytes of memory that the item holds


@dataclass(eq=False)
class Ticket:
    """One source on its way through the queue."""

    source: Any
    item: Any
    is_direct: bool
    may_use_recipe: bool
    item_size: int
    number: int
    found: Array | Fetched = None
    outcome: Any = None
    size: int = 0  # of the result. Until that is known, the size of the latest result
    is_done: bool = False
    is_callers: bool = False  # The caller's thread must never wait for room: only it makes room.

    def take_found(self) -> Array | Fetched:
        """What `read` made of the item."""
        found, self.found = self.found, None
        return found


class Queue:
    """Results are made ahead of the caller until they take AHEAD_PER_WORKER bytes for each worker,
    or are one for each worker if that is more. They never pass MOST_AHEAD, or two results.

    With `out`, image number n goes into `out[n]`, and takes no room. With `returns_all`, every
    ticket goes back to Python, even if the kernel has read its image.
    """

    def __init__(
        self,
        recipes: Recipes | None,
        in_part: bool,
        out: Array | None,
        *,
        workers: int,
        ordered: bool,
        returns_all: bool,
    ) -> None:
        self.recipes, self.in_part, self.out = recipes, in_part, out
        self.workers, self.is_ordered, self.returns_all = workers, ordered, returns_all
        self.soft_limit, self.hard_limit = min(workers * AHEAD_PER_WORKER, MOST_AHEAD), MOST_AHEAD
        self.lock, self.process = Lock(), os.getpid()
        self.waiting: deque[Ticket] = deque()
        # Tickets join these when they are added, or if unordered when they are done.
        self.due: deque[Ticket] = deque()
        self.sleepers: list[SimpleQueue[None]] = []
        self.added = self.running = self.images = self.result_bytes = self.latest_size = 0
        self.pending = self.item_bytes = 0  # of the tickets that have not been collected
        self.callers_task: Ticket | None = None
        self.is_stopped = False

    def add(self, entries: list[QueueEntry | str]) -> None:
        """A path that may use a recipe can be its own entry, which spares the caller's thread."""
        with self._locked():
            for given in entries:
                entry = QueueEntry(given, given, True, True) if isinstance(given, str) else given
                self.waiting.append(ticket := Ticket(*entry, number=self.added))
                if self.is_ordered:
                    self.due.append(ticket)
                self.added, self.pending = self.added + 1, self.pending + 1
                self.item_bytes += ticket.item_size
            self._wake_all()

    def work(self) -> Ticket | None:
        """A worker's loop. Returns a ticket that Python has to finish, or None once stopped."""
        while not self.is_stopped:
            with self._locked():
                ticket = self._start() if self._may_start() else self._bell()
            if isinstance(ticket, SimpleQueue):
                ticket.get()
            elif self._needs_python(ticket):
                return ticket
        return None

    def work_or_wait(self, helps: bool) -> Ticket | None:
        """The caller's turn: it works on a ticket if it `helps`, or waits briefly for a result."""
        with self._locked():
            if self._is_due():
                return None
            has_work = helps and self._may_start() and self.running < self.workers
            ticket = self._start() if has_work else self._bell()
        if isinstance(ticket, SimpleQueue):
            with suppress(Empty):
                ticket.get(timeout=_WAKE_SECONDS)
            return None
        ticket.is_callers, self.callers_task = True, ticket
        return ticket if self._needs_python(ticket) else None

    def reserve(self, ticket: Ticket, size: int) -> bool:
        """Waits until a result of this size fits. Returns False if the queue stops first."""
        while True:
            with self._locked():
                self.latest_size, self.hard_limit = size, max(self.hard_limit, 2 * size)
                if self.is_stopped or ticket.is_callers or self._fits(ticket, size):
                    self._count(ticket, size)
                    return not self.is_stopped
                if ticket.size:  # Withdraw the estimate, or waiting tickets could block each other.
                    self._count(ticket, 0)
                    self._wake_all()
                bell = self._bell()
            bell.get()

    def finish(self, ticket: Ticket, outcome: object, size: int) -> None:
        with self._locked():
            ticket.outcome, ticket.is_done = outcome, True
            self.running, self.latest_size = self.running - 1, size
            if ticket is self.callers_task:
                self.callers_task = None
            self._count(ticket, size)
            if not self.is_ordered and not self.is_stopped:
                self.due.append(ticket)
            self._wake_all()

    def collect(self) -> list[tuple[Any, Any]]:
        """The next few sources with their outcomes, without waiting. With `out`, an image that the
        kernel has read has the outcome None."""
        with self._locked():
            if not self._is_due():
                return []
            ticket = self.due.popleft()
            outcome, ticket.outcome = ticket.outcome, None
            self.result_bytes, self.images = self.result_bytes - ticket.size, self.images - 1
            self.pending, self.item_bytes = self.pending - 1, self.item_bytes - ticket.item_size
            self._wake_all()
        return [(ticket.source, outcome)]

    def stop(self) -> None:
        """Drops all that is not running. Each worker ends after the file that it has begun."""
        self.is_stopped = True
        if self.process == os.getpid():  # In a forked child, the lock may be held for ever.
            with self.lock:
                self._wake_all()
                self.waiting.clear()
        self.due, self.waiting, self.callers_task = deque(), deque(), None

    def _needs_python(self, ticket: Ticket) -> bool:
        if ticket.is_direct:
            recipes = self.recipes if ticket.may_use_recipe else None
            slot = None if self.out is None else self.out[ticket.number]
            with suppress(MemoryError):  # Python's stages meet it again, and name the file.
                reserve = partial(self.reserve, ticket)
                ticket.found = read(ticket.item, self.in_part, recipes, slot, reserve)
        if self.returns_all or not isinstance(image := ticket.found, np.ndarray):
            return not self.is_stopped
        self.finish(ticket, image if self.out is None else None, image.nbytes)
        return False

    def _locked(self) -> Lock:
        if self.process != os.getpid():
            raise RuntimeError(FORKED)
        return self.lock

    # The rest needs the lock.

    def _is_due(self) -> bool:
        return bool(self.due) and self.due[0].is_done

    def _fits(self, ticket: Ticket, size: int) -> bool:
        """A lone result always fits. So does the next in the order, as collecting makes room."""
        is_next, others = bool(self.due) and self.due[0] is ticket, self.result_bytes - ticket.size
        return is_next or self.out is not None or not others or others + size <= self.hard_limit

    def _may_start(self) -> bool:
        if not self.waiting or not self._fits(self.waiting[0], self.latest_size):
            return False
        # An image that the caller is making, or is waiting for, is not ahead of the caller.
        awaited = {self.callers_task, self.due[0] if self.due else None}
        ahead = self.result_bytes - sum(each.size for each in awaited if each and not each.is_done)
        return ahead < self.soft_limit or self.images < max(2, self.workers)

    def _start(self) -> Ticket:
        ticket = self.waiting.popleft()
        self.running, self.images = self.running + 1, self.images + 1
        self._count(ticket, self.latest_size)
        return ticket

    def _count(self, ticket: Ticket, size: int) -> None:
        if self.out is None:
            self.result_bytes, ticket.size = self.result_bytes - ticket.size + size, size

    def _bell(self) -> SimpleQueue[None]:
        """Rings at the next change. Unlike a Condition, Ctrl-C cannot leave it locked."""
        self.sleepers.append(bell := SimpleQueue[None]())
        if self.is_stopped:
            self._wake_all()
        return bell

    def _wake_all(self) -> None:
        while self.sleepers:
            self.sleepers[-1].put(None)
            self.sleepers.pop()
