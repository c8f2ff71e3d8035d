"""Sources that are read only once, as in a real pipeline, and so are in no cache."""

import mmap
import os
import shutil
import subprocess
from collections.abc import Iterator
from functools import partial
from itertools import cycle, islice
from pathlib import Path

import numpy as np

import sgi_fast

from . import loops, peers
from .jobs import Pass, Use
from .tables import Table
from .timing import check
from .workloads import Bench, Workload

_ROUND_BYTES = 128 << 20  # of files, which is more than a processor's cache holds
_MANY_THREADS = 16  # enough to keep the disk busy
_MOST_COLD_FILES = 4000
_ROUNDS = 5


def _filled(bench: Bench, workload: Workload) -> tuple[list[str], list[object]]:
    """Repeats the workload's paths and digests until a round is large enough."""
    size = sum(map(os.path.getsize, workload.paths))
    count = len(workload.paths) * max(1, round(_ROUND_BYTES / bench.shrink**3 / size))
    return tuple(list(islice(cycle(each), count)) for each in (workload.paths, workload.digests))


def _evict(paths: list[str]) -> None:
    for path in paths:
        with open(path, "rb", buffering=0) as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _read_only(paths: list[str], use: Use) -> None:
    """Python's threads would wait for the GIL, and on small files be slower than our decoding."""
    readers = [
        subprocess.Popen(["cat", *part], stdout=subprocess.DEVNULL)
        for start in range(_MANY_THREADS)
        if (part := paths[start::_MANY_THREADS])
    ]
    failures = sum(reader.wait() != 0 for reader in readers)
    check(not failures, "cat could not read every file")


def _can_evict(folder: Path) -> bool:
    """Whether a dropped file is fetched from a disk again. In a tmpfs, it never leaves memory."""
    if not hasattr(os, "posix_fadvise"):
        return False
    from resource import RUSAGE_SELF, getrusage

    (probe := folder / "probe").write_bytes(os.urandom(16 * mmap.PAGESIZE))
    os.sync()
    _evict([probe])
    before = getrusage(RUSAGE_SELF).ru_inblock
    probe.read_bytes()
    return getrusage(RUSAGE_SELF).ru_inblock > before


def files(bench: Bench) -> Iterator[Table]:
    table = Table("cold-files", "not in the page cache; others' times as multiples of iter_images'")
    if not _can_evict(bench.folder):
        table.caption = "left out, because files stay cached here. It needs TMPDIR on a Linux disk"
        yield table
        return
    ways = {"ours": loops.iterated, "imread loop": partial(loops.loop, sgi_fast.imread)}
    for peer, count in ("FFmpeg", 2), ("FFmpeg", _MANY_THREADS), ("Pillow", _MANY_THREADS):
        ways[f"{peer} on {count}"] = partial(loops.on_threads, count, peers.INSTALLED[peer].read)
    for workload in bench.batches:
        paths, digests = (each[:_MOST_COLD_FILES] for each in _filled(bench, workload))
        (folder := bench.folder / "cold").mkdir()
        copies = [shutil.copyfile(path, f"{folder}/{n}.sgi") for n, path in enumerate(paths)]
        os.sync()  # Only pages that are on the disk can be dropped.
        job = partial(Pass, given=copies, expected=digests, prepare=partial(_evict, copies))
        jobs = {name: job(way) for name, way in ways.items()}
        jobs["floor"] = job(_read_only, expected=None)
        taken = bench.race(table, workload.name, jobs, ["ours", "imread loop"], most=_ROUNDS)
        table.rows.append({"workload": workload.name, **taken.against("ours")})
        shutil.rmtree(folder)
    yield table


def _contents(paths: list[str]) -> list[bytes]:
    return [Path(path).read_bytes() for path in paths]


def _touch_only(data: bytes) -> np.ndarray:
    return np.frombuffer(data, np.uint64, len(data) // 8).max(keepdims=True)


def in_memory(bench: Bench) -> Iterator[Table]:
    from .peers import ffmpeg, pillow

    caption = "not in the processor's cache; others' times as multiples of iter_images'"
    table = Table("cold-bytes", caption)
    ways = {
        "ours": loops.iterated,
        "decode loop": partial(loops.loop, sgi_fast.decode),
        "FFmpeg on 2": partial(loops.on_threads, 2, ffmpeg.decode),
        "Pillow on 2": partial(loops.on_threads, 2, pillow.decode),
    }
    for workload in bench.batches:
        paths, digests = _filled(bench, workload)
        jobs = {name: Pass(way, paths, digests, load=_contents) for name, way in ways.items()}
        jobs["floor"] = Pass(partial(loops.loop, _touch_only), paths, None, load=_contents)
        taken = bench.race(table, workload.name, jobs, ["ours", "decode loop"], most=_ROUNDS)
        table.rows.append({"workload": workload.name, **taken.against("ours")})
    yield table
