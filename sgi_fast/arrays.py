"""The array types, shapes and bit depths that the whole package shares."""

from typing import Any

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]
DType = np.dtype[Any]
Bytes = bytes | bytearray | memoryview
Buffer = Bytes | Array

UINT8 = np.dtype(np.uint8)
UINT16 = np.dtype(np.uint16)
FLOAT16 = np.dtype(np.float16)
FLOAT32 = np.dtype(np.float32)
INT64 = np.dtype(np.int64)
RESULT_DTYPES = (UINT8, UINT16, FLOAT16, FLOAT32)


def image_shape(height: int, width: int, channels: int, layout: str = "hwc") -> tuple[int, ...]:
    if layout == "chw":
        return (channels, height, width)
    return (height, width) if channels == 1 else (height, width, channels)


def alpha_channel(channels: int) -> int | None:
    """The index of the alpha channel. The format defines no alpha for five or more channels."""
    return channels - 1 if channels in (2, 4) else None


def full_scale(dtype: DType) -> int:
    return (1 << 8 * dtype.itemsize) - 1


def as_dtype(samples: Array, dtype: DType) -> Array:
    """Changes the depth of samples.

    16 bits become 8 by keeping the high byte, and 8 bits become 16 by multiplying by 257. Floats
    run from 0 to 1.
    """
    if dtype.kind == "f":
        scaled: Array = np.divide(samples, full_scale(samples.dtype), dtype=FLOAT32)
        return scaled.astype(dtype, copy=False)
    if dtype.itemsize == samples.itemsize:
        return samples
    if dtype == UINT8:
        return (samples >> 8).astype(UINT8)
    return np.multiply(samples, 257, dtype=UINT16)


def luma(colors: Array) -> Array:
    """Converts RGB or RGBA on the last axis to BT.601 luma, and keeps any alpha channel."""
    weights = np.array([19595, 38470, 7471], np.uint32)  # 0.299, 0.587 and 0.114, times 2**16
    grey = colors[..., 2:].copy()
    grey[..., 0] = (colors[..., :3] @ weights + (1 << 15)) >> 16
    return grey
