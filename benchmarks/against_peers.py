"""Decoding and encoding: our back ends against each other and against the other libraries."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np

import sgi_fast

from . import peers
from .tables import Table
from .timing import check, over, race
from .workloads import Workload

BACKENDS = sgi_fast.backends()
BEST = BACKENDS[0]
_FLOOR_BUFFER = bytearray(128 << 10)


def _floor(job: tuple[str, np.ndarray]) -> None:
    """The least that any reader does without a mapping: read the file, and fill a fresh array."""
    path, image = job
    descriptor = os.open(path, os.O_RDONLY)
    while os.readv(descriptor, [_FLOOR_BUFFER]) == len(_FLOOR_BUFFER):
        pass
    os.close(descriptor)
    np.empty(image.nbytes, np.uint8).fill(1)


def _backend_option(backend: str) -> dict[str, str]:
    return {} if backend == BEST else {"backend": backend}


def _exact(read: Callable[[object], np.ndarray], sources: list, workload: Workload) -> bool:
    try:
        return all(map(np.array_equal, map(read, sources), workload.images))
    except (ValueError, OSError, TypeError, KeyError):  # a peer cannot take this kind of image
        return False


def _tables(title: str, times: dict[str, dict[str, float]], rival: str) -> Iterator[Table]:
    against, between = Table(f"{title}, ms"), Table(f"{title}: Cython against pure Python, ms")
    for name, taken in times.items():
        peer = taken.get(rival) or min(taken[peer] for peer in peers.NAMES if peer in taken)
        yardstick = "floor" if "floor" in taken else "np.copy"
        row = {"workload": name, yardstick: taken[yardstick], BEST: taken[BEST]}
        row |= {peer: taken.get(peer) for peer in peers.NAMES}
        row[f"{rival} / {BEST}"] = peer / taken[BEST]
        if "portable" in BACKENDS[1:]:
            row[f"{rival} / portable"] = peer / taken["portable"]
        if "floor" in taken:
            row[f"{BEST} / floor"] = taken[BEST] / taken["floor"]
        if "earlier" in taken:
            row[f"earlier / {BEST}"] = taken["earlier"] / taken[BEST]
        against.rows.append(row)
        own = {backend: taken[backend] for backend in BACKENDS}
        between.rows.append(
            {"workload": name, **own, f"python / {BEST}": own["python"] / own[BEST]}
        )
    for table in (against, between):
        table.add_geometric_means()
        yield table


def decode(workloads: list[Workload], rounds: int, earlier: ModuleType | None) -> Iterator[Table]:
    times = {}
    for workload in workloads:
        jobs = {"floor": over(_floor, list(zip(workload.paths, workload.images, strict=True)))}
        if earlier:
            check(_exact(earlier.imread, workload.paths, workload), f"earlier on {workload.name}")
            jobs["earlier"] = over(earlier.imread, workload.paths)
        for backend in BACKENDS:
            read = partial(sgi_fast.imread, **_backend_option(backend))
            check(_exact(read, workload.paths, workload), f"{backend} on {workload.name}")
            jobs[backend] = over(read, workload.paths)
        for name, read in peers.READERS.items():
            if _exact(read, workload.paths, workload):  # Pillow drops the low byte of 16 bits
                jobs[name] = over(read, workload.paths)
        times[workload.name] = race(jobs, rounds)
    return _tables("Decode, from a path to an (H, W, C) array", times, "fastest peer")


def planar(workloads: list[Workload], rounds: int) -> Iterator[Table]:
    table = Table('Decode to planes: layout="chw" against FFmpeg\'s own frames, ms')
    read = partial(sgi_fast.imread, layout="chw")
    for workload in workloads:
        for path, image in zip(workload.paths, workload.images, strict=True):
            planes = np.atleast_3d(image).transpose(2, 0, 1)
            check(np.array_equal(read(path), planes), f"chw on {path}")
            check(np.array_equal(peers.planes_of(peers.ffmpeg_frame(path)), planes), "FFmpeg")
        jobs = {"hwc": sgi_fast.imread, "chw": read, "FFmpeg": peers.ffmpeg_frame}
        taken = race({name: over(job, workload.paths) for name, job in jobs.items()}, rounds)
        table.rows.append(
            {"workload": workload.name, **taken, "FFmpeg / chw": taken["FFmpeg"] / taken["chw"]}
        )
    table.add_geometric_means()
    yield table


def _round_trip(
    write: Callable[[np.ndarray], object], folder: Path, image: np.ndarray
) -> np.ndarray:
    """What was written, as FFmpeg reads it."""
    written = write(image)
    if not isinstance(written, Path):
        (folder / "check.sgi").write_bytes(bytes(written))
        written = folder / "check.sgi"
    return peers.ffmpeg_read(str(written))


def encode(
    workloads: list[Workload], rounds: int, folder: Path, earlier: ModuleType | None
) -> Iterator[Table]:
    times = {}
    for workload in workloads:
        compression = {} if workload.rle else {"compression": "none"}
        writers = {
            backend: partial(sgi_fast.encode, **compression, **_backend_option(backend))
            for backend in BACKENDS
        }
        if earlier:
            writers["earlier"] = partial(earlier.encode, **compression)
        writers["FFmpeg"] = partial(peers.ffmpeg_encode, rle=workload.rle)
        writers["OpenImageIO"] = partial(peers.oiio_write, rle=workload.rle, path=folder / "o.sgi")
        if not workload.rle:
            writers["Pillow"] = peers.pillow_encode
        jobs = {"np.copy": over(np.copy, workload.images)}
        for name, write in writers.items():
            exact = _exact(partial(_round_trip, write, folder), workload.images, workload)
            check(exact or name in ("Pillow", "OpenImageIO"), f"{name} on {workload.name}")
            if exact and (name != "OpenImageIO" or _is_rle(folder / "o.sgi") == workload.rle):
                jobs[name] = over(write, workload.images)
        times[workload.name] = race(jobs, rounds)
    return _tables("Encode, from an array to bytes", times, "FFmpeg")


def _is_rle(path: Path) -> bool:
    return sgi_fast.read_header(path).compression == "rle"


def sizes(workloads: list[Workload], rounds: int, folder: Path) -> Iterator[Table]:
    table = Table('Bytes written for the RLE files, and the speed of compression="best"')
    best = partial(sgi_fast.encode, compression="best")
    ffmpeg = partial(peers.ffmpeg_encode, rle=True)
    for workload in workloads:
        pairs = zip(workload.paths, workload.images, strict=True)
        images = [image for path, image in pairs if _is_rle(Path(path))]
        if not images:
            continue
        for image in images:
            check(np.array_equal(_round_trip(best, folder, image), image), "best")
        theirs = sum(ffmpeg(image).size for image in images)
        taken = race({"best": over(best, images), "FFmpeg": over(ffmpeg, images)}, rounds)
        table.rows.append(
            {
                "workload": workload.name,
                "FFmpeg's bytes": theirs,
                "rle / FFmpeg": sum(len(sgi_fast.encode(image)) for image in images) / theirs,
                "best / FFmpeg": sum(len(best(image)) for image in images) / theirs,
                "time: FFmpeg / best": taken["FFmpeg"] / taken["best"],
            }
        )
    yield table


def write(
    workloads: list[Workload], rounds: int, folder: Path, earlier: ModuleType | None
) -> Iterator[Table]:
    table, path = Table("Write to a path, replacing the file, ms"), folder / "written.sgi"
    for workload in workloads:
        options = {} if workload.rle else {"compression": "none"}

        def ffmpeg(image: np.ndarray, rle: bool = workload.rle) -> None:
            (folder / "partial").write_bytes(peers.ffmpeg_encode(image, rle))
            os.replace(folder / "partial", path)

        writers = {BEST: partial(sgi_fast.imwrite, path, **options), "FFmpeg": ffmpeg}
        if earlier:
            writers["earlier"] = partial(earlier.imwrite, path, **options)
        for name, write_one in writers.items():
            for image in workload.images:
                write_one(image)
                check(np.array_equal(peers.ffmpeg_read(str(path)), image), name)
        jobs = {name: over(write_one, workload.images) for name, write_one in writers.items()}
        taken = race(jobs, rounds)
        ratios = {f"{name} / {BEST}": taken[name] / taken[BEST] for name in list(taken)[1:]}
        table.rows.append({"workload": workload.name, "ms": taken[BEST], **ratios})
    yield table
