"""A file in a zip or tar archive. Each read opens the archive afresh, so nothing is shared."""

from dataclasses import dataclass, field
from typing import final

from .. import kernels
from ..arrays import Bytes
from ..errors import CorruptImageError, SgiError
from ..findings import damage
from ..kernels.jobs import TINY_FILE, Extent, Fetched, OpenFile
from ..kernels.reference.files import PythonFile
from ..options import ReadSettings
from .data import MOST_PIECE, FileRange, InMemory
from .decompressors import XZ_MEMORY, Codec, Feed, Parts
from .inputs import Cursor, Input
from .sequential import Reader, stream_ceiling

STORED = "stored"
ZIP_METHODS = {0: STORED, 8: "deflate", 12: "bzip2", 14: "LZMA"}


@final
@dataclass(frozen=True, slots=True, repr=False)
class Member:
    """A file in an archive, as `find` returns it. It prints as archive/name.

    archive   the archive's path, spelt as it was given to `find`
    name      the file's path inside the archive, with forward slashes

    The other fields are private.
    """

    archive: str
    name: str
    size: int
    extent: Extent  # Its header and its stored bytes. The path is absolute, to outlast os.chdir.
    method: str = STORED
    crc: int | None = None  # of its contents, in a zip
    # The members whose names could make an Img RGB image with this one.
    siblings: tuple["Member", ...] = field(default=(), compare=False)

    def __str__(self) -> str:
        return f"{self.archive}/{self.name}"

    __repr__ = __str__


def siblings_of(member: Member) -> dict[str, Member]:
    return {str(each): each for each in (*member.siblings, member)}


def is_stored(member: Member) -> bool:
    return member.method == STORED


def open_member(member: Member, fetched: Fetched, settings: ReadSettings, in_part: bool) -> Input:
    """`fetched` is what the kernel made of the member. A crop verifies no checksum."""
    if isinstance(fetched, memoryview):
        stored = Cursor(InMemory(str(member), fetched))
    else:
        stored = _in_place(member, fetched, settings, in_part)
    if is_stored(member):
        return stored
    inflater = _ZipStream(Feed(stored, member.method), member, kernels.load(settings.backend))
    reader = Reader(stored.name, inflater, stream_ceiling(settings.max_bytes))
    reader.owned = stored
    return reader


def _in_place(
    member: Member, file: OpenFile | None, settings: ReadSettings, in_part: bool
) -> Cursor:
    """A member that is large, or that the kernel has found something wrong with."""
    name, extent, crc32 = str(member), member.extent, kernels.load(settings.backend).crc32
    try:
        file = file or PythonFile(extent.path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, name) from None
    cursor = Cursor(FileRange(name, file, extent.start, extent.size), owned=file)
    if crc32(cursor.read(0, extent.header_size)) != extent.header_crc:
        cursor.close()
        raise SgiError(f"{name}: the archive has changed since it was listed. Call find again.")
    cursor.advance(extent.header_size)
    if extent.crc is not None and not (in_part and extent.size > TINY_FILE):
        crc = 0
        for offset in range(0, cursor.size, MOST_PIECE):
            crc = crc32(cursor.read(offset, MOST_PIECE), crc)
        cursor.fault = None if crc == extent.crc else _WRONG_CRC
    return cursor


_WRONG_CRC = damage("wrapper-damaged", "the member's bytes do not have the archive's checksum")


class _ZipStream(Parts):
    """Decompresses a zip member. zipfile's own reader sets no limit on bzip2 or LZMA output."""

    def __init__(self, feed: Feed, member: Member, backend: kernels.Kernels) -> None:
        super().__init__(feed)
        self.member, self.backend, self.crc = member, backend, 0
        if feed.compression == "LZMA":
            self.pending = _as_lzma_file(feed.read(), member)

    def _decompress(self, size: int) -> bytes:
        left = self.member.size - self.feed.produced
        chunk = super()._decompress(min(size, left) + 1) if left > 0 else b""
        self.crc = self.backend.crc32(chunk, self.crc)
        if not chunk and not self.feed.fault and (left or self.crc != self.member.crc):
            self.feed.fault = _WRONG_CRC
        return chunk

    def _next_part(self) -> bool:
        return False

    def _new_part(self) -> tuple[Codec, type[Exception]]:
        if self.feed.compression == "deflate":
            import zlib

            return zlib.decompressobj(-zlib.MAX_WBITS), zlib.error
        if self.feed.compression == "LZMA":
            import lzma

            return lzma.LZMADecompressor(lzma.FORMAT_ALONE, XZ_MEMORY), lzma.LZMAError
        return super()._new_part()


def _as_lzma_file(start: Bytes, member: Member) -> bytes:
    """Turns a zip's LZMA header into that of a .lzma file, which Python's decoder expects.

    Both have five bytes of settings. A zip puts a version and a length before them, and a .lzma
    file puts the size after them.
    """
    if start[2:4] != b"\5\0":
        raise CorruptImageError(f"{member}: the header of its LZMA stream is damaged.")
    return b"".join([start[4:9], b"\xff" * 8, start[9:]])
