"""Times contenders in turn, so that a noisy machine slows them all alike."""

import multiprocessing
import random
import statistics
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple, TypeVar

_SLOW_JOB = 0.15  # seconds; a slower job takes part in only a few rounds
_SLOW_ROUNDS = 3

Job = Callable[[], object]
Timer = Callable[[int], float]  # runs a job so many times, and gives the seconds for one
Item = TypeVar("Item")
_JOB_OF_THIS_PROCESS: list[Job] = []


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


class Loop:
    """Calls a function on each item, and keeps each result until the next one has been made.

    That is what `image = imread(path)` does in a loop, and it can cost much more than dropping.
    """

    def __init__(self, function: Callable[[Item], object], items: Iterable[Item]) -> None:
        self.function, self.items, self.last = function, items, None

    def __call__(self) -> None:
        for item in self.items:
            self.last = self.function(item)


def race(
    jobs: Mapping[str, Job], rounds: int, least_seconds: float = 0.02, prepare: Job | None = None
) -> Race:
    """Every round runs the jobs in another order. A quick job repeats to fill `least_seconds`.

    `prepare` runs before each sample, and is not timed.
    """
    timers = {name: partial(_time, job) for name, job in jobs.items()}
    return _take_turns(timers, rounds, least_seconds, prepare)


def race_apart(jobs: Mapping[str, Job], rounds: int, least_seconds: float = 0.02) -> Race:
    """Like `race`, but each job has a fresh process.

    Whether malloc keeps freed memory depends on all that a process has done before, so jobs that
    share a process can speed each other up.
    """
    can_fork = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if can_fork else "spawn")
    context.set_forkserver_preload(["numpy"])
    with ExitStack() as stack:
        timers: dict[str, Timer] = {}
        for name, job in jobs.items():
            process = stack.enter_context(ProcessPoolExecutor(1, context, _keep, (job,)))
            timers[name] = partial(_time_in, process)
        return _take_turns(timers, rounds, least_seconds, None)


def _keep(job: Job) -> None:
    _JOB_OF_THIS_PROCESS.append(job)


def _time_in(process: Executor, repeats: int) -> float:
    return process.submit(_time_kept, repeats).result()


def _time_kept(repeats: int) -> float:
    return _time(_JOB_OF_THIS_PROCESS[0], repeats)


def _take_turns(
    timers: Mapping[str, Timer], rounds: int, least_seconds: float, prepare: Job | None
) -> Race:
    warming_up = {name: timer(1) for name, timer in timers.items()}
    # The first call of a quick job is mostly imports, so its time says little.
    first = {
        name: timers[name](1) if seconds < _SLOW_JOB else seconds
        for name, seconds in warming_up.items()
    }
    samples: dict[str, dict[int, float]] = {name: {} for name in timers}
    order = random.Random(0)
    for number in range(rounds):
        for name in order.sample(list(timers), len(timers)):
            too_slow = first[name] > _SLOW_JOB and first[name] > 20 * min(first.values())
            if not too_slow or number % -(-rounds // _SLOW_ROUNDS) == 0:
                if prepare:
                    prepare()
                samples[name][number] = timers[name](int(least_seconds / first[name]) + 1)
    return Race(samples)


def _time(job: Job, repeats: int) -> float:
    start = time.perf_counter()
    for _ in range(repeats):
        job()
    return (time.perf_counter() - start) / repeats


def check(is_right: bool, what: str) -> None:
    """Nothing is timed until its pixels are known to be right."""
    if not is_right:
        raise SystemExit(f"wrong pixels: {what}")
