"""Writing many images: imwrite_batch against a loop and two bare threads."""

import shutil
import threading
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import sgi_fast

from .jobs import Loop, digest
from .tables import Table
from .workloads import Bench


def _loop(paths: list[str], images: np.ndarray) -> None:
    for path, image in zip(paths, images, strict=True):
        sgi_fast.imwrite(path, image)


def _bare_threads(paths: list[str], images: np.ndarray) -> None:
    other = threading.Thread(target=_loop, args=(paths[1::2], images[1::2]))
    other.start()
    _loop(paths[::2], images[::2])
    other.join()


def _from_a_generator(paths: list[str], images: np.ndarray) -> None:
    sgi_fast.imwrite_batch(paths, iter(images), workers=2)


_WRITERS = {
    "ours": partial(sgi_fast.imwrite_batch, workers=2),
    "imwrite loop": _loop,
    "2 bare threads": _bare_threads,
    "from a generator": _from_a_generator,
}


def _empty(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()


def _read_back(paths: list[str], result: object) -> np.ndarray:
    return sgi_fast.imread_batch(paths)


def writing(bench: Bench) -> Iterator[Table]:
    table = Table("write-batch", "imwrite_batch on two workers, and others' times as multiples")
    folder = bench.folder / "sequence"
    sprites = bench.sprites.images[: 1000 // bench.shrink]
    for name, images in ("64x64", np.stack(sprites)), ("full HD", np.stack(bench.frames.images)):
        paths = [str(folder / f"{number}.sgi") for number in range(len(images))]
        checks = [digest(images)], partial(_read_back, paths)
        for files, prepare in ("new files", partial(_empty, folder)), ("overwriting", None):
            jobs = {
                way: Loop(partial(write, paths), [images], *checks, prepare)
                for way, write in _WRITERS.items()
            }
            workload = f"{len(images)} of {name}, {files}"
            taken = bench.race(table, workload, jobs, ["ours", "imwrite loop"], most=5)
            table.rows.append({"workload": workload, **taken.against("ours")})
    yield table
