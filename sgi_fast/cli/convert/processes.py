"""Helper processes. A small file's conversion is mostly Python, for which threads take turns."""

import os
import pickle
import signal
import sys
import threading
from contextlib import ExitStack, suppress
from queue import Empty, SimpleQueue
from typing import IO, NamedTuple, NoReturn

from .conversion import Conversion
from .destinations import Job
from .record import Outcome

LEAST_JOBS = 32  # that repay the start of the helpers


class _Helper(NamedTuple):
    process: int
    orders: IO[bytes]
    answers: IO[bytes]


class Helpers:
    """They are forked, and so know the jobs. Where that is not safe, threads do it all."""

    def __init__(self, conversion: Conversion, jobs: list[Job], workers: int) -> None:
        self.conversion, self.jobs = conversion, jobs
        self.processes: list[_Helper] = []
        self.idle: SimpleQueue[_Helper] = SimpleQueue()
        can_fork = sys.platform == "linux" and hasattr(os, "fork") and threading.active_count() == 1
        if can_fork and workers > 1 and len(jobs) >= LEAST_JOBS:
            with suppress(OSError):  # the system has no more, so those will have to do
                for _ in range(min(workers, len(jobs))):
                    self._start()

    def run(self, numbers: list[int]) -> list[Outcome]:
        outcomes: list[Outcome] = []
        with suppress(Empty):
            helper = self.idle.get_nowait()
            try:
                helper.orders.write(pickle.dumps(numbers))
                for _ in numbers:
                    outcomes.append(pickle.load(helper.answers))
                self.idle.put(helper)
            except (OSError, EOFError, ValueError, pickle.UnpicklingError):
                outcomes.append(Outcome(failure="the process that was converting it was killed."))
        return outcomes + [self.conversion.run(self.jobs[n]) for n in numbers[len(outcomes) :]]

    def close(self) -> None:
        if sys.exc_info()[0]:  # or else the threads would take over the helpers' files
            self.conversion.partials.abandon()
        for helper in self.processes:
            helper.orders.close()
            os.kill(helper.process, signal.SIGTERM)
        for helper in self.processes:
            with suppress(ChildProcessError):  # the caller may ignore SIGCHLD
                os.waitpid(helper.process, 0)
            helper.answers.close()

    def _start(self) -> None:
        orders_out, orders_in = os.pipe()
        answers_out, answers_in = os.pipe()
        with (
            open(orders_out, "rb") as orders,
            open(answers_in, "wb") as answers,
            ExitStack() as ours,
        ):
            ends = (
                ours.enter_context(open(orders_in, "wb", buffering=0)),
                ours.enter_context(open(answers_out, "rb")),
            )
            if not (process := os.fork()):
                self._serve(orders, answers, ends)
            ours.pop_all()
        self.processes.append(helper := _Helper(process, *ends))
        self.idle.put(helper)

    def _serve(
        self, orders: IO[bytes], answers: IO[bytes], ends: tuple[IO[bytes], ...]
    ) -> NoReturn:
        """It ends with its parent, since then no more orders come."""
        try:
            for file in (*ends, *(helper.orders for helper in self.processes)):
                file.close()
            while True:
                for number in pickle.load(orders):
                    pickle.dump(self.conversion.run(self.jobs[number]), answers)
                    answers.flush()
        finally:
            try:
                self.conversion.partials.abandon()
            finally:
                os._exit(0)
