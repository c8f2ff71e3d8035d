"""The expand stage: fills the result, band by band where colour or threads need that."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import kernels, threads
from ..arrays import Array, alpha_channel, as_dtype, with_channel_axis
from ..findings import Finding, counted, damage, note
from ..formats.raster import Raster
from ..kernels.jobs import OPAQUE, Fault, Selection
from . import color, levels
from .faults import describe
from .plan import Plan, select

_BAND_SAMPLES = 1 << 16  # where numpy works on a band, so that its temporaries stay in cache
_NO_PALETTE = note(
    "screen",
    "the samples are colour indices, and are returned as they are. "
    "palette= gives their colours, and raw=True asks for the indices",
)


class _Band(NamedTuple):
    """What went wrong in one band."""

    faults: list[Fault]
    strays: int = 0  # pixels whose index is past the palette
    highest: int = 0  # of those indices


_Fill = Callable[[Selection, Array], _Band]


def expand(raster: Raster, plan: Plan, image: Array) -> list[Finding]:
    """Returns the damage that the rows showed, and what else deserves a warning."""
    if not plan.is_direct:
        return _expand_in_bands(raster, plan, image)
    [faults] = plan.backend.expand([raster.job(plan.selection, image, plan.settings.layout)])
    return describe(raster, faults) if faults else []


def _expand_in_bands(raster: Raster, plan: Plan, image: Array) -> list[Finding]:
    settings = plan.settings
    out = image.transpose(1, 2, 0) if settings.layout == "chw" else with_channel_axis(image)
    selection, fill, height = _filler(raster, plan)

    def fill_band(band: slice) -> _Band:
        return fill(selection._replace(rows=selection.rows[band]), out[band])

    bands = threads.divide(len(out) if plan.size else 0, height, plan.threads)
    results = threads.run(fill_band, bands, plan.threads)
    findings = describe(raster, [fault for band in results for fault in band.faults])
    if strays := sum(band.strays for band in results):
        message = (
            f"an index past the palette of {counted(len(_palette(raster, plan)), 'colour')} "
            f"in {counted(strays, 'pixel')}, up to {max(band.highest for band in results)}"
        )
        findings.append(damage("index-past-palette", message))
    if raster.heading.geometry.colors == "caller" and not plan.uses_palette and not settings.raw:
        findings.append(_NO_PALETTE)
    return findings


def _filler(raster: Raster, plan: Plan) -> tuple[Selection, _Fill, int]:
    """What to expand, the function that fills a band from it, and the most rows in a band."""
    geometry, settings, selection = raster.heading.geometry, plan.settings, plan.selection
    stored = partial(_fill_stored, raster, plan.backend)
    height = _BAND_SAMPLES // max(1, len(selection.columns) * len(plan.picks))
    if plan.uses_palette:
        palette = _palette(raster, plan)
        table = color.color_table(palette, geometry.dtype, plan)
        return selection, partial(_fill_mapped, raster, stored, table, len(palette)), height

    wants_alpha = settings.alpha == "auto" and levels.alpha_is_zero(raster, settings)
    if wants_alpha and not levels.is_one_color(raster, settings):
        alpha = alpha_channel(geometry.channels)
        picks = tuple(OPAQUE if pick == alpha else pick for pick in plan.picks)
        selection = select(geometry, selection.rows, selection.columns, picks)
    extremes = None
    if settings.levels == "header":
        extremes = levels.header_levels(raster)
    elif settings.levels == "auto":
        extremes = levels.auto_levels(raster, settings)
    if not extremes and not plan.to_grey:
        return selection, stored, len(selection.rows)
    stretch = color.stretch_table(*extremes, geometry.dtype) if extremes else None
    return selection, partial(_fill_adjusted, raster, stored, stretch, plan.to_grey), height


def _palette(raster: Raster, plan: Plan) -> Array:
    palette = plan.settings.palette if raster.palette is None else raster.palette
    assert isinstance(palette, np.ndarray)  # a path was read when the settings were made
    return palette


def _fill_stored(raster: Raster, backend: kernels.Kernels, band: Selection, out: Array) -> _Band:
    return _Band(backend.expand([raster.job(band, out)])[0])


def _fill_adjusted(
    raster: Raster, stored: _Fill, stretch: Array | None, to_grey: bool, band: Selection, out: Array
) -> _Band:
    """Samples that are stretched, or turned grey, or both. Alpha is never stretched."""
    geometry = raster.heading.geometry
    planes = np.empty((len(band.channels), *out.shape[:2]), geometry.dtype)
    result = stored(band, planes.transpose(1, 2, 0))
    if stretch is not None:
        is_color = np.frombuffer(band.fills, np.uint8) == 0
        planes[is_color] = stretch.take(planes[is_color])
    pixels = planes.transpose(1, 2, 0)
    out[...] = as_dtype(color.to_grey(pixels) if to_grey else pixels, out.dtype)
    return result


def _fill_mapped(
    raster: Raster, stored: _Fill, table: Array, known: int, band: Selection, out: Array
) -> _Band:
    indices = np.empty(out.shape[:2], raster.heading.geometry.dtype)
    faults, missing = stored(band, indices).faults, len(table) - 1
    if faults:  # any fill is some colour's index, so it takes two fills to tell what is missing
        again = np.empty_like(indices)
        stored(band._replace(fills=b"\xff"), again)
        indices = np.where(indices == again, indices.astype(np.intp), missing)
    out[...] = table.take(indices, axis=0)
    if int(indices.max()) < known:
        return _Band(faults)
    strays = indices[(indices >= known) & (indices != missing)]
    return _Band(faults, len(strays), int(strays.max(initial=0)))
