"""Bytes at any offset: in memory, in a file, or in a stream that can seek."""

import io
import math
import os
from collections.abc import Callable
from contextlib import ExitStack
from typing import IO, NamedTuple

from .. import kernels
from ..arrays import Bytes
from ..findings import Finding
from ..kernels.jobs import Data, Descriptor, OpenFile, Sum
from ..kernels.reference.files import OpenFile as PythonsOpenFile
from ..system.locks import Lock

CHUNK = 1 << 20
# What a stream may hold beyond the image that its header describes: padding, foreign sections.
SLACK = 64 << 20
SMALL_FILE = 1 << 20  # up to here a file is read whole, which takes the fewest system calls
# Up to here, reading a whole file costs less than the system calls that would find a part of it.
TINY_FILE = 32 << 10
MOST_PIECE = 256 << 10  # of bytes that are asked for at once, so that they stay in cache
HAS_PREAD = hasattr(os, "pread")  # Windows has none, so there Python reads for the kernels


class Bookmark(NamedTuple):
    """Where a caller's seekable stream stood."""

    stream: IO[bytes]
    start: int

    def go(self, offset: int) -> None:
        try:
            if self.stream.tell() != self.start + offset:
                self.stream.seek(self.start + offset)
        except (OSError, ValueError):  # some only claim to seek, as fsspec's HTTP streams do
            pass


class Source:
    __slots__ = ("name", "size")  # one is made for each file, and a dict takes longer
    name: str
    size: int  # of a stream, what has arrived so far
    data: Data  # how a kernel gets at the bytes
    streamed = False
    may_stay_open = False  # with nothing more to give for now
    reads_ahead = False  # whether it may be asked for more than the image, which is quicker
    has_checksum = False  # which `finish` verifies
    sums: list[Sum] | None = None  # a kernel adds to these, so then `finish` comes after it
    bookmark: Bookmark | None = None
    wrapper: str | None = None
    fault: Finding | None = None  # why a stream ended early
    ceiling = math.inf  # the most that `expect` grants

    def read(self, offset: int, size: int) -> Bytes:
        """Fewer than `size` bytes only at the end."""
        raise NotImplementedError

    def read_some(self, offset: int, size: int) -> Bytes:
        """Up to `size` bytes, without waiting for a stream to give them all."""
        return self.read(offset, size)

    def fill(self, offset: int, window: memoryview) -> int:
        """The callback for a kernel, where there is neither a buffer nor a descriptor."""
        done, end = 0, min(len(window), self.size - offset)
        while done < end and (count := self._fill_some(offset + done, window[done:end])):
            done += count
        return done

    def _fill_some(self, offset: int, window: memoryview) -> int:
        piece = self.read(offset, min(len(window), MOST_PIECE))
        window[: len(piece)] = piece
        return len(piece)

    def holds(self, size: int) -> bool:
        """Whether there are `size` bytes. A stream reads that far to tell."""
        return size <= self.size

    def expect(self, size: int) -> None:
        """Lets a stream grow to `size` bytes, which a header accounts for."""

    def advance(self, offset: int) -> None:
        """Forgets the bytes before `offset`, which must have arrived, and counts from there."""
        raise NotImplementedError

    def finish(self) -> None:
        """Says that no more will be read, so that a checksum can be verified."""

    def wrapper_end(self) -> int | None:
        """Once it is finished: how many of the wrapped bytes it used, if it is unwrapped."""
        return None

    def fileno(self) -> int:
        raise NotImplementedError

    def close(self) -> None:
        pass


class Owning(Source):
    """A source that may be over a stream which we opened for the caller."""

    owned: ExitStack | None = None

    def close(self) -> None:
        if self.owned:
            self.owned.close()


class MemorySource(Source):
    __slots__ = ("data",)
    data: Bytes

    def __init__(self, name: str, data: Bytes) -> None:
        self.name = name
        self.data = data
        self.size = len(data)

    def read(self, offset: int, size: int) -> Bytes:
        return self.data[offset : offset + size]

    def advance(self, offset: int) -> None:
        self.data = memoryview(self.data)[offset:]
        self.size -= offset


class Snapshot(MemorySource, Owning):
    """All that a stream or a wrapper had to give."""

    def __init__(
        self, name: str, data: Bytes, bookmark: Bookmark | None = None, wrapper: str | None = None
    ) -> None:
        super().__init__(name, data)
        self.bookmark, self.wrapper = bookmark, wrapper


class FileSource(Owning):
    """`size` bytes of a regular file, from `base` on. Many threads can read it at once.

    It is never mapped: a file that shrinks under a mapping kills the process.
    """

    def __init__(self, name: str, file: OpenFile, base: int, size: int) -> None:
        self.name, self.file, self.base, self.size = name, file, base, size
        self.lock = None if HAS_PREAD else Lock()

    @property
    def data(self) -> Data:  # type: ignore[override]
        if self.lock:
            return self.fill
        return Descriptor(self.file.number, self.base, self.size, self.name, self.sums)

    def read(self, offset: int, size: int) -> Bytes:
        return _gathered(self._read_at, self.size, offset, size)

    def _read_at(self, offset: int, size: int) -> bytes:
        try:
            if not self.lock:
                return os.pread(self.file.number, size, self.base + offset)
            with self.lock:
                os.lseek(self.file.number, self.base + offset, os.SEEK_SET)
                return os.read(self.file.number, size)
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.name) from None

    def _fill_some(self, offset: int, window: memoryview) -> int:
        if not self.lock:
            return super()._fill_some(offset, window)
        with self.lock, io.FileIO(self.file.number, closefd=False) as file:  # this spares a copy
            file.seek(self.base + offset)
            return file.readinto(window) or 0

    def advance(self, offset: int) -> None:
        self.base += offset
        self.size -= offset

    def fileno(self) -> int:
        return self.file.number

    def close(self) -> None:
        self.file.close()
        super().close()


def open_file(path: str, backend: str | None) -> OpenFile:
    """A native kernel leaves no moment between opening a file and owning it, for Ctrl-C to hit."""
    [found] = kernels.load(backend if HAS_PREAD else "python").read_files([path], 0, 0, 0)
    return found if found and not isinstance(found, memoryview) else PythonsOpenFile(path)


class LentFile(NamedTuple):
    """A caller's open file, as an OpenFile.

    A duplicate of its descriptor would outlive it, but closing that would drop the caller's locks.
    """

    name: str
    stream: IO[bytes]
    size: int

    @property
    def number(self) -> int:
        """Asked for each time: once the file is closed, the number may be another file's."""
        check_open(self.name, self.stream)
        return self.stream.fileno()

    def close(self) -> None:
        pass


def check_open(name: str, stream: object) -> None:
    if getattr(stream, "closed", False) is True:
        raise ValueError(f"{name}: the file was closed before all was read from it.")


class SeekableSource(Owning):
    """A caller's stream, from its bookmark on. `most` bounds the search for its end."""

    def __init__(self, name: str, bookmark: Bookmark, most: int | None = None) -> None:
        self.name, self.bookmark = name, bookmark
        self.stream, self.base = bookmark
        if most is None:
            self.stream.seek(0, os.SEEK_END)
        else:
            self.stream.seek(self.base + most)  # a decompressor stops at its end
        self.size = max(0, self.stream.tell() - self.base)
        self.lock = Lock()

    @property
    def data(self) -> Data:  # type: ignore[override]
        return self.fill

    def read(self, offset: int, size: int) -> Bytes:
        return _gathered(self._read_at, self.size, offset, size)

    def _read_at(self, offset: int, size: int) -> bytes:
        check_open(self.name, self.stream)
        with self.lock:
            self.stream.seek(self.base + offset)
            return self.stream.read(size)

    def _fill_some(self, offset: int, window: memoryview) -> int:
        # This spares a copy. Other streams may lack readinto, or override only read.
        if type(self.stream) is io.FileIO or type(self.stream) is io.BufferedReader:
            with self.lock:
                self.stream.seek(self.base + offset)
                return self.stream.readinto(window)
        return super()._fill_some(offset, window)

    def advance(self, offset: int) -> None:
        self.base += offset
        self.size -= offset


def _gathered(read: Callable[[int, int], bytes], total: int, offset: int, size: int) -> bytes:
    """One read may give less than it was asked for, and macOS refuses to be asked for 2 GiB."""
    end, pieces = min(offset + size, total), []
    while offset < end and (piece := read(offset, min(end - offset, 1 << 30))):
        pieces.append(piece)
        offset += len(piece)
    return b"".join(pieces)
