"""An open source, and a position in it.

An Input is either a Cursor over finished data, or the sequential Reader. Code that looks for an
image's header or its end asks both the same questions. Only the Reader ever has to wait.
"""

import io
import math
from contextlib import ExitStack, suppress
from typing import IO, NamedTuple, Protocol

from ..arrays import Bytes
from ..findings import Finding
from .data import Data, check_open

CHUNK = 1 << 20
# How far a stream may go on beyond the image that its header describes, with padding or junk.
SLACK = 64 << 20
# Some file objects only claim that they can seek, as fsspec's HTTP streams do. A member of a
# streamed tar archive raises AttributeError.
CANNOT_SEEK = (OSError, ValueError, NotImplementedError, AttributeError)
PLAIN_FILES = (io.FileIO, io.BufferedReader, io.BufferedRandom)  # what `open` gives


class Bookmark(NamedTuple):
    """Where a caller's file object stood when it was given to us."""

    stream: IO[bytes]
    start: int

    def go(self, offset: int) -> None:
        try:
            if self.stream.tell() != self.start + offset:
                self.stream.seek(self.start + offset)
        except CANNOT_SEEK:
            pass

    def go_back_from(self, offset: int) -> None:
        """Returns to the start, unless the file object has been moved on from `offset` since."""
        with suppress(*CANNOT_SEEK):
            if self.stream.tell() == self.start + offset:
                self.stream.seek(self.start)


class Closable(Protocol):
    def close(self) -> None: ...


class Input:
    """Offsets count from the current position, which `advance` moves."""

    name: str
    size: int  # the bytes that are there so far
    ceiling = math.inf  # the most bytes that one image may take in a stream
    bookmark: Bookmark | None = None  # of a caller's file object that can seek
    compression: str | None = None  # which has been undone, such as "gzip"
    owned: Closable | ExitStack | None = None  # what we opened, and so must close

    @property
    def fault(self) -> Finding | None:
        """Damage to the container, such as a wrong checksum or a compressed stream that is cut."""
        raise NotImplementedError

    def read(self, offset: int, size: int) -> Bytes:
        """Gives fewer than `size` bytes only at the end."""
        raise NotImplementedError

    def read_some(self, offset: int, size: int) -> Bytes:
        """Gives up to `size` bytes, without waiting for a stream to supply them all."""
        return self.read(offset, size)

    def holds(self, size: int) -> bool:
        """Whether there are `size` bytes. A stream is read that far to find out."""
        return size <= self.size

    def expect(self, size: int) -> None:
        """Lets a stream grow to `size` bytes, because a header accounts for them."""

    def holds_stated(self, size: int) -> bool:
        """Like `holds`, for a size that a header states."""
        if 2 * size <= self.ceiling:  # max_bytes will refuse a larger image anyway.
            self.expect(size)
        return self.holds(size)

    def advance(self, offset: int, name: str | None = None) -> None:
        """Moves past bytes that have arrived, and forgets them. The rest may get a new name."""
        raise NotImplementedError

    def finish(self) -> None:
        """Reads a stream on to its checksum, if it has one. No more is read after this."""

    def data(self) -> Data:
        """What is there so far. From a stream, it is valid until the next `advance`."""
        raise NotImplementedError

    def close(self) -> None:
        if self.owned:
            self.owned.close()


class Cursor(Input):
    fault: Finding | None = None

    def __init__(
        self, data: Data, bookmark: Bookmark | None = None, owned: Closable | None = None
    ) -> None:
        self.rest, self.name, self.size = data, data.name, data.size
        self.bookmark, self.owned = bookmark, owned
        self.read = self.read_some = data.read  # type: ignore[method-assign]  # It saves a call.

    def advance(self, offset: int, name: str | None = None) -> None:
        # A small file was read whole. Fail all the same, so that a program acts alike at any size.
        if self.bookmark and type(self.bookmark.stream) in PLAIN_FILES:
            check_open(self.name, self.bookmark.stream)
        self.rest = self.rest.after(offset, name or self.name)
        self.name, self.size = self.rest.name, self.rest.size
        self.read = self.read_some = self.rest.read  # type: ignore[method-assign]

    def data(self) -> Data:
        return self.rest
