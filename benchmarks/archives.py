"""Members of archives, as `find` gives them, against the same files lying loose."""

import io
import tarfile
import zipfile
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import sgi_fast

from . import loops, pictures
from .jobs import Loop, Pass, digest
from .tables import Row, Table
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


def _reading(workers: int, given: object, digests: list[object]) -> Pass:
    load = sgi_fast.find if isinstance(given, Path) else list
    return Pass(partial(loops.iterated, workers=workers), given, digests, load=load)


def members(bench: Bench) -> Iterator[Table]:
    table = Table("archives", "members' time as a multiple of loose files', on 1 and 2 workers")
    for workload in bench.batches:
        archives = _archived(bench.folder, (Path(path).read_bytes() for path in workload.paths))
        row: Row = {"workload": workload.name}
        for workers in 1, 2:
            sources = archives | {"loose": workload.paths}
            jobs = {kind: _reading(workers, sources[kind], workload.digests) for kind in sources}
            taken = bench.race(table, f"{workload.name} on {workers}", jobs, archives)
            row |= {f"{kind} on {workers}": taken.ratio(kind, "loose") for kind in archives}
        table.rows.append(row)
    yield table

    table = Table("listing", "microseconds for each 8x8 member, as an archive grows")
    image = pictures.texture(8)
    for count in (1_000 // bench.shrink, 30_000 // bench.shrink):
        jobs, stack = {}, digest(np.broadcast_to(image, (count, *image.shape)))
        for kind, path in _archived(bench.folder, [sgi_fast.encode(image)] * count).items():
            jobs[f"{kind}, find"] = Loop(sgi_fast.find, [path], [stack], sgi_fast.imread_batch)
            jobs[f"{kind}, read"] = _reading(1, path, [digest(image)] * count)
        taken = bench.race(table, f"{count} members", jobs, jobs, most=1)
        table.rows.append({"members": count} | {job: 1000 * taken.ms(job) / count for job in jobs})
    yield table
