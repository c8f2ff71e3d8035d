"""The 512-byte header of an SGI file. docs/formats.md describes its fields."""

import struct
from typing import NamedTuple

from ...kernels.jobs import Geometry

MAGIC = b"\x01\xda"
MAGICS = (MAGIC, MAGIC[::-1])  # a little-endian file has the two bytes swapped
SUFFIXES = (".sgi", ".rgb", ".rgba", ".bw", ".int", ".inta")
SIZE = 512
MOST_SIDE = 65535
MOST_NAME = 79
NAME = slice(24, 104)
RESERVED = slice(108, SIZE)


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


_LAYOUT = "2sBBHHHHii4x80si404x"
FIELDS = struct.Struct(">" + _LAYOUT)
LITTLE_ENDIAN_FIELDS = struct.Struct("<" + _LAYOUT)


def decode_name(field: bytes) -> str:
    name = field.partition(b"\0")[0]
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("latin-1")


def padded_size(geometry: Geometry, size: int) -> int:
    """The size to pad a file to, so that other programs can read it. Its rows end at `size`."""
    width, height, channels = geometry.width, geometry.height, geometry.channels
    if not geometry.rle:
        return size + max(0, 4 - channels)  # without these bytes, Blender loses a row
    # Blender and ImageMagick each refuse a file below a certain size, and shared rows can make a
    # valid file smaller than that.
    return max(size, SIZE + 32 * height * channels, width * height // 255)


def is_plausible(head: bytes) -> bool:
    """Whether a file that could have any format looks like an SGI file.

    The magic number alone is not enough, because a TGA file can begin with DA 01 01 00.
    """
    depths = [bytes([storage, bpc]) for storage in (0, 1) for bpc in (1, 2)]
    if head.startswith(MAGIC):
        return head[2:4] in depths
    has_depth = head[2:4] in depths or head[2:4][::-1] in depths
    return head.startswith(MAGICS) and has_depth and head[4:6] in (b"\1\0", b"\2\0", b"\3\0")
