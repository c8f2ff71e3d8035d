"""The short way through a small, ordinary, undamaged SGI file.

A texture's kernel runs for less time than the general reader spends in Python, so this
reads the usual file with one call. Anything else, and every error, is left to that reader.
"""

import struct

import numpy as np

from .. import kernels
from ..arrays import INT64, UINT8, UINT16, Array
from ..options import ReadSettings
from ..raster import default_fills
from .header import MAGIC, SIZE, Colormap

# MAGIC, STORAGE, BPC, DIMENSION, XSIZE, YSIZE, ZSIZE and COLORMAP
_FIELDS = struct.Struct(">2sBBHHHH92xi")
_OFFSET = np.dtype(">u4")
_INDEXED = frozenset({Colormap.DITHERED, Colormap.SCREEN})
_MODES = (None, "L", "LA", "RGB", "RGBA")
_MOST_SAMPLES = 1 << 20  # above this the general reader's cost is lost in the kernel's


def read_ordinary(data: bytes | bytearray | memoryview, settings: ReadSettings) -> Array | None:
    """The whole image, or None."""
    if len(data) < SIZE:
        return None
    magic, rle, bpc, dimension, width, height, channels, colormap = _FIELDS.unpack_from(data)
    rows = height * channels
    if not (
        magic == MAGIC
        and rle <= 1 <= bpc <= 2
        and (dimension == 3 or (dimension == 2 and channels == 1))
        and 0 < rows * width <= _MOST_SAMPLES
        and channels <= 4
        and colormap not in _INDEXED
        and len(data) >= SIZE + rows * (8 if rle else width * bpc)
        and (settings.mode is None or settings.mode == _MODES[channels])
        and settings.levels == settings.alpha == "keep"
        and settings.out is None
    ):
        return None
    dtype = settings.dtype if settings.dtype is not None else UINT8 if bpc == 1 else UINT16
    if settings.max_bytes is not None and rows * width * dtype.itemsize > settings.max_bytes:
        return None

    if rle:
        starts: Array = np.ndarray((height, channels), _OFFSET, data, SIZE, (4, 4 * height))
    else:
        starts = np.arange(SIZE, SIZE + rows * width * bpc, width * bpc, dtype=INT64)
        starts = starts.reshape(channels, height).T
    if settings.origin == "top":
        starts = starts[::-1]
    if settings.layout == "chw":
        image = np.empty((channels, height, width), dtype)
        out = image.transpose(1, 2, 0)
    else:
        image = out = np.empty(
            (height, width) if channels == 1 else (height, width, channels), dtype
        )
    expand = kernels.load(settings.backend).expand
    return None if expand(data, starts, default_fills(channels), out, bpc, True, rle) else image
