"""Reads the header, the tables and the palettes of SGI files. docs/formats.md describes them."""

import struct
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from .. import kernels
from ..arrays import UINT8, Array, Bytes
from ..errors import CorruptImageError, SgiError
from ..findings import Finding, damage
from ..headers import Colormap, SgiHeader
from ..kernels.jobs import Geometry, entries_of
from ..options import ReadSettings
from ..sources.file_objects import FileStream
from ..sources.kinds import CHUNK, Sequential, Source
from .raster import Parsed, Raster, undo_text_transfer

MAGIC = b"\x01\xda"
MAGICS = (MAGIC, MAGIC[::-1])  # a little-endian file has the two bytes swapped
SUFFIXES = (".sgi", ".rgb", ".rgba", ".bw", ".int", ".inta")
SIZE = 512
MOST_SIDE = 65535
MOST_NAME = 79
NAME = slice(24, 104)
RESERVED = slice(108, SIZE)

_LAYOUT = "2sBBHHHHii4x80si404x"
FIELDS = struct.Struct(">" + _LAYOUT)
_GEOMETRY_FIELDS = struct.Struct("12s92x4s404x")  # MAGIC to ZSIZE, and COLORMAP
_INDEXED: dict[int, Literal["file", "caller"]] = {
    Colormap.DITHERED: "file",
    Colormap.SCREEN: "caller",
}
# The colour of each 3-3-2 value.
DITHERED = np.array(
    [((v & 7) * 255 // 7, (v >> 3 & 7) * 255 // 7, (v >> 6) * 85) for v in range(256)], UINT8
)


class Fields(NamedTuple):
    """The header's fields as the file states them, before any correction."""

    magic: bytes
    storage: int
    bpc: int
    dimension: int
    width: int
    height: int
    channels: int
    pixmin: int
    pixmax: int
    name: bytes
    colormap: int


@dataclass(slots=True)
class ParsedSgi(Parsed):
    head: Bytes
    is_ambiguous: bool  # The sizes and DIMENSION disagree, so the file's length decided.
    damage: tuple[Finding, ...] = ()

    def fields(self) -> Fields:
        order = ">" if self.geometry.big_endian else "<"
        return Fields._make(struct.unpack(order + _LAYOUT, self.head))

    def header(self) -> SgiHeader:
        geometry, fields = self.geometry, self.fields()
        return SgiHeader(
            "sgi",
            *geometry[:3],
            compression="rle" if geometry.rle else "none",
            bpc=geometry.bpc,
            dimension=fields.dimension,
            pixmin=fields.pixmin,
            pixmax=fields.pixmax,
            name=decode_name(fields.name),
            # Old writers left junk in this field.
            colormap=Colormap(fields.colormap if 0 <= fields.colormap <= 3 else 0),
            reserved=bytes(self.head[RESERVED]),
        )

    def locate(self, settings: ReadSettings, is_last: bool) -> Raster:
        source, geometry, size = self.source, self.geometry, self.geometry.table_size
        if geometry.nbytes + size > CHUNK:  # Every stream is allowed a small image.
            most = SIZE + geometry.height * geometry.channels * (geometry.span + 32 * geometry.rle)
            source.expect(most)
            if most > source.ceiling and isinstance(source, FileStream) and is_last:
                # A part of an image may fit max_bytes although its stream does not.
                source = self.source = source.by_seeking(most) or source
        palette = DITHERED if geometry.colors == "file" else None
        raster = Raster(self, source, SIZE, 0, b"", palette, [*self.damage])
        if not geometry.rle:
            source.holds(end := SIZE + geometry.nbytes)
            raster.end = end
            if source.may_overread and source.read(end, 4) == self.head[:4]:  # the next image
                return raster
            return undo_text_transfer(raster, padded_size(geometry, end) - end)
        tables = source.read(SIZE, size) if source.holds(SIZE + size) else b""
        if len(tables) < size:
            cut = f"the offset tables end at byte {SIZE + size}, but the file has {source.size}"
            raster.damage.append(damage("truncated", cut))
            raster.first_byte = raster.end = source.size
            return raster
        raster.tables = tables
        if isinstance(source, Sequential) and source.may_overread and is_last:
            last = kernels.load(settings.backend).last_start(tables, geometry.big_endian)
            source.holds(last + geometry.span)
        elif isinstance(source, Sequential):
            end_of_rows(raster, settings)
        return raster


def end_of_rows(raster: Raster, settings: ReadSettings) -> int:
    """Where an image ends, without the terminator that its last row may have.

    Many writers get the length table wrong, so the last row is followed packet by packet. That
    waits for the last sample and no further, because a pipe may stay open after it.
    """
    if raster.end:
        return raster.end
    source, geometry, tables = raster.source, raster.parsed.geometry, raster.tables
    backend = kernels.load(settings.backend)
    end: int = backend.last_start(tables, geometry.big_endian)
    if end and source.holds(end + 1):
        if isinstance(source, Sequential):  # The kernel makes the many small reads.
            pull = None if source.has_ended else source.pull
            end = backend.follow_rows(tables, geometry, 0, source.contents, pull)
            source.size = len(source.contents)
            source.holds(end)  # If the bytes did not come, this notes the end or raises the error.
        else:
            base = max(0, end - geometry.span)
            data = bytearray(source.read(base, end + geometry.span - base))
            if base + len(data) > end:  # unless the file has shrunk
                end = backend.follow_rows(tables, geometry, base, data, None)
    raster.end = max(end, SIZE + len(tables))
    return raster.end


def parse(source: Source, header_only: bool = False) -> ParsedSgi:
    """Parses a source that begins with a magic number. `header_only` may use a stream up."""
    name, head = source.name, source.read(0, SIZE)
    if len(head) < SIZE:
        raise CorruptImageError(
            f"{name}: truncated: the file ends at byte {len(head)} of its {SIZE}-byte SGI header."
        )
    try:
        geometry, alternative = geometries(_GEOMETRY_FIELDS.unpack(head))
    except CorruptImageError as error:
        raise CorruptImageError(f"{name}: {error}") from None
    # Trust the sizes over DIMENSION, unless the file holds only what DIMENSION says.
    if alternative and _holds_only(source, alternative.height, geometry, header_only):
        geometry = alternative
    return ParsedSgi(name, source, geometry, head, alternative is not None)


@lru_cache(maxsize=256)  # Most files of a folder have the same fields.
def geometries(fields: tuple[bytes, bytes]) -> tuple[Geometry, Geometry | None]:
    """The geometry by the sizes, and the one by DIMENSION if that is smaller."""
    start, mode = fields
    big_endian = start.startswith(MAGIC)
    unpacked = struct.unpack((">" if big_endian else "<") + "2xBB4Hi", start + mode)
    storage, bpc, dimension, *sizes, colormap = unpacked
    # In a little-endian file, SGI's library swaps STORAGE and BPC as one word. GIMP does not.
    if not big_endian and bpc in (0, 1) and storage in (1, 2):
        storage, bpc = bpc, storage
    if storage > 1 or bpc not in (1, 2):
        wrong = f"STORAGE is {storage}, not 0 or 1" if storage > 1 else f"BPC is {bpc}, not 1 or 2"
        raise CorruptImageError(f"the SGI header is invalid: {wrong}.")
    width, height, channels = (size or 1 for size in sizes)

    def geometry(height: int, channels: int) -> Geometry:
        is_indexed = colormap in _INDEXED and channels == 1  # With more, the flag is stale.
        colors = _INDEXED[colormap] if is_indexed else "samples"
        return Geometry(width, height, channels, bpc, big_endian, storage == 1, True, colors)

    stated = geometry(height, channels)
    by_dimension = {1: geometry(1, 1), 2: geometry(height, 1)}.get(dimension, stated)
    return stated, None if by_dimension == stated else by_dimension


def _holds_only(source: Source, few: int, stated: Geometry, header_only: bool) -> bool:
    """Whether the file can hold `few` rows, but not all that its sizes state."""
    tables = bytes(source.read(SIZE, 8 * few * stated.rle)).ljust(8 * few, b"\0")
    starts = entries_of(tables, stated.big_endian)[0]

    def holds(rows: int) -> bool:
        end = SIZE + rows * (8 if stated.rle else stated.span)
        if 2 * end <= source.ceiling:  # max_bytes will refuse a larger image anyway.
            source.expect(end)
        is_in_the_way = ((starts >= SIZE) & (starts < end)).any()  # Rows lie where tables would.
        return not is_in_the_way and source.holds(end, keeps=not header_only)

    return holds(few) and not holds(stated.height * stated.channels)


def decode_name(field: bytes) -> str:
    name = field.partition(b"\0")[0]
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("latin-1")


def padded_size(geometry: Geometry, size: int) -> int:
    """The size to pad a file to, so that other programs can read it. Its rows end at `size`."""
    width, height, channels = geometry[:3]
    if not geometry.rle:
        return size + max(0, 4 - channels)  # without these bytes, Blender loses a row
    # Blender and ImageMagick each refuse a file below a certain size, and shared rows can make a
    # valid file smaller than that.
    return max(size, SIZE + 32 * height * channels, width * height // 255)


def check_palette_shape(name: str, width: int, height: int, channels: int) -> None:
    if width != 4 or channels != 1:
        raise SgiError(
            f"{name}: not an SGI palette: it is {width}x{height}x{channels} (width, height, "
            "channels), and a palette is 4 wide with one channel: index, red, green, blue."
        )


def check_palette_colors(name: str, entries: Array) -> None:
    if (brightest := int(entries[:, 1:].max())) > 255:
        raise CorruptImageError(f"{name}: the palette has a colour of {brightest}, above 255.")


def palette_from(name: str, entries: Array) -> Array:
    """Builds the palette from the rows of a palette file. An index that it lacks is black."""
    check_palette_colors(name, entries)
    palette = np.zeros((int(entries[:, 0].max()) + 1, 3), UINT8)
    palette[entries[:, 0]] = entries[:, 1:]
    return palette
