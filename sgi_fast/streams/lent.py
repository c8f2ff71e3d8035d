"""A caller's stream as a Source. It is never closed."""

import errno
import io
from contextlib import suppress
from functools import cache, partial
from typing import IO, cast

from ..arrays import Bytes
from ..errors import CorruptImageError, LimitError
from ..findings import Finding, damage, refusal
from ..kernels.jobs import Pull
from ..options import DEFAULT_MAX_BYTES, ReadSettings
from .abilities import Abilities, Stream, abilities_of
from .sequential import StreamSource, stream_ceiling
from .sources import (
    HAS_PREAD,
    SLACK,
    SMALL_FILE,
    TINY_FILE,
    Bookmark,
    FileSource,
    LentFile,
    Owning,
    SeekableSource,
    Snapshot,
    Source,
    check_open,
)

# The modules whose errors mean damage. gzip and bz2 also raise EOFError, and bz2 a bare OSError.
_DECOMPRESSORS = ("gzip", "zlib", "_lzma", "zipfile", "_zstd", "compression.zstd")


def open_lent(name: str, stream: Stream, settings: ReadSettings, in_part: bool) -> Owning:
    """`in_part` says that little of it will be needed, so that seeking pays."""
    file: IO[bytes] = stream  # type: ignore[assignment]  # as far as its abilities go
    if type(stream) is io.BytesIO:  # getvalue shares its bytes, and copies nothing
        start = stream.tell()
        return Snapshot(name, memoryview(stream.getvalue())[start:], Bookmark(stream, start))
    if hasattr(stream, "encoding") and isinstance(stream, io.TextIOBase):
        raise TypeError(f'{name}: the file is open as text; open it with "rb"')

    can = abilities_of(stream)
    if size := can.file_size:
        bookmark = Bookmark(file, file.tell())
        if not HAS_PREAD:
            return SeekableSource(name, bookmark)
        rest = max(0, size - bookmark.start)
        source = FileSource(name, LentFile(name, file, size), bookmark.start, rest)
        # Further on, in a pack of images, the rest would be read again for each one.
        if bookmark.start == 0 and size <= (TINY_FILE if in_part else SMALL_FILE):
            return _SmallFile(name, source.read(0, size), bookmark)
        source.bookmark = bookmark
        return source
    if in_part and can.seeks_cheaply and can.position is not None:
        with suppress(OSError, ValueError):  # some only claim to, as fsspec's HTTP streams do
            return SeekableSource(name, Bookmark(file, can.position))
    lent = LentStream(name, file, can, settings)
    # A small member or compressed file is read whole, as a small file is.
    is_packed = can.is_member or (can.has_checksum and lent.bookmark)
    if is_packed and not in_part and not can.position and lent.is_small():
        return Snapshot(name, lent.data, lent.bookmark)
    return lent


class _SmallFile(Snapshot):
    bookmark: Bookmark

    def advance(self, offset: int) -> None:
        check_open(self.name, self.bookmark.stream)  # so that a program fails alike at any size
        super().advance(offset)


class LentStream(StreamSource):
    """It is read once, in order."""

    guard: "_Guard | None" = None

    def __init__(
        self, name: str, stream: IO[bytes], can: Abilities, settings: ReadSettings
    ) -> None:
        self.stream, self.can = stream, can
        self.may_stay_open, self.has_checksum = can.may_stay_open, can.has_checksum
        pull: Pull = stream.read
        if can.has_checksum:
            if type(stream).__module__ == "gzip":  # `read` would drop the end, if junk follows it
                pull = cast(io.BufferedIOBase, stream).read1
            self.guard = _Guard(name, stream, salvages=settings.errors == "salvage")
            pull = partial(self.guard.pull, pull)
        StreamSource.__init__(self, name, pull, stream_ceiling(settings.max_bytes))
        self.reads_ahead = can.is_sure_to_end
        # Other streams may lack readinto, or override only read.
        if type(stream) is io.FileIO or type(stream) is io.BufferedReader:
            self.pull_into = None if can.has_checksum else stream.readinto
        if can.position is not None:
            self.bookmark = Bookmark(stream, can.position)
            # What is read too much must be given back. A decompressor does that by starting
            # again, which for each image of a long file would take longer.
            self.reads_ahead = can.seeks_cheaply or can.position == 0

    def is_small(self) -> bool:
        """Reads it, if so. Damage is left to be met where it lies."""
        try:
            return not self.holds(SMALL_FILE) and not self.fault
        except CorruptImageError:
            self.size = len(self.data)
            return False

    def finish(self) -> None:
        if self.guard and self.bookmark and self.reads_ahead:
            with suppress(LimitError):  # the checksum is too far away
                self.pass_rest()
        elif self.guard and hasattr(self.stream, "peek"):
            # Padding is passed, and so after the last image the checksum is reached.
            most = self.size + SLACK
            while self.size < most and (ahead := self.guard.pull(self.stream.peek, 1)):
                zeros = len(ahead) - len(ahead.lstrip(b"\0"))
                self.append(self.stream.read(zeros))
                if zeros < len(ahead):
                    break
            self._at_end()

    def by_seeking(self, size: int) -> Source | None:
        """The same bytes without keeping them, for a part of an image of `size` bytes."""
        if self.bookmark and self.can.seeks_cheaply:
            with suppress(OSError, ValueError):
                return SeekableSource(self.name, self.bookmark)
        elif self.bookmark and size <= stream_ceiling(DEFAULT_MAX_BYTES):
            return SeekableSource(self.name, self.bookmark, most=size + SLACK)
        return None

    def _pull_some(self, size: int) -> Bytes | None:
        if not (self.can.is_buffered and self.may_stay_open):
            return self.pull(size)
        buffered: io.BufferedReader = self.stream  # type: ignore[assignment]
        # A peek fills the buffer, which spares the next reads their system calls.
        is_there = size > io.DEFAULT_BUFFER_SIZE or buffered.peek(1)
        return buffered.read1(size) if is_there else b""

    def _at_end(self) -> Bytes:
        """Only `read` tells "no data yet" from the end."""
        chunk: bytes | None = b"" if self.guard else self.stream.read(1)
        if chunk is None:
            problem = "the stream is non-blocking and has no data"
            raise BlockingIOError(errno.EAGAIN, problem, self.name)
        self.ended, self.fault = not chunk, self.guard.fault if self.guard else None
        return chunk


class _Guard:
    """Names the file in the errors of a caller's decompressor, or keeps them for a salvage."""

    def __init__(self, name: str, stream: IO[bytes], salvages: bool) -> None:
        self.name, self.stream, self.salvages = name, stream, salvages
        self.fault: Finding | None = None
        self.kind: type | None = None  # of the error that ended the stream

    def pull(self, read: Pull, size: int) -> bytes:
        try:
            if not self.kind:
                return bytes(read(size) or b"")
        except Exception as cause:
            is_plain = type(cause) in (EOFError, OSError) and not getattr(cause, "errno", None)
            if not is_plain and type(cause).__module__ not in _DECOMPRESSORS:
                raise
            self.kind = type(cause)
            # Tapes and transfers add junk, after a checksum that was right.
            if not (str(cause).startswith("Not a gzipped file") and self.stream.tell()):
                self.fault = damage(
                    "wrapper-damaged", f"the compressed stream is damaged ({cause})"
                )
        if self.fault and not self.salvages:
            raise _also_corrupt(self.kind)(refusal(self.name, self.fault, "salvage"))
        return b""


@cache
def _also_corrupt(kind: type[Exception]) -> type[Exception]:
    """Programs catch the decompressor's own class too. A pickle holds ours."""
    members = {"__reduce__": lambda error: (CorruptImageError, error.args)}
    return type("CorruptImageError", (CorruptImageError, kind), members)
