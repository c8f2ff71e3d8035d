"""Decoding one file: our back ends against each other and against the other libraries."""

import os
from collections.abc import Iterator
from functools import partial

import numpy as np

import sgi_fast

from . import peers
from .jobs import Loop, digest
from .tables import Table
from .workloads import OTHER_BACKENDS, Bench

_FLOOR_BUFFER = bytearray(128 << 10)


def _floor(job: tuple[str, int]) -> None:
    """The least that any reader does without a mapping: read the file, and fill a new array."""
    path, size = job
    descriptor = os.open(path, os.O_RDONLY)
    while os.readv(descriptor, [_FLOOR_BUFFER]) == len(_FLOOR_BUFFER):
        pass
    os.close(descriptor)
    np.empty(size, np.uint8).fill(1)


def decode(bench: Bench) -> Iterator[Table]:
    table = Table("decode", "a path to an (H, W, C) array, and others' times as multiples of ours")
    readers = {name: peer.read for name, peer in peers.INSTALLED.items()}
    readers |= {name: partial(sgi_fast.imread, backend=name) for name in OTHER_BACKENDS}
    readers["ours"] = sgi_fast.imread
    for workload in bench.everything:
        jobs = {
            name: Loop(read, workload.paths, workload.digests) for name, read in readers.items()
        }
        if hasattr(os, "readv"):
            sizes = (image.nbytes for image in workload.images)
            jobs["floor"] = Loop(_floor, list(zip(workload.paths, sizes, strict=True)))
        # Pillow drops the low byte of 16 bits.
        taken = bench.race(table, workload.name, jobs, may_drop_out=peers.INSTALLED)
        table.rows.append({"workload": workload.name, **taken.against("ours")})
    table.add_geometric_means()
    yield table


def planar(bench: Bench) -> Iterator[Table]:
    from .peers import ffmpeg

    table = Table("planar", 'layout="chw", against FFmpeg\'s own planes')
    for workload in bench.everything:
        planes = [digest(np.atleast_3d(image).transpose(2, 0, 1)) for image in workload.images]
        jobs = {
            "ours": Loop(partial(sgi_fast.imread, layout="chw"), workload.paths, planes),
            "FFmpeg": Loop(ffmpeg.read_frame, workload.paths, planes, ffmpeg.planes_of),
        }
        taken = bench.race(table, workload.name, jobs)
        table.rows.append({"workload": workload.name, **taken.against("ours")})
    table.add_geometric_means()
    yield table
