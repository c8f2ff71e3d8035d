"""The form that all formats share once they are parsed: rows of samples at known offsets."""

from dataclasses import dataclass
from typing import Final, Protocol

import numpy as np

from ..arrays import Array, Bytes
from ..findings import Finding
from ..headers import ImgHeader, SgiHeader
from ..kernels.jobs import Geometry, Job, Selection
from ..streams.data import Data


class StoredImage(Protocol):
    """A parsed header. It is enough to plan a read, and to refuse an image that exceeds a limit."""

    @property
    def name(self) -> str: ...
    @property
    def geometry(self) -> Geometry: ...
    def header(self) -> SgiHeader | ImgHeader: ...
    def locate(self, data: Data) -> "Raster":
        """Finds out where in the file's data the rows are."""


# The fields are Final, which mypy enforces. frozen=True would cost a microsecond for each file.
@dataclass(slots=True)
class Raster:
    """An image whose rows are ready to expand."""

    stored: Final[StoredImage]
    data: Final[Data]
    tables: Final[Bytes]  # the RLE rows' offsets and then their lengths; empty if verbatim
    first_byte: Final[int]  # the offset of the first verbatim row; the others follow it
    palette: Final[Array | None] = None  # the palette that the file itself defines
    damage: Final[tuple[Finding, ...]] = ()  # damage that was found before expanding any row
    notes: Final[tuple[Finding, ...]] = ()

    def job(self, selection: Selection, out: Array) -> Job:
        data = self.data.for_kernel()
        return data, self.tables, self.first_byte, self.stored.geometry, selection, out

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
