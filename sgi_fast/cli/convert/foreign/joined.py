"""Files of one format end to end, as FFmpeg's image2pipe writes them.

Few formats say where they end. So a picture ends where its first bytes come again, if what lies
before that place is whole, and what follows it opens.
"""

import io
import re
from collections.abc import Callable, Iterator
from typing import IO, NamedTuple

from ....errors import LimitError
from ....streams.inputs import CHUNK, Input
from .samples import DAMAGE, Picture

_MOST_TRIES = 64
_HEAD = 18
# For files that begin so: how many bytes they all share, and how else they all begin.
_BEGINNINGS = {
    rb"\xff\xd8\xff": (3, rb""),
    rb"BM": (2, rb"BM....\0\0\0\0"),
    rb"RIFF": (4, rb"RIFF....WEBP"),
    rb"P[14f]": (2, rb"P.\s"),
    rb"[\0-\xff][\0\1][\1-\3\x09-\x0b]": (0, rb""),  # TGA, which has no magic number
    rb"": (4, rb""),
}


class Reader(NamedTuple):
    read: Callable[[IO[bytes]], Iterator[Picture]]
    follows: Callable[[IO[bytes], IO[bytes]], bool]  # whether the second is the next picture
    least_size: Callable[[IO[bytes]], int] = lambda file: 1


def read(source: Input, reader: Reader) -> Iterator[Picture]:
    start = 0
    while True:
        rest, tries = part(source, start, source.size), 0
        for end in _repeats(source, start, start + reader.least_size(rest)):
            if not reader.follows(rest, part(source, end, source.size)):
                continue
            try:
                pictures = list(reader.read(part(source, start, end)))
            except LimitError:
                raise
            except DAMAGE:
                if (tries := tries + 1) == _MOST_TRIES:
                    raise
                continue
            yield from pictures
            start = end
            break
        else:
            yield from reader.read(part(source, start, source.size))
            return


def _repeats(source: Input, start: int, first: int) -> Iterator[int]:
    """The places from `first` on that begin as the picture at `start` does."""
    head = bytes(source.read(start, _HEAD))
    shared, pattern = next(found for kind, found in _BEGINNINGS.items() if re.match(kind, head))
    if not shared:  # all of the header but the size
        shared, pattern = 3, re.escape(head[:12]) + b"...." + re.escape(head[16:])
    begins = re.compile(pattern, re.DOTALL).match
    for offset in range(first, source.size, CHUNK):
        chunk, at = bytes(source.read(offset, CHUNK + _HEAD)), -1
        while 0 <= (at := chunk.find(head[:shared], at + 1)) < CHUNK:
            if begins(chunk, at):
                yield offset + at


def part(source: Input, start: int, end: int) -> IO[bytes]:
    return io.BufferedReader(_Part(source, start, end))


class _Part(io.RawIOBase):
    def __init__(self, source: Input, start: int, end: int) -> None:
        self.source, self.start, self.size, self.position = source, start, end - start, 0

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
        size = max(0, min(size, self.size - self.position))
        chunk = bytes(self.source.read(self.start + self.position, size))
        self.position += len(chunk)
        return chunk
