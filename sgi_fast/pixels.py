"""Colour and depth: array in, array out."""

from typing import Any

import numpy as np

from .arrays import FLOAT32, UINT8, UINT16, Array


def full_scale(dtype: np.dtype[Any]) -> int:
    return (1 << 8 * dtype.itemsize) - 1


def as_dtype(samples: Array, dtype: np.dtype[Any]) -> Array:
    """uint8 is the high byte, uint16 is times 257, and float32 runs from 0 to 1."""
    if dtype.itemsize == samples.itemsize:
        return samples
    if dtype == FLOAT32:
        return np.divide(samples, full_scale(samples.dtype), dtype=FLOAT32)
    if dtype == UINT8:
        return (samples >> 8).astype(UINT8)
    return np.multiply(samples, 257, dtype=UINT16)


def to_grey(colors: Array) -> Array:
    """RGB or RGBA on the last axis to BT.601 luma, with the alpha if there is one."""
    # 0.299, 0.587 and 0.114 in 16 fractional bits. They sum to one, so 32 bits hold the result.
    luma = np.multiply(colors[..., 0], 19595, dtype=np.uint32)
    luma += np.multiply(colors[..., 1], 38470, dtype=np.uint32)
    luma += np.multiply(colors[..., 2], 7471, dtype=np.uint32)
    luma += 1 << 15
    grey = colors[..., 2:].copy()
    grey[..., 0] = luma >> 16
    return grey


def stretch_table(low: int, high: int, dtype: np.dtype[Any]) -> Array:
    """Maps low..high to the full range, rounding halves up and clipping what lies outside."""
    full, span = full_scale(dtype), high - low
    above_low = np.clip(np.arange(full + 1, dtype=np.int64) - low, 0, span)
    table: Array = (2 * full * above_low + span) // (2 * span)
    return table.astype(dtype)


def dithered_palette(dtype: np.dtype[Any]) -> Array:
    """The colour of each 3-3-2 value. A 16-bit sample's high byte has no meaning."""
    value = np.arange(full_scale(dtype) + 1)
    red, green, blue = value & 7, value >> 3 & 7, value >> 6 & 3
    return np.stack([red * 255 // 7, green * 255 // 7, blue * 85], axis=1).astype(UINT8)
