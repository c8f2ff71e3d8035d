"""A file in a zip or tar archive. Each read opens the archive afresh, so nothing is shared."""

from dataclasses import dataclass, field
from typing import final

from .. import kernels
from ..arrays import Bytes
from ..errors import CorruptImageError, SgiError
from ..findings import Finding, damage
from ..kernels.jobs import Extent, Found, OpenFile, Sum
from ..options import ReadSettings
from .decompressors import XZ_MEMORY, Codec, Feed, Parts
from .sequential import stream_ceiling
from .sources import MOST_PIECE, TINY_FILE, FileSource, MemorySource, Source, open_file
from .wrappers import Contents

STORED = "stored"
ZIP_METHODS = {0: STORED, 8: "deflate", 12: "bzip2", 14: "LZMA"}


@final
@dataclass(frozen=True, slots=True, repr=False)
class Member:
    """A file in an archive, as `find` returns it. It prints as archive/name.

    archive   the archive's path, spelt as it was given to `find`
    name      the file's path inside the archive, with forward slashes

    The other fields are private. Pickles hold the fields by position, so their order is fixed.
    """

    archive: str
    name: str
    size: int
    extent: Extent  # Its header and its stored bytes. The path is absolute, to outlast os.chdir.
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
    source = (
        MemorySource(str(member), found)
        if isinstance(found, memoryview)
        else _in_place(member, found, settings, in_part)
    )
    if member._method == STORED:
        return source
    decompressor = _ZipStream(Feed(source, member._method), member, kernels.load(settings.backend))
    return _Inflated(decompressor, stream_ceiling(settings.max_bytes))


def _in_place(
    member: Member, file: OpenFile | None, settings: ReadSettings, in_part: bool
) -> FileSource:
    """A member that is large, or that `read_files` has found something wrong with."""
    name, extent, backend = str(member), member.extent, kernels.load(settings.backend)
    try:
        file = file or open_file(extent.path, settings.backend)
    except OSError as error:
        raise OSError(error.errno, error.strerror, name) from None
    source = FileSource(name, file, extent.start, extent.size)
    if backend.crc32(source.read(0, extent.header_size)) != extent.header_crc:
        source.close()
        raise SgiError(f"{name}: the archive has changed since it was listed. Call find again.")
    source.advance(extent.header_size)
    if extent.crc is None or (in_part and extent.size > TINY_FILE):
        return source
    return _Checked(source, extent.crc, backend)


_WRONG_CRC = damage("wrapper-damaged", "the member's bytes do not have the archive's checksum")


class _Checked(FileSource):
    """A stored member of a zip archive. Only what a kernel has not summed is read again."""

    has_checksum = True
    sums: list[Sum]

    def __init__(self, source: FileSource, expected: int, backend: kernels.Kernels) -> None:
        super().__init__(source.name, source.file, source.base, source.size)
        self.expected, self.backend, self.sums = expected, backend, []
        self.crc, self.summed_to = 0, source.base  # in the archive

    def advance(self, offset: int) -> None:
        self._sum_to(self.base + offset)
        super().advance(offset)

    def finish(self) -> None:
        self._sum_to(self.base + self.size)
        self.fault: Finding | None = None if self.crc == self.expected else _WRONG_CRC

    def _sum_to(self, end: int) -> None:
        for start, size, crc in sorted(self.sums):
            if start >= self.summed_to:
                self._read_to(start)
                self.crc, self.summed_to = self.backend.join_crcs(self.crc, crc, size), start + size
        self.sums.clear()
        self._read_to(end)

    def _read_to(self, end: int) -> None:
        while self.summed_to < end:
            size = min(end - self.summed_to, MOST_PIECE)
            self.crc = self.backend.crc32(self.read(self.summed_to - self.base, size), self.crc)
            self.summed_to += size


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
