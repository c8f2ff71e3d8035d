"""The bytes of an input from some offset on. A pipe is read only as far as is needed."""

import io
import re
import struct
from typing import Any, NamedTuple

from ....sources.kinds import Source

_PIECE = 256 << 10
_LONGEST_MATCH = 256  # of any pattern that is searched for
_ENDLESS = 2**62


class Span(NamedTuple):
    source: Source
    start: int = 0

    def after(self, offset: int) -> "Span":
        return Span(self.source, self.start + offset)

    def read(self, offset: int, size: int) -> bytes:
        self.source.expect(self.start + offset + size)
        return bytes(self.source.read(self.start + offset, size))

    def unpack(self, layout: str, offset: int) -> tuple[Any, ...]:
        """Raises struct.error if the input ends too early."""
        return struct.unpack(layout, self.read(offset, struct.calcsize(layout)))

    def number(self, layout: str, offset: int) -> int:
        return int(self.unpack(layout, offset)[0])

    def find(self, pattern: bytes, offset: int, until: int = _ENDLESS) -> range | None:
        """The offsets of the first match that lies between `offset` and `until`."""
        size = _LONGEST_MATCH  # Start small, because the match is often near.
        while offset < until:
            piece = self.read(offset, min(size + _LONGEST_MATCH, until - offset))
            found = re.search(pattern, piece, re.DOTALL)
            if found and found.start() < size:
                return range(offset + found.start(), offset + found.end())
            if len(piece) <= size:
                break
            offset, size = offset + size, min(4 * size, _PIECE)
        return None

    def available(self, size: int = 0) -> int:
        """How many of the first `size` bytes exist. Without `size`, how many exist in all."""
        if size and self.read(size - 1, 1):
            return size
        while self.read(self.source.size - self.start, _PIECE):
            pass
        return self.source.size - self.start


class SpanFile(io.BufferedIOBase):
    """The first `size` bytes of a span as a file that can seek, which the libraries need."""

    position = 0
    reach = 0  # the end of the last byte that was asked for

    def __init__(self, span: Span, size: int = _ENDLESS) -> None:
        self.span, self.size = span, size

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position = max(0, offset + (0, self.position, self.size)[whence])
        return self.position

    def read(self, size: int = _ENDLESS) -> bytes:  # type: ignore[override]
        data = self.span.read(self.position, max(0, min(size, self.size - self.position)))
        self.reach = max(self.reach, self.position + size)
        self.position += len(data)
        return data
