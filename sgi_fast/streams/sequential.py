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

_LEAST_ROOM = 20 << 10
_FIRST_PIECE = 64 << 10  # of what follows an image, which as a rule is nothing
_TRUSTED_ROOM = 32 << 20  # that is set aside on a header's word alone


def stream_ceiling(max_bytes: int | None) -> float:
    """RLE at its worst doubles an image. The rest is for the header and the tables."""
    return math.inf if max_bytes is None else 2 * max_bytes + CHUNK


class StreamSource(Source):
    """Waits only for what is needed, and keeps only what is credible. Images reuse its room."""

    streamed = True

    def __init__(self, name: str, pull: Pull, ceiling: float) -> None:
        self.name, self.pull, self.ceiling = name, pull, ceiling
        self.allowance = SLACK if SLACK < ceiling < math.inf else ceiling
        self.room, self.start, self.size = memoryview(bytearray(_LEAST_ROOM)), 0, 0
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
        if offset == self.size and not self.ended:
            self.take(offset + size)
        return self.data[offset : offset + size].tobytes()

    def holds(self, size: int) -> bool:
        while self.size < size and not self.ended:
            self.take(size)
        return size <= self.size

    def expect(self, size: int) -> None:
        if size <= self.ceiling:
            self.allowance = max(self.allowance, min(size + SLACK, self.ceiling))

    def advance(self, offset: int) -> None:
        self.size -= offset
        self.start = self.start + offset if self.size else 0

    def take(self, wanted: int, chunk: Bytes | None = None) -> None:
        """Adds a piece, on the way to `wanted` bytes. It is pulled, unless it is given."""
        size = self.size
        if chunk is None:
            if size > self.allowance:
                raise self._too_long()
            count = wanted - size
            chunk = self.pull(count if count < MOST_PIECE else MOST_PIECE) or self._at_end()
        count = len(chunk)
        if self.start + size + count > len(self.room):
            self._make_room(size + count, wanted)
        self.room[self.start + size : self.start + size + count] = chunk
        self.size = size + count

    def pass_rest(self) -> None:
        """Reads to the end. It keeps enough to tell whether another image follows."""
        kept, passed = self.size + CHUNK, self.size
        while not self.ended:
            if passed > self.allowance:
                raise self._too_long()
            chunk = self.pull(MOST_PIECE if passed > kept else _FIRST_PIECE) or self._at_end()
            if passed < kept:
                self.take(0, chunk)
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

    def _too_long(self) -> LimitError:
        past = f"the {self.wrapper or 'input'} stream goes on past {self.allowance:,} bytes"
        limits = Message("its header and ", Option("max_bytes"), " allow for. ", LIFT_LIMIT)
        return LimitError(Message(f"{self.name}: {past}, more than ", limits))

    def _at_end(self) -> Bytes:
        """Called when `pull` gives nothing. It may find that there is more after all."""
        self.ended = True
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
