"""Sinks put a file together, in memory or on disk. Its parts may arrive in any order."""

import errno
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from threading import Lock
from typing import Any

import numpy as np

from .. import kernels
from ..arrays import UINT8, Bytes


class Sink:
    """The base class keeps nothing. Writing to it finds the errors that a real write would."""

    def begin(self, size: int) -> None:
        """Starts the file, or starts it again, with room for `size` bytes. Paint all of them."""

    def extend(self, filler: Bytes) -> None:
        """Makes room for `len(filler)` more bytes, which the caller must still paint."""

    def put(self, offset: int, data: Bytes) -> None:
        """Stores bytes that exist already."""

    def paint(self, offsets: Sequence[int], size: int, fill: Callable[..., None]) -> None:
        """Calls `fill` to write a piece of `size` bytes at each of the offsets.

        `fill` gets a view that begins with the first piece and ends with the last. The pieces are
        evenly spaced in that view, but may be closer together than in the file. It may be a scratch
        buffer, so paint small pieces.
        """
        pieces = np.empty((len(offsets), size), UINT8)
        fill(pieces.ravel().data)
        for offset, piece in zip(offsets, pieces, strict=True):
            self.put(offset, piece.data)


class FileSink(Sink):
    """A new regular file. Several threads can paint at once."""

    def __init__(self, file: io.FileIO) -> None:
        self.file, self.lock = file, Lock()

    def put(self, offset: int, data: Bytes) -> None:
        with self.lock:
            self.file.seek(offset)
            write_stream(self.file, data)


@dataclass
class MemorySink(Sink):
    backend: str | None

    def begin(self, size: int) -> None:
        self.draft: Any = None  # Free an earlier draft before allocating the next.
        self.draft = kernels.load(self.backend).Draft(size)

    def extend(self, filler: Bytes) -> None:
        self.draft.extend(filler)

    def put(self, offset: int, data: Bytes) -> None:
        self.draft.view()[offset : offset + len(data)] = data

    def paint(self, offsets: Sequence[int], size: int, fill: Callable[..., None]) -> None:
        fill(self.draft.view()[offsets[0] : offsets[-1] + size])


# A file's bytes, or the function that writes them.
Content = Bytes | Callable[[Sink], None]


def as_bytes(content: Content, backend: str | None = None) -> bytes:
    if callable(content):
        content(sink := MemorySink(backend))
        content = sink.draft.finish()
    return bytes(content)


def write_stream(stream: Any, data: Bytes) -> None:
    """Writes all the data, even to a stream that takes only a part of it at a time."""
    while data:
        count = stream.write(data)
        # None means "try later" only from a raw stream. Many other streams return no count.
        if type(count) is not int and not isinstance(stream, io.RawIOBase):
            return
        if not count:
            raise BlockingIOError(errno.EAGAIN, "the stream takes no more data")
        data = memoryview(data)[count:]
