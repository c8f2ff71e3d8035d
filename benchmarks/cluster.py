"""Dask with very many files: the size of the graph, and a run on a local `distributed` cluster.

Each measurement runs in a process of its own, so that its memory is its own too.
"""

import json
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import sgi_fast

from .tables import Row, Table
from .timing import check
from .workloads import Bench

_SIDE = 8  # The images are tiny, so that the graph is what gets measured.


def _paths(folder: str, count: int) -> list[str]:
    return [f"{folder}/frame.{number:07}.sgi" for number in range(count)]


def _peak_mib() -> float:
    """On Linux, getrusage would include the peak of the process that started this one."""
    if sys.platform == "linux":
        status = Path("/proc/self/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) / 2**10
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # macOS counts bytes.


def _measure_graph(folder: str, count: int) -> Row:
    import dask

    from sgi_fast.integrations.dask import imread

    paths = _paths(folder, count)
    start = time.perf_counter()
    frames = imread(paths)
    built = time.perf_counter()
    tasks = list(dict(dask.optimize(frames)[0].__dask_graph__()).values())
    optimized = time.perf_counter()
    return {
        "tasks": len(tasks),
        "a task, bytes": len(pickle.dumps(tasks[0])),
        "build, s": built - start,
        "optimize, s": optimized - built,
        "peak MiB": _peak_mib(),
    }


def _measure_cluster(folder: str, count: int) -> Row:
    import distributed

    from sgi_fast.integrations.dask import imread

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, processes=True, **options) as cluster,
        cluster.get_client() as client,
    ):
        imread(_paths(folder, 4), files_per_chunk=1).sum().compute()  # The workers import us.
        start = time.perf_counter()
        frames = imread(_paths(folder, count))
        means = frames.mean(axis=(1, 2)).compute()
        summed = time.perf_counter()
        fifth = frames[5].compute()
        seconds = {"all files, s": summed - start, "one file, s": time.perf_counter() - summed}
        check(np.array_equal(means, np.arange(count) % 256) and fifth.mean() == 5, "Dask")
        workers = max(client.run(_peak_mib).values())
    return seconds | {"client and scheduler, peak MiB": _peak_mib(), "a worker, peak MiB": workers}


def _in_new_process(kind: str, folder: Path, count: int, package_folder: str) -> Row:
    """-P keeps the working folder off the path, so that `package_folder` decides the version."""
    search_path = os.pathsep.join([package_folder, str(Path(__file__).parents[1])])
    command = [sys.executable, "-P", "-m", __name__, kind, folder, str(count)]
    return json.loads(
        subprocess.check_output(command, env=os.environ | {"PYTHONPATH": search_path})
    )


def graphs(bench: Bench) -> Iterator[Table]:
    folder, scale = bench.folder / "frames", bench.shrink**2
    few, some, most = (max(8, count // scale) for count in (10_000, 32_000, 1_000_000))
    folder.mkdir()
    images = (np.full((_SIDE, _SIDE), number % 256, np.uint8) for number in range(some))
    sgi_fast.imwrite_batch(folder / "frame.%07d.sgi", images, start=0)

    versions = {"": Path(sgi_fast.__file__).parents[1], ", earlier": bench.earlier}
    for kind, caption, sizes in (
        ("graph", "building and optimizing the graph for a list of paths", [few, most]),
        ("cluster", "the mean of each 8x8 file, on two worker processes", [few, some]),
    ):
        table = Table(f"dask-{kind}", caption)
        for count in sizes[-1:] if bench.shrink > 1 else sizes:
            for label, package in versions.items():
                if package:
                    row = _in_new_process(kind, folder, count, str(package))
                    table.rows.append({"workload": f"{count:,} files{label}", **row})
        yield table


if __name__ == "__main__":
    measure = {"graph": _measure_graph, "cluster": _measure_cluster}[sys.argv[1]]
    print(json.dumps(measure(sys.argv[2], int(sys.argv[3]))))
