"""The rules behind levels= and alpha="auto". Each looks at the whole image, whatever is read."""

from collections.abc import Iterator, Sequence

import numpy as np

from .. import kernels, threads
from ..arrays import Array, alpha_channel, full_scale
from ..formats.raster import Raster
from ..headers import SgiHeader
from ..kernels.jobs import Fault
from ..options import ReadSettings
from .plan import check_work, select

_BAND_BYTES = 1 << 19  # at least one row of four channels, at any width
_DARK_16_BITS = 1 << 13  # an eighth of the range


def header_levels(raster: Raster) -> tuple[int, int] | None:
    """PIXMIN and PIXMAX, if they are a range of the samples and less than the full one."""
    header, geometry = raster.heading.header(), raster.heading.geometry
    # A negative PIXMIN comes from a writer's signed shorts, and says nothing of unsigned samples.
    if not isinstance(header, SgiHeader) or geometry.colors != "samples" or header.pixmin < 0:
        return None
    full = full_scale(geometry.dtype)
    low, high = header.pixmin, min(header.pixmax, full)
    return (low, high) if 0 < high - low < full else None


def auto_levels(raster: Raster, settings: ReadSettings) -> tuple[int, int] | None:
    """The range to stretch, if the file needs it."""
    geometry = raster.heading.geometry
    low, high = stated = header_levels(raster) or (0, 0)
    # netpbm writes its maxval, one less than a power of two, over unscaled samples.
    is_maxval = low == 0 and high > 0 and (high + 1).bit_count() == 1
    if geometry.colors != "samples" or (geometry.bpc == 1 and not is_maxval):
        return None

    colors = [c for c in range(geometry.channels) if c != alpha_channel(geometry.channels)]
    darkest, brightest = full_scale(geometry.dtype), 0
    for band, _ in scan(raster, colors, settings, 'levels="auto"'):
        darkest, brightest = min(darkest, int(band.min())), max(brightest, int(band.max()))
        if brightest > high and (geometry.bpc == 1 or brightest >= _DARK_16_BITS):
            return None
    if is_maxval and brightest <= high:
        return stated
    if not 0 < brightest < _DARK_16_BITS:
        return None
    return stated if low <= darkest and brightest <= high < _DARK_16_BITS else (0, brightest)


def alpha_is_zero(raster: Raster, settings: ReadSettings) -> bool:
    alpha = alpha_channel(raster.heading.geometry.channels)
    if alpha is None:
        return False
    return not any(band.any() for band, _ in scan(raster, [alpha], settings, 'alpha="auto"'))


def is_one_color(raster: Raster, settings: ReadSettings) -> bool:
    """Under all-zero alpha, one flat colour is a placeholder, and anything else a picture."""
    color = None
    channels = range(raster.heading.geometry.channels)
    for band, _ in scan(raster, channels, settings, 'alpha="auto"'):
        color = band[:, :1, :1].copy() if color is None else color
        if (band != color).any():
            return False
    return True


def scan(
    raster: Raster, channels: Sequence[int], settings: ReadSettings, purpose: str
) -> Iterator[tuple[Array, list[Fault]]]:
    """Every stored sample of the channels, as planes of a few rows, with their faults."""
    geometry, expand = raster.heading.geometry, kernels.load(settings.backend).expand
    rows, columns = range(geometry.height), range(geometry.width)
    row_size = geometry.width * geometry.bpc
    work = row_size * len(rows) * len(channels)
    check_work(work, settings, f"{raster.source.name}: {purpose} looks at the whole image")
    for part in threads.divide(len(channels), max(4, _BAND_BYTES // (row_size * len(rows)))):
        numbers = tuple(channels[part])
        for band in threads.divide(len(rows), _BAND_BYTES // (row_size * len(numbers))):
            planes = np.empty((len(numbers), len(rows[band]), geometry.width), geometry.dtype)
            selection = select(geometry, rows[band], columns, numbers)
            [faults] = expand([raster.job(selection, planes, "chw")])
            yield planes, faults
