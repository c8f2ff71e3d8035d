"""Parses an SGI file's header and offset tables."""

import struct
from dataclasses import dataclass
from functools import lru_cache
from typing import Final, Literal

import numpy as np

from ...arrays import Bytes
from ...errors import CorruptImageError
from ...findings import Finding, damage
from ...headers import Colormap, SgiHeader
from ...kernels.jobs import Geometry
from ...streams.data import Data
from ...streams.inputs import Input
from ..raster import Raster
from . import palette
from .header import FIELDS, LITTLE_ENDIAN_FIELDS, MAGIC, MAGICS, RESERVED, SIZE, Fields, decode_name

_GEOMETRY_FIELDS = struct.Struct("12s92x4s404x")  # MAGIC to ZSIZE, and COLORMAP
_COLORMAPS = {colormap.value: colormap for colormap in Colormap}
_INDEXED: dict[int, Literal["file", "caller"]] = {
    Colormap.DITHERED: "file",
    Colormap.SCREEN: "caller",
}


@dataclass(slots=True)
class StoredSgi:
    name: Final[str]
    geometry: Final[Geometry]
    head: Final[Bytes]
    is_ambiguous: Final[bool]  # The sizes and DIMENSION disagree, so the file's length decided.
    damage: Final[tuple[Finding, ...]] = ()

    def fields(self) -> Fields:
        layout = FIELDS if self.geometry.big_endian else LITTLE_ENDIAN_FIELDS
        return Fields._make(layout.unpack(self.head))

    def stated_range(self) -> tuple[int, ...]:
        """PIXMIN and PIXMAX, without the cost of the other fields."""
        return struct.unpack_from(">12xii" if self.geometry.big_endian else "<12xii", self.head)

    def header(self) -> SgiHeader:
        fields = self.fields()
        return SgiHeader(
            format="sgi",
            width=self.geometry.width,
            height=self.geometry.height,
            channels=self.geometry.channels,
            compression="rle" if self.geometry.rle else "none",
            bpc=self.geometry.bpc,
            dimension=fields.dimension,
            pixmin=fields.pixmin,
            pixmax=fields.pixmax,
            name=decode_name(fields.name),
            colormap=_COLORMAPS.get(fields.colormap, Colormap.NORMAL),  # Old writers left junk.
            reserved=bytes(self.head[RESERVED]),
        )

    def locate(self, data: Data) -> Raster:
        size = self.geometry.table_size
        # Nothing is read for tables that the file cannot hold.
        tables = data.read(SIZE, size) if SIZE + size <= data.size else b""
        dithered = palette.DITHERED if self.geometry.colors == "file" else None
        if len(tables) < size:
            cut = f"the offset tables end at byte {SIZE + size}, but the file has {data.size}"
            found = (*self.damage, damage("truncated", cut))
            return Raster(self, data, b"", data.size, dithered, found)
        return Raster(self, data, tables, SIZE, dithered, self.damage)


def parse(source: Input) -> StoredSgi | None:
    """Returns None unless the source begins with a magic number."""
    # A compressed file in a pipe may be shorter than a header, so look before waiting for one.
    head = source.read_some(0, SIZE)
    if head[:2] not in MAGICS:
        return None
    if len(head) < SIZE and len(head := source.read(0, SIZE)) < SIZE:
        raise CorruptImageError(
            f"{source.name}: truncated: the file ends at byte {len(head)} "
            f"of its {SIZE}-byte SGI header."
        )
    try:
        geometry, alternative = _geometries(_GEOMETRY_FIELDS.unpack(head))
    except CorruptImageError as error:
        raise CorruptImageError(f"{source.name}: {error}") from None
    # Trust the sizes over DIMENSION, unless the file holds only what DIMENSION says.
    if alternative and _holds_only(source, alternative, geometry):
        geometry = alternative
    return StoredSgi(source.name, geometry, head, alternative is not None)


@lru_cache(maxsize=256)  # Most files of a folder have the same fields.
def _geometries(fields: tuple[bytes, bytes]) -> tuple[Geometry, Geometry | None]:
    """The geometry by the sizes, and the one by DIMENSION if that is smaller."""
    start, mode = fields
    magic, shape = start[:2], start[2:]
    big_endian = magic == MAGIC
    unpacked = struct.unpack((">" if big_endian else "<") + "BB4Hi", shape + mode)
    storage, bpc, dimension, *sizes, colormap = unpacked
    if storage not in (0, 1) or bpc not in (1, 2):
        storage, bpc = _swapped_depth(storage, bpc, big_endian)
    width, height, channels = (size or 1 for size in sizes)

    def geometry(height: int, channels: int) -> Geometry:
        is_indexed = colormap in _INDEXED and channels == 1  # With more, the flag is stale.
        colors = _INDEXED[colormap] if is_indexed else "samples"
        return Geometry(width, height, channels, bpc, big_endian, storage == 1, True, colors)

    stated = geometry(height, channels)
    by_dimension = {1: geometry(1, 1), 2: geometry(height, 1)}.get(dimension, stated)
    return stated, None if by_dimension == stated else by_dimension


def _swapped_depth(storage: int, bpc: int, big_endian: bool) -> tuple[int, int]:
    # In a little-endian file, SGI's library swaps STORAGE and BPC as one word. GIMP does not.
    if not big_endian and bpc in (0, 1) and storage in (1, 2):
        return bpc, storage
    wrong = f"STORAGE is {storage}, not 0 or 1" if storage > 1 else f"BPC is {bpc}, not 1 or 2"
    raise CorruptImageError(f"the SGI header is invalid: {wrong}.")


def _holds_only(source: Input, less: Geometry, more: Geometry) -> bool:
    few, all_rows = less.height, more.height * more.channels
    return _holds(source, more, few, few) and not _holds(source, more, all_rows, few)


def _holds(source: Input, geometry: Geometry, rows: int, probed: int) -> bool:
    """Whether the file can hold so many rows, judged for RLE by the first `probed` offsets."""
    end = SIZE + rows * (8 if geometry.rle else geometry.span)
    if geometry.rle:
        table = source.read(SIZE, 4 * probed)
        starts = np.frombuffer(table, ">u4" if geometry.big_endian else "<u4", len(table) // 4)
        if ((starts >= SIZE) & (starts < end)).any():
            return False  # Row data lies where the tables would be.
    return source.holds_stated(end)
