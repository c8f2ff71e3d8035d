"""The 512 bytes that begin an SGI file."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Literal

import numpy as np

from ..arrays import UINT8, UINT16, image_shape

MAGIC = b"\x01\xda"
MAGICS = (MAGIC, MAGIC[::-1])  # the second begins a little-endian file
SUFFIXES = (".sgi", ".rgb", ".rgba", ".bw", ".int", ".inta")
SIZE = 512
MOST_SIDE = 65535
MOST_NAME = 79
NAME = slice(24, 104)
RESERVED = slice(108, SIZE)

# MAGIC, STORAGE, BPC, DIMENSION, XSIZE, YSIZE, ZSIZE, PIXMIN, PIXMAX, IMAGENAME, COLORMAP
_LAYOUT = "2sBBHHHHii4x80si404x"
BIG_ENDIAN_FIELDS = struct.Struct(">" + _LAYOUT)
LITTLE_ENDIAN_FIELDS = struct.Struct("<" + _LAYOUT)


class Colormap(IntEnum):
    """What the samples of an SGI file mean."""

    NORMAL = 0
    DITHERED = 1  # red, green and blue in 3, 3 and 2 bits
    SCREEN = 2  # indices into a palette that is kept elsewhere
    COLORMAP = 3  # the file is such a palette


@dataclass(frozen=True)
class SgiHeader:
    """An SGI file's header. The sizes are those that reading uses; `channels` is as stored."""

    format: Literal["sgi"]
    width: int
    height: int
    channels: int
    compression: Literal["rle", "none"]
    bpc: int
    dimension: int
    pixmin: int
    pixmax: int
    name: str
    colormap: Colormap
    reserved: bytes

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that `imread` returns by default."""
        return image_shape(self.height, self.width, 3 if self._dithered else self.channels)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The dtype that `imread` returns by default."""
        return UINT8 if self.bpc == 1 or self._dithered else UINT16

    @property
    def _dithered(self) -> bool:
        return self.colormap == Colormap.DITHERED and self.channels == 1


def decode_name(field: bytes) -> str:
    name = field.partition(b"\0")[0]
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("latin-1")
