"""The two kinds of source: random-access and sequential.

Both answer the same questions, so the code that parses a file does not care which kind it has.
Only a sequential source ever has to wait for its bytes.
"""

import errno
import io
import math
import os
import threading
from typing import IO, Any, NamedTuple, Self

from ..arrays import Bytes
from ..errors import LIFT_LIMIT, LimitError, option, out_of_memory
from ..findings import Finding
from ..kernels.jobs import SMALL_FILE, TINY_FILE, Descriptor, KernelData, Pull

CHUNK = 1 << 20
PIECE = 256 << 10  # the most bytes that a stream is asked for at once, so that they stay in cache
# How far a stream may go on beyond the image that its header describes, with padding or junk.
SLACK = 64 << 20
# Some file objects only claim that they can seek, as fsspec's HTTP streams do. A member of a
# streamed tar archive raises AttributeError.
CANNOT_SEEK = (OSError, ValueError, NotImplementedError, AttributeError)


class Bookmark(NamedTuple):
    """Where a caller's file object stood when it was given to us."""

    stream: IO[bytes]
    start: int

    def go(self, offset: int, only_from: int | None = None) -> None:
        try:
            if (at := self.stream.tell() - self.start) != offset and only_from in (None, at):
                self.stream.seek(self.start + offset)
        except (ValueError, NotImplementedError):  # It is closed, or only claims to seek.
            pass


class Source:
    """An open source. Offsets count from the start of an image, which `advance` moves.

    Leaving the `with` block closes what we have opened. It also moves a caller's file object to
    `used` bytes after the place where it stood.
    """

    name: str  # for messages
    size = 0  # the bytes that are there so far
    size_on_disk = math.inf  # before any decompression
    place: Any = None  # the path or the archive member that was opened, if any
    fault: Finding | None = None  # damage to the container, such as a wrong checksum
    compression: str | None = None  # which has been undone, such as "gzip"
    ceiling = math.inf  # the most bytes that one image may take in a stream
    may_overread = True  # Asking for bytes beyond the image does no harm, and saves small reads.
    may_stay_open = False  # It may have nothing more to give for now, as a pipe may.
    bookmark: Bookmark | None = None
    used = 0
    owned: tuple[Any, ...] = ()

    def read(self, offset: int, size: int) -> Bytes:
        """Gives fewer than `size` bytes only at the end. The base class is empty."""
        return b""

    def advance(self, offset: int) -> None:
        """Moves past bytes that have arrived, and forgets them."""

    def holds(self, size: int, keeps: bool = True) -> bool:
        """Whether there are `size` bytes. A stream is read that far to find out.

        Without `keeps`, it drops those bytes, and can then only be asked this question again.
        """
        return size <= self.size

    def expect(self, size: int) -> None:
        """Lets a stream grow to `size` bytes, because a header accounts for them."""

    def finish(self) -> None:
        """Reads a stream on to its checksum, if it has one."""

    def next_piece(self, position: int, size: int) -> Bytes:
        """For a reader that goes once through the source, and has come to `position`.

        A stream gives what it has without waiting for all `size` bytes, and does not keep them.
        """
        return self.read(position, size)

    def for_kernel(self) -> KernelData:
        """How a kernel gets at the bytes. With no buffer and no descriptor, it calls Python."""
        return self._fill

    def _fill(self, offset: int, window: memoryview) -> int:
        piece = self.read(offset, len(window))
        window[: len(piece)] = piece
        return len(piece)

    def close(self) -> None:
        if self.bookmark:
            self.bookmark.go(self.used)
        for file in self.owned:
            file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        self.close()
        if isinstance(error, OSError) and error.errno and not error.filename:
            error.filename = self.name
        if isinstance(error, MemoryError):
            raise out_of_memory(self.name) from None


class InMemory(Source):
    """Random access to bytes in memory."""

    def __init__(self, name: str, contents: Bytes) -> None:
        self.name, self.contents = name, contents
        self.size = self.size_on_disk = len(contents)

    def read(self, offset: int, size: int) -> Bytes:
        return self.contents[offset : offset + size]

    def advance(self, offset: int) -> None:
        self.contents = memoryview(self.contents)[offset:]
        self.size = len(self.contents)

    def for_kernel(self) -> KernelData:
        return self.contents


class FileRange(Source):
    """Random access to `size` bytes of a file object that can seek, from `base` on.

    A file is never mapped, because a file that shrinks under a mapping kills the process.
    """

    def __init__(
        self, name: str, file: IO[bytes], base: int, size: int, is_regular: bool = True
    ) -> None:
        self.name, self.file, self.base, self.is_regular = name, file, base, is_regular
        self.size = self.size_on_disk = max(0, size)
        self.lock = threading.Lock()  # Several threads may share one image.

    def or_in_memory(self, in_part: bool) -> Source:
        """A small file is read whole. `in_part` says that little of it will be needed."""
        if self.size > (TINY_FILE if in_part else SMALL_FILE):
            return self
        return InMemory(self.name, self.read(0, self.size))

    def read(self, offset: int, size: int) -> Bytes:
        pieces, left = [], min(size, self.size - offset)
        with self.lock:
            if left > 0:
                self.file.seek(self.base + offset)
            while left > 0 and (piece := self.file.read(left)):
                pieces.append(piece)
                left -= len(piece)
        return b"".join(pieces)

    def advance(self, offset: int) -> None:
        self.base, self.size = self.base + offset, self.size - offset

    def for_kernel(self) -> KernelData:
        # On Windows, reading by the descriptor moves the position behind a buffer's back.
        if self.is_regular and (os.name != "nt" or type(self.file) is io.FileIO):
            return Descriptor(self.file.fileno(), self.base, self.size, self._fill)
        return self._fill


def stream_ceiling(max_bytes: int | None) -> float:
    """RLE at its worst doubles an image. The rest is for the header and the tables."""
    return math.inf if max_bytes is None else 2 * max_bytes + CHUNK


class Sequential(Source):
    """Bytes that arrive in order. It waits only for those that it is asked for, and keeps only as
    many as a header accounts for."""

    pull: Pull  # gives up to so many bytes, and none at the end
    buffered: Any = None  # the file that `pull` reads, if that has `read1` and `readinto`
    spare: Any = b""  # the memory of the last large image
    may_overread = False

    def __init__(self, name: str, max_bytes: int | None) -> None:
        self.name, self.ceiling = name, stream_ceiling(max_bytes)
        self.allowance = SLACK if SLACK < self.ceiling < math.inf else self.ceiling
        self.contents, self.size, self.has_ended = bytearray(), 0, False

    def read(self, offset: int, size: int) -> bytearray:
        if (end := offset + size) > self.size:
            self.holds(end)
        return self.contents[offset:end]

    def advance(self, offset: int) -> None:
        if offset > PIECE and self.buffered:
            self.spare, self.contents = self.contents, self.contents[offset:]
        else:
            del self.contents[:offset]
        self.size -= offset

    def holds(self, size: int, keeps: bool = True) -> bool:
        if size - PIECE > self.size < len(room := self.spare):
            # Reading straight into the last image's memory saves a copy, and fresh pages.
            room[: self.size] = self.contents
            self.size += self.buffered.readinto(memoryview(room)[self.size : size]) or 0
            del room[self.size :]
            self.contents, self.spare = room, b""
        while (missing := size - self.size) > 0 and not self.has_ended:
            if self.size > self.allowance:
                raise LimitError(
                    f"{self.name}: the {self.compression or 'input'} stream goes on past "
                    f"{self.allowance:,} bytes, more than its header and {option('max_bytes')} "
                    f"allow for. {LIFT_LIMIT}"
                )
            piece = self.pull(missing if missing < PIECE else PIECE)
            if piece is None:
                raise BlockingIOError(errno.EAGAIN, "the stream is non-blocking and has no data")
            self.size, self.has_ended = self.size + len(piece), not piece
            if keeps:
                self.contents += piece
        return missing <= 0

    def expect(self, size: int) -> None:
        self.allowance = max(self.allowance, min(size + SLACK, self.ceiling))

    def next_piece(self, position: int, size: int) -> Bytes:
        if not self.size and (piece := getattr(self.buffered, "read1", self.pull)(size)):
            return piece
        piece = self.read(0, min(self.size, size) or 1)
        self.advance(len(piece))
        return piece

    def read_to_end(self) -> None:
        """Keeps only enough of the rest to tell whether another image follows."""
        self.holds(self.size + CHUNK)
        try:
            self.holds(1 << 63, keeps=False)
        finally:
            self.size, self.has_ended = len(self.contents), True

    def for_kernel(self) -> KernelData:
        return self.contents
