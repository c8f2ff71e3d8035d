"""Decoding from what is no path: bytes, streams, pipes, gzip and .Z."""

import gzip
import io
import subprocess
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import BinaryIO, NamedTuple

import numpy as np

import sgi_fast

from . import peers
from .jobs import Loop, Pass, Use
from .tables import Row, Table
from .workloads import Bench, Workload

_PIPED_BYTES = 32 << 20  # enough to hide the start of the process that sends it
_ROUNDS = 5  # at most, because decompressing is slow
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


def _gzip_open(data: bytes) -> BinaryIO:
    return gzip.open(io.BytesIO(data))


_gzipped = partial(gzip.compress, compresslevel=6)
_KINDS = {
    "bytes": Kind(bytes, bytes, bytes),
    "bare stream": Kind(bytes, _bare_stream, _read_all),
    "gzip": Kind(_gzipped, bytes, gzip.decompress),
    "gzip.open": Kind(_gzipped, _gzip_open, _read_all),
}


def _by_us(kind: Kind, data: bytes) -> np.ndarray:
    return sgi_fast.imread(kind.open(data))


def _by_ffmpeg(kind: Kind, data: bytes) -> np.ndarray:
    return peers.ffmpeg.decode(kind.unpack(kind.open(data)))


def _some(bench: Bench) -> list[Workload]:
    names = "grainy photograph", "smooth enlargement", "64x64 texture"
    return [workload for workload in bench.generated if workload.name in names] + bench.corpora


def kinds(bench: Bench) -> Iterator[Table]:
    table = Table("sources", "FFmpeg's time as a multiple of ours; last, ours over a pipe's own")
    for workload in _some(bench):
        files = [Path(path).read_bytes() for path in workload.paths]
        packed = {pack: list(map(pack, files)) for pack in (bytes, _gzipped)}
        row: Row = {"workload": workload.name}
        for name, kind in _KINDS.items():
            jobs = {
                reader: Loop(partial(read, kind), packed[kind.pack], workload.digests)
                for reader, read in (("ours", _by_us), ("FFmpeg", _by_ffmpeg))
            }
            taken = bench.race(table, f"{workload.name}, {name}", jobs, most=_ROUNDS)
            row[name] = taken.ratio("FFmpeg", "ours")
        table.rows.append(row | _through_a_pipe(bench, table, workload))
    yield table


def _piped(path: Path, reader: str, sizes: list[int], use: Use) -> None:
    """FFmpeg is told where each file ends."""
    with subprocess.Popen(["cat", path], stdout=subprocess.PIPE) as sender:
        files = map(sender.stdout.read, sizes)
        readers = {
            "ours": sgi_fast.iter_frames(sender.stdout),
            "FFmpeg": map(peers.ffmpeg.decode, files),
            "pipe": (np.frombuffer(file, np.uint8) for file in files),
        }
        for image in readers[reader]:
            use(image)


def _through_a_pipe(bench: Bench, table: Table, workload: Workload) -> Row:
    files = [sgi_fast.encode(image) for image in workload.images]
    repeats = _PIPED_BYTES // bench.shrink**2 // sum(map(len, files)) + 1
    (joined := bench.folder / "joined.sgi").write_bytes(b"".join(files) * repeats)
    sizes, digests = list(map(len, files)) * repeats, workload.digests * repeats
    jobs = {
        reader: Pass(partial(_piped, joined, reader), sizes, expected)
        for reader, expected in {"ours": digests, "FFmpeg": digests, "pipe": None}.items()
    }
    taken = bench.race(table, f"{workload.name}, pipe", jobs)
    return {"pipe": taken.ratio("FFmpeg", "ours"), "ours / reading": taken.ratio("ours", "pipe")}


def lzw(bench: Bench) -> Iterator[Table]:
    import ncompress

    table = Table("lzw", "a .Z file to an array, against ncompress only unpacking the same bytes")
    for workload in _some(bench):
        plain = (sgi_fast.encode(image, compression="none") for image in workload.images)
        packed = list(map(ncompress.compress, plain))
        jobs = {
            "ours": Loop(sgi_fast.decode, packed, workload.digests),
            "ncompress": Loop(_by_ncompress, packed, workload.digests, sgi_fast.decode),
        }
        taken = bench.race(table, workload.name, jobs, most=_ROUNDS)
        table.rows.append({"workload": workload.name, **taken.against("ours")})
    yield table


def _by_ncompress(data: bytes) -> bytes:
    import ncompress

    return ncompress.decompress(data)
