"""Decoding from what is no path: bytes, members of archives, gzip and a bare stream."""

import gzip
import io
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

import sgi_fast

from . import peers
from .tables import Table
from .timing import check, over, race
from .workloads import Workload

Opener = Callable[[], Any]  # gives a fresh source for one file


def _in_tar(paths: list[str]) -> list[Opener]:
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        for number, path in enumerate(paths):
            archive.add(path, str(number))
    archive = tarfile.TarFile(fileobj=io.BytesIO(file.getvalue()))
    return [partial(archive.extractfile, member) for member in archive]


def _in_zip(paths: list[str]) -> list[Opener]:
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for number, path in enumerate(paths):
            archive.write(path, str(number))
    archive = zipfile.ZipFile(file)
    return [partial(archive.open, name) for name in archive.namelist()]


def _bare_stream(data: bytes) -> SimpleNamespace:
    """Like a pipe, it might stay open after the image."""
    return SimpleNamespace(read=io.BytesIO(data).read)


def _kinds(paths: list[str]) -> Iterator[tuple[str, list[Opener], Callable[[Any], bytes]]]:
    """Each kind's name, its sources, and how FFmpeg gets the bytes out of one."""

    def read(stream: Any) -> bytes:
        return stream.read()

    files = [Path(path).read_bytes() for path in paths]
    yield "bytes", [partial(bytes, data) for data in files], bytes
    yield "tar", _in_tar(paths), read
    yield "zip", _in_zip(paths), read
    yield "gzip", [partial(bytes, gzip.compress(data, 6)) for data in files], gzip.decompress
    yield "stream", [partial(_bare_stream, data) for data in files], read


def _opened_by(read: Callable[[Any], np.ndarray], opener: Opener) -> np.ndarray:
    return read(opener())


def _by_ffmpeg(unpack: Callable[[Any], bytes], source: Any) -> np.ndarray:
    return peers.ffmpeg_decode(unpack(source))


def kinds(workloads: list[Workload], rounds: int, earlier: ModuleType | None) -> Iterator[Table]:
    table = Table("Decode from other sources, all held in memory, ms")
    for workload in workloads:
        for kind, openers, unpack in _kinds(workload.paths):
            readers = {"ours": sgi_fast.imread, "FFmpeg": partial(_by_ffmpeg, unpack)}
            if earlier:
                readers["earlier"] = earlier.imread
            jobs = {}
            for name, read in readers.items():
                read_one = partial(_opened_by, read)
                images = map(read_one, openers)
                check(all(map(np.array_equal, images, workload.images)), f"{name} from {kind}")
                jobs[name] = over(read_one, openers)
            taken = race(jobs, rounds)
            ratios = {f"{name} / ours": taken[name] / taken["ours"] for name in list(taken)[1:]}
            row = {"workload": f"{workload.name}, {kind}", "ours": taken["ours"], **ratios}
            table.rows.append(row)
    yield table
