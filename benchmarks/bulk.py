"""Many files: the batch functions against a plain loop, bare threads and other libraries' pools."""

import time
import zlib
from collections import Counter, deque
from collections.abc import Callable, Iterator
from functools import partial
from itertools import accumulate, islice

import numpy as np

import sgi_fast
from sgi_fast.kernels.jobs import AHEAD_PER_WORKER

from . import loops, peers
from .tables import Table
from .timing import Race, check, race, race_apart
from .workloads import Bench, Workload

Way = Callable[[list[str], loops.Use], None]

_CALLERS = {
    "does nothing": loops.nothing,
    "reads the pixels": loops.read_the_pixels,
    "runs Python": loops.run_python,
}
_ROUND_BYTES = 1 << 30  # of pixels in one round, so that start-up does not decide it
_MOST_FILES = 8000
_MOST_READY = 256  # The queue of two workers always holds at least this many sources of a list.
_BATCH_ROUNDS, _POOL_ROUNDS = 9, 5  # at most, because each round is long


def _digest(image: np.ndarray) -> tuple[object, ...]:
    return image.shape, image.dtype, zlib.crc32(np.ascontiguousarray(image))


def _check(name: str, way: Way, workload: Workload) -> None:
    seen: list[object] = []
    way(workload.paths, lambda image: seen.append(_digest(image)))
    check(Counter(seen) == Counter(map(_digest, workload.images)), f"{name} on {workload.name}")


def _races(
    ways: dict[str, Way], workload: Workload, round_bytes: int, rounds: int
) -> Iterator[tuple[dict[str, str], Race, int]]:
    """For each kind of caller: the row's first cells, the race, and its number of files."""
    for name, way in ways.items():
        _check(name, way, workload)
    repeats = round_bytes // sum(image.nbytes for image in workload.images)
    paths = workload.paths * max(1, min(repeats, _MOST_FILES // len(workload.paths)))
    for caller, use in _CALLERS.items():
        jobs = {name: partial(way, paths, use) for name, way in ways.items()}
        yield {"workload": workload.name, "caller": caller}, race_apart(jobs, rounds), len(paths)


def batches(bench: Bench) -> Iterator[Table]:
    table = Table("batches", "how many times as fast as `image = imread(path)` in a loop")
    for workload in bench.batches:
        ways: dict[str, Way] = {
            "dropping loop": loops.dropping_loop,
            "1 worker": partial(loops.iterated, 1, list),
            "2 bare threads": loops.bare_threads,
            "2 workers": partial(loops.iterated, 2, list),
            "2, from an iterator": partial(loops.iterated, 2, iter),
            "map_images": loops.mapped,
        }
        if len({(image.shape, image.dtype) for image in workload.images}) == 1:
            ways["imread_batch"] = loops.batch
        size, rounds = _ROUND_BYTES // bench.shrink**3, min(bench.rounds, _BATCH_ROUNDS)
        for row, taken, files in _races(ways | {"loop": loops.loop}, workload, size, rounds):
            gains = {name: taken.ratio("loop", name) for name in ways}
            table.rows.append({**row, "loop, µs a file": 1000 * taken.ms("loop") / files, **gains})
    yield table


def pools(bench: Bench) -> Iterator[Table]:
    table = Table("pools", "pools of two, as multiples of the time of iter_images on two workers")
    ways: dict[str, Way] = {}
    for peer in "FFmpeg", "Pillow":
        read = peers.INSTALLED[peer].read
        ways[f"{peer}, threads"] = partial(loops.pooled, read, False)
        ways[f"{peer}, processes"] = partial(loops.pooled, read, True)
    everyone = ways | {"ours": partial(loops.iterated, 2, list)}
    size, rounds = _ROUND_BYTES // 4 // bench.shrink**3, min(bench.rounds, _POOL_ROUNDS)
    for workload in bench.batches:
        for row, taken, _ in _races(everyone, workload, size, rounds):
            table.rows.append({**row, **{name: taken.ratio(name, "ours") for name in ways}})
    yield table


def _made_ahead(sizes: list[int], first: int) -> int:
    """How many results two idle workers are sure to have ready, from number `first` on."""
    coming = (sizes[(first + number) % len(sizes)] for number in range(_MOST_READY))
    return max(2, sum(total <= 2 * AHEAD_PER_WORKER for total in accumulate(coming)))


def gil(bench: Bench) -> Iterator[Table]:
    """Only the caller's thread needs the GIL: to add a source, and to make and yield its result.

    So this waits until the workers have made some results ahead, and times taking just those.
    """
    table = Table("gil", "the part of each file's time that holds the GIL, and the cores it allows")
    for workload in bench.batches:
        paths, sizes = workload.paths, [image.nbytes for image in workload.images]
        _check("iter_images", partial(loops.iterated, 2, list), workload)
        alone = race({"loop": partial(loops.loop, paths, loops.nothing)}, bench.rounds)
        whole = 1000 * alone.ms("loop") / len(paths)
        taken, seconds = 0, 0.0
        results = sgi_fast.iter_images(paths * (10**6 // len(paths)), workers=2)
        next(results)
        for _ in range(8 * bench.rounds):
            time.sleep(0.05 / bench.shrink)
            ready = _made_ahead(sizes, 1 + taken)
            start = time.perf_counter()
            deque(islice(results, ready), 0)
            seconds += time.perf_counter() - start
            taken += ready
        results.close()
        held = 1e6 * seconds / taken
        cells = {"µs a file": whole, "µs with the GIL": held, "share, %": 100 * held / whole}
        table.rows.append({"workload": workload.name, **cells, "cores": round(whole / held)})
    yield table
