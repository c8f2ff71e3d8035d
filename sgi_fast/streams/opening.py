"""Turns what a caller passes into a Source."""

import errno
import io
import math
import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Protocol, TypeAlias

from ..arrays import Buffer
from ..kernels.jobs import Descriptor
from .sources import (
    CHUNK,
    FileSource,
    MemorySource,
    PipeSource,
    SeekableSource,
    Source,
    StreamSource,
)


class Stream(Protocol):
    def read(self, size: int, /) -> bytes | None: ...


Path: TypeAlias = str | os.PathLike[str]
Readable: TypeAlias = Path | Stream | Buffer

HAS_PREAD = hasattr(os, "pread")  # Windows has none, so there Python reads for the kernels
SMALL_FILE = 1 << 20  # up to here a file is read whole, which takes the fewest system calls
_READ_FLAGS = os.O_RDONLY | getattr(os, "O_BINARY", 0)
# Their streams claim to seek, and do it by decompressing everything again.
_DECOMPRESSORS = {"gzip", "bz2", "lzma", "zipfile", "_compression", "compression"}


def open_path(path: str, max_bytes: int | None, opened: tuple[int, int] | None = None) -> Source:
    """It may be `opened` already, as a descriptor and a size."""
    descriptor, size = opened or (os.open(path, _READ_FLAGS), 0)
    if not size:
        status = os.fstat(descriptor)
        size = status.st_size if stat.S_ISREG(status.st_mode) else 0
    if not size:
        return PipeSource(path, descriptor, stream_ceiling(max_bytes))
    if HAS_PREAD:
        return FileSource(Descriptor(descriptor, 0, path), size, is_ours=True)
    return SeekableSource(path, io.FileIO(descriptor), is_ours=True)


def open_object(source: Any, max_bytes: int | None, in_part: bool) -> Source:
    """A bytes-like object, or a binary stream, which is never closed.

    `in_part` says that little of it will be needed, so that seeking pays.
    """
    if type(source) is bytes:
        return MemorySource("<bytes>", source)
    if not hasattr(source, "read"):
        return MemorySource("<bytes>", byte_view(source))
    name = name_of(source)
    if type(source) is io.BytesIO:  # getvalue shares its bytes, and copies nothing
        return MemorySource(name, memoryview(source.getvalue())[source.tell() :])
    if size := _size_if_plain_file(source):
        if not HAS_PREAD:
            return SeekableSource(name, source, is_ours=False)
        file = Descriptor(source.fileno(), source.tell(), name)
        return FileSource(file, max(0, size - file.base), is_ours=False)
    if in_part and _seeks_cheaply(source):
        with suppress(OSError, ValueError):  # some only claim to, as fsspec's HTTP streams do
            return SeekableSource(name, source, is_ours=False)
    if in_part or not is_member(source):
        return open_stream(source, max_bytes)
    head = source.read(SMALL_FILE)  # a small member is read whole, as a small file is
    if len(head) < SMALL_FILE:
        return MemorySource(name, head)
    return open_stream(source, max_bytes, head)


def is_member(stream: object) -> bool:
    """Whether it is a file in an archive. Its `read` then falls short only at the end."""
    return type(stream).__module__ in ("tarfile", "zipfile")


def open_stream(stream: Any, max_bytes: int | None, head: bytes = b"") -> StreamSource:
    """A binary stream that is read once, in order. `head` is what it has given already."""
    name = name_of(stream)
    if isinstance(stream, io.TextIOBase):
        raise TypeError(f'{name}: the file is open as text; open it with "rb"')
    # Unlike read, read1 does not wait for all that it is asked for.
    is_buffered = type(stream) is io.BufferedReader
    read = stream.read1 if is_buffered else stream.read

    def pull(size: int) -> bytes:
        chunk: bytes | None = read(min(size, CHUNK))
        if is_buffered and not chunk:
            chunk = stream.read(1)  # read1 does not tell "no data yet" from the end
        if chunk is None:
            raise BlockingIOError(errno.EAGAIN, "the stream is non-blocking and has no data", name)
        return chunk

    source = StreamSource(name, pull, stream_ceiling(max_bytes), head)
    source.live = is_buffered or isinstance(stream, io.RawIOBase)
    source.is_stored = any(map(_is_stored, _layers(stream)))
    return source


def _size_if_plain_file(stream: Any) -> int:
    """0 unless it is what `open` gives for a regular file. A subclass may read in its own way."""
    raw = stream.raw if type(stream) in (io.BufferedReader, io.BufferedRandom) else stream
    if not (type(raw) is io.FileIO and raw.readable() and raw.seekable()):
        return 0
    stream.flush()
    return os.fstat(raw.fileno()).st_size


def _layers(stream: Any) -> Iterator[Any]:
    """The stream and those below it: a buffer over a tar member over gzip, and so on down."""
    for _ in range(8):
        yield stream
        stream = getattr(stream, "raw", None) or getattr(stream, "fileobj", None)
        if stream is None:
            break


def _is_stored(layer: Any) -> bool:
    """`seekable` cannot tell: gzip over a pipe says yes, and on Windows so does a pipe."""
    if type(layer) is io.FileIO:
        return stat.S_ISREG(os.fstat(layer.fileno()).st_mode)
    return type(layer) is io.BytesIO or is_member(layer)


def _seeks_cheaply(stream: Any) -> bool:
    for layer in _layers(stream):
        if any(kind.__module__.partition(".")[0] in _DECOMPRESSORS for kind in type(layer).__mro__):
            return False
    try:
        return not isinstance(stream, io.TextIOBase) and bool(stream.seekable())
    except (AttributeError, OSError):  # a member of a streamed tar archive raises the first
        return False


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
