"""Divides work among threads. They live for one call, so nothing is left to break after a fork."""

import itertools
import math
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

Item = TypeVar("Item")

# Starting a thread takes about 0.1 ms: as long as a kernel needs for a quarter of this.
LEAST_BYTES_PER_THREAD = 1 << 20
OWN_GROUPS, ALL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_BANDS_PER_THREAD = 4  # so that one thread's slow rows do not keep the others waiting


def usable_cores() -> int:
    """The smaller of the process's CPU affinity and its container's CPU quota.

    Python's own settings, `-X cpu_count` and PYTHON_CPU_COUNT, override both.
    """
    override = str(sys._xoptions.get("cpu_count") or os.environ.get("PYTHON_CPU_COUNT"))
    if override.isdecimal() and int(override):
        return int(override)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *_quotas()])


def _quotas() -> Iterator[int]:
    """The CPU quotas of this process's cgroup and of its parents, rounded up to whole cores."""
    for line in _text(OWN_GROUPS).splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers:
            folder, names = ALL_GROUPS, ["cpu.max"]
        elif "cpu" in controllers.split(","):  # cgroup v1
            folder, names = ALL_GROUPS / "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        # Start at the top folder, because a container may mount its own cgroup there.
        for part in group.rstrip("/").split("/"):
            folder /= part
            match " ".join(_text(folder / name) for name in names).split():
                case [quota, period] if quota.isdecimal() and period.isdecimal() and int(period):
                    yield math.ceil(int(quota) / int(period)) or 1


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def worthwhile(threads: int | None, size: int) -> int:
    """How many of the threads pay off for an image of `size` bytes. None is every core."""
    most = size // LEAST_BYTES_PER_THREAD
    return 1 if most < 2 else min(most, threads or usable_cores())


def divide(height: int, most: int, threads: int = 1) -> list[slice]:
    """Divides rows into bands of at most `most`, and enough of them to keep the threads busy."""
    least_bands = 1 if threads == 1 else threads * _BANDS_PER_THREAD
    most = max(1, min(most, math.ceil(height / least_bands)))
    return [slice(top, min(top + most, height)) for top in range(0, height, most)]


@lru_cache
def in_bands(
    height: int, channels: int, row_size: int, most: int, workers: int = 1
) -> list[tuple[slice, slice]]:
    """Gives the rows and the channels of each band of up to `most` bytes.

    A band is whole planes if they fit, or else rows of four channels, which is a kernel's unit.
    """
    return [
        (rows, planes)
        for planes in divide(channels, max(4, most // (row_size * height)))
        for rows in divide(height, most // row_size // (planes.stop - planes.start), workers)
    ]


def run(task: Callable[[Item], object], items: Sequence[Item], threads: int) -> None:
    """Calls the task for each item. It returns or raises only once no thread is running."""
    numbers, helpers = itertools.count(), []

    def work() -> None:
        while (number := next(numbers)) < len(items):
            task(items[number])

    if threads == 1:
        work()
        return
    with ThreadPoolExecutor(threads, "sgi-fast") as pool:
        with suppress(RuntimeError):  # The system has no more threads, or Python is exiting.
            for _ in range(threads - 1):
                helpers.append(pool.submit(work))
        work()
    for helper in helpers:
        helper.result()
