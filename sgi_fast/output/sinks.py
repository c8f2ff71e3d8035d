"""Where a file is put together, in any order of its parts: in memory, or on disk."""

import io
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np

from .. import kernels
from ..arrays import UINT8, Bytes
from ..system.locks import Lock

Fill: TypeAlias = Callable[[memoryview], None]


class Sink(Protocol):
    has_scratch: bool  # whether what is painted takes memory beside the file, and so must be small

    def begin(self, size: int) -> None:
        """Starts the file, or starts it again. It will have at least `size` bytes."""

    def extend(self, filler: Bytes) -> None:
        """Makes room for as many more bytes as `filler` has. They are still to be painted."""

    def paint(self, offset: int, size: int, fill: Fill, count: int = 1, stride: int = 0) -> None:
        """Has `fill` make `count` stretches of the file, `stride` apart, of `size` bytes each.

        It gets a view that begins with the first and ends with the last. They are evenly spaced.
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
        self.draft = None  # an earlier start is freed first
        self.draft = kernels.load(self.backend).Draft(size)

    def extend(self, filler: Bytes) -> None:
        self.draft.extend(filler)

    def paint(self, offset: int, size: int, fill: Fill, count: int = 1, stride: int = 0) -> None:
        fill(self.draft.view()[offset : offset + (count - 1) * stride + size])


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
