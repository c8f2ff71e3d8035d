"""Times contenders in turn, so that a noisy machine slows them all alike."""

import random
import statistics
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

_LEAST_SAMPLE = 0.02  # seconds; a quicker job is repeated to fill this
_SLOW_JOB = 0.5  # seconds; a slower job takes part in only a few rounds
_SLOW_ROUNDS = 3

Job = Callable[[], object]


def over(function: Callable[[Any], object], items: Iterable[Any]) -> Job:
    """A job that calls the function on each item and drops the result."""

    def job() -> None:
        for item in items:
            function(item)

    return job


def race(jobs: Mapping[str, Job], rounds: int) -> dict[str, float]:
    """Each job's median time in milliseconds. Every round runs them in another order."""
    first = {name: _time(job, 1) for name, job in jobs.items()}
    repeats = {
        name: 1 if first[name] > _LEAST_SAMPLE else int(_LEAST_SAMPLE / _time(job, 1)) + 1
        for name, job in jobs.items()
    }
    samples: dict[str, list[float]] = {name: [] for name in jobs}
    order = random.Random(0)
    for round_number in range(rounds):
        for name in order.sample(list(jobs), len(jobs)):
            too_slow = first[name] > _SLOW_JOB and first[name] > 20 * min(first.values())
            if not too_slow or round_number % max(1, rounds // _SLOW_ROUNDS) == 0:
                samples[name].append(_time(jobs[name], repeats[name]))
    return {name: 1000 * statistics.median(times) for name, times in samples.items()}


def _time(job: Job, repeats: int) -> float:
    start = time.perf_counter()
    for _ in range(repeats):
        job()
    return (time.perf_counter() - start) / repeats


def check(is_right: bool, what: str) -> None:
    """Nothing is timed until its pixels are known to be right."""
    if not is_right:
        raise SystemExit(f"wrong pixels: {what}")
