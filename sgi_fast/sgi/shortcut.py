"""The short way through a small, ordinary, undamaged SGI file.

A texture's kernel runs for less time than the general reader spends in Python, so this
reads the usual file with one call. Anything else, and every error, is left to that reader.
"""

import struct

import numpy as np

from .. import kernels
from ..arrays import INT64, UINT8, UINT16, Allocate, Array, image_shape
from ..options import ReadSettings
from ..raster import OPAQUE, default_fills
from ..recipes import pick_channels
from ..threads import LEAST_BYTES_PER_THREAD
from .header import MAGIC, SIZE, Colormap

# MAGIC, STORAGE, BPC, DIMENSION, XSIZE, YSIZE, ZSIZE and COLORMAP
_FIELDS = struct.Struct(">2sBBHHHH92xi")
_OFFSET = np.dtype(">u4")
_INDEXED = frozenset({Colormap.DITHERED, Colormap.SCREEN})
_MOST_SAMPLES = 1 << 24  # more is not allocated before the offsets have been checked


def read_ordinary(
    data: bytes | bytearray | memoryview, settings: ReadSettings, allocate: Allocate
) -> Array | None:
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
        and settings.levels == settings.alpha == "keep"
        and (rows * width < LEAST_BYTES_PER_THREAD or settings.threads == 1)
    ):
        return None

    if rle:
        starts: Array = np.ndarray((height, channels), _OFFSET, data, SIZE, (4, 4 * height))
    else:
        starts = np.arange(SIZE, SIZE + rows * width * bpc, width * bpc, dtype=INT64)
        starts = starts.reshape(channels, height).T
    if settings.origin == "top":
        starts = starts[::-1]
    if settings.mode:
        picks, needs_luma = pick_channels("", channels, settings)
        if needs_luma:
            return None
        starts, channels = starts.astype(INT64).take(picks, axis=1), len(picks)
        if picks[-1] == OPAQUE:
            starts[:, -1] = -1

    dtype = settings.dtype if settings.dtype is not None else UINT8 if bpc == 1 else UINT16
    size = height * width * channels * dtype.itemsize
    if settings.max_bytes is not None and size > settings.max_bytes:
        return None
    shape = image_shape(height, width, channels, settings.layout)
    image = allocate(shape, dtype) if settings.out is None else settings.out
    is_callers = settings.out is not None or allocate is not np.empty
    if is_callers and not (image.shape == shape and image.dtype == dtype and image.flags.writeable):
        return None
    out = image.transpose(1, 2, 0) if settings.layout == "chw" else image
    expand = kernels.load(settings.backend).expand
    return None if expand(data, starts, default_fills(channels), out, bpc, True, rle) else image
