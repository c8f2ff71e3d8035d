"""Writing many images: imwrite_batch against a loop and two bare threads."""

import shutil
import threading
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import sgi_fast

from . import pictures
from .tables import Table
from .timing import check, race
from .workloads import Bench

Writer = Callable[[list[str], np.ndarray], object]


def _loop(paths: list[str], images: np.ndarray) -> None:
    for path, image in zip(paths, images, strict=True):
        sgi_fast.imwrite(path, image)


def _bare_threads(paths: list[str], images: np.ndarray) -> None:
    other = threading.Thread(target=_loop, args=(paths[1::2], images[1::2]))
    other.start()
    _loop(paths[::2], images[::2])
    other.join()


_WRITERS: dict[str, Writer] = {
    "ours": partial(sgi_fast.imwrite_batch, workers=2),
    "a loop": _loop,
    "two bare threads": _bare_threads,
    "one worker": partial(sgi_fast.imwrite_batch, workers=1),
    "from a generator": lambda paths, images: sgi_fast.imwrite_batch(
        paths, iter(images), workers=2
    ),
}


def _empty(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()


def writing(bench: Bench) -> Iterator[Table]:
    table = Table("write-batch", "imwrite_batch on two workers, and others' times as multiples")
    folder = bench.folder / "sequence"
    sprites = np.stack([pictures.texture(64, seed) for seed in range(1000 // bench.shrink)])
    frames = np.stack([pictures.photograph(*bench.size, seed=seed) for seed in range(16)])
    for name, images in {"64x64": sprites, "full HD": frames}.items():
        paths = [str(folder / f"{number}.sgi") for number in range(len(images))]
        jobs = {way: partial(write, paths, images) for way, write in _WRITERS.items()}
        for way, job in jobs.items():
            _empty(folder)
            job()
            check(np.array_equal(sgi_fast.imread_batch(paths), images), f"{way} on {name}")
        for files, prepare in ("new files", partial(_empty, folder)), ("overwriting", None):
            taken = race(jobs, bench.rounds, least_seconds=0, prepare=prepare)
            workload = f"{len(images)} of {name}, {files}"
            table.rows.append({"workload": workload, **taken.against("ours")})
    yield table
