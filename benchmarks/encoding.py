"""Encoding and writing one file: our back ends against each other and the other libraries."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import sgi_fast

from . import peers, pictures
from .scaling import peak_mib
from .tables import Table
from .timing import Loop, check, race
from .workloads import OTHER_BACKENDS, Bench, stored

Encoder = Callable[[np.ndarray], object]


def _is_rle(path: Path | str) -> bool:
    return sgi_fast.read_header(path).compression == "rle"


def _is_exact(encode: Encoder, images: list[np.ndarray], rle: bool, path: Path) -> bool:
    """FFmpeg reads back what was written, if it is installed."""
    ffmpeg = peers.INSTALLED.get("FFmpeg")
    read = ffmpeg.read if ffmpeg else sgi_fast.imread
    for image in images:
        try:
            written = encode(image)
        except (ValueError, OSError, TypeError, KeyError):  # a peer cannot take this kind of image
            return False
        if written != path:
            path.write_bytes(bytes(written))
        if _is_rle(path) != rle or not np.array_equal(read(str(path)), image):
            return False
    return True


def encode(bench: Bench) -> Iterator[Table]:
    table = Table("encode", "an array to bytes, and others' times as multiples of ours")
    path = bench.folder / "written.sgi"
    for workload in bench.everything:
        options = {} if workload.rle else {"compression": "none"}
        own = {name: partial(sgi_fast.encode, backend=name, **options) for name in OTHER_BACKENDS}
        own["ours"] = partial(sgi_fast.encode, **options)
        if bench.earlier:
            own["earlier"] = partial(bench.earlier.encode, **options)
        others = {
            name: partial(peer.encode, rle=workload.rle, path=path)
            for name, peer in peers.INSTALLED.items()
        }
        jobs = {}
        for name, encode_one in (others | own).items():
            if _is_exact(encode_one, workload.images, workload.rle, path):
                jobs[name] = Loop(encode_one, workload.images)
            else:
                check(name not in own, f"{name} on {workload.name}")
        table.rows.append({"workload": workload.name, **race(jobs, bench.rounds).against("ours")})
    table.add_geometric_means()
    yield table


def sizes(bench: Bench) -> Iterator[Table]:
    table = Table("sizes", 'bytes written for the RLE files, and the speed of compression="best"')
    best, path = partial(sgi_fast.encode, compression="best"), bench.folder / "written.sgi"
    ffmpeg = partial(peers.INSTALLED["FFmpeg"].encode, rle=True, path=path)
    for workload in bench.everything:
        pairs = zip(workload.paths, workload.images, strict=True)
        images = [image for source, image in pairs if _is_rle(source)]
        if not images:
            continue
        for image in images:
            path.write_bytes(best(image))
            check(np.array_equal(peers.INSTALLED["FFmpeg"].read(str(path)), image), "best")
        theirs = sum(ffmpeg(image).size for image in images)
        taken = race({"best": Loop(best, images), "FFmpeg": Loop(ffmpeg, images)}, bench.rounds)
        table.rows.append(
            {
                "workload": workload.name,
                "FFmpeg's bytes": theirs,
                "rle / FFmpeg": sum(len(sgi_fast.encode(image)) for image in images) / theirs,
                "best / FFmpeg": sum(len(best(image)) for image in images) / theirs,
                "time: FFmpeg / best": taken.ratio("FFmpeg", "best"),
            }
        )
    yield table


def write(bench: Bench) -> Iterator[Table]:
    table = Table("write", "an array to a path, replacing the file that is there")
    path, ffmpeg = bench.folder / "written.sgi", peers.INSTALLED["FFmpeg"]

    def by_ffmpeg(image: np.ndarray, rle: bool) -> None:
        (bench.folder / "partial").write_bytes(ffmpeg.encode(image, rle, path))
        os.replace(bench.folder / "partial", path)

    large = pictures.tiled(pictures.photograph(1000 // bench.shrink, 2000 // bench.shrink), 5, 2)
    for workload in [*bench.everything, stored(bench.folder, "20 megapixels", large)]:
        options = {} if workload.rle else {"compression": "none"}
        writers = {
            "ours": partial(sgi_fast.imwrite, path, **options),
            "FFmpeg": partial(by_ffmpeg, rle=workload.rle),
        }
        if bench.earlier:
            writers["earlier"] = partial(bench.earlier.imwrite, path, **options)
        for name, write_one in writers.items():
            for image in workload.images:
                write_one(image)
                check(np.array_equal(ffmpeg.read(str(path)), image), name)
        jobs = {name: Loop(write_one, workload.images) for name, write_one in writers.items()}
        table.rows.append({"workload": workload.name, **race(jobs, bench.rounds).against("ours")})
    yield table


def _in_numpy(image: np.ndarray, dtype: type) -> np.ndarray:
    """The quick conversion that a user would write. It neither finds NaN nor rounds exactly."""
    if image.dtype.kind == "u":
        return (image >> 8).astype(dtype) if dtype == np.uint8 else image * np.uint16(257)
    scaled = np.clip(image, 0, 1, dtype=np.promote_types(image.dtype, np.float32))
    scaled *= np.iinfo(dtype).max
    return np.rint(scaled, out=scaled).astype(dtype)


def conversions(bench: Bench) -> Iterator[Table]:
    table = Table("write-dtype", "encoding with dtype=, and others' times as multiples of that")
    deep = pictures.photograph(*bench.size, dtype=np.uint16)
    images = [(deep / 65535).astype(real) for real in (np.float32, np.float16, np.float64)]
    for image in [*images, deep, (deep >> 8).astype(np.uint8)]:
        for dtype in (each for each in (np.uint8, np.uint16) if each != image.dtype):
            name = f"{image.dtype} to {dtype.__name__}"
            # float64 has the precision to give the exact result for these images.
            stored = _in_numpy(image.astype(float) if image.dtype.kind == "f" else image, dtype)
            jobs = {
                "ours": partial(sgi_fast.encode, image, dtype=dtype),
                "numpy first": lambda i=image, d=dtype: sgi_fast.encode(_in_numpy(i, d)),
                "no conversion": partial(sgi_fast.encode, stored),
            }
            check(jobs["ours"]() == jobs["no conversion"](), name)
            more = peak_mib(jobs["ours"]) - peak_mib(jobs["no conversion"])
            times = race(jobs, bench.rounds).against("ours")
            table.rows.append({"workload": name, **times, "MiB to convert": more})
    yield table
