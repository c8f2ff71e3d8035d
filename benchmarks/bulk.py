"""Many files: both batch functions against a plain loop, and against other libraries' pools."""

import multiprocessing
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from operator import attrgetter

import numpy as np

import sgi_fast

from . import peers
from .tables import Row, Table
from .timing import check, over, race
from .workloads import Bench, Workload

Pixels = Callable[[], Iterator[np.ndarray]]


def _iterated(paths: list[str], workers: int, kind: type = list) -> Iterator[np.ndarray]:
    return map(attrgetter("image"), sgi_fast.iter_images(kind(paths), workers=workers))


def _consume(pixels: Pixels) -> None:
    deque(pixels(), 0)


def _check(name: str, pixels: Pixels, workload: Workload) -> None:
    pairs = zip(pixels(), workload.images, strict=True)
    check(all(np.array_equal(*pair) for pair in pairs), f"{name} on {workload.name}")


def _halves(paths: list[str]) -> None:
    """Two threads that hand nothing over: what the host's cores can give."""
    helper = threading.Thread(target=over(sgi_fast.imread, paths[::2]))
    helper.start()
    over(sgi_fast.imread, paths[1::2])()
    helper.join()


def _ways(paths: list[str], are_alike: bool) -> dict[str, Pixels]:
    ways = {
        "1 worker": partial(_iterated, paths, 1),
        "2 workers": partial(_iterated, paths, 2),
        "2, from an iterator": partial(_iterated, paths, 2, iter),
    }
    if are_alike:
        ways["imread_batch, 2"] = lambda: iter(sgi_fast.imread_batch(paths, workers=2))
    return ways


def _gains(paths: list[str], are_alike: bool, rounds: int) -> Row:
    jobs = {"two bare threads": partial(_halves, paths)}
    jobs |= {name: partial(_consume, pixels) for name, pixels in _ways(paths, are_alike).items()}
    taken = race(jobs | {"loop": over(sgi_fast.imread, paths)}, rounds)
    return {"loop, ms": taken.ms("loop")} | {name: taken.ratio("loop", name) for name in jobs}


def batches(bench: Bench) -> Iterator[Table]:
    table = Table("batches", "how many times as fast as a plain loop, each in a fresh process")
    for workload in bench.batches:
        are_alike = len({(image.shape, image.dtype) for image in workload.images}) == 1
        for name, pixels in _ways(workload.paths, are_alike).items():
            _check(name, pixels, workload)
        # Once a process has freed large arrays, glibc keeps more memory, which flatters batches.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            gains = fresh.submit(_gains, workload.paths, are_alike, bench.rounds).result()
        table.rows.append({"workload": workload.name} | gains)
    yield table


def _pooled(pool: Executor, read: Callable[[str], np.ndarray], paths: list[str]) -> Pixels:
    return partial(pool.map, read, paths, chunksize=max(1, min(32, len(paths) // 8)))


def pools(bench: Bench) -> Iterator[Table]:
    table = Table("pools", "pools of two, as multiples of the time of iter_images on two workers")
    with ProcessPoolExecutor(2) as processes, ThreadPoolExecutor(2) as threads:
        processes.submit(int).result()  # forked before any thread starts
        for workload in bench.batches:
            ways = {"ours": partial(_iterated, workload.paths, 2)}
            for peer in "Pillow", "FFmpeg":
                read = peers.INSTALLED[peer].read
                ways[f"{peer}, threads"] = _pooled(threads, read, workload.paths)
                ways[f"{peer}, processes"] = _pooled(processes, read, workload.paths)
            for name, pixels in ways.items():
                _check(name, pixels, workload)
            jobs = {name: partial(_consume, pixels) for name, pixels in ways.items()}
            taken = race(jobs, bench.rounds)
            table.rows.append({"workload": workload.name, **taken.against("ours")})
    yield table
