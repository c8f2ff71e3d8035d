"""Decoding from what is no path: bytes, streams, pipes, gzip and .Z."""

import gzip
import io
import subprocess
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import BinaryIO, NamedTuple

import numpy as np

import sgi_fast

from .tables import Row, Table
from .timing import Loop, Race, check, race
from .workloads import Bench, Workload

_PIPED_BYTES = 32 << 20  # enough to hide the start of the process that sends it
Source = bytes | BinaryIO


class Kind(NamedTuple):
    pack: Callable[[bytes], bytes]  # not timed
    open: Callable[[bytes], Source]
    unpack: Callable[[Source], bytes]  # how FFmpeg gets the file's bytes


def _read_all(stream: BinaryIO) -> bytes:
    return stream.read()


def _bare_stream(data: bytes) -> BinaryIO:
    """Like a pipe, it might stay open after the image."""
    return SimpleNamespace(read=io.BytesIO(data).read)


_gzipped = partial(gzip.compress, compresslevel=6)
_KINDS = {
    "bytes": Kind(bytes, bytes, bytes),
    "bare stream": Kind(bytes, _bare_stream, _read_all),
    "gzip": Kind(_gzipped, bytes, gzip.decompress),
    "gzip.open": Kind(_gzipped, lambda data: gzip.open(io.BytesIO(data)), _read_all),  # noqa: SIM115
}


def _some(bench: Bench) -> list[Workload]:
    names = "grainy photograph", "smooth enlargement", "64x64 texture"
    return [workload for workload in bench.generated if workload.name in names] + bench.corpora


def kinds(bench: Bench) -> Iterator[Table]:
    from .peers import ffmpeg

    table = Table("sources", "FFmpeg's time as a multiple of ours; last, ours over a pipe's own")
    for workload in _some(bench):
        files = [Path(path).read_bytes() for path in workload.paths]
        row: Row = {"workload": workload.name}
        for name, kind in _KINDS.items():
            readers = {
                "ours": lambda data, kind=kind: sgi_fast.imread(kind.open(data)),
                "FFmpeg": lambda data, kind=kind: ffmpeg.decode(kind.unpack(kind.open(data))),
            }
            if bench.earlier:
                readers["earlier"] = lambda data, kind=kind: bench.earlier.imread(kind.open(data))
            packed = list(map(kind.pack, files))
            for reader, read in readers.items():
                images = map(read, packed)
                check(all(map(np.array_equal, images, workload.images)), f"{reader} from {name}")
            jobs = {reader: Loop(read, packed) for reader, read in readers.items()}
            row |= _ratios(name, race(jobs, bench.rounds))
        table.rows.append(row | _through_a_pipe(bench, workload, ffmpeg.decode))
    yield table


def _ratios(source: str, taken: Race) -> Row:
    earlier = {f"{source}, earlier": "earlier"} if "earlier" in taken.samples else {}
    return {name: taken.ratio(who, "ours") for name, who in ({source: "FFmpeg"} | earlier).items()}


def _through_a_pipe(
    bench: Bench, workload: Workload, by_ffmpeg: Callable[[bytes], np.ndarray]
) -> Row:
    """The files one after another in a pipe. FFmpeg is told where each one ends."""
    files = [sgi_fast.encode(image) for image in workload.images]
    repeats = _PIPED_BYTES // bench.shrink**2 // sum(map(len, files)) + 1
    (joined := bench.folder / "joined.sgi").write_bytes(b"".join(files) * repeats)
    sizes = list(map(len, files)) * repeats

    def piped(read: Callable[[BinaryIO], Iterator[object]]) -> Iterator[object]:
        with subprocess.Popen(["cat", joined], stdout=subprocess.PIPE) as sender:
            yield from read(sender.stdout)

    readers = {
        "ours": sgi_fast.iter_frames,
        "FFmpeg": lambda pipe: map(by_ffmpeg, map(pipe.read, sizes)),
    }
    if bench.earlier:
        readers["earlier"] = bench.earlier.iter_frames
    for name, read in readers.items():
        frames = zip(piped(read), workload.images * repeats, strict=True)
        check(all(np.array_equal(*pair) for pair in frames), f"{name} from a pipe")
    readers["pipe"] = lambda pipe: map(pipe.read, sizes)
    jobs = {name: lambda read=read: deque(piped(read), 0) for name, read in readers.items()}
    taken = race(jobs, bench.rounds)
    return _ratios("pipe", taken) | {"ours / reading the pipe": taken.ratio("ours", "pipe")}


def lzw(bench: Bench) -> Iterator[Table]:
    import ncompress

    table = Table("lzw", "a .Z file to an array, against ncompress only unpacking the same bytes")
    for workload in _some(bench):
        plain = (sgi_fast.encode(image, compression="none") for image in workload.images)
        packed = list(map(ncompress.compress, plain))
        check(all(map(np.array_equal, map(sgi_fast.decode, packed), workload.images)), ".Z")
        jobs = {
            "ours": Loop(sgi_fast.decode, packed),
            "ncompress": Loop(ncompress.decompress, packed),
        }
        table.rows.append({"workload": workload.name, **race(jobs, bench.rounds).against("ours")})
    yield table
