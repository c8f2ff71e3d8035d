"""Encoding and writing one file: our back ends against each other and the other libraries."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import sgi_fast

from . import peers, pictures
from .jobs import Loop, digest
from .scaling import peak_mib
from .tables import Table
from .workloads import OTHER_BACKENDS, Bench, Workload, stored


def _is_rle(path: Path | str) -> bool:
    return sgi_fast.read_header(path).compression == "rle"


def _read_back(path: Path, rle: bool, written: object) -> np.ndarray:
    """FFmpeg reads what was written, if it is installed. Some writers give no bytes, but a file."""
    if written is not None:
        path.write_bytes(bytes(written))
    assert _is_rle(path) == rle
    ffmpeg = peers.INSTALLED.get("FFmpeg")
    image = ffmpeg.read(str(path)) if ffmpeg else sgi_fast.imread(path)
    path.unlink()  # The next writer must not pass with this file.
    return image


def _jobs(writers: dict[str, Callable], workload: Workload, path: Path) -> dict[str, Loop]:
    read_back = partial(_read_back, path, workload.rle)
    return {
        name: Loop(write, workload.images, workload.digests, read_back)
        for name, write in writers.items()
    }


def encode(bench: Bench) -> Iterator[Table]:
    table = Table("encode", "an array to bytes, and others' times as multiples of ours")
    path = bench.folder / "written.sgi"
    for workload in bench.everything:
        ours = partial(sgi_fast.encode, **{} if workload.rle else {"compression": "none"})
        writers = {
            name: partial(peer.encode, rle=workload.rle, path=path)
            for name, peer in peers.INSTALLED.items()
        }
        writers |= {name: partial(ours, backend=name) for name in OTHER_BACKENDS}
        jobs = _jobs(writers | {"ours": ours}, workload, path)
        taken = bench.race(table, workload.name, jobs, may_drop_out=peers.INSTALLED)
        table.rows.append({"workload": workload.name, **taken.against("ours")})
    table.add_geometric_means()
    yield table


def sizes(bench: Bench) -> Iterator[Table]:
    table = Table("sizes", 'bytes written for the RLE files, and the speed of compression="best"')
    best, path = partial(sgi_fast.encode, compression="best"), bench.folder / "written.sgi"
    ffmpeg = partial(peers.INSTALLED["FFmpeg"].encode, rle=True, path=path)
    for workload in bench.everything:
        pairs = zip(workload.paths, workload.images, strict=True)
        if not (images := [image for source, image in pairs if _is_rle(source)]):
            continue
        expected, read_back = list(map(digest, images)), peers.ffmpeg.decode
        jobs = {"ours": Loop(best, images, expected, read_back), "FFmpeg": Loop(ffmpeg, images)}
        taken = bench.race(table, workload.name, jobs, most=5)
        theirs = sum(ffmpeg(image).size for image in images)
        table.rows.append(
            {
                "workload": workload.name,
                "FFmpeg's bytes": theirs,
                "rle / FFmpeg": sum(len(sgi_fast.encode(image)) for image in images) / theirs,
                "best / FFmpeg": sum(len(best(image)) for image in images) / theirs,
                "time: FFmpeg / best": taken.ratio("FFmpeg", "ours"),
            }
        )
    yield table


def _write_by_ffmpeg(path: Path, image: np.ndarray, rle: bool) -> None:
    path.with_name("partial").write_bytes(peers.INSTALLED["FFmpeg"].encode(image, rle, path))
    os.replace(path.with_name("partial"), path)


def write(bench: Bench) -> Iterator[Table]:
    table = Table("write", "an array to a path, replacing the file that is there")
    path = bench.folder / "written.sgi"
    large = pictures.tiled(pictures.photograph(1000 // bench.shrink, 2000 // bench.shrink), 5, 2)
    for workload in [*bench.everything, stored(bench.folder, "20 megapixels", large)]:
        options = {} if workload.rle else {"compression": "none"}
        writers = {
            "ours": partial(sgi_fast.imwrite, path, **options),
            "FFmpeg": partial(_write_by_ffmpeg, path, rle=workload.rle),
        }
        taken = bench.race(table, workload.name, _jobs(writers, workload, path), most=5)
        table.rows.append({"workload": workload.name, **taken.against("ours")})
    yield table


def _in_numpy(image: np.ndarray, dtype: type) -> np.ndarray:
    """The quick conversion that a user would write. It neither finds NaN nor rounds exactly."""
    if image.dtype.kind == "u":
        return (image >> 8).astype(dtype) if dtype == np.uint8 else image * np.uint16(257)
    scaled = np.clip(image, 0, 1, dtype=np.promote_types(image.dtype, np.float32))
    scaled *= np.iinfo(dtype).max
    return np.rint(scaled, out=scaled).astype(dtype)


def _numpy_first(image: np.ndarray, dtype: type) -> bytes:
    return sgi_fast.encode(_in_numpy(image, dtype))


def conversions(bench: Bench) -> Iterator[Table]:
    table = Table("write-dtype", "encoding with dtype=, and others' times as multiples of that")
    deep = pictures.photograph(*bench.size, dtype=np.uint16)
    images = [(deep / 65535).astype(real) for real in (np.float32, np.float16, np.float64)]
    for image in [*images, deep, (deep >> 8).astype(np.uint8)]:
        for dtype in (each for each in (np.uint8, np.uint16) if each != image.dtype):
            name = f"{image.dtype} to {dtype.__name__}"
            # float64 has the precision to give the exact result for these images.
            exact = _in_numpy(image.astype(float) if image.dtype.kind == "f" else image, dtype)
            ours, expected = partial(sgi_fast.encode, dtype=dtype), [digest(exact)]
            jobs = {
                "ours": Loop(ours, [image], expected, sgi_fast.decode),
                "numpy first": Loop(partial(_numpy_first, dtype=dtype), [image]),
                "no conversion": Loop(sgi_fast.encode, [exact], expected, sgi_fast.decode),
            }
            times = bench.race(table, name, jobs).against("ours")
            more = peak_mib(partial(ours, image)) - peak_mib(partial(sgi_fast.encode, exact))
            table.rows.append({"workload": name, **times, "MiB to convert": more})
    yield table
