"""Bytes at any offset, whether they are in memory, in a file or still in a pipe."""

import io
import math
import os
import select
import threading
from collections.abc import Callable
from typing import IO

from ..arrays import Bytes
from ..errors import LimitError
from ..findings import Finding
from ..kernels.jobs import Data, Descriptor

CHUNK = 1 << 20
# What a stream may hold beyond the image that its header describes: padding, foreign sections.
SLACK = 64 << 20
_MOST_PIECE = 256 << 10  # of bytes that are held beside the kernel's window


class Source:
    __slots__ = ("name", "size")  # one is made for each file, and a dict takes longer
    name: str
    size: int  # of a stream, what has arrived so far
    data: Data  # how a kernel gets at the bytes
    streamed = False
    live = False  # whether it may stay open, with nothing more to give for now
    is_stored = False  # whether a stream is sure to end, so that asking for too much cannot block
    wrapper: str | None = None
    fault: Finding | None = None  # why a stream ended early
    ceiling = math.inf  # the most that `expect` grants

    def read(self, offset: int, size: int) -> Bytes:
        """Fewer than `size` bytes only at the end."""
        raise NotImplementedError

    def read_some(self, offset: int, size: int) -> Bytes:
        """Up to `size` bytes, without waiting for a live stream to give them all."""
        return self.read(offset, size)

    def fill(self, offset: int, window: memoryview) -> int:
        """The callback for a kernel, where there is neither a buffer nor a descriptor."""
        done, end = 0, min(len(window), self.size - offset)
        while done < end and (count := self._fill_some(offset + done, window[done:end])):
            done += count
        return done

    def _fill_some(self, offset: int, window: memoryview) -> int:
        piece = self.read(offset, min(len(window), _MOST_PIECE))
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
        """Says that no more will be read, so that a wrapper can verify its checksum."""

    def fileno(self) -> int:
        raise NotImplementedError

    def close(self) -> None:
        pass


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


class FileSource(Source):
    """A regular file on POSIX, from `base` on. Many threads can read it at once.

    It is never mapped: a file that shrinks under a mapping kills the process.
    """

    data: Descriptor

    def __init__(self, file: Descriptor, size: int, is_ours: bool) -> None:
        self.name, self.data, self.size, self.is_ours = file.name, file, size, is_ours

    def read(self, offset: int, size: int) -> Bytes:
        return _gathered(self._read_at, self.size, offset, size)

    def _read_at(self, offset: int, size: int) -> bytes:
        number, base, name = self.data
        try:
            return os.pread(number, size, base + offset)
        except OSError as error:
            raise OSError(error.errno, error.strerror, name) from None

    def advance(self, offset: int) -> None:
        self.data = self.data._replace(base=self.data.base + offset)
        self.size -= offset

    def fileno(self) -> int:
        return self.data.number

    def close(self) -> None:
        if self.is_ours:
            self.is_ours = False  # the number may soon be another file's
            os.close(self.data.number)


class SeekableSource(Source):
    """A stream whose seeks are cheap, from its present position on."""

    def __init__(self, name: str, stream: IO[bytes], is_ours: bool) -> None:
        self.name, self.stream, self.is_ours = name, stream, is_ours
        self.base = stream.tell()
        stream.seek(0, os.SEEK_END)
        self.size = max(0, stream.tell() - self.base)
        self.lock = threading.Lock()

    @property
    def data(self) -> Data:  # type: ignore[override]
        return self.fill

    def read(self, offset: int, size: int) -> Bytes:
        return _gathered(self._read_at, self.size, offset, size)

    def _read_at(self, offset: int, size: int) -> bytes:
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

    def fileno(self) -> int:
        return self.stream.fileno()

    def close(self) -> None:
        if self.is_ours:
            self.stream.close()


def _gathered(read: Callable[[int, int], bytes], total: int, offset: int, size: int) -> bytes:
    """One read may give less than it was asked for, and macOS refuses to be asked for 2 GiB."""
    end, pieces = min(offset + size, total), []
    while offset < end and (piece := read(offset, min(end - offset, 1 << 30))):
        pieces.append(piece)
        offset += len(piece)
    return b"".join(pieces)


class StreamFault(Exception):
    """Ends a stream early. Its argument is the Finding that says why."""


class StreamSource(MemorySource):
    """Bytes that arrive in order. Waits only for what is needed, and keeps only what is credible.

    `pull(size)` gives the next bytes, of any number, and none at the end.
    """

    streamed = True
    data: bytearray

    def __init__(
        self, name: str, pull: Callable[[int], Bytes], ceiling: float, head: bytes = b""
    ) -> None:
        super().__init__(name, bytearray(head))
        self.pull, self.ceiling = pull, ceiling
        self.allowance = ceiling if ceiling == math.inf else min(SLACK, ceiling)
        self.ended = False

    def read(self, offset: int, size: int) -> Bytes:
        self.holds(offset + size)
        return self.data[offset : offset + size]

    def read_some(self, offset: int, size: int) -> Bytes:
        if offset == self.size:
            self._take(offset + size)
        return self.data[offset : offset + size]

    def holds(self, size: int) -> bool:
        while self.size < size and not self.ended:
            self._take(size)
        return size <= self.size

    def expect(self, size: int) -> None:
        if size <= self.ceiling:
            self.allowance = max(self.allowance, min(size + SLACK, self.ceiling))

    def advance(self, offset: int) -> None:
        del self.data[:offset]
        self.size -= offset

    def _take(self, wanted: int) -> None:
        try:
            self.data += self._next(self.size, wanted)
        except MemoryError:
            self.data = bytearray()  # or there may be no memory left to report the error
            raise
        self.size = len(self.data)

    def _next(self, position: int, wanted: int) -> Bytes:
        if self.ended:
            return b""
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
        self.ended = not chunk
        return chunk


class PipeSource(StreamSource):
    """A pipe or a device that we opened."""

    live = True

    def __init__(self, name: str, descriptor: int, ceiling: float) -> None:
        super().__init__(name, self._read, ceiling)
        self.descriptor = descriptor

    def _read(self, size: int) -> bytes:
        if hasattr(select, "poll") and not os.get_blocking(self.descriptor):
            # It was opened without waiting for a writer, and would read as empty until one comes.
            waiting = select.poll()
            waiting.register(self.descriptor, select.POLLIN)
            waiting.poll()
            os.set_blocking(self.descriptor, True)
        try:
            return os.read(self.descriptor, min(size, CHUNK))
        except OSError as error:  # such as that it is a folder
            raise OSError(error.errno, error.strerror, self.name) from None

    def close(self) -> None:
        descriptor, self.descriptor = self.descriptor, -1
        if descriptor >= 0:
            os.close(descriptor)
