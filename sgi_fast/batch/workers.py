"""The threads of one batch. They run the kernel's queue, and do in Python what that hands back."""

import io
import sys
import threading
import time
import weakref
from collections.abc import Generator
from contextvars import copy_context
from functools import partial
from typing import Any

import numpy as np

from .. import kernels
from ..arrays import Array
from ..decoding.plan import recipes_for
from ..kernels.jobs import MOST_AHEAD
from ..reading import is_fillable
from ..sources import Fetched, Readable
from .intake import Failed, Intake, is_from_signal, outcome_of, size_of, with_crop

Pairs = Generator[tuple[Readable, Any], None, None]  # each source with its outcome
_PATIENCE = 1.0  # seconds to wait for a worker that may be stuck in a pipe or the caller's function


def outcomes(intake: Intake, ordered: bool = True, out: Array | None = None) -> Pairs:
    """Yields each source with its outcome. Closing this generator stops the workers.

    If the kernel has read the image alone, the outcome is the array, or None with `out`. If not,
    it is an array with its warning, a Failed, or the value that `after_read` made.
    """
    if not kernels.NATIVE or (intake.workers == 1 and out is None):
        for number, source in enumerate(intake.iterator):
            settings = with_crop(intake.settings, intake.crops, number)
            yield source, outcome_of(source, settings, None if out is None else out[number])
        return

    workers = _Workers(intake, ordered, out)
    queue, has_begun = workers.queue, False

    def supply() -> bool:
        if has_added := intake.top_up(queue):
            workers.start(queue.pending)
        return has_added

    # Workers that write into the caller's array must have ended before that is handed back.
    is_patient, due = out is not None, []
    try:
        while queue.pending or intake.top_up(queue):
            due = queue.collect(intake.sources, intake.outcomes)[::-1]
            # An iterator may block, so its first result is made before its second source is taken.
            if not due and not (has_begun and supply()):
                workers.take_a_turn()
            has_begun = True
            while due:
                yield due.pop()  # No variable keeps it, so its memory is free once it is dropped.
                if not due or not intake.is_list:
                    supply()
    except KeyboardInterrupt:
        is_patient = False
        raise
    finally:
        queue.stop()  # This must come first, because Ctrl-C can strike after any call.
        workers.join(is_patient)
        queue.stop()  # This drops the results that the workers were still making.
        for held in (due, intake.sources, intake.outcomes):  # A traceback can keep this frame.
            held.clear()
    if intake.failure:
        raise intake.failure.surface()


class _Workers:
    """The caller's thread is one of the workers: it works whenever no result is ready for it."""

    def __init__(self, intake: Intake, ordered: bool, out: Array | None) -> None:
        settings = self.settings = intake.settings
        self.count, self.crops, self.out = intake.workers, intake.crops, out
        # The intake holds the caller's objects, any of which may lead back to the generator. If the
        # threads held it too, a generator that is dropped would never be closed, nor stop them.
        self.intake = weakref.proxy(intake)
        # A slow call of the caller's function must not hold up results that may come in any order.
        self.caller_works = ordered or not intake.after_read
        self.threads: list[threading.Thread] = []
        self.missing = self.count - self.caller_works  # threads that have not been started yet
        kernel_fills = out is None or is_fillable(out, first_axis=1)
        # The queue moves a recipe's crop, and cannot change its size.
        key = self.crops and out is not None and (settings, out.shape[1:])
        self.recipes = recipes_for(settings, key)
        # The pure-Python back end borrows a queue, which without recipes expands nothing.
        backend = kernels.load(
            settings.backend if kernels.load(settings.backend).read else "portable"
        )
        self.queue = backend.Queue(
            self.recipes if kernel_fills else None,
            out if kernel_fills else None,
            in_part=bool(settings.rows),
            crops=self.crops,
            workers=self.count,
            ordered=ordered,
            returns_all=bool(intake.after_read),
        )

    def start(self, wanted: int) -> None:
        while self.missing and len(self.threads) < wanted:
            self.missing -= 1
            if not self._has_started(self._work):
                self.missing, self.caller_works = 0, True

    def take_a_turn(self) -> None:
        self.start(self.queue.pending - self.caller_works)
        if ticket := self.queue.work_or_wait(self.caller_works):
            found = ticket.take_found()
            # A pipe may stay silent, and the caller must stay free to deliver other results.
            is_pipe = self.count > 1 and type(found) is io.FileIO and not found.seekable()
            if not (is_pipe and self._has_started(self._finish, ticket, found)):
                self._finish(ticket, found, is_caller=True)

    def join(self, is_patient: bool) -> None:
        """The garbage collector may call this on one of the threads, or while Python exits."""
        deadline = time.monotonic() + _PATIENCE
        for thread in self.threads:
            if thread.is_alive() and thread is not threading.current_thread():
                left = None if is_patient else max(0, deadline - time.monotonic())
                thread.join(0 if sys.is_finalizing() else left)

    def _has_started(self, *call: Any) -> bool:
        """The thread shares the caller's context, so settings such as `np.errstate` hold in it."""
        thread = threading.Thread(None, copy_context().run, "sgi-fast", call, daemon=True)
        self.threads = [thread, *filter(threading.Thread.is_alive, self.threads)]
        try:
            thread.start()
        except (RuntimeError, KeyError) as error:
            # Unless the system has no more threads, a signal handler has interrupted `start`,
            # which then fails in its own clean-up.
            if not str(error).startswith("can't"):
                raise (error if is_from_signal(error) else error.__context__ or error) from None
        return thread.ident is not None

    def _work(self) -> None:
        while ticket := self.queue.work():
            self._finish(ticket, ticket.take_found())
            del ticket

    def _finish(self, ticket: Any, found: Array | Fetched, is_caller: bool = False) -> None:
        number = ticket.number
        try:
            outcome: Any = found, None
            if not isinstance(found, np.ndarray):
                settings = with_crop(self.settings, self.crops, number)
                slot = None if self.out is None else self.out[number]
                reserve = partial(self.queue.reserve, ticket)
                outcome = outcome_of(ticket.item, settings, slot, found, self.recipes, reserve)
            if after_read := self.intake.after_read:
                outcome, size = after_read(self.intake.sources[number], outcome)
            else:
                size = size_of(outcome)
        except BaseException as error:
            if is_caller and (isinstance(error, KeyboardInterrupt) or is_from_signal(error)):
                raise
            # No later result is needed, so count the error as all the memory that results may take.
            outcome, size = Failed(error), MOST_AHEAD
        try:  # noqa: SIM105
            self.intake.outcomes[number] = outcome
        except ReferenceError:  # The batch has been dropped.
            pass
        del outcome  # An error's traceback leads to this frame.
        self.queue.finish(ticket, size)
