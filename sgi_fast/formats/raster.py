"""What every format comes down to: rows of samples at known offsets in a source."""

from dataclasses import dataclass
from typing import Final, Protocol

import numpy as np

from ..arrays import Array, Bytes
from ..findings import Finding
from ..headers import ImgHeader, SgiHeader
from ..kernels.jobs import Geometry, Job, Selection
from ..streams.sources import Source


class StoredImage(Protocol):
    """A parsed header. It is enough to plan a read, and to refuse one that passes a limit."""

    @property
    def source(self) -> Source: ...
    @property
    def geometry(self) -> Geometry: ...
    def header(self) -> SgiHeader | ImgHeader: ...
    def locate(self) -> "Raster":
        """Reads what tells where the rows are. From a stream, it takes the rows as well."""


# Final, not frozen=True: mypy holds the fields still, and a small file is spared a microsecond.
@dataclass(slots=True)
class Raster:
    """An image whose rows are ready to expand."""

    stored: Final[StoredImage]
    source: Final[Source]
    tables: Final[Bytes]  # of an RLE file: each row's start, then each row's length. Else empty
    first_byte: Final[int]  # of verbatim rows, which follow each other
    palette: Final[Array | None] = None  # if the file gives one
    damage: Final[tuple[Finding, ...]] = ()  # what is known before any row is expanded
    notes: Final[tuple[Finding, ...]] = ()
    end: int = 0  # of the rows, if they came from a stream, which had to find that out

    def job(self, selection: Selection, out: Array) -> Job:
        return self.source.data, self.tables, self.first_byte, self.stored.geometry, selection, out

    def entries(self) -> Array:
        """The tables, as (2, channels, height)."""
        geometry = self.stored.geometry
        entries = np.frombuffer(self.tables, ">u4" if geometry.big_endian else "<u4")
        return entries.reshape(2, geometry.channels, geometry.height)

    def start(self, channel: int, row: int) -> int:
        if self.tables:
            return int(self.entries()[0, channel, row])
        geometry = self.stored.geometry
        return self.first_byte + (channel * geometry.height + row) * geometry.span
