"""From the reading options to a recipe: which channels to expand, and what to make of them.

The options apply in this order: palette, levels, alpha, channels, mode, dtype.
"""

from typing import Any

import numpy as np

from . import guesses, pixels
from .arrays import UINT8, Array, alpha_channel
from .errors import SgiError
from .findings import Finding, counted, damage
from .kernels import Kernels
from .options import ReadSettings
from .raster import OPAQUE, Raster, RowFault


class Recipe:
    """Samples that the kernel puts straight into the result, in any order and any dtype."""

    direct = True
    workers = 1  # inside one call of `fill`

    def __init__(self, raster: Raster, kernels: Kernels, picks: list[int] | None) -> None:
        self.raster, self.kernels, self.picks = raster, kernels, picks

    def fill(self, rows: range, out: Array) -> list[RowFault]:
        return self.raster.expand(self.kernels, rows, self.picks, out, workers=self.workers)

    def findings(self) -> list[Finding]:
        return []


class Adjusted(Recipe):
    """Samples that are stretched or turned grey on the way, a band at a time."""

    direct = False
    picks: list[int]

    def __init__(
        self,
        raster: Raster,
        kernels: Kernels,
        picks: list[int],
        levels: tuple[int, int] | None,
        grey: bool,
    ) -> None:
        super().__init__(raster, kernels, picks)
        self.grey = grey
        self.stretch = pixels.stretch_table(*levels, raster.dtype) if levels else None

    def fill(self, rows: range, out: Array) -> list[RowFault]:
        raster = self.raster
        planes = np.empty((len(self.picks), len(rows), raster.width), raster.dtype)
        band = planes.transpose(1, 2, 0)
        faults = raster.expand(self.kernels, rows, self.picks, band)
        if self.stretch is not None:
            for plane, channel in zip(planes, self.picks, strict=True):
                if channel not in (OPAQUE, alpha_channel(raster.channels)):
                    plane[...] = self.stretch.take(plane)
        out[...] = pixels.as_dtype(pixels.to_grey(band) if self.grey else band, out.dtype)
        return faults


class Mapped(Recipe):
    """Indices. Every other option is applied to the palette, once."""

    direct = False

    def __init__(
        self,
        raster: Raster,
        kernels: Kernels,
        palette: Array,
        picks: list[int],
        grey: bool,
        dtype: np.dtype[Any],
    ) -> None:
        super().__init__(raster, kernels, None)
        # Black for indices past the palette, and one entry more for missing samples.
        colors = np.zeros((pixels.full_scale(raster.dtype) + 2, 4), UINT8)
        self.known = min(len(palette), len(colors) - 1)
        colors[: self.known, :3] = palette[: self.known]
        colors[:, OPAQUE] = 255
        colors = pixels.to_grey(colors[:, picks]) if grey else colors[:, picks]
        self.colors = np.ascontiguousarray(pixels.as_dtype(colors, dtype))
        self.strays: list[tuple[int, int]] = []  # for each band: how many, and the highest

    def fill(self, rows: range, out: Array) -> list[RowFault]:
        raster, missing = self.raster, len(self.colors) - 1
        indices = np.empty((len(rows), raster.width), raster.dtype)
        faults = raster.expand(self.kernels, rows, None, indices)
        if faults:  # any fill is some colour's index, so two fills tell what is missing
            again = np.empty_like(indices)
            raster.expand(self.kernels, rows, None, again, fills=b"\xff")
            indices = np.where(indices == again, indices.astype(np.int32), missing)
        if indices.max() >= self.known:
            strays = indices[(indices >= self.known) & (indices != missing)]
            self.strays += [(len(strays), int(strays.max()))] if len(strays) else []
        out[...] = self.colors.take(indices, axis=0)
        return faults

    def findings(self) -> list[Finding]:
        if not self.strays:
            return []
        counts, highest = zip(*self.strays, strict=True)
        message = (
            f"an index past the palette of {counted(self.known, 'colour')} "
            f"in {counted(sum(counts), 'pixel')}, up to {max(highest)}"
        )
        return [damage("index-past-palette", message)]


def pick_channels(name: str, count: int, settings: ReadSettings) -> tuple[list[int], bool]:
    """The channels to take, and whether the first three of them then become one of luma."""
    picks = list(range(count))
    if settings.channels is not None:
        if absent := [number for number in settings.channels if not -count <= number < count]:
            raise SgiError(
                f"{name}: channels= asks for channel {absent[0]}, "
                f"but the image has {counted(count, 'channel')}."
            )
        picks = [number % count for number in settings.channels]
    if settings.mode is None:
        return picks, False
    colors, alpha = (picks[:1], picks[1:]) if len(picks) < 3 else (picks[:3], picks[3:4])
    if settings.mode.startswith("RGB") and len(colors) == 1:
        colors *= 3
    grey = settings.mode.startswith("L") and len(colors) == 3
    return colors + (alpha or [OPAQUE]) * settings.mode.endswith("A"), grey


def for_samples(
    raster: Raster, kernels: Kernels, picks: list[int] | None, grey: bool, settings: ReadSettings
) -> Recipe:
    levels = None
    if settings.levels == "header":
        levels = guesses.header_levels(raster)
    elif settings.levels == "auto":
        levels = guesses.auto_levels(raster, kernels)
    if (
        settings.alpha == "auto"
        and guesses.alpha_is_zero(raster, kernels)
        and not guesses.is_one_color(raster, kernels)
    ):
        alpha = alpha_channel(raster.channels)
        picks = [OPAQUE if pick == alpha else pick for pick in picks or range(raster.channels)]
    if levels or grey:
        return Adjusted(raster, kernels, picks or list(range(raster.channels)), levels, grey)
    return Recipe(raster, kernels, picks)
