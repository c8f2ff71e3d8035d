"""Finished data: bytes that are all there, and can be read at any offset.

There are three kinds: bytes in memory, a range of a file, and a range of an object that can seek.
They do not change while their image is decoded, and are all that the decoding sees of a source.
"""

import io
import os
from typing import IO, Protocol

from ..arrays import Bytes
from ..kernels.jobs import Descriptor, KernelData
from ..kernels.reference.files import read_at
from ..system.locks import Lock

MOST_PIECE = 256 << 10  # bytes that are asked for at once, so that they stay in cache
_MOST_READ = 1 << 30  # macOS refuses to be asked for 2 GiB.


class Data:
    __slots__ = ("name", "size")  # One is made for each file, and a dict would take longer.
    name: str  # for messages
    size: int

    def read(self, offset: int, size: int) -> Bytes:
        """Gives fewer than `size` bytes only at the end."""
        raise NotImplementedError

    def after(self, offset: int, name: str) -> "Data":
        """The same data without its first bytes."""
        raise NotImplementedError

    def for_kernel(self) -> KernelData:
        """How a kernel gets at the bytes. With no buffer and no descriptor, it calls Python."""
        return self._fill

    def _fill(self, offset: int, window: memoryview) -> int:
        done, end = 0, min(len(window), self.size - offset)
        while done < end and (count := self._fill_some(offset + done, window[done:end])):
            done += count
        return done

    def _fill_some(self, offset: int, window: memoryview) -> int:
        piece = self.read(offset, min(len(window), MOST_PIECE))
        window[: len(piece)] = piece
        return len(piece)


class InMemory(Data):
    __slots__ = ("contents",)

    def __init__(self, name: str, contents: Bytes) -> None:
        self.name, self.contents, self.size = name, contents, len(contents)

    def read(self, offset: int, size: int) -> Bytes:
        return self.contents[offset : offset + size]

    def after(self, offset: int, name: str) -> Data:
        return InMemory(name, memoryview(self.contents)[offset:])

    def for_kernel(self) -> KernelData:
        return self.contents


class _Range(Data):
    """`size` bytes of something larger, from `base` on."""

    __slots__ = ("base",)
    base: int

    def read(self, offset: int, size: int) -> Bytes:
        if size > self.size - offset:
            size = self.size - offset
        first = self._read_at(offset, size) if 0 < size <= _MOST_READ else b""
        if len(first) == size:
            return first
        pieces, end = [first], offset + size  # One read may give less than it was asked for.
        while (offset := offset + len(pieces[-1])) < end:
            if not (piece := self._read_at(offset, min(end - offset, _MOST_READ))):
                break
            pieces.append(piece)
        return b"".join(pieces)

    def _read_at(self, offset: int, size: int) -> bytes:
        raise NotImplementedError


class HasDescriptor(Protocol):
    @property
    def number(self) -> int:
        """The file's descriptor."""


class FileRange(_Range):
    """A range of a regular file. Many threads can read it at once.

    The file is never mapped, because a file that shrinks under a mapping kills the process.
    """

    __slots__ = ("file",)

    def __init__(self, name: str, file: HasDescriptor, base: int, size: int) -> None:
        self.name, self.file, self.base, self.size = name, file, base, size

    def after(self, offset: int, name: str) -> Data:
        return FileRange(name, self.file, self.base + offset, self.size - offset)

    def for_kernel(self) -> KernelData:
        return Descriptor(self.file.number, self.base, self.size, self.name)

    def _read_at(self, offset: int, size: int) -> bytes:
        return read_at(self.name, self.file.number, size, self.base + offset)


class SeekableRange(_Range):
    """A range of a caller's file object. Reading moves its position."""

    __slots__ = ("lock", "stream")

    def __init__(self, name: str, stream: IO[bytes], base: int, size: int) -> None:
        self.name, self.stream, self.base, self.size = name, stream, base, size
        self.lock = Lock()

    @classmethod
    def to_end(cls, name: str, stream: IO[bytes], base: int, most: int | None = None) -> Data:
        """`most` bounds the search for the end, which a decompressor finds only by reading."""
        if most is None:
            stream.seek(0, os.SEEK_END)
        else:
            stream.seek(base + most)
        return cls(name, stream, base, max(0, stream.tell() - base))

    def after(self, offset: int, name: str) -> Data:
        return SeekableRange(name, self.stream, self.base + offset, self.size - offset)

    def _read_at(self, offset: int, size: int) -> bytes:
        check_open(self.name, self.stream)
        with self.lock:
            self.stream.seek(self.base + offset)
            return bytes(self.stream.read(size) or b"")

    def _fill_some(self, offset: int, window: memoryview) -> int:
        # readinto saves a copy. Other classes may lack it, or override only read.
        if type(self.stream) is io.FileIO or type(self.stream) is io.BufferedReader:
            with self.lock:
                self.stream.seek(self.base + offset)
                return self.stream.readinto(window)
        return super()._fill_some(offset, window)


def check_open(name: str, stream: object) -> None:
    if getattr(stream, "closed", False) is True:
        raise ValueError(f"{name}: the file was closed before all was read from it.")
