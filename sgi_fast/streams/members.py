"""A file in a zip or tar archive. Each read opens the archive afresh, so nothing is shared."""

from dataclasses import dataclass, field
from typing import final

from .. import kernels
from ..arrays import Bytes
from ..errors import CorruptImageError, SgiError
from ..findings import Finding, damage
from ..kernels.jobs import Extent, Found
from ..options import ReadSettings
from .decompressors import XZ_MEMORY, Codec, Feed, Parts
from .sequential import stream_ceiling
from .sources import MOST_PIECE, FileSource, MemorySource, Snapshot, Source, open_file
from .wrappers import Contents

STORED = "stored"
ZIP_METHODS = {0: STORED, 8: "deflate", 12: "bzip2", 14: "LZMA"}


@final
@dataclass(frozen=True, slots=True, repr=False)
class Member:
    """A file in an archive, as `find` gives it. It prints as archive/name."""

    archive: str
    name: str
    size: int
    extent: Extent  # its header and its stored bytes
    _header_size: int
    _header_crc: int  # which shows that the archive still has this member in this place
    _method: str = STORED
    _crc: int | None = None  # of its contents, in a zip
    # The members whose names could make an Img RGB image with this one.
    _siblings: tuple["Member", ...] = field(default=(), compare=False)

    def __str__(self) -> str:
        return f"{self.archive}/{self.name}"

    __repr__ = __str__


def siblings_of(member: Member) -> dict[str, Member]:
    return {str(each): each for each in (*member._siblings, member)}


def open_member(member: Member, found: Found, settings: ReadSettings, in_part: bool) -> Source:
    """`found` is what `read_files` made of its extent. A partial read verifies no checksum."""
    name, backend = str(member), kernels.load(settings.backend)
    source: MemorySource | FileSource
    if isinstance(found, memoryview):
        header, source = found[: member._header_size], MemorySource(name, found)
    else:
        path, start, size = member.extent
        try:
            file = found or open_file(path, settings.backend)
        except OSError as error:
            raise OSError(error.errno, error.strerror, name) from None
        source = FileSource(name, file, start, size)
        header = memoryview(source.read(0, member._header_size))
    if backend.crc32(header) != member._header_crc:
        source.close()
        raise SgiError(f"{name}: the archive has changed since it was listed. Call find again.")
    source.advance(member._header_size)

    if member._method != STORED:
        decompressor = _ZipStream(Feed(source, member._method), member, backend)
        return _Inflated(decompressor, stream_ceiling(settings.max_bytes))
    if member._crc is None:
        return source
    if isinstance(source, MemorySource):
        return source if backend.crc32(source.data) == member._crc else _Damaged(name, source.data)
    return source if in_part else _Checked(source, member._crc, backend)


_WRONG_CRC = damage("wrapper-damaged", "the member's bytes do not have the archive's checksum")


class _Damaged(Snapshot):
    has_checksum = True
    fault = _WRONG_CRC


class _Checked(FileSource):
    """A large stored member of a zip archive. It is summed in a pass of its own, not kept."""

    has_checksum = True

    def __init__(self, whole: FileSource, crc: int, backend: kernels.Kernels) -> None:
        super().__init__(whole.name, whole.file, whole.base, whole.size)
        self.whole, self.crc, self.backend = whole, crc, backend

    def finish(self) -> None:
        crc = 0
        for offset in range(0, self.whole.size, MOST_PIECE):
            crc = self.backend.crc32(self.whole.read(offset, MOST_PIECE), crc)
        self.fault: Finding | None = None if crc == self.crc else _WRONG_CRC


class _Inflated(Contents):
    """The archive's compression is no wrapper of the file, which may have one of its own."""

    def __init__(self, decompressor: Parts, ceiling: float) -> None:
        super().__init__(decompressor, ceiling)
        self.wrapper = None

    def close(self) -> None:
        self.outer.close()


class _ZipStream(Parts):
    """zipfile's own reader would inflate a piece of bzip2 or LZMA without any bound."""

    def __init__(self, feed: Feed, member: Member, backend: kernels.Kernels) -> None:
        super().__init__(feed)
        self.member, self.backend, self.crc = member, backend, 0
        if feed.wrapper == "LZMA":
            self.pending = _as_lzma_file(feed.read(), member)

    def _decompress(self, size: int) -> bytes:
        left = self.member.size - self.feed.produced
        chunk = super()._decompress(min(size, left) + 1) if left > 0 else b""
        self.crc = self.backend.crc32(chunk, self.crc)
        if not chunk and not self.feed.fault and (left or self.crc != self.member._crc):
            self.feed.fault = _WRONG_CRC
        return chunk

    def _next_part(self) -> bool:
        return False

    def _new_part(self) -> tuple[Codec, type[Exception]]:
        if self.feed.wrapper == "deflate":
            import zlib

            return zlib.decompressobj(-zlib.MAX_WBITS), zlib.error
        if self.feed.wrapper == "LZMA":
            import lzma

            return lzma.LZMADecompressor(lzma.FORMAT_ALONE, XZ_MEMORY), lzma.LZMAError
        return super()._new_part()


def _as_lzma_file(start: Bytes, member: Member) -> bytes:
    """A zip has a version and a length before the five bytes of settings, and no size after."""
    if start[2:4] != b"\5\0":
        raise CorruptImageError(f"{member}: the header of its LZMA stream is damaged.")
    return b"".join([start[4:9], b"\xff" * 8, start[9:]])
