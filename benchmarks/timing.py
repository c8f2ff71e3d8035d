"""Times contenders in turn, so that a noisy machine slows them all alike."""

import random
import statistics
import time
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeVar

_SLOW_JOB = 0.15  # seconds; a slower job takes part in only a few rounds
_SLOW_ROUNDS = 3

Job = Callable[[], object]
Item = TypeVar("Item")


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


def over(function: Callable[[Item], object], items: Iterable[Item]) -> Job:
    """A job that calls the function on each item and drops the result."""

    def job() -> None:
        for item in items:
            function(item)

    return job


def race(
    jobs: Mapping[str, Job], rounds: int, least_seconds: float = 0.02, prepare: Job | None = None
) -> Race:
    """Every round runs the jobs in another order. A quick job repeats to fill `least_seconds`.

    `prepare` runs before each sample, and is not timed.
    """
    first = {name: _time(job, 1) for name, job in jobs.items()}
    repeats = {
        name: 1 if first[name] > least_seconds else int(least_seconds / _time(job, 1)) + 1
        for name, job in jobs.items()
    }
    samples: dict[str, dict[int, float]] = {name: {} for name in jobs}
    order = random.Random(0)
    for number in range(rounds):
        for name in order.sample(list(jobs), len(jobs)):
            too_slow = first[name] > _SLOW_JOB and first[name] > 20 * min(first.values())
            if not too_slow or number % -(-rounds // _SLOW_ROUNDS) == 0:
                if prepare:
                    prepare()
                samples[name][number] = _time(jobs[name], repeats[name])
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
