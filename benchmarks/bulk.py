"""Many files: both batch functions against a plain loop, and against other libraries' pools."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from operator import attrgetter
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

import sgi_fast
from sgi_fast import kernels

from . import peers, pictures
from .tables import Cell, Table
from .timing import check, over, race
from .workloads import HD, Workload, stored

WORKERS = 2
_SMALL_BYTES = 64 << 10
Pixels = Callable[[], Iterable[np.ndarray]]


def _workloads(corpora: list[Workload], folder: Path, shrink: int) -> Iterator[Workload]:
    many = 2000 // shrink
    for corpus in corpora:
        yield corpus
        pairs = zip(corpus.paths, corpus.images, strict=True)
        if small := [pair for pair in pairs if pair[1].nbytes <= _SMALL_BYTES]:
            paths, images = map(list, zip(*small, strict=True))
            yield Workload(f"small {corpus.name}", paths, images)
            # A short job shows what it costs to start the workers, and a long one their pace.
            if len(paths) < many:
                repeats = many // len(paths) + 1
                yield Workload(f"small {corpus.name}", paths * repeats, images * repeats)
    size = HD[0] // shrink, HD[1] // shrink
    for name, images in {
        "64x64": [pictures.texture(64, seed) for seed in range(many)],
        "full HD": [pictures.photograph(*size, seed=seed) for seed in range(16)],
    }.items():
        paths = [stored(folder, f"{name} {n}", image).paths[0] for n, image in enumerate(images)]
        yield Workload(name, paths, images)


def _iterated(paths: list[str], workers: int, kind: type = list) -> Iterator[np.ndarray]:
    return map(attrgetter("image"), sgi_fast.iter_images(kind(paths), workers=workers))


def _loop_into_one_array(workload: Workload) -> np.ndarray:
    batch = np.empty((len(workload.paths), *workload.images[0].shape), workload.images[0].dtype)
    for path, slot in zip(workload.paths, batch, strict=True):
        sgi_fast.imread(path, out=slot)
    return batch


def _pooled(pool: Executor, read: Callable, paths: list[str]) -> Iterator[np.ndarray]:
    return pool.map(read, paths, chunksize=max(1, min(32, len(paths) // (4 * WORKERS))))


def _loop(paths: list[str]) -> None:
    over(sgi_fast.imread, paths)()


def batches(corpora: list[Workload], rounds: int, folder: Path, shrink: int) -> Iterator[Table]:
    ours = Table(f"Bulk decoding: times as fast as a plain loop, on 1 and {WORKERS} workers")
    theirs = Table(f"Pools of {WORKERS}: time as a multiple of iter_images on {WORKERS} workers")
    locked = Table("The share of a file's time that holds the GIL, and the estimated most gain")
    with ProcessPoolExecutor(WORKERS) as processes, ThreadPoolExecutor(WORKERS) as threads:
        processes.submit(int).result()  # forked before any thread starts
        for workload in _workloads(corpora, folder, shrink):
            paths = workload.paths
            own: dict[str, Pixels] = {
                f"iter_images, {workers}": partial(_iterated, paths, workers)
                for workers in (1, WORKERS)
            }
            own[f"from an iterator, {WORKERS}"] = partial(_iterated, paths, WORKERS, iter)
            if len({(image.shape, image.dtype) for image in workload.images}) == 1:
                for workers in (1, WORKERS):
                    batch = partial(sgi_fast.imread_batch, paths, workers=workers)
                    own[f"imread_batch, {workers}"] = batch
                own["loop into one array"] = partial(_loop_into_one_array, workload)
            pools = {
                f"{peer}, {kind}": partial(_pooled, pool, peers.READERS[peer], paths)
                for peer in ("Pillow", "FFmpeg")
                for kind, pool in (("threads", threads), ("processes", processes))
            }
            jobs = {"loop": partial(_loop, paths)}
            for name, pixels in (own | pools).items():
                pairs = zip(pixels(), workload.images, strict=True)
                check(all(np.array_equal(*pair) for pair in pairs), f"{name} on {workload.name}")
                jobs[name] = partial(_consume, pixels)
            # Each process runs the whole loop and returns nothing: what the host's cores can give.
            jobs["ceiling"] = lambda paths=paths: list(processes.map(_loop, [paths] * WORKERS))
            taken = race(jobs, rounds)

            row: dict[str, Cell] = {"workload": f"{workload.name}, {len(paths)} files"}
            gains = {name: taken["loop"] / taken[name] for name in own}
            ceiling = WORKERS * taken["loop"] / taken["ceiling"]
            ours.rows.append(row | {"loop, ms": taken["loop"], "ceiling": ceiling} | gains)
            fastest = taken[f"iter_images, {WORKERS}"]
            theirs.rows.append(row | {name: taken[name] / fastest for name in pools})
            share = _share_with_the_gil(paths, rounds)
            estimates = {f"{cores} cores": min(float(cores), 1 / share) for cores in (8, 32)}
            locked.rows.append(row | {"GIL, %": 100 * share} | estimates)
    yield from (ours, theirs, locked)


def _consume(pixels: Pixels) -> None:
    result = pixels()
    if not isinstance(result, np.ndarray):
        deque(result, 0)


def _share_with_the_gil(paths: list[str], rounds: int) -> float:
    """The time outside the two native calls, and what a call on one pixel takes inside them."""
    pixels = [sgi_fast.encode(np.zeros((1, 1), np.uint8))] * len(paths)
    shares = []
    for _ in range(rounds):
        (total, native), (_, fixed) = _timed(paths), _timed(pixels)
        shares.append(min(1.0, (total - native + fixed) / total))
    return float(np.median(shares))


def _timed(sources: list) -> tuple[float, float]:
    """The seconds that one worker takes: in all, and in native calls."""
    backend, native = kernels.load(None), []

    def timed(function: Callable, *arguments: object) -> object:
        start, result = time.perf_counter(), function(*arguments)
        native.append(time.perf_counter() - start)
        return result

    calls = {name: partial(timed, getattr(backend, name)) for name in ("read_files", "expand")}
    watched = SimpleNamespace(**calls, keep_heap=backend.keep_heap)
    with patch.object(kernels, "load", lambda name: watched):
        start = time.perf_counter()
        deque(sgi_fast.iter_images(sources, workers=1), 0)
        return time.perf_counter() - start, sum(native)
