"""The one reader for bytes that arrive in order: from a pipe, a decompressor or a file object."""

import io
import math
import os
import select
from collections.abc import Callable, Iterator
from typing import final

from ..arrays import Bytes
from ..errors import LIFT_LIMIT, LimitError, Message, Option
from ..findings import Finding
from ..kernels import Kernels
from ..kernels.jobs import Geometry, OpenFile, Pull
from .data import MOST_PIECE, Data, InMemory
from .inputs import CHUNK, SLACK, Input

_FIRST_PIECE = 64 << 10  # to ask for after an image, where as a rule there is nothing


def stream_ceiling(max_bytes: int | None) -> float:
    """RLE at its worst doubles an image. The rest is for the header and the tables."""
    return math.inf if max_bytes is None else 2 * max_bytes + CHUNK


class Supply:
    """Where a Reader's bytes come from: a Pipe, a caller's file object, or a Decompressor."""

    pull: Pull
    pull_into: Callable[[memoryview], int | None] | None = None  # if it can also fill a buffer
    may_stay_open = False  # with nothing more to give for now, as a pipe can
    may_overread = False  # Asking for more than the image is harmless, and it is quicker.
    has_checksum = False
    fault: Finding | None = None  # why the bytes ended early
    junk_start: int | None = None  # in a compressed file, of other bytes that follow the stream

    def pull_some(self, size: int) -> Bytes | None:
        """Like `pull`, but it does not wait for all the bytes."""
        return self.pull(size)

    def confirm_end(self) -> Bytes:
        """Called when `pull` gives nothing. It may find that there is more after all."""
        return b""

    def up_to_checksum(self, room: float) -> Iterator[Bytes]:
        """The bytes that are left before the checksum. The Reader takes `room` bytes at most."""
        size = _FIRST_PIECE
        while chunk := self.pull(size):
            yield chunk
            size = MOST_PIECE

    def used(self) -> int | None:
        """How many compressed bytes have been used, if this is a decompressor."""
        return None


@final
class Reader(Input):
    """Waits only for the bytes that are needed, and keeps only as many as a header accounts for."""

    spare: bytearray | None = None  # the last large image's memory, for `pull_into` to fill again

    def __init__(self, name: str, supply: Supply, ceiling: float) -> None:
        self.name, self.supply, self.ceiling = name, supply, ceiling
        self.allowance = SLACK if SLACK < ceiling < math.inf else ceiling
        self.buffer, self.size, self.has_ended = bytearray(), 0, False

    @property
    def fault(self) -> Finding | None:
        return self.supply.fault

    def read(self, offset: int, size: int) -> bytearray:
        if offset + size > self.size:
            self.holds(offset + size)
        return self.buffer[offset : offset + size]

    def read_some(self, offset: int, size: int) -> bytearray:
        if offset == self.size and not self.has_ended:
            if offset > self.allowance:
                raise self._too_long()
            self.buffer += self.supply.pull_some(size) or self._at_end()
            self.size = len(self.buffer)
        return self.buffer[offset : offset + size]

    def holds(self, size: int) -> bool:
        if self.spare and size - self.size > MOST_PIECE:
            self._fill_spare(size)
        buffer = self.buffer
        while (had := len(buffer)) < size and not self.has_ended:
            self.size, count = had, size - had
            if had > self.allowance:
                raise self._too_long()
            try:
                piece = self.supply.pull(count if count < MOST_PIECE else MOST_PIECE)
                buffer += piece or self._at_end()
            except MemoryError:
                buffer.clear()  # Otherwise there may be no memory left to report the error.
                raise
        self.size = had
        return size <= had

    def expect(self, size: int) -> None:
        if size <= self.ceiling:
            self.allowance = max(self.allowance, min(size + SLACK, self.ceiling))

    def advance(self, offset: int, name: str | None = None) -> None:
        if offset > MOST_PIECE and self.supply.pull_into:
            self.spare, self.buffer = self.buffer, self.buffer[offset:]
        else:
            del self.buffer[:offset]
        self.name, self.size = name or self.name, self.size - offset

    def finish(self) -> None:
        """Keeps enough of the rest to tell whether another image follows."""
        if not self.supply.has_checksum:
            return
        kept, passed, self.has_ended = self.size + CHUNK, self.size, True
        for chunk in self.supply.up_to_checksum(self.allowance - passed):
            if passed < kept:
                self.buffer += chunk
                self.size = len(self.buffer)
            if (passed := passed + len(chunk)) > self.allowance:
                raise self._too_long()

    def data(self) -> Data:
        return InMemory(self.name, self.buffer)

    def follow_rows(self, backend: Kernels, tables: Bytes, geometry: Geometry) -> int:
        """Where the RLE rows end. A kernel makes the many small reads that it takes to find out."""
        while True:
            pull = None if self.has_ended else self.supply.pull
            end = backend.follow_rows(tables, geometry, 0, self.buffer, pull)
            self.size = len(self.buffer)
            # If the bytes did not come, `holds` asks for them again and raises any error.
            if end <= self.size or not self.holds(end):
                return end

    def _fill_spare(self, size: int) -> None:
        """A buffer that grew anew for each image of a sequence would be copied onto fresh pages."""
        buffer, self.spare, had = self.spare, None, len(self.buffer)
        if self.has_ended or not self.supply.pull_into or not buffer or len(buffer) <= had:
            return
        with memoryview(buffer)[:size] as room:
            room[:had] = self.buffer
            while had < len(room) and (count := self.supply.pull_into(room[had:])):
                had += count
        del buffer[had:]
        self.buffer = buffer

    def _too_long(self) -> LimitError:
        past = f"the {self.compression or 'input'} stream goes on past {self.allowance:,} bytes"
        limits = Message("its header and ", Option("max_bytes"), " allow for. ", LIFT_LIMIT)
        return LimitError(Message(f"{self.name}: {past}, more than ", limits))

    def _at_end(self) -> Bytes:
        more = self.supply.confirm_end()
        self.has_ended = not more
        return more


class Pipe(Supply):
    """A pipe or a device that we opened by its path."""

    may_stay_open = True

    def __init__(self, name: str, file: OpenFile) -> None:
        self.name, self.file = name, file

    def pull(self, size: int) -> bytes:
        number = self.file.number
        if hasattr(select, "poll") and not os.get_blocking(number):
            # It was opened without waiting for a writer, and would read as empty until one comes.
            waiting = select.poll()
            waiting.register(number, select.POLLIN)
            waiting.poll()
            os.set_blocking(number, True)
        try:
            return os.read(number, size)
        except OSError as error:  # It may be a folder, for example.
            raise OSError(error.errno, error.strerror, self.name) from None

    def pull_into(self, room: memoryview) -> int | None:
        """This only ever follows `pull`, which has waited for the writer."""
        try:
            with io.FileIO(self.file.number, closefd=False) as pipe:
                return pipe.readinto(room)
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.name) from None
