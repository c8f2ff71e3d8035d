"""Parses an SGI file's header and offset table."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..errors import CorruptImageError
from ..findings import Finding, damage
from ..kernels import Kernels
from ..pixels import dithered_palette
from ..raster import Raster
from ..streams.sources import Source
from .header import (
    BIG_ENDIAN_FIELDS,
    LITTLE_ENDIAN_FIELDS,
    NAME,
    RESERVED,
    SIZE,
    Colormap,
    SgiHeader,
    decode_name,
)

_BIG_ENDIAN_OFFSET, _LITTLE_ENDIAN_OFFSET = np.dtype(">u4"), np.dtype("<u4")
_VALID_DEPTHS = {(storage, bpc) for storage in (0, 1) for bpc in (1, 2)}


class SgiRaster(Raster):
    bottom_up = True
    first_byte = SIZE
    table: Array  # of an RLE file: each row's start, (height, channels)

    def __init__(self, source: Source, head: bytes) -> None:
        if len(head) < SIZE:
            raise CorruptImageError(
                f"{source.name}: truncated: the file ends at byte {len(head)} "
                f"of its {SIZE}-byte SGI header."
            )
        self.source, self.head, self.damage = source, head, []
        self.big_endian = head[0] == 1
        fields = BIG_ENDIAN_FIELDS if self.big_endian else LITTLE_ENDIAN_FIELDS
        _, storage, bpc, dimension, width, height, channels, low, high, _, colormap = fields.unpack(
            head
        )
        if (storage, bpc) not in _VALID_DEPTHS:
            storage, bpc = self._swapped_depth(storage, bpc)
        self.rle, self.bpc = storage == 1, bpc
        self.dimension, self.colormap, self.levels = dimension, colormap, (low, high)
        self.stated_sizes = width, height, channels
        self.width, self.height, self.channels = width or 1, height or 1, channels or 1
        if dimension < 3:
            self._settle_sizes()
        # With more channels than one, the flag is stale.
        if colormap and self.channels == 1:
            self.indexed = colormap in (Colormap.DITHERED, Colormap.SCREEN)
            if colormap == Colormap.DITHERED:
                self.palette = dithered_palette(self.dtype)

    def _swapped_depth(self, storage: int, bpc: int) -> tuple[int, int]:
        # In a little-endian file SGI's library swaps the two as one word. GIMP does not.
        if not self.big_endian and (bpc, storage) in _VALID_DEPTHS:
            return bpc, storage
        wrong = f"STORAGE is {storage}, not 0 or 1" if storage > 1 else f"BPC is {bpc}, not 1 or 2"
        raise CorruptImageError(f"{self.source.name}: the SGI header is invalid: {wrong}.")

    def _settle_sizes(self) -> None:
        """Sizes beat DIMENSION, unless the file holds only what DIMENSION says."""
        height = self.height if self.dimension == 2 else 1
        if self.dimension == 0 or height == self.height * self.channels:
            return
        if self._holds(height, height) and not self._holds(self.height * self.channels, height):
            self.height, self.channels = height, 1

    def _holds(self, rows: int, probed: int) -> bool:
        """Whether the file can hold so many rows, judged for RLE by the first `probed` offsets."""
        end = SIZE + rows * (8 if self.rle else self.width * self.bpc)
        if self.rle:
            starts = self.read_table(SIZE, probed)
            if ((starts >= SIZE) & (starts < end)).any():
                return False  # row data lies where the tables would
        if 2 * end <= self.source.ceiling:  # or else max_bytes will refuse such an image anyway
            self.source.expect(end)
        return self.source.holds(end)

    def read_table(self, offset: int, count: int) -> Array:
        """As many of `count` entries as the file has."""
        data = self.source.read(offset, 4 * count)
        entry = _BIG_ENDIAN_OFFSET if self.big_endian else _LITTLE_ENDIAN_OFFSET
        return np.frombuffer(data, entry, len(data) // 4)

    def header(self) -> SgiHeader:
        assert self.levels
        known = 0 <= self.colormap < len(Colormap)  # old writers left junk here
        return SgiHeader(
            format="sgi",
            width=self.width,
            height=self.height,
            channels=self.channels,
            compression="rle" if self.rle else "none",
            bpc=self.bpc,
            dimension=self.dimension,
            pixmin=self.levels[0],
            pixmax=self.levels[1],
            name=decode_name(self.head[NAME]),
            colormap=Colormap(self.colormap if known else 0),
            reserved=self.head[RESERVED],
        )

    def locate_rows(self) -> None:
        if not self.rle:
            super().locate_rows()
            return
        # Only the starts are read. Too many writers get the lengths wrong.
        source, count = self.source, self.height * self.channels
        if source.streamed:
            source.expect(int(min(SIZE + count * (8 + self.span), source.ceiling)))
        if not source.holds(SIZE + 8 * count) or len(table := self.read_table(SIZE, count)) < count:
            message = (
                f"truncated: the offset tables end at byte {SIZE + 8 * count}, "
                f"but the file has {source.size}"
            )
            self.damage.append(damage("truncated", message))
            self.table = np.broadcast_to(np.int64(source.size), (self.height, self.channels))
            return
        self.table = table.reshape(self.channels, self.height).T
        if source.streamed:
            source.holds(int(table.max()) + self.span)

    def starts(self, rows: range, channels: list[int] | None) -> Array:
        if not self.rle:
            return super().starts(rows, channels)
        table = self.table[rows.start : rows.stop if rows.stop >= 0 else None : rows.step]
        return table if channels is None else table.T[channels].T

    def is_inside(self) -> bool:
        if not self.rle:
            return super().is_inside()
        return not self.damage and bool(self.table.max() < self.source.size)

    def notes(self, kernels: Kernels) -> Iterator[Finding]:
        from .oddities import oddities

        return oddities(self, kernels)
