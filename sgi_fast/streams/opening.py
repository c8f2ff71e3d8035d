"""Turns what a caller passes into a Source."""

import errno
import io
import math
import os
import stat
from typing import Any, Protocol, TypeAlias

from ..arrays import Buffer
from .sources import CHUNK, FileSource, MemorySource, SeekableSource, Source, StreamSource


class Stream(Protocol):
    def read(self, size: int, /) -> bytes | None: ...


Path: TypeAlias = str | os.PathLike[str]
Readable: TypeAlias = Path | Stream | Buffer

_READ_FLAGS = os.O_RDONLY | getattr(os, "O_BINARY", 0)
_HAS_PREAD = hasattr(os, "pread")
_SMALL_FILE = 2 << 20  # up to here, one read beats planning several
# Other streams may claim to seek, and do it by decompressing everything again.
_CHEAP_TO_SEEK = (io.BytesIO, io.FileIO, io.BufferedReader, io.BufferedRandom)


def open_path(path: str, max_bytes: int | None, whole: bool) -> Source:
    """`whole` says that most of the file will be needed."""
    descriptor = os.open(path, _READ_FLAGS)
    try:
        data = _read_if_small(descriptor) if whole and _HAS_PREAD else None
        if data is None:
            status = os.fstat(descriptor)
            if stat.S_ISREG(status.st_mode) and status.st_size:
                return FileSource(path, descriptor, status.st_size)
            return _open_special(path, descriptor, status.st_mode, max_bytes)
    except BaseException:
        os.close(descriptor)
        raise
    os.close(descriptor)
    return MemorySource(path, data)


def _read_if_small(descriptor: int) -> bytes | None:
    """Seeking gives the size in a third of the time that fstat takes."""
    try:
        size = os.lseek(descriptor, 0, os.SEEK_END)
        data = os.pread(descriptor, size, 0) if size <= _SMALL_FILE else b""
    except OSError:  # a pipe or a folder
        return None
    return data if len(data) == size > 0 else None


def _open_special(path: str, descriptor: int, mode: int, max_bytes: int | None) -> Source:
    if stat.S_ISDIR(mode):
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
    return StreamSource(
        path,
        lambda size: os.read(descriptor, min(size, CHUNK)),
        stream_ceiling(max_bytes),
        on_close=lambda: os.close(descriptor),
    )


def open_object(source: Any, max_bytes: int | None, whole: bool) -> Source:
    """A bytes-like object, or a binary stream, which is never closed."""
    if type(source) is bytes:
        return MemorySource("<bytes>", source)
    if not hasattr(source, "read"):
        return MemorySource("<bytes>", byte_view(source))
    name = name_of(source)
    if isinstance(source, io.TextIOBase):
        raise TypeError(f'{name}: the file is open as text; open it with "rb"')
    seeking_pays = not whole or type(source) in _CHEAP_TO_SEEK
    if seeking_pays and hasattr(source, "seekable") and source.seekable():
        return SeekableSource(name, source)

    def pull(size: int) -> bytes:
        chunk: bytes | None = source.read(min(size, CHUNK))
        if chunk is None:
            raise BlockingIOError(errno.EAGAIN, "the stream is non-blocking and has no data", name)
        return chunk

    return StreamSource(name, pull, stream_ceiling(max_bytes))


def byte_view(data: Any) -> memoryview:
    try:
        view = memoryview(data)
    except TypeError:
        kind = type(data).__name__
        raise TypeError(f"expected a path, a binary file or bytes, not {kind}") from None
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())


def name_of(source: object) -> str:
    """What messages call a source or a target."""
    if isinstance(source, str | os.PathLike):
        return os.fsdecode(source)
    if not hasattr(source, "read") and not hasattr(source, "write"):
        return "<bytes>"
    name = getattr(source, "name", None) or getattr(source, "path", None)  # fsspec has the latter
    return os.fsdecode(name) if name and isinstance(name, str | os.PathLike) else "<stream>"


def stream_ceiling(max_bytes: int | None) -> float:
    """RLE at its worst doubles an image. The rest is for the header and the tables."""
    return math.inf if max_bytes is None else 2 * max_bytes + CHUNK
