"""The threads of one batch. They run the kernel's queue, and do in Python what that hands back."""

import weakref
from collections.abc import Callable, Generator
from contextvars import copy_context
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from .. import kernels
from ..arrays import Array
from ..decoding.plan import check_out
from ..decoding.recipes import recipes_for_batch
from ..decoding.stages import decode_raster
from ..kernels.jobs import MOST_AHEAD, Fetched
from ..kernels.reference.queue import Ticket
from ..options import ReadSettings
from ..routes import Decoded, is_fillable, open_direct, read_first, read_image
from ..streams.naming import name_of
from ..system import threads
from .intake import Intake, Received
from .results import Failed, failed, is_fault_of_file

# Turns a source and what was read from it into the value for the caller, and that value's size.
AfterRead: TypeAlias = Callable[[Any, Decoded | Failed], tuple[object, int]]


class _StoppedError(Exception):
    """The batch was stopped while a worker waited for room."""


def outcomes(
    intake: Intake,
    *,
    ordered: bool = True,
    out: Array | None = None,
    after_read: AfterRead | None = None,
) -> Generator[tuple[Any, Any], None, None]:
    """Yields each source with its outcome. Closing this generator stops the workers.

    If the kernel has read the image alone, the outcome is the array, or None with `out`. If not,
    it is an array with its warning, a Failed, or the value that `after_read` made.
    """
    workers = _Workers(intake.settings, intake.workers, ordered, out, after_read)
    queue, has_begun = workers.queue, False

    def supply() -> bool:
        if has_added := intake.top_up(queue):
            workers.start_threads(queue.pending)
        return has_added

    # Workers that write into the caller's array must have ended before that is handed back.
    patience = threads.STUCK_SECONDS if out is None else None
    due: list[tuple[Any, Any]] = []
    try:
        while queue.pending or intake.top_up(queue):
            due = queue.collect()[::-1]
            # An iterator may block, so its first result is made before its second source is taken.
            if not due and not (has_begun and supply()):
                workers.take_a_turn()
            has_begun = True
            while due:
                yield due.pop()  # No variable keeps it, so its memory is free once it is dropped.
                if not due or not intake.is_list:
                    supply()
    except KeyboardInterrupt:
        patience = threads.STUCK_SECONDS
        raise
    finally:
        queue.stop()  # This must come first, because Ctrl-C can strike after any call.
        due.clear()  # An error's traceback can keep this frame.
        threads.join(workers.threads + workers.pipe_threads, patience)
        queue.stop()  # This drops the results that the workers were still making.
    if intake.failure:
        raise intake.failure.surface()


class _Workers:
    """The caller's thread is one of the workers: it works whenever no result is ready for it.

    The threads keep this object alive. So it must not hold the caller's iterator or function, which
    may lead back to the generator, or dropping the generator would never stop the threads.
    """

    def __init__(
        self,
        settings: ReadSettings,
        count: int,
        ordered: bool,
        out: Array | None,
        after_read: AfterRead | None,
    ) -> None:
        self.settings, self.count, self.out = settings, count, out
        self.after_read = after_read and weakref.proxy(after_read)
        self.recipes = recipes_for_batch(settings)
        # A slow call of the caller's function must not hold up results that may come in any order.
        self.caller_works = ordered or not after_read
        self.threads: list[threads.Thread] = []
        self.pipe_threads: list[threads.Thread] = []
        kernel_fills = out is None or is_fillable(out, first_axis=1)
        self.queue = kernels.load(settings.backend).Queue(
            self.recipes if kernel_fills else None,
            settings.rows is not None,
            out if kernel_fills else None,
            workers=count,
            ordered=ordered,
            returns_all=bool(after_read),
        )

    def start_threads(self, wanted: int) -> None:
        while len(self.threads) < self.count - self.caller_works and len(self.threads) < wanted:
            self.threads.append(_thread(self._work))

    def take_a_turn(self) -> None:
        self.start_threads(self.queue.pending - self.caller_works)
        ticket = self.queue.work_or_wait(self.caller_works or not self.threads[0].has_started())
        if not ticket:
            return
        found = ticket.take_found()
        if _may_block(found) and self.count > 1:
            # A pipe may stay silent, and the caller must stay free to deliver other results.
            thread = _thread(partial(self._finish, ticket, found))
            self.pipe_threads = [thread, *filter(threads.Thread.is_alive, self.pipe_threads)]
            if thread.has_started():
                return
        # Raise Ctrl-C at once. Do the same for SystemExit, unless `after_read` may have raised it.
        urgent = (KeyboardInterrupt,) if self.after_read else (KeyboardInterrupt, SystemExit)
        self._finish(ticket, found, urgent)

    def _work(self) -> None:
        while ticket := self.queue.work():
            self._finish(ticket, ticket.take_found())
            del ticket

    def _finish(
        self, ticket: Ticket, found: Array | Fetched, urgent: tuple[type[BaseException], ...] = ()
    ) -> None:
        try:
            read = (found, None) if isinstance(found, np.ndarray) else self._outcome(ticket, found)
            if self.after_read:
                outcome, size = self.after_read(ticket.source, read)
            else:
                outcome, size = read, 0 if isinstance(read, Failed) else read[0].nbytes
        except urgent:
            raise
        except BaseException as error:
            # No later result is needed, so count the error as all the memory that results may take.
            self.queue.finish(ticket, Failed(error, is_file_error=False), MOST_AHEAD)
        else:
            self.queue.finish(ticket, outcome, size)

    def _outcome(self, ticket: Ticket, found: Fetched) -> Decoded | Failed:
        item, slot = ticket.item, None if self.out is None else self.out[ticket.number]
        reserve = partial(self._reserve, ticket)
        try:
            if item is None:  # a file object that was left for its turn
                return read_image(ticket.source, self.settings, slot)
            if isinstance(item, Received):  # a file object whose bytes the intake has read
                reserve(item.plan.size)
                return decode_raster(item.taken.raster, item.plan, slot)
            if isinstance(item, tuple) and slot is not None:  # The intake had to decode it.
                check_out(name_of(ticket.source), item[0].shape, item[0].dtype, slot)
                slot[...] = item[0]
            if isinstance(item, tuple | Failed):
                return item
            opened = open_direct(item, found, self.settings)
            return read_first(opened, self.settings, slot, self.recipes, reserve=reserve)
        except Exception as error:
            if item is not None and not is_fault_of_file(error):
                raise
            failure = failed(name_of(ticket.source), error)
            if isinstance(item, Received) and (bookmark := item.taken.source.bookmark):
                failure.moved = bookmark, item.taken.next_start
            return failure

    def _reserve(self, ticket: Ticket, size: int) -> None:
        if not self.queue.reserve(ticket, size):
            raise _StoppedError


def _may_block(found: Array | Fetched) -> bool:
    """Whether this is an open file with no size, such as a pipe."""
    return not (found is None or isinstance(found, (np.ndarray, memoryview)) or found.size)


def _thread(work: Callable[[], None]) -> threads.Thread:
    """The thread shares the caller's context, so settings such as `np.errstate` hold in it too."""
    return threads.Thread(partial(copy_context().run, work))
