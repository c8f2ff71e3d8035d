"""A caller's file object as an Input. The caller has only lent it, so it is never closed."""

import errno
import io
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial
from typing import IO, NamedTuple, cast

from ..arrays import Bytes
from ..errors import CorruptImageError
from ..findings import Finding, damage, refusal
from ..kernels.jobs import SMALL_FILE, TINY_FILE, Pull
from ..kernels.reference.files import HAS_PREAD
from ..options import DEFAULT_MAX_BYTES, ReadSettings
from .abilities import Abilities, Stream, abilities_of
from .data import FileRange, InMemory, SeekableRange, check_open
from .inputs import CANNOT_SEEK, SLACK, Bookmark, Cursor, Input
from .sequential import Reader, Supply, stream_ceiling

# The modules whose errors mean damage. gzip and bz2 also raise EOFError, and bz2 a bare OSError.
_DECOMPRESSORS = ("gzip", "zlib", "_lzma", "zipfile", "_zstd", "compression.zstd")


def open_lent(name: str, stream: Stream, settings: ReadSettings, in_part: bool) -> Input:
    """`in_part` says that little of the file will be needed, so that seeking pays."""
    file: IO[bytes] = stream  # type: ignore[assignment]  # as far as its abilities go
    if type(stream) is io.BytesIO:  # getvalue shares the bytes, and copies nothing.
        start = stream.tell()
        return Cursor(InMemory(name, memoryview(stream.getvalue())[start:]), Bookmark(file, start))
    if hasattr(stream, "encoding") and isinstance(stream, io.TextIOBase):
        raise TypeError(f'{name}: the file is open as text; open it with "rb"')

    can = abilities_of(stream)
    if can.file_size:
        return _regular_file(name, Bookmark(file, file.tell()), can.file_size, in_part)
    bookmark = None if can.position is None else Bookmark(file, can.position)
    if in_part and can.seeks_cheaply and bookmark:
        with suppress(*CANNOT_SEEK):
            return Cursor(SeekableRange.to_end(name, *bookmark), bookmark)
    if can.has_checksum:
        supply: Supply = _TheirDecompressor(name, file, can, settings.errors == "salvage")
    else:
        supply = _FileObject(name, file, can)
    reader = Reader(name, supply, stream_ceiling(settings.max_bytes))
    reader.bookmark = bookmark
    # A small archive member or compressed file is read whole, as a small file is.
    is_packed = can.is_member or (can.has_checksum and bookmark)
    if is_packed and not in_part and not can.position and _is_small(reader):
        return Cursor(reader.data(), bookmark)
    return reader


def by_seeking(source: Input, size: int) -> Input | None:
    """The same bytes without keeping them, for a crop of an image that takes `size` bytes."""
    supply, bookmark = source.supply if isinstance(source, Reader) else None, source.bookmark
    if not isinstance(supply, _FileObject) or not bookmark:
        return None
    if supply.can.seeks_cheaply:
        with suppress(*CANNOT_SEEK):
            return Cursor(SeekableRange.to_end(source.name, *bookmark), bookmark)
    elif size <= stream_ceiling(DEFAULT_MAX_BYTES):
        return Cursor(SeekableRange.to_end(source.name, *bookmark, most=size + SLACK), bookmark)
    return None


def _regular_file(name: str, bookmark: Bookmark, size: int, in_part: bool) -> Input:
    file, start = bookmark
    if HAS_PREAD:
        data: FileRange | SeekableRange = FileRange(
            name, _LentFile(name, file), start, max(0, size - start)
        )
    else:  # Reading by the descriptor would move the position behind the file object's back.
        data = SeekableRange(name, file, start, max(0, size - start))
    # Only at the start: in a pack of many images, the rest would be read again for each one.
    if start == 0 and size <= (TINY_FILE if in_part else SMALL_FILE):
        return Cursor(InMemory(name, data.read(0, size)), bookmark)
    return Cursor(data, bookmark)


class _LentFile(NamedTuple):
    """The caller's own descriptor. Closing a duplicate would release the caller's POSIX locks."""

    name: str
    file: IO[bytes]

    @property
    def number(self) -> int:
        """This is asked for each time. Once the file is closed, its number may be another's."""
        check_open(self.name, self.file)
        return self.file.fileno()


def _is_small(reader: Reader) -> bool:
    """Reads the stream whole if it is small. Any damage is reported later, where it lies."""
    try:
        return not reader.holds(SMALL_FILE) and not reader.fault
    except CorruptImageError:
        return False


class _FileObject(Supply):
    def __init__(self, name: str, stream: IO[bytes], can: Abilities) -> None:
        self.name, self.stream, self.can = name, stream, can
        self.pull, self.may_stay_open = stream.read, can.may_stay_open
        # Bytes that were read too far must be given back. A decompressor does that by starting
        # again, which for each image of a long file would take longer than it saves.
        self.may_overread = can.is_sure_to_end and (can.seeks_cheaply or not can.position)
        # Other classes may lack readinto, or override only read.
        if type(stream) is io.FileIO or type(stream) is io.BufferedReader:
            self.pull_into = None if can.has_checksum else stream.readinto

    def pull_some(self, size: int) -> Bytes | None:
        if not (self.can.is_buffered and self.may_stay_open):
            return self.pull(size)
        buffered = cast(io.BufferedReader, self.stream)
        # A peek fills the stream's buffer, which saves the next reads their system calls.
        is_there = size > io.DEFAULT_BUFFER_SIZE or buffered.peek(1)
        return buffered.read1(size) if is_there else b""

    def confirm_end(self) -> Bytes:
        """Only `read` tells "no data yet" from the end."""
        chunk: bytes | None = b"" if self.has_checksum else self.stream.read(1)
        if chunk is None:
            problem = "the stream is non-blocking and has no data"
            raise BlockingIOError(errno.EAGAIN, problem, self.name)
        return chunk


class _TheirDecompressor(_FileObject):
    """A file object such as `gzip.open` gives, which verifies a checksum at its end."""

    has_checksum = True

    def __init__(self, name: str, stream: IO[bytes], can: Abilities, salvages: bool) -> None:
        super().__init__(name, stream, can)
        self.guard = _Guard(name, stream, salvages)
        # gzip's `read` would drop the last bytes if junk follows them.
        is_gzip = type(stream).__module__ == "gzip"
        read = cast(io.BufferedIOBase, stream).read1 if is_gzip else stream.read
        self.pull = partial(self.guard.pull, read)

    @property
    def fault(self) -> Finding | None:  # type: ignore[override]
        return self.guard.fault

    def up_to_checksum(self, room: float) -> Iterator[Bytes]:
        """If the checksum is too far away, or behind the next image, it is left unverified."""
        can_go_back = self.can.position is not None and self.may_overread
        for chunk in super().up_to_checksum(room) if can_go_back else self._padding():
            if (room := room - len(chunk)) < 0:
                return
            yield chunk

    def _padding(self) -> Iterator[Bytes]:
        """The zeros that follow. After the last image, passing those reaches the checksum."""
        peek, passed = getattr(self.stream, "peek", None), 0
        while peek and passed < SLACK and (ahead := self.guard.pull(peek, 1)):
            zeros = len(ahead) - len(ahead.lstrip(b"\0"))
            yield self.stream.read(zeros)
            passed += zeros if zeros == len(ahead) else SLACK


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
            # Tapes and transfers add junk after a checksum that was right.
            if not (str(cause).startswith("Not a gzipped file") and self.stream.tell()):
                message = f"the compressed stream is damaged ({cause})"
                self.fault = damage("wrapper-damaged", message)
        if self.fault and not self.salvages:
            raise _also_corrupt(self.kind)(refusal(self.name, self.fault, "salvage"))
        return b""


@cache
def _also_corrupt(kind: type[Exception]) -> type[Exception]:
    """An error of both classes, since programs catch either. It pickles as ours alone."""
    members = {"__reduce__": lambda error: (CorruptImageError, error.args)}
    return type("CorruptImageError", (CorruptImageError, kind), members)
