"""What parsing and taking hand on, for every format."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..arrays import Array, Bytes
from ..findings import Finding, damage
from ..headers import ImgHeader, SgiHeader
from ..kernels.jobs import Geometry, Job, Selection, entries_of
from ..options import ReadSettings
from ..sources.kinds import InMemory, Source

_PIECE = 1 << 14  # A picture soon has a plain LF, which ends the search.
_BEYOND_CHANCE = 4  # pairs of CR and LF, without one plain LF
_SENT_AS_TEXT = damage("recoded-newlines", "a transfer in text mode has turned each LF into CR LF")
_BARE_LINE_FEED = re.compile(rb"\n(?<!\r\n)")


@dataclass(slots=True)
class Parsed:
    """An image whose header has been read. That is enough to plan a read, or to refuse it."""

    name: str
    source: Source  # with any compression undone. In a stream, the rows are still to come.
    geometry: Geometry

    def header(self) -> SgiHeader | ImgHeader:
        raise NotImplementedError

    def locate(self, settings: ReadSettings, is_last: bool) -> "Raster":
        """Waits for the rows, and says where they are. `formats.take` calls this."""
        raise NotImplementedError


@dataclass(slots=True)
class Raster:
    """An image whose rows are all there, at known offsets, and ready to expand."""

    parsed: Parsed
    source: Source
    first_byte: int  # the offset of the first verbatim row; the others follow it
    end: int  # of the image. For RLE it is 0 until `end_of_rows` has found it.
    tables: Bytes = b""  # the RLE rows' offsets and then their lengths; empty if verbatim
    palette: Array | None = None  # the palette that the file itself defines
    damage: list[Finding] = field(default_factory=list)  # that is known before expanding any row
    notes: Sequence[Finding] = ()

    def job(self, selection: Selection, out: Array) -> Job:
        data = self.source.for_kernel()
        return data, self.tables, self.first_byte, self.parsed.geometry, selection, out

    def entries(self) -> Array:
        """The offset table and the length table, as an array of shape (2, channels, height)."""
        geometry = self.parsed.geometry
        return entries_of(self.tables, geometry.big_endian).reshape(2, geometry.channels, -1)

    def start(self, channel: int, row: int) -> int:
        if self.tables:
            return int(self.entries()[0, channel, row])
        geometry = self.parsed.geometry
        return self.first_byte + (channel * geometry.height + row) * geometry.span


def undo_text_transfer(raster: Raster, padding: int = 0) -> Raster:
    """Finds out whether uncompressed samples have each got a CR before their LF, and restores them.

    That needs every LF in the image to follow a CR, and a surplus after the image for those CRs.
    Only a few pairs must account for all of it. A surplus of our own `padding` proves nothing.
    """
    source, end, doubled = raster.source, raster.end, 0
    if source.may_overread and not source.holds(end + 1):
        return raster
    for at in range(0, end, _PIECE):
        piece = bytes(source.read(at, min(_PIECE + 1, end - at)))
        if b"\n" in piece:
            if _BARE_LINE_FEED.search(piece, 1):
                return raster
            doubled += piece.count(b"\r\n")
    # At most half of the surplus is further pairs, and the next image of a file may follow it.
    tail = bytes(source.read(end, 2 * (doubled + padding) + 6)) if doubled else b""
    surplus = tail.partition(source.read(0, 4))[0]
    is_more = len(surplus) > doubled + surplus.count(b"\n") + padding and doubled < _BEYOND_CHANCE
    if len(surplus) < (doubled or 1) or surplus == bytes(padding) or is_more:
        return raster
    raster.end += len(surplus)
    restored = bytes(source.read(0, raster.end)).replace(b"\r\n", b"\n")
    raster.source = InMemory(source.name, restored)
    raster.damage.append(_SENT_AS_TEXT)
    return raster
