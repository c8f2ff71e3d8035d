"""The array types, shapes and depths that the whole package agrees on."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
DType: TypeAlias = np.dtype[Any]
Bytes: TypeAlias = bytes | bytearray | memoryview
Buffer: TypeAlias = Bytes | Array

UINT8 = np.dtype(np.uint8)
UINT16 = np.dtype(np.uint16)
FLOAT32 = np.dtype(np.float32)
INT64 = np.dtype(np.int64)


def image_shape(height: int, width: int, channels: int, layout: str = "hwc") -> tuple[int, ...]:
    if layout == "chw":
        return (channels, height, width)
    return (height, width) if channels == 1 else (height, width, channels)


def with_channel_axis(image: Array) -> Array:
    return image[:, :, None] if image.ndim == 2 else image


def alpha_channel(channels: int) -> int | None:
    """Which channel is alpha. The format gives no meaning to five or more."""
    return channels - 1 if channels in (2, 4) else None


def full_scale(dtype: DType) -> int:
    return (1 << 8 * dtype.itemsize) - 1


def as_dtype(samples: Array, dtype: DType) -> Array:
    """uint8 is the high byte, uint16 is times 257, and float32 runs from 0 to 1."""
    if dtype.itemsize == samples.itemsize:
        return samples
    if dtype == FLOAT32:
        return np.divide(samples, full_scale(samples.dtype), dtype=FLOAT32)
    if dtype == UINT8:
        return (samples >> 8).astype(UINT8)
    return np.multiply(samples, 257, dtype=UINT16)
