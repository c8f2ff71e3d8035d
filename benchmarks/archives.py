"""Members of archives, as `find` gives them, against the same files lying loose."""

import io
import tarfile
import zipfile
from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import sgi_fast

from . import pictures
from .tables import Row, Table
from .timing import check, race
from .workloads import Bench


def _archived(folder: Path, files: Iterable[bytes]) -> dict[str, Path]:
    paths = {"tar": folder / "frames.tar", "zip": folder / "frames.zip"}
    with tarfile.open(paths["tar"], "w") as tar, zipfile.ZipFile(paths["zip"], "w") as stored:
        for number, data in enumerate(files):
            entry = tarfile.TarInfo(f"shot/f{number}.rgb")
            entry.size = len(data)
            tar.addfile(entry, io.BytesIO(data))
            stored.writestr(entry.name, data)
    for path in paths.values():  # in one piece, as the loose files were, for a like page cache
        path.write_bytes(path.read_bytes())
    return paths


def _read(sources: list[object], workers: int) -> None:
    deque(sgi_fast.iter_images(sources, workers=workers), 0)


def _check(members: list[object], images: list[np.ndarray]) -> None:
    pairs = zip(sgi_fast.iter_images(members), images, strict=True)
    check(all(np.array_equal(result.image, image) for result, image in pairs), "members")


def members(bench: Bench) -> Iterator[Table]:
    table = Table("archives", "members' time as a multiple of loose files', on 1 and 2 workers")
    for workload in bench.batches:
        files = (Path(path).read_bytes() for path in workload.paths)
        found = {kind: sgi_fast.find(path) for kind, path in _archived(bench.folder, files).items()}
        row: Row = {"workload": workload.name}
        for kind, sources in found.items():
            _check(sources, workload.images)
            for workers in 1, 2:
                jobs = {"members": sources, "loose": workload.paths}
                jobs = {name: partial(_read, them, workers) for name, them in jobs.items()}
                row[f"{kind}, {workers}"] = race(jobs, bench.rounds).ratio("members", "loose")
        table.rows.append(row)
    yield table

    table = Table("listing", "microseconds for each 8x8 member, as an archive grows")
    image = pictures.texture(8)
    for count in (1_000, 10_000, 100_000):
        count //= bench.shrink
        row = {"members": count}
        for kind, path in _archived(bench.folder, [sgi_fast.encode(image)] * count).items():
            _check(sources := sgi_fast.find(path), [image] * count)
            jobs = {"find": partial(sgi_fast.find, path), "read": partial(_read, sources, 1)}
            taken = race(jobs, rounds=1)
            row |= {f"{kind}, {name}": 1000 * taken.ms(name) / count for name in jobs}
        table.rows.append(row)
    yield table
