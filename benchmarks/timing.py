"""Times contenders in turn, so that a noisy machine slows them all alike.

Each contender has a fresh process. Whether malloc keeps freed memory depends on all that a process
has done before, so jobs that share one can speed each other up. This module must not import
sgi_fast, because each of those processes chooses its own version.
"""

import io
import multiprocessing
import pickle
import random
import statistics
import sys
import time
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from pathlib import Path
from types import FunctionType
from typing import NamedTuple

from .jobs import Job

_SLOW_JOB = 0.15  # seconds; a job that is also far slower than the others gets only a few rounds
_SLOW_ROUNDS = 3
_LEAST_SECONDS = 0.02  # A quicker job is repeated within each sample.
_job_of_this_process: list[Job] = []


class Ratio(NamedTuple):
    """The median over the rounds, and half the distance between the quartiles as a share of it."""

    median: float
    spread: float


class Race:
    """Each contender's seconds in each round that it took part in."""

    def __init__(self, samples: dict[str, dict[int, float]]) -> None:
        self.samples = samples

    def ms(self, name: str) -> float:
        return 1000 * statistics.median(self.samples[name].values())

    def ratio(self, name: str, other: str) -> Ratio:
        """Of their times, taken within each round."""
        above, below = self.samples[name], self.samples[other]
        ratios = [above[number] / below[number] for number in above.keys() & below.keys()]
        if len(ratios) == 1:
            return Ratio(ratios[0], 0)
        low, median, high = statistics.quantiles(ratios, method="inclusive")
        return Ratio(median, (high - low) / 2 / median)

    def against(self, name: str) -> dict[str, float | Ratio]:
        """One contender's milliseconds, and each other's time as a multiple of them."""
        others = (other for other in self.samples if other != name)
        return {"ms": self.ms(name)} | {other: self.ratio(other, name) for other in others}


def race(
    jobs: Mapping[str, Job],
    rounds: int,
    packages: Mapping[str, Path],
    may_drop_out: Collection[str],
    title: str,
) -> Race:
    """Checks each job's pixels, which also warms it up, and then times them all.

    `packages` names the jobs that import sgi_fast from another folder. A job in `may_drop_out` is
    left out if it cannot do the work exactly.
    """
    can_fork = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if can_fork else "spawn")
    context.set_forkserver_preload([__name__, f"{__package__}.peers"])
    with ExitStack() as stack:
        timers = {}
        for name, job in jobs.items():
            process = stack.enter_context(ProcessPoolExecutor(1, context))
            _PublicNames(pickled := io.BytesIO()).dump(job)
            checking = process.submit(_keep_and_check, pickled, packages.get(name))
            if name in may_drop_out and (checking.exception() or not checking.result()):
                continue
            check(checking.result(), f"{name} on {title}")
            timers[name] = partial(_sample_in, process)
        return _take_turns(timers, rounds)


def race_here(jobs: Mapping[str, Callable[[], object]], rounds: int, least_seconds: float) -> Race:
    """For hundreds of small races, where starting processes would take too long."""
    timers = {name: partial(_sample, job, least_seconds) for name, job in jobs.items()}
    return _take_turns(timers, rounds)


class _PublicNames(pickle.Pickler):
    """In another version of sgi_fast, a public function may be in another module."""

    def reducer_override(self, value: object) -> object:
        if isinstance(value, FunctionType) and value.__module__.startswith("sgi_fast."):
            return _public_function, (value.__name__,)
        return NotImplemented


def _public_function(name: str) -> object:
    return getattr(import_module("sgi_fast"), name)


def _keep_and_check(pickled: io.BytesIO, package: Path | None) -> bool:
    sys.dont_write_bytecode = False  # Hundreds of processes import the same modules.
    if package:
        sys.path.insert(0, str(package))
        assert Path(import_module("sgi_fast").__file__).is_relative_to(package)
    _job_of_this_process.append(job := pickle.loads(pickled.getvalue()))
    if job.prepare:
        job.prepare()
    return job.is_exact()


def _sample_in(process: Executor) -> float:
    return process.submit(_sample_kept).result()


def _sample_kept() -> float:
    [job] = _job_of_this_process
    if job.prepare:
        job.prepare()
    return _sample(job, 0 if job.prepare else _LEAST_SECONDS)


def _sample(job: Callable[[], object], least_seconds: float) -> float:
    start, count = time.perf_counter(), 1
    job()
    while (seconds := time.perf_counter() - start) < least_seconds:
        job()
        count += 1
    return seconds / count


def _take_turns(timers: Mapping[str, Callable[[], float]], rounds: int) -> Race:
    """Every round has another order."""
    samples: dict[str, dict[int, float]] = {name: {} for name in timers}
    order, slow = random.Random(0), set()
    for number in range(rounds):
        for name in order.sample(list(timers), len(timers)):
            if name not in slow or number % -(-rounds // _SLOW_ROUNDS) == 0:
                samples[name][number] = timers[name]()
        quickest = min(each[0] for each in samples.values())
        slow = {name for name in timers if samples[name][0] > max(_SLOW_JOB, 20 * quickest)}
    return Race(samples)


def check(is_right: bool, what: str) -> None:
    """Nothing is timed until its pixels are known to be right."""
    if not is_right:
        raise SystemExit(f"wrong pixels: {what}")
