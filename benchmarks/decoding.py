"""Decoding one file: our back ends against each other and against the other libraries."""

import os
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import sgi_fast

from . import earlier, peers
from .tables import Table
from .timing import Loop, check, race, race_apart
from .workloads import OTHER_BACKENDS, Bench, Workload

_FLOOR_BUFFER = bytearray(128 << 10)


def _floor(job: tuple[str, int]) -> None:
    """The least that any reader does without a mapping: read the file, and fill a new array."""
    path, size = job
    descriptor = os.open(path, os.O_RDONLY)
    while os.readv(descriptor, [_FLOOR_BUFFER]) == len(_FLOOR_BUFFER):
        pass
    os.close(descriptor)
    np.empty(size, np.uint8).fill(1)


def _is_exact(read: Callable[[str], np.ndarray], workload: Workload) -> bool:
    return all(map(np.array_equal, map(read, workload.paths), workload.images))


def decode(bench: Bench) -> Iterator[Table]:
    table = Table("decode", "a path to an (H, W, C) array, and others' times as multiples of ours")
    own = {name: partial(sgi_fast.imread, backend=name) for name in OTHER_BACKENDS}
    own["ours"] = sgi_fast.imread
    if bench.earlier:
        own["earlier"] = earlier.Function(bench.earlier.commit, "imread")
    readers = {name: peer.read for name, peer in peers.INSTALLED.items()} | own
    for workload in bench.everything:
        jobs = {}
        for name, read in readers.items():
            if _is_exact(read, workload):
                jobs[name] = Loop(read, workload.paths)
            else:  # Pillow drops the low byte of 16 bits
                check(name not in own, f"{name} on {workload.name}")
        if hasattr(os, "readv"):
            sizes = (image.nbytes for image in workload.images)
            jobs["floor"] = Loop(_floor, list(zip(workload.paths, sizes, strict=True)))
        taken = race_apart(jobs, bench.rounds)
        row = {"workload": workload.name, **taken.against("ours")}
        if row.pop("floor", None):
            row["ours / floor"] = taken.ratio("ours", "floor")
        table.rows.append(row)
    table.add_geometric_means()
    yield table


def planar(bench: Bench) -> Iterator[Table]:
    from .peers import ffmpeg

    table = Table("planar", 'layout="chw", against FFmpeg\'s own planes and the default layout')
    readers = {"FFmpeg": ffmpeg.read_frame, "hwc": sgi_fast.imread}
    readers["chw"] = partial(sgi_fast.imread, layout="chw")
    for workload in bench.everything:
        for path, image in zip(workload.paths, workload.images, strict=True):
            planes = np.atleast_3d(image).transpose(2, 0, 1)
            check(np.array_equal(readers["chw"](path), planes), f"chw on {path}")
            check(np.array_equal(ffmpeg.planes_of(ffmpeg.read_frame(path)), planes), "FFmpeg")
        jobs = {name: Loop(read, workload.paths) for name, read in readers.items()}
        table.rows.append({"workload": workload.name, **race(jobs, bench.rounds).against("chw")})
    table.add_geometric_means()
    yield table
