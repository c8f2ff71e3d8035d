"""Many files: the batch functions against a plain loop, bare threads and other libraries' pools."""

import time
from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import accumulate, islice

import numpy as np

import sgi_fast

from . import loops, peers
from .jobs import Pass, nothing
from .tables import Table
from .timing import check, race_here
from .workloads import Bench, Workload

_ROUND_BYTES = 512 << 20  # of pixels in one round, so that start-up does not decide it
_MOST_FILES = 8000
_MOST_READY = 256  # The queue of two workers always holds at least this many sources of a list.
_POOL_ROUNDS = 5  # at most, because each round is long
_LOOP, _TWO_WORKERS = partial(loops.loop, sgi_fast.imread), partial(loops.iterated, workers=2)


def _repeats(workload: Workload, round_bytes: int) -> int:
    fitting = round_bytes // sum(image.nbytes for image in workload.images)
    return max(1, min(fitting, _MOST_FILES // len(workload.paths)))


def _touch_memory(size: int) -> None:
    """A virtual machine's host backs a page only at its first touch, and takes idle pages away.

    That costs several times as much as decoding, and is no part of the library's time. The
    process's own page faults still count, because this memory is given back to the system.
    """
    np.ones(size, np.uint8)


def batches(bench: Bench) -> Iterator[Table]:
    table = Table("batches", "how many times as fast as `image = imread(path)` in a loop")
    ways = {
        "2 bare threads": loops.bare_threads,
        "iter_images": _TWO_WORKERS,
        "from an iterator": partial(_TWO_WORKERS, given=iter),
        "1 worker": partial(loops.iterated, workers=1),
        "map_images": loops.mapped,
    }
    for workload in bench.batches:
        repeats = _repeats(workload, _ROUND_BYTES // bench.shrink**3)
        for caller, use in ("idle", nothing), ("busy", loops.run_python):
            job = partial(Pass, given=workload.paths, expected=workload.digests, use=use)
            jobs = {
                name: job(way, repeats=repeats) for name, way in (ways | {"loop": _LOOP}).items()
            }
            if len({(image.shape, image.dtype) for image in workload.images}) == 1:
                size = repeats * len(workload.paths) * workload.images[0].nbytes
                warm = partial(_touch_memory, size)
                jobs["imread_batch"] = job(loops.batch, repeats=repeats, prepare=warm)
            ours = jobs.keys() - {"2 bare threads"} if caller == "idle" else ["iter_images"]
            taken = bench.race(table, f"{workload.name}, {caller}", jobs, sorted(ours))
            each = 1000 * taken.ms("loop") / repeats / len(workload.paths)
            gains = {name: taken.ratio("loop", name) for name in jobs if name != "loop"}
            table.rows.append({"workload": workload.name, "caller": caller, "µs": each, **gains})
    yield table


def pools(bench: Bench) -> Iterator[Table]:
    table = Table("pools", "pools of two, as multiples of the time of iter_images on two workers")
    ways = {"ours": _TWO_WORKERS}
    for peer in "FFmpeg", "Pillow":
        read = peers.INSTALLED[peer].read
        ways[f"{peer}, threads"] = partial(loops.on_threads, 2, read)
        ways[f"{peer}, processes"] = partial(loops.on_two_processes, read)
    for workload in bench.batches:
        repeats = _repeats(workload, _ROUND_BYTES // 2 // bench.shrink**3)
        job = partial(Pass, given=workload.paths, expected=workload.digests, repeats=repeats)
        jobs = {name: job(way) for name, way in ways.items()}
        taken = bench.race(table, workload.name, jobs, ours=(), most=_POOL_ROUNDS)
        ratios = {name: taken.ratio(name, "ours") for name in ways if name != "ours"}
        table.rows.append({"workload": workload.name, **ratios})
    yield table


def _made_ahead(sizes: list[int], first: int) -> int:
    """How many results two idle workers are sure to have ready, from number `first` on."""
    from sgi_fast.kernels.jobs import AHEAD_PER_WORKER  # An earlier commit may lack it.

    coming = (sizes[(first + number) % len(sizes)] for number in range(_MOST_READY))
    return max(2, sum(total <= 2 * AHEAD_PER_WORKER for total in accumulate(coming)))


def gil(bench: Bench) -> Iterator[Table]:
    """Only the caller's thread needs the GIL: to add a source, and to make and yield its result.

    So this waits until the workers have made some results ahead, and times taking just those.
    """
    table = Table("gil", "the part of each file's time that holds the GIL, and the cores it allows")
    for workload in bench.batches:
        paths, sizes = workload.paths, [image.nbytes for image in workload.images]
        check(Pass(_TWO_WORKERS, paths, workload.digests).is_exact(), workload.name)
        alone = race_here({"loop": partial(_LOOP, paths, nothing)}, bench.rounds, 0.02)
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
