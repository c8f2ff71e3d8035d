"""Worker processes. Converting a small file is mostly Python, in which threads must take turns.

The standard pools cannot keep the command's promises. `ProcessPoolExecutor` gives up on every job
when one worker is killed, `multiprocessing.Pool` then waits for ever, and neither can report an
output while the rest of its job is still running. So each worker here is a plain
`multiprocessing.Process`, which takes the next job from a shared counter and reports on a pipe.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import wait
from typing import Any, NamedTuple

from ...output.targets import OPEN_DESCRIPTORS
from ..unattended import STOP_SIGNALS, signals_held
from .conversion import Conversion
from .destinations import ConvertJob
from .outcomes import MOST_IN_GROUP, WAKE_SECONDS, Group, Outcome

_LEAST_FOR_SPAWNING = 500  # Fewer inputs do not repay a new interpreter's start.
_MOST_ON_WINDOWS = 60  # Windows can wait for only so many pipes at once.
# Steps are left to gather this long, because a large group is cheaper to receive and to sync. The
# workers must not fill their pipes meanwhile, and those hold only a dozen steps on Windows.
_GATHER_SECONDS = 0.005 if sys.platform == "win32" else 0.02
_NEXT, _IDLE = 0, -1
_KILLED = "the process that was converting it was killed."


class _Worker(NamedTuple):
    process: Any
    slot: int  # where in the shared array it writes the number of its current job


def run(
    conversion: Conversion, jobs: list[ConvertJob], left: set[int], count: int
) -> Generator[Group, None, None]:
    """Removes each job from `left` as it ends. Does nothing where processes would not help."""
    if not (method := _start_method(jobs)):
        return
    count = min(count, len(left), _MOST_ON_WINDOWS if sys.platform == "win32" else count)
    try:
        pool = _Pool(multiprocessing.get_context(method), conversion, jobs, left, count)
    except (OSError, ImportError):  # The system has no shared memory or semaphores.
        return
    try:
        for slot in range(1, count + 1):
            pool.start(slot)
        while pool.workers:
            yield (group := pool.receive())
            if pool.workers and len(group) < MOST_IN_GROUP:
                wait([each.process.sentinel for each in pool.workers.values()], _GATHER_SECONDS)
    finally:
        with signals_held():
            pool.kill()
    if pool.has_lost_one:  # Every reported file is committed by now, so only strays are left.
        conversion.partials.sweep()


def _start_method(jobs: list[ConvertJob]) -> str | None:
    if sys.platform == "linux" and hasattr(os, "fork") and threading.active_count() == 1:
        return "fork"
    # A spawned worker imports the main module again, which another program may not survive.
    spec = getattr(sys.modules["__main__"], "__spec__", None)
    is_module = spec is not None and spec.name == "sgi_fast.__main__"
    is_command = is_module or os.path.basename(sys.argv[0]) in ("sgi-fast", "sgi-fast.exe")
    has_descriptors = any(str(job.source.place).startswith(OPEN_DESCRIPTORS) for job in jobs)
    is_worthwhile = is_command and len(jobs) >= _LEAST_FOR_SPAWNING and not has_descriptors
    return "spawn" if is_worthwhile else None


class _Pool:
    def __init__(
        self,
        context: Any,
        conversion: Conversion,
        jobs: list[ConvertJob],
        left: set[int],
        count: int,
    ) -> None:
        self.context, self.conversion, self.left = context, conversion, left
        self.queue = [(number, jobs[number]) for number in sorted(left)]
        self.shared = context.RawArray("q", 1 + count)  # the counter, and each worker's slot
        self.lock = context.Lock()
        self.workers: dict[Any, _Worker] = {}  # by the pipe that each reports on
        self.has_lost_one = False

    def start(self, slot: int) -> None:
        self.shared[slot] = _IDLE
        # If the system has no more processes to give, those that have started will have to do.
        with signals_held(), _signals_blocked(), suppress(OSError):
            reader, writer = self.context.Pipe(duplex=False)
            with writer:
                arguments = self.conversion, self.queue, self.shared, self.lock, slot, writer
                process = self.context.Process(target=_work, args=arguments)
                process.start()
            self.workers[reader] = _Worker(process, slot)

    def receive(self) -> Group:
        group: Group = []
        while len(group) < MOST_IN_GROUP and self.workers:
            if not (ready := wait(list(self.workers), 0 if group else WAKE_SECONDS)):
                break
            with signals_held():
                for reader in ready:
                    if (message := self._read(reader)) is None:
                        group += self._end(reader)
                    elif isinstance(message, tuple) and message[0] in self.left:
                        group.append(message)
                        if message[1].is_last:
                            self.left.remove(message[0])
        return group

    def _read(self, reader: Any) -> tuple[int, Outcome] | str | None:
        """A step, the name of a folder that will get partial files, or None at the end."""
        try:
            message: tuple[int, Outcome] | str = reader.recv()
        except (EOFError, OSError):
            return None
        if isinstance(message, str):
            self.conversion.partials.folders.add(message)
        return message

    def _end(self, reader: Any) -> Group:
        """If the worker died, its current job fails, and a new worker takes over the rest."""
        process, slot = self.workers.pop(reader)
        process.join()
        reader.close()
        if not process.exitcode:
            return []
        self.has_lost_one = True
        self.lock.acquire(timeout=1)  # It may have died while it held the lock.
        with suppress(ValueError):
            self.lock.release()
        number = self.shared[slot]
        if number != _IDLE and self.shared[_NEXT] < len(self.queue):
            self.start(slot)
        if number not in self.left:
            return []
        self.left.remove(number)
        return [(number, Outcome(failure=_KILLED, is_last=True))]

    def kill(self) -> None:
        """That is safe at any moment, because a worker changes no file but its partial ones."""
        for worker in self.workers.values():
            worker.process.kill()
        for reader, worker in self.workers.items():
            worker.process.join()
            while self._read(reader) is not None:  # to learn of every folder that it wrote to
                pass
            reader.close()


@contextmanager
def _signals_blocked() -> Iterator[None]:
    """A new worker inherits the block, and lifts it once it has its own handlers."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _work(
    conversion: Conversion,
    queue: list[tuple[int, ConvertJob]],
    shared: Any,
    lock: Any,
    slot: int,
    parent: Any,
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent gets Ctrl-C too, and acts on it.
    if callable(signal.getsignal(signal.SIGTERM)):
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if sys.platform != "win32":
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    try:
        threading.Thread(target=_follow_parent, args=[conversion], daemon=True).start()
    except RuntimeError:  # Without that thread, the worker could outlive its parent.
        return
    conversion.partials.on_new_folder = parent.send
    while True:
        with lock:
            if (turn := shared[_NEXT]) == len(queue):
                return
            number, job = queue[turn]
            shared[_NEXT], shared[slot] = turn + 1, number
        for step in conversion.steps(job):
            try:
                parent.send((number, step))
            except OSError:
                _follow_parent(conversion)


def _follow_parent(conversion: Conversion) -> None:
    """Waits until the parent is dead, and then removes the partial files and ends the worker."""
    if parent := multiprocessing.parent_process():
        parent.join()
    conversion.partials.abandon()
    os._exit(1)
