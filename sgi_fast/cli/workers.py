"""Works through many files in worker processes, because a small file's time is mostly Python's.

A worker may be killed at any moment, so a task must change nothing that others can see.
"""

import math
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, wait
from functools import partial
from typing import Any, TypeVar

from .. import kernels
from ..errors import SgiError
from ..output import OPEN_DESCRIPTORS
from ..sources import Place
from ..threads import usable_cores
from .inputs import size_on_disk
from .unattended import signals_held

Item = TypeVar("Item")
Done = TypeVar("Done")
_Sizes = dict[int, float]  # of the files that are left, by their indices
_Work = Callable[[list[int]], list[Any]]

# Small files go to a worker in chunks, so that they share one message and one wait for the disk.
_MOST_IN_CHUNK, _MOST_CHUNK_BYTES = 128, 4 << 20
# A forked worker starts at once. But macOS's libraries do not survive a fork, and Windows has none.
_START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_MOST_WORKERS = 61 if sys.platform == "win32" else sys.maxsize
_work: _Work  # in a worker


def in_parallel(
    task: Callable[[Item], Done],
    items: Sequence[Item],
    places: Sequence[Place],
    *,
    count: int | None = None,
    most_delay: float | None = None,
    finish: Callable[[list[Done]], None] = lambda results: None,
    reads_all: bool = True,
) -> Generator[tuple[int, Done | SgiError], None, None]:
    """Yields each item's index with its result, or with an error if it got its worker killed.

    `places` are the files that the items read, and `count` is the number of workers. The results
    come in order, but a slow item holds back later ones only for `most_delay` seconds. `finish`
    gets the results of each chunk before they are yielded, while the workers go on. Without
    `reads_all`, the files are not fetched from the disk ahead of their turn.
    """
    sizes = (math.inf if size is None else size for size in map(size_on_disk, places))
    left, count = dict(enumerate(sizes)), count or usable_cores()
    reads_ahead = kernels.load(None).read_ahead and reads_all
    files = {index: places[index] for index in left if reads_ahead and left[index] < math.inf}
    work = partial(_work_on, task, items, files, count)
    # Only this process has the command's standard input and other descriptors.
    inherits = any(x == "-" or str(x).startswith(("/dev/stdin", *OPEN_DESCRIPTORS)) for x in places)
    if inherits or min(count, len(items)) == 1:
        for chunk in _chunks(left, 1):
            finish(results := work(chunk))
            yield from zip(chunk, results, strict=True)
        return
    while left:
        try:
            yield from _in_processes(work, finish, left, count, most_delay)
        except BrokenExecutor:
            # A worker was killed, perhaps for the memory that one file takes. To fail only that
            # file, each one that may have been in work is tried again alone, unless it is a pipe.
            for index in list(left)[: count * _MOST_IN_CHUNK]:
                try:
                    if left.pop(index) == math.inf:
                        raise
                    yield from _in_processes(work, finish, {index: 0}, 1, None)
                except BrokenExecutor:
                    yield index, SgiError("the process that was reading it was killed.")


def _chunks(left: _Sizes, count: int) -> Iterator[list[int]]:
    """They shrink towards the end, so that the workers finish together."""
    chunk: list[int] = []
    weight = 0.0
    for done, (index, size) in enumerate(left.items()):
        most = min(_MOST_IN_CHUNK, (len(left) - done) // (4 * count))
        if chunk and (len(chunk) >= most or weight + size > _MOST_CHUNK_BYTES):
            yield chunk
            chunk, weight = [], 0
        chunk.append(index)
        weight += size
    yield chunk


def _in_processes(
    work: _Work, finish: Callable[..., None], left: _Sizes, count: int, most_delay: float | None
) -> Iterator[tuple[int, Any]]:
    """Takes each item out of `left` as it ends."""
    others, context = multiprocessing.active_children(), multiprocessing.get_context(_START_METHOD)
    pool = ProcessPoolExecutor(min(count, len(left), _MOST_WORKERS), context, _start, (work,))
    stdin, sys.stdin = sys.stdin, None  # A forked worker would try to close it.
    try:
        with signals_held():  # A fork would swallow the exception of a signal.
            chunks = {pool.submit(_work_here, chunk): chunk for chunk in _chunks(left, count)}
        while chunks:
            first = next(iter(chunks))
            for future in wait([first], most_delay).done or [x for x in chunks if x.done()]:
                finish(results := future.result())
                for index, result in zip(chunks.pop(future), results, strict=True):
                    del left[index]
                    yield index, result
    finally:
        sys.stdin = stdin
        with signals_held():
            for worker in multiprocessing.active_children():
                if left and worker not in others:
                    worker.kill()
            pool.shutdown(cancel_futures=True)


def _start(work: _Work) -> None:
    global _work
    _work = work
    with warnings.catch_warnings(action="ignore"):  # The command has warned of a slow back end.
        kernels.load(None)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The command gets Ctrl-C too, and acts on it.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    command = multiprocessing.parent_process()
    threading.Thread(target=_end_with, args=[command], daemon=True).start()


def _end_with(command: multiprocessing.Process) -> None:
    command.join()
    os._exit(1)


def _work_here(chunk: list[int]) -> list[Any]:
    return _work(chunk)


def _work_on(
    task: Callable[[Item], Done],
    items: Sequence[Item],
    files: dict[int, Place],
    count: int,
    chunk: list[int],
) -> list[Done]:
    # The disk fetches this chunk, and the files that this worker is likely to get after it.
    for index in (*chunk, *(each + count * len(chunk) for each in chunk)):
        if index in files:
            kernels.load(None).read_ahead(files[index])
    return [task(items[index]) for index in chunk]
