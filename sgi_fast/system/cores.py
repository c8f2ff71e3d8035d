"""How many cores this process may use."""

import math
import os
import sys
from collections.abc import Iterator


def usable_cores(root: str = "/") -> int:
    """Python's own override, or else the least of the affinity and a container's quota.

    `root` is where /proc and /sys are.
    """
    override = sys._xoptions.get("cpu_count") or os.environ.get("PYTHON_CPU_COUNT", "")
    if isinstance(override, str) and override.isdecimal() and int(override) > 0:
        return int(override)
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return min([cores, *_quotas(root)])


def _quotas(root: str) -> Iterator[int]:
    """Of this process's control group and of those above it, in whole cores."""
    top = os.path.join(root, "sys/fs/cgroup")
    for line in _text(os.path.join(root, "proc/self/cgroup")).splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers:
            folder, names = top, ["cpu.max"]
        elif "cpu" in controllers.split(","):  # version 1
            folder, names = f"{top}/cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        # A container may show its own group at the top, whatever that is called outside.
        for part in group.rstrip("/").split("/"):
            folder = os.path.join(folder, part)
            match " ".join(_text(os.path.join(folder, name)) for name in names).split():
                case [quota, period] if quota.isdecimal() and period.isdecimal() and int(period):
                    yield max(1, math.ceil(int(quota) / int(period)))


def _text(path: str) -> str:
    try:
        with open(path, "rb", buffering=0) as file:
            return os.fsdecode(file.read())
    except OSError:
        return ""
