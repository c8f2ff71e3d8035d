"""Bytes at any offset, whether they are in memory, in a file or still in a pipe."""

import math
import os
import threading
from collections.abc import Callable
from typing import IO

import numpy as np

from ..arrays import Array, Buffer
from ..errors import LimitError
from ..findings import Finding
from .windows import Fetch, planned_windows

CHUNK = 1 << 20
# What a stream may hold beyond the image that its header describes: padding, foreign sections.
SLACK = 64 << 20


class Source:
    name: str
    size: int  # of a stream, what has arrived so far
    streamed = False
    wrapper: str | None = None
    fault: Finding | None = None  # why a stream ended early
    ceiling = math.inf  # the most that `expect` grants

    def read(self, offset: int, size: int) -> bytes:
        """Fewer than `size` bytes only at the end."""
        raise NotImplementedError

    def windows(self, starts: Array, span: int, all_rows: int) -> list[Fetch]:
        """The data for rows that need at most `span` bytes from their starts, band by band.

        `all_rows` is how many the file has, which tells how large a row is on average.
        """
        raise NotImplementedError

    def holds(self, size: int) -> bool:
        """Whether there are `size` bytes. A stream reads that far to tell."""
        return size <= self.size

    def expect(self, size: int) -> None:
        """Lets a stream grow to `size` bytes, which a header accounts for."""

    def finish(self) -> None:
        """Says that no more will be read, so that a wrapper can verify its checksum."""

    def close(self) -> None:
        pass


class MemorySource(Source):
    def __init__(self, name: str, data: bytes | bytearray | memoryview) -> None:
        self.name = name
        self.data = data
        self.size = len(data)

    def read(self, offset: int, size: int) -> bytes:
        piece = self.data[offset : offset + size]
        return piece if type(piece) is bytes else bytes(piece)

    def windows(self, starts: Array, span: int, all_rows: int) -> list[Fetch]:
        return [lambda: (slice(None), self.data, starts)]


class RandomAccessSource(Source):
    """Reads only what is asked for. Never a mapping: a file that shrinks under one kills."""

    def read_some(self, offset: int, buffer: memoryview) -> int:
        raise NotImplementedError

    def read_into(self, offset: int, buffer: memoryview) -> int:
        done = 0
        while done < len(buffer) and (count := self.read_some(offset + done, buffer[done:])):
            done += count
        return done

    def read(self, offset: int, size: int) -> bytes:
        buffer = np.empty(max(0, min(size, self.size - offset)), np.uint8).data
        return bytes(buffer[: self.read_into(offset, buffer)])

    def windows(self, starts: Array, span: int, all_rows: int) -> list[Fetch]:
        return planned_windows(self.read_into, self.size, starts, span, all_rows)


class FileSource(RandomAccessSource):
    """A regular file, which many threads can read at once. Owns the descriptor."""

    def __init__(self, name: str, descriptor: int, size: int) -> None:
        self.name, self.descriptor, self.size = name, descriptor, size
        self.lock = threading.Lock()

    def read_some(self, offset: int, buffer: memoryview) -> int:
        if hasattr(os, "preadv"):
            return os.preadv(self.descriptor, [buffer[: 1 << 30]], offset)  # macOS takes no more
        with self.lock:
            os.lseek(self.descriptor, offset, os.SEEK_SET)
            return _copy(os.read(self.descriptor, min(len(buffer), CHUNK)), buffer)

    def close(self) -> None:
        os.close(self.descriptor)


class SeekableSource(RandomAccessSource):
    """A caller's seekable stream, from its present position on."""

    def __init__(self, name: str, stream: IO[bytes]) -> None:
        self.name, self.stream = name, stream
        self.base = stream.tell()
        stream.seek(0, os.SEEK_END)
        self.size = max(0, stream.tell() - self.base)
        self.lock = threading.Lock()

    def read_some(self, offset: int, buffer: memoryview) -> int:
        with self.lock:
            self.stream.seek(self.base + offset)
            return _copy(self.stream.read(min(len(buffer), CHUNK // 4)), buffer)


def _copy(data: bytes, buffer: memoryview) -> int:
    buffer[: len(data)] = data
    return len(data)


class StreamFault(Exception):
    """Ends a stream early. Its argument is the Finding that says why."""


class StreamSource(MemorySource):
    """Bytes that arrive in order. Takes only what is needed, and only as much as is credible.

    `pull(size)` gives the next bytes, of any number, and none at the end.
    """

    streamed = True
    data: bytearray

    def __init__(
        self,
        name: str,
        pull: Callable[[int], Buffer],
        ceiling: float,
        on_close: Callable[[], None] | None = None,
    ) -> None:
        super().__init__(name, bytearray())
        self.pull, self.ceiling, self.on_close = pull, ceiling, on_close
        self.allowance = ceiling if ceiling == math.inf else min(SLACK, ceiling)
        self.ended = False

    def read(self, offset: int, size: int) -> bytes:
        self.holds(offset + size)
        return super().read(offset, size)

    def holds(self, size: int) -> bool:
        while self.size < size and not self.ended:
            try:
                self.data.extend(self._next(self.size, size))
            except MemoryError:
                self.data = bytearray()
                raise LimitError(
                    f"{self.name}: the stream passes the memory limit after {self.size:,} bytes. "
                    "A lower max_bytes refuses such files beforehand."
                ) from None
            self.size = len(self.data)
        return size <= self.size

    def expect(self, size: int) -> None:
        if size <= self.ceiling:
            self.allowance = max(self.allowance, min(size + SLACK, self.ceiling))

    def finish(self) -> None:
        self.holds(self.size + bool(self.wrapper))  # keeps the sign that more bytes follow
        passed = self.size
        while self.wrapper and not self.ended:
            passed += len(self._next(passed, passed + CHUNK))

    def close(self) -> None:
        if self.on_close:
            self.on_close()

    def _next(self, position: int, wanted: int) -> Buffer:
        if position > self.allowance:
            raise LimitError(
                f"{self.name}: the {self.wrapper or 'input'} stream goes on past "
                f"{self.allowance:,} bytes, more than its header and max_bytes allow for. "
                "max_bytes=None lifts the limit."
            )
        try:
            chunk = self.pull(int(min(wanted, self.allowance + 1)) - position)
        except StreamFault as fault:
            self.fault, chunk = fault.args[0], b""
        self.ended = not len(chunk)
        return chunk
