"""Bytes that arrive in order, as from a pipe or a decompressor."""

import math
import os
import select
from functools import partial

import numpy as np

from ..arrays import UINT8, Bytes
from ..errors import LimitError
from ..kernels.jobs import OpenFile, Pull
from ..messages import LIFT_LIMIT, Message, Option
from .sources import CHUNK, MOST_PIECE, SLACK, Source

_LEAST_ROOM = 32 << 10
_TRUSTED_ROOM = 32 << 20  # that is set aside on a header's word alone
_NO_ROOM = memoryview(bytearray())


def stream_ceiling(max_bytes: int | None) -> float:
    """RLE at its worst doubles an image. The rest is for the header and the tables."""
    return math.inf if max_bytes is None else 2 * max_bytes + CHUNK


class StreamSource(Source):
    """Waits only for what is needed, and keeps only what is credible."""

    streamed = True

    def __init__(self, name: str, pull: Pull, ceiling: float) -> None:
        self.name, self.pull, self.ceiling = name, pull, ceiling
        self.allowance = ceiling if ceiling == math.inf else min(SLACK, ceiling)
        self.room, self.start, self.size = _NO_ROOM, 0, 0  # the next image reuses the room
        self.ended = False

    @property
    def data(self) -> memoryview:  # type: ignore[override]
        return self.room[self.start : self.start + self.size]

    def read(self, offset: int, size: int) -> bytes:
        end = offset + size
        if end > self.size and not self.holds(end):
            end = self.size
        return self.room[self.start + offset : self.start + end].tobytes()

    def read_some(self, offset: int, size: int) -> bytes:
        if offset == self.size:
            self.append(self._next(offset, offset + size), offset + size)
        return self.read(offset, min(size, self.size - offset))

    def holds(self, size: int) -> bool:
        while self.size < size and not self.ended:
            self.append(self._next(self.size, size), size)
        return size <= self.size

    def expect(self, size: int) -> None:
        if size <= self.ceiling:
            self.allowance = max(self.allowance, min(size + SLACK, self.ceiling))

    def advance(self, offset: int) -> None:
        self.size -= offset
        self.start = self.start + offset if self.size else 0

    def append(self, chunk: Bytes, wanted: int = 0) -> None:
        """`wanted` is the size that it is about to reach."""
        size = self.size + len(chunk)
        if self.start + size > len(self.room):
            self._make_room(size, wanted)
        self.room[self.start + self.size : self.start + size] = chunk
        self.size = size

    def pass_rest(self) -> None:
        """Reads to the end. It keeps enough to tell whether another image follows."""
        kept, passed = self.size + CHUNK, self.size
        while chunk := self._next(passed, passed + CHUNK):
            if passed < kept:
                self.append(chunk)
            passed += len(chunk)

    def _make_room(self, needed: int, wanted: int) -> None:
        room = self.room
        if needed > len(room) * 7 // 8:  # or else moving the bytes to the front gains enough
            size = max(needed, int(min(wanted, self.allowance)))
            while size > max(_TRUSTED_ROOM, 8 * needed):
                size //= 8
            room = np.empty(size + size // 4 + _LEAST_ROOM, UINT8).data
        room[: self.size] = self.data
        self.room, self.start = room, 0

    def _next(self, position: int, wanted: int) -> Bytes:
        if self.ended:
            return b""
        if position > self.allowance:
            past = f"the {self.wrapper or 'input'} stream goes on past {self.allowance:,} bytes"
            limits = Message("its header and ", Option("max_bytes"), " allow for. ", LIFT_LIMIT)
            raise LimitError(Message(f"{self.name}: {past}, more than ", limits))
        size = min(wanted - position, int(min(self.allowance + 1 - position, MOST_PIECE)))
        chunk = self.pull(size) or self._at_end()
        self.ended = not chunk
        return chunk

    def _at_end(self) -> Bytes:
        """Called when `pull` gives nothing. It may find that there is more after all."""
        return b""


class PipeSource(StreamSource):
    """A pipe or a device that we opened."""

    may_stay_open = True

    def __init__(self, name: str, file: OpenFile, ceiling: float) -> None:
        super().__init__(name, partial(_read_pipe, name, file), ceiling)
        self.file = file

    def close(self) -> None:
        self.file.close()


def _read_pipe(name: str, file: OpenFile, size: int) -> bytes:
    if hasattr(select, "poll") and not os.get_blocking(file.number):
        # It was opened without waiting for a writer, and would read as empty until one comes.
        waiting = select.poll()
        waiting.register(file.number, select.POLLIN)
        waiting.poll()
        os.set_blocking(file.number, True)
    try:
        return os.read(file.number, size)
    except OSError as error:  # such as that it is a folder
        raise OSError(error.errno, error.strerror, name) from None
