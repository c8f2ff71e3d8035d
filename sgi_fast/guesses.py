"""The rules behind levels= and alpha="auto". Each looks at the whole image, whatever is read."""

from collections.abc import Iterator

import numpy as np

from .arrays import Array, alpha_channel
from .kernels import Kernels
from .pixels import full_scale
from .raster import Raster

_BAND_BYTES = 1 << 19
_DARK_16_BITS = 1 << 13  # an eighth of the range


def header_levels(raster: Raster) -> tuple[int, int] | None:
    """PIXMIN and PIXMAX, if they are a range and less than the full one."""
    if raster.levels is None or raster.indexed:
        return None
    full = full_scale(raster.dtype)
    low, high = max(raster.levels[0], 0), min(raster.levels[1], full)
    return (low, high) if 0 < high - low < full else None


def auto_levels(raster: Raster, kernels: Kernels) -> tuple[int, int] | None:
    """The range to stretch, if the file needs it."""
    if raster.levels is None or raster.indexed:
        return None
    low, high = stated = header_levels(raster) or (0, 0)
    # netpbm writes its maxval, one less than a power of two, over unscaled samples.
    is_maxval = low == 0 < high and high & (high + 1) == 0
    if not is_maxval and raster.bpc == 1:
        return None

    colors = [c for c in range(raster.channels) if c != alpha_channel(raster.channels)]
    darkest, brightest = full_scale(raster.dtype), 0
    for band in bands_of(raster, kernels, colors):
        darkest, brightest = min(darkest, int(band.min())), max(brightest, int(band.max()))
        if brightest > high and brightest >= _DARK_16_BITS:
            return None
    if is_maxval and brightest <= high:
        return stated
    if raster.bpc == 1 or not 0 < brightest < _DARK_16_BITS:
        return None
    return stated if low <= darkest and brightest <= high < _DARK_16_BITS else (0, brightest)


def alpha_is_zero(raster: Raster, kernels: Kernels) -> bool:
    alpha = alpha_channel(raster.channels)
    return alpha is not None and not any(band.any() for band in bands_of(raster, kernels, [alpha]))


def is_one_color(raster: Raster, kernels: Kernels) -> bool:
    """Under all-zero alpha, one flat colour is a placeholder, and anything else a picture."""
    color = None
    for band in bands_of(raster, kernels, list(range(raster.channels))):
        color = band[0, 0].copy() if color is None else color
        if (band != color).any():
            return False
    return True


def bands_of(raster: Raster, kernels: Kernels, channels: list[int]) -> Iterator[Array]:
    """The stored samples, a few rows at a time."""
    height = _BAND_BYTES // (raster.width * len(channels) * raster.bpc) or 1
    height = min(height, raster.part_height(len(channels)))
    for top in range(0, raster.height, height):
        rows = range(top, min(top + height, raster.height))
        band = np.empty((len(rows), raster.width, len(channels)), raster.dtype)
        raster.expand(kernels, rows, channels, band)
        yield band
