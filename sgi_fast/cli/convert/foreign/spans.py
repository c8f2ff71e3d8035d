"""The bytes of an input from some offset on. A pipe is read only as far as is needed."""

import io
import re
import struct
from typing import IO, Any, NamedTuple

from ....streams.inputs import Input

_PIECE = 64 << 10
_LONGEST_MATCH = 256  # of any pattern that is searched for
_ENDLESS = 2**62


class Span(NamedTuple):
    source: Input
    start: int = 0

    def after(self, offset: int) -> "Span":
        return Span(self.source, self.start + offset)

    def read(self, offset: int, size: int) -> bytes:
        self.source.expect(self.start + offset + size)
        return bytes(self.source.read(self.start + offset, size))

    def read_some(self, offset: int, size: int) -> bytes:
        """Like `read`, but it does not wait for more bytes if some have arrived."""
        arrived = self.source.size - self.start - offset
        return self.read(offset, arrived if 0 < arrived < size else size)

    def unpack(self, layout: str, offset: int) -> tuple[Any, ...]:
        """Raises struct.error if the input ends too early."""
        return struct.unpack(layout, self.read(offset, struct.calcsize(layout)))

    def number(self, layout: str, offset: int) -> int:
        return int(self.unpack(layout, offset)[0])

    def find(self, pattern: re.Pattern[bytes], offset: int, until: int = _ENDLESS) -> range | None:
        """The offsets of the first match that begins from `offset` on and before `until`."""
        size = _LONGEST_MATCH  # Start small, because the match is often near.
        while offset < until and (piece := self.read(offset, size + _LONGEST_MATCH)):
            found = pattern.search(piece)
            if found and found.start() < min(size, until - offset):
                return range(offset + found.start(), offset + found.end())
            offset, size = offset + size, min(4 * size, _PIECE)
        return None

    def available(self, size: int | None = None) -> int:
        """How many of the first `size` bytes exist. Without `size`, how many exist in all."""
        if size is not None:
            self.source.expect(self.start + size)
            return size if self.source.holds(self.start + size) else self.available()
        size = _PIECE
        while self.read(size, 1):
            size += _PIECE << 8
        return self.source.size - self.start

    def file(self, size: int) -> IO[bytes]:
        """The first `size` bytes as a file that can seek, which the libraries need."""
        return io.BufferedReader(_SpanFile(self, size))


class _SpanFile(io.RawIOBase):
    def __init__(self, span: Span, size: int) -> None:
        self.span, self.size, self.position = span, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position = max(0, offset + (0, self.position, self.size)[whence])
        return self.position

    def readall(self) -> bytes:
        return self._take(self.size)

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        chunk = self._take(len(buffer))
        buffer[: len(chunk)] = chunk
        return len(chunk)

    def _take(self, size: int) -> bytes:
        size = min(size, self.size - self.position)
        chunk = self.span.read(self.position, size) if size > 0 else b""
        self.position += len(chunk)
        return chunk
