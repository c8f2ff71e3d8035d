"""A training batch: a small crop from another place in each full HD frame, into one array."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

import sgi_fast

from . import peers
from .jobs import Loop, digest
from .tables import Table
from .workloads import Bench

Crop = tuple[str, slice, slice]
_BATCH, _SIDE = 128, 64


def _in_one_call(crops: list[Crop]) -> np.ndarray:
    paths, rows, columns = map(list, zip(*crops, strict=True))
    return sgi_fast.imread_batch(paths, rows=rows, columns=columns, workers=2)


def _first_for_all(crops: list[Crop]) -> np.ndarray:
    paths, (_, rows, columns) = [crop[0] for crop in crops], crops[0]
    return sgi_fast.imread_batch(paths, rows=rows, columns=columns, workers=2)


def _in_a_loop(crops: list[Crop]) -> np.ndarray:
    return np.stack([sgi_fast.imread(path, rows=y, columns=x) for path, y, x in crops])


def _from_whole_frames(read: Callable[[str], np.ndarray], crops: list[Crop]) -> np.ndarray:
    """The other libraries cannot decode a part of an SGI file."""
    with ThreadPoolExecutor(2) as pool:
        return np.stack(list(pool.map(lambda crop: read(crop[0])[crop[1:]].copy(), crops)))


def batch(bench: Bench) -> Iterator[Table]:
    table = Table("crops", "imread_batch with a crop for each file, and others' times as multiples")
    images = dict(zip(bench.frames.paths, bench.frames.images, strict=True))
    rng, side = np.random.default_rng(0), max(1, _SIDE // bench.shrink)
    corners = rng.integers(0, np.subtract(bench.size, side), (_BATCH, 2)).tolist()
    paths = rng.choice(list(images), _BATCH).tolist()
    crops = [
        (path, slice(y, y + side), slice(x, x + side))
        for path, (y, x) in zip(paths, corners, strict=True)
    ]
    each = digest(np.stack([images[path][rows, columns] for path, rows, columns in crops]))
    alike = digest(np.stack([images[path][crops[0][1:]] for path in paths]))
    jobs = {
        "ours": Loop(_in_one_call, [crops], [each]),
        "one crop for all": Loop(_first_for_all, [crops], [alike]),
        "imread loop": Loop(_in_a_loop, [crops], [each]),
    }
    for peer in "FFmpeg", "Pillow":
        cut = partial(_from_whole_frames, peers.INSTALLED[peer].read)
        jobs[f"{peer} on 2"] = Loop(cut, [crops], [each])
    name = f"{_BATCH} of {side}x{side}"
    # An earlier commit may take no list of crops.
    taken = bench.race(table, name, jobs, ["one crop for all", "imread loop"])
    table.rows.append({"workload": name, **taken.against("ours")})
    yield table
