"""The headers that `read_header` returns."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal

from .arrays import UINT8, UINT16, DType, image_shape


class Colormap(IntEnum):
    """What the samples of an SGI file mean."""

    NORMAL = 0
    DITHERED = 1  # red, green and blue in 3, 3 and 2 bits
    SCREEN = 2  # indices into a palette that is stored in another file
    COLORMAP = 3  # the file is a palette for SCREEN images


@dataclass(frozen=True)
class SgiHeader:
    """The header of an SGI file.

    If the file states impossible sizes, `width`, `height` and `channels` are the corrected sizes
    that reading uses. `channels` counts the stored channels, so it is 1 for a DITHERED image.
    """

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
    reserved: bytes = field(repr=False)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that `imread` returns by default."""
        return image_shape(self.height, self.width, 3 if self._dithered else self.channels)

    @property
    def dtype(self) -> DType:
        """The dtype that `imread` returns by default."""
        return UINT8 if self.bpc == 1 or self._dithered else UINT16

    @property
    def _dithered(self) -> bool:
        return self.colormap == Colormap.DITHERED and self.channels == 1


@dataclass(frozen=True)
class ImgHeader:
    """The attributes of an Img image.

    `channels` counts the stored channels, so it is 1 for SCMI. `colors` is the size of the colour
    map, or 0 if the image has no colour map.
    """

    format: Literal["scmi", "img-rgb"]
    width: int
    height: int
    channels: int
    colors: int
    associated: bytes = field(repr=False)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that `imread` returns by default."""
        return (self.height, self.width, 3)

    dtype = UINT8  # that `imread` returns by default
