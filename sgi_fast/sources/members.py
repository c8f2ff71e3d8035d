"""A file in a zip or tar archive. Each read opens the archive afresh, so nothing is shared."""

from dataclasses import dataclass, field
from typing import IO, final

from .. import kernels
from ..errors import SgiError
from ..findings import damage
from ..kernels.jobs import Extent
from ..options import ReadSettings
from .compressed import Decompressed
from .kinds import PIECE, FileRange, Source

STORED = "stored"
_WRONG_CRC = damage("wrapper-damaged", "the member's bytes do not have the archive's checksum")


@final
@dataclass(frozen=True, slots=True)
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


def stored_bytes(
    member: Member, archive: IO[bytes], settings: ReadSettings, in_part: bool
) -> Source:
    """The member as it lies in the archive. A crop of a large member verifies no checksum."""
    extent, crc32 = member.extent, kernels.load(settings.backend).crc32
    source = FileRange(str(member), archive, extent.start, extent.size).or_in_memory(in_part)
    if crc32(source.read(0, extent.header_size)) != extent.header_crc:
        raise SgiError(f"{member}: the archive has changed since it was listed. Call find again.")
    source.advance(extent.header_size)
    if extent.crc is not None and not (in_part and type(source) is FileRange):
        crc = 0
        for offset in range(0, source.size, PIECE):
            crc = crc32(source.read(offset, PIECE), crc)
        source.fault = None if crc == extent.crc else _WRONG_CRC
    return source


class Unzipped(Decompressed):
    """A compressed zip member. zipfile's own reader sets no limit on bzip2 or LZMA output."""

    def __init__(self, stored: Source, member: Member, settings: ReadSettings) -> None:
        start = b""
        if member.method == "LZMA":
            # Python's decoder expects a .lzma file. Both have five bytes of settings. A zip puts a
            # version and a length before them, and a .lzma file puts the size after them.
            start = bytes(stored.read(4, 5)) + b"\xff" * 8
            stored.advance(min(9, stored.size))
        super().__init__(stored, member.method, settings, start)
        self.member, self.crc, self.crc32 = member, 0, kernels.load(settings.backend).crc32
        self.compression, self.is_last_part, self.owned = None, True, stored.owned

    def pull(self, size: int) -> bytes:
        left = self.member.size - self.produced
        piece = super().pull(min(size, left)) if left > 0 else b""
        self.crc = self.crc32(piece, self.crc)
        if not piece and not self.fault and (left or self.crc != self.member.crc):
            self.fault = _WRONG_CRC
        return piece
