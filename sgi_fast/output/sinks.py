"""Sinks put a file together, in memory or on disk. Its parts may arrive in any order."""

import io
from collections.abc import Callable
from threading import Lock
from typing import Any, Protocol, TypeAlias

import numpy as np

from .. import kernels
from ..arrays import UINT8, Bytes

Fill: TypeAlias = Callable[[memoryview], None]


class Sink(Protocol):
    # Whether `paint` needs a scratch buffer. If so, the caller should paint small pieces.
    has_scratch: bool

    def begin(self, size: int) -> None:
        """Starts the file, or starts it again. It will have at least `size` bytes."""

    def extend(self, filler: Bytes) -> None:
        """Makes room for `len(filler)` more bytes, which the caller must still paint."""

    def paint(self, offset: int, size: int, fill: Fill, count: int = 1, stride: int = 0) -> None:
        """Calls `fill` to write `count` pieces of `size` bytes, `stride` bytes apart in the file.

        `fill` gets a view that begins with the first piece and ends with the last. The pieces are
        evenly spaced in that view, but not always `stride` apart.
        """


# A file's bytes, or the function that writes them.
Content: TypeAlias = bytes | Callable[[Sink], None]


def as_bytes(content: Content, backend: str | None = None) -> bytes:
    if isinstance(content, bytes):
        return content
    sink = MemorySink(backend)
    content(sink)
    return bytes(sink.draft.finish())


def put(sink: Sink, offset: int, data: bytes) -> None:
    def fill(view: memoryview) -> None:
        view[:] = data

    sink.paint(offset, len(data), fill)


class MemorySink:
    has_scratch = False

    def __init__(self, backend: str | None) -> None:
        self.backend = backend
        self.draft: Any = None

    def begin(self, size: int) -> None:
        self.draft = None  # Free an earlier draft before allocating the next.
        self.draft = kernels.load(self.backend).Draft(size)

    def extend(self, filler: Bytes) -> None:
        self.draft.extend(filler)

    def paint(self, offset: int, size: int, fill: Fill, count: int = 1, stride: int = 0) -> None:
        fill(self.draft.view()[offset : offset + (count - 1) * stride + size])


class NullSink:
    """Keeps nothing. Writing to it finds the errors that a real write would meet."""

    has_scratch = True

    def begin(self, size: int) -> None:
        pass

    def extend(self, filler: Bytes) -> None:
        pass

    def paint(self, offset: int, size: int, fill: Fill, count: int = 1, stride: int = 0) -> None:
        fill(np.empty(count * size, UINT8).data)


class FileSink:
    """A new regular file. Several threads can paint at once."""

    has_scratch = True

    def __init__(self, file: io.FileIO) -> None:
        self.file, self.lock = file, Lock()
        self.is_empty = True

    def begin(self, size: int) -> None:
        if not self.is_empty:
            self.file.truncate(0)

    def extend(self, filler: Bytes) -> None:
        pass

    def paint(self, offset: int, size: int, fill: Fill, count: int = 1, stride: int = 0) -> None:
        scratch = np.empty(count * size, UINT8).data
        fill(scratch)
        if stride == size:
            count, size = 1, count * size
        with self.lock:
            self.is_empty = False
            for number in range(count):
                self.file.seek(offset + number * stride)
                rest = scratch[number * size : (number + 1) * size]
                while rest:
                    rest = rest[self.file.write(rest) :]
