"""How many cores this process may use."""

import math
import os
import sys
from collections.abc import Iterator


def usable_cores(root: str = "/") -> int:
    """The smaller of the process's CPU affinity and its container's CPU quota.

    Python's own settings, `-X cpu_count` and PYTHON_CPU_COUNT, override both. `root` is the folder
    that holds /proc and /sys.
    """
    override = sys._xoptions.get("cpu_count") or os.environ.get("PYTHON_CPU_COUNT", "")
    if isinstance(override, str) and override.isdecimal() and int(override) > 0:
        return int(override)
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return min([cores, *_quotas(root)])


def _quotas(root: str) -> Iterator[int]:
    """The CPU quotas of this process's cgroup and of its parents, rounded up to whole cores."""
    top = os.path.join(root, "sys/fs/cgroup")
    for line in _text(os.path.join(root, "proc/self/cgroup")).splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers:
            folder, names = top, ["cpu.max"]
        elif "cpu" in controllers.split(","):  # cgroup v1
            folder, names = f"{top}/cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        # Start at the top folder, because a container may mount its own cgroup there.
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
