"""The form that all formats share once they are parsed: rows of samples at known offsets."""

from dataclasses import dataclass
from typing import Final, Protocol

import numpy as np

from ..arrays import Array, Bytes
from ..findings import Finding
from ..headers import ImgHeader, SgiHeader
from ..kernels.jobs import Geometry, Job, Selection
from ..streams.sources import Source


class StoredImage(Protocol):
    """A parsed header. It is enough to plan a read, and to refuse an image that exceeds a limit."""

    @property
    def source(self) -> Source: ...
    @property
    def geometry(self) -> Geometry: ...
    def header(self) -> SgiHeader | ImgHeader: ...
    def locate(self) -> "Raster":
        """Finds out where the rows are. If the source is a stream, this also reads the rows."""


# The fields are Final, which mypy enforces. frozen=True would cost a microsecond for each file.
@dataclass(slots=True)
class Raster:
    """An image whose rows are ready to expand."""

    stored: Final[StoredImage]
    source: Final[Source]
    tables: Final[Bytes]  # the RLE rows' offsets and then their lengths; empty if verbatim
    first_byte: Final[int]  # the offset of the first verbatim row; the others follow it
    palette: Final[Array | None] = None  # the palette that the file itself defines
    damage: Final[tuple[Finding, ...]] = ()  # damage that was found before expanding any row
    notes: Final[tuple[Finding, ...]] = ()
    end: int = 0  # the offset at which the rows end, known only if they came from a stream

    def job(self, selection: Selection, out: Array) -> Job:
        return self.source.data, self.tables, self.first_byte, self.stored.geometry, selection, out

    def entries(self) -> Array:
        """The offset table and the length table, as an array of shape (2, channels, height)."""
        geometry = self.stored.geometry
        entries = np.frombuffer(self.tables, ">u4" if geometry.big_endian else "<u4")
        return entries.reshape(2, geometry.channels, geometry.height)

    def start(self, channel: int, row: int) -> int:
        if self.tables:
            return int(self.entries()[0, channel, row])
        geometry = self.stored.geometry
        return self.first_byte + (channel * geometry.height + row) * geometry.span
