"""The array types and shapes that the whole package agrees on."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Buffer: TypeAlias = bytes | bytearray | memoryview | Array
# Gives the array to fill, for a shape and a dtype. One read may ask twice.
Allocate: TypeAlias = Callable[[tuple[int, ...], np.dtype[Any]], Array]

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
