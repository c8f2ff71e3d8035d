"""The rules behind the options levels= and alpha="auto".

The automatic rules look at the whole image, even if only part of it is read, so that a crop gets
the same values as the full image.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from .. import kernels, threads
from ..arrays import Array, alpha_channel, full_scale
from ..errors import option
from ..formats.raster import Raster
from ..formats.sgi import ParsedSgi
from ..kernels.jobs import Faults, Levels
from ..options import ReadSettings
from .plan import check_work, select

_BAND_BYTES = 1 << 19  # enough for one row of four channels, at any width
_DARK_16_BITS = 1 << 13  # an eighth of the range
_NO_RANGE = Levels(0, 0)
_WHY_ALL = f"{option('levels', 'auto')} and {option('alpha', 'auto')} look at the whole image"


def header_levels(raster: Raster) -> Levels | None:
    """PIXMIN and PIXMAX, if they form a valid range that is narrower than the full range."""
    parsed, geometry = raster.parsed, raster.parsed.geometry
    if not isinstance(parsed, ParsedSgi) or geometry.colors != "samples":
        return None
    fields, full = parsed.fields(), full_scale(geometry.dtype)
    low, high = fields.pixmin, min(fields.pixmax, full)
    # A negative PIXMIN means that the writer took the samples as signed, so the range is useless.
    return Levels(low, high) if low >= 0 and 0 < high - low < full else None


def auto_levels(raster: Raster, settings: ReadSettings) -> Levels | None:
    """The range that levels="auto" stretches, or None if the image looks right as it is."""
    geometry = raster.parsed.geometry
    low, high = stated = header_levels(raster) or _NO_RANGE
    # netpbm leaves samples unscaled, and puts its maxval (such as 15 or 1023) in PIXMAX.
    is_maxval = low == 0 and high > 0 and (high + 1).bit_count() == 1
    if geometry.colors != "samples" or (geometry.bpc == 1 and not is_maxval):
        return None

    colors = [c for c in range(geometry.channels) if c != alpha_channel(geometry.channels)]
    darkest, brightest = full_scale(geometry.dtype), 0
    for band, _ in scan(raster, colors, settings):
        brightest = max(brightest, int(band.max()))
        darkest = min(darkest, int(band.min())) if low else 0
        if brightest > high and (geometry.bpc == 1 or brightest >= _DARK_16_BITS):
            return None
    if is_maxval and brightest <= high:
        return stated
    if not 0 < brightest < _DARK_16_BITS:
        return None
    return stated if low <= darkest and brightest <= high < _DARK_16_BITS else Levels(0, brightest)


def alpha_is_zero(raster: Raster, settings: ReadSettings) -> bool:
    alpha = alpha_channel(raster.parsed.geometry.channels)
    return bool(alpha and not any(band.any() for band, _ in scan(raster, [alpha], settings)))


def is_one_color(raster: Raster, settings: ReadSettings) -> bool:
    """Whether all pixels are equal. With zero alpha, such an image is meant to be invisible."""
    color = None
    channels = range(raster.parsed.geometry.channels)
    for band, _ in scan(raster, channels, settings):
        color = band[:, :1, :1].copy() if color is None else color
        if (band != color).any():
            return False
    return True


def scan(
    raster: Raster, channels: Sequence[int], settings: ReadSettings
) -> Iterator[tuple[Array, Faults]]:
    """Yields all stored samples of these channels, a few rows at a time, with the rows' faults."""
    geometry, expand = raster.parsed.geometry, kernels.load(settings.backend).expand
    rows, columns = range(geometry.height), range(geometry.width)
    row_size = geometry.width * geometry.bpc
    check_work(f"{raster.parsed.name}: {_WHY_ALL}", row_size * len(rows) * len(channels), settings)
    for band, part in threads.in_bands(len(rows), len(channels), row_size, _BAND_BYTES):
        selection = select(geometry, rows[band], columns, numbers := tuple(channels[part]))
        planes = np.empty((len(numbers), len(rows[band]), geometry.width), geometry.dtype)
        yield planes, expand(raster.job(selection, planes.transpose(1, 2, 0)))
