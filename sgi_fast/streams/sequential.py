"""Bytes that arrive in order, as from a pipe or a decompressor."""

import io
import math
import os
import select
from collections.abc import Callable
from functools import partial

from ..arrays import Bytes
from ..errors import LimitError
from ..kernels.jobs import OpenFile, Pull
from ..messages import LIFT_LIMIT, Message, Option
from .sources import CHUNK, MOST_PIECE, SLACK, Owning

_FIRST_PIECE = 64 << 10  # of what follows an image, which as a rule is nothing


def stream_ceiling(max_bytes: int | None) -> float:
    """RLE at its worst doubles an image. The rest is for the header and the tables."""
    return math.inf if max_bytes is None else 2 * max_bytes + CHUNK


class StreamSource(Owning):
    """Waits only for what is needed, and keeps only what is credible."""

    streamed = True
    data: bytearray
    pull_into: Callable[[memoryview], int | None] | None = None  # if it has that way too
    spare: bytearray | None = None  # the last large image's memory, for `pull_into` to fill again

    def __init__(self, name: str, pull: Pull, ceiling: float) -> None:
        self.name, self.pull, self.ceiling = name, pull, ceiling
        self.allowance = SLACK if SLACK < ceiling < math.inf else ceiling
        self.data, self.size, self.ended = bytearray(), 0, False

    def read(self, offset: int, size: int) -> bytearray:
        if offset + size > self.size:
            self.holds(offset + size)
        return self.data[offset : offset + size]

    def read_some(self, offset: int, size: int) -> bytearray:
        if offset == self.size and not self.ended:
            if offset > self.allowance:
                raise self._too_long()
            self.data += self._pull_some(size) or self._at_end()
            self.size = len(self.data)
        return self.data[offset : offset + size]

    def holds(self, size: int) -> bool:
        if self.spare and size - self.size > MOST_PIECE:
            self._fill_spare(size)
        data = self.data
        while (had := len(data)) < size and not self.ended:
            if had > self.allowance:
                raise self._too_long()
            count = size - had
            try:
                data += self.pull(count if count < MOST_PIECE else MOST_PIECE) or self._at_end()
            except MemoryError:
                data.clear()  # or there may be no memory left to report the error
                raise
        self.size = had
        return size <= had

    def expect(self, size: int) -> None:
        if size <= self.ceiling:
            self.allowance = max(self.allowance, min(size + SLACK, self.ceiling))

    def advance(self, offset: int) -> None:
        if offset > MOST_PIECE and self.pull_into:
            self.spare, self.data = self.data, self.data[offset:]
        else:
            del self.data[:offset]
        self.size -= offset

    def append(self, chunk: Bytes) -> None:
        self.data += chunk
        self.size = len(self.data)

    def pass_rest(self) -> None:
        """Reads to the end. It keeps enough to tell whether another image follows."""
        kept, passed = self.size + CHUNK, self.size
        while not self.ended:
            if passed > self.allowance:
                raise self._too_long()
            chunk = self.pull(MOST_PIECE if passed > kept else _FIRST_PIECE) or self._at_end()
            if passed < kept:
                self.append(chunk)
            passed += len(chunk)

    def _fill_spare(self, size: int) -> None:
        """A bytearray that grew anew for each image of a film would be copied, onto fresh pages."""
        data, self.spare, had = self.spare, None, len(self.data)
        if self.ended or not self.pull_into or not data or len(data) <= had:
            return
        with memoryview(data)[:size] as room:
            room[:had] = self.data
            while had < len(room) and (count := self.pull_into(room[had:])):
                had += count
        del data[had:]
        self.data = data

    def _pull_some(self, size: int) -> Bytes | None:
        return self.pull(size)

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
        self.file, self.pull_into = file, partial(_read_pipe_into, name, file)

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


def _read_pipe_into(name: str, file: OpenFile, room: memoryview) -> int | None:
    """Only after `_read_pipe`, which has waited for the writer."""
    try:
        with io.FileIO(file.number, closefd=False) as pipe:
            return pipe.readinto(room)
    except OSError as error:
        raise OSError(error.errno, error.strerror, name) from None
