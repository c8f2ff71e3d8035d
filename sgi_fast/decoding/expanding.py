"""The expand stage: completes the plan from the file, and has the kernel fill the result."""

import numpy as np

from ..arrays import UINT8, Array, alpha_channel, as_dtype, full_scale, luma
from ..errors import Message, Option
from ..findings import Finding, note
from ..formats.raster import Raster
from ..formats.sgi.palette import DITHERED
from ..kernels.jobs import OPAQUE, Faults, Palette, Selection
from ..system import threads
from . import faults, levels
from .plan import Plan, select

_NO_PALETTE = note(
    "screen",
    Message(
        "the samples are colour indices, and are returned as they are. ",
        Option("palette"),
        " gives their colours, and ",
        Option("raw", True),
        " asks for the indices",
    ),
)
_BLACKS = np.zeros((2, 3), UINT8)


def expand(raster: Raster, plan: Plan, image: Array) -> list[Finding]:
    """Returns the damage that the rows showed, and what else deserves a warning."""
    if not plan.size:
        return _findings(raster, plan, [])
    pixels = image.transpose(1, 2, 0) if plan.is_planar else image
    selection = plan.selection if plan.is_complete else selection_for(raster, plan)
    job, backend, wanted = raster.job(selection, pixels), plan.backend, plan.settings.threads
    if wanted == 1 or (count := threads.worthwhile(wanted, plan.size)) == 1:
        found = backend.expand(job)
    else:  # Each thread takes the next rows that are free, and reports the faults of its own.
        turns = backend.Turns()
        shares = threads.run(lambda _: backend.expand(job, turns), range(count), count)
        found = [fault for share in shares for fault in share]
    return _findings(raster, plan, found) if found or not plan.is_complete else []


def _findings(raster: Raster, plan: Plan, found: Faults) -> list[Finding]:
    described = faults.describe(raster, found) if found else []
    if found and plan.uses_palette:
        described += faults.past_the_palette(found, len(_colors(raster, plan)))
    wants_colors = not plan.is_complete and not plan.uses_palette and not plan.settings.raw
    if wants_colors and raster.stored.geometry.colors == "caller":
        described.append(_NO_PALETTE)
    return described


def selection_for(raster: Raster, plan: Plan) -> Selection:
    """The plan's selection, completed with the palette or the levels that the file calls for."""
    if plan.is_complete:
        return plan.selection
    geometry, settings, selection = raster.stored.geometry, plan.settings, plan.selection
    if plan.uses_palette:
        return Selection(*selection[:-1], _palette(raster, plan))  # _replace takes twice as long.
    wants_alpha = settings.alpha == "auto" and levels.alpha_is_zero(raster, settings)
    if wants_alpha and not levels.is_one_color(raster, settings):
        alpha = alpha_channel(geometry.channels)
        picks = tuple(OPAQUE if pick == alpha else pick for pick in plan.picks)
        opaque = select(geometry, selection.rows, selection.columns, picks)
        selection = opaque._replace(to_grey=plan.to_grey)
    if settings.levels == "keep":
        return selection
    is_auto = settings.levels == "auto"
    stretched = levels.auto_levels(raster, settings) if is_auto else levels.header_levels(raster)
    return selection._replace(levels=stretched) if stretched else selection


def _colors(raster: Raster, plan: Plan) -> Array:
    colors = plan.settings.palette if raster.palette is None else raster.palette
    assert isinstance(colors, np.ndarray)  # `read_settings` has read any palette file.
    return colors


def _palette(raster: Raster, plan: Plan) -> Palette:
    """A table of the result's pixel for each index, with all other options already applied."""
    colors = _colors(raster, plan)
    # The high byte of a 16-bit DITHERED sample has no meaning.
    mask = 255 if colors is DITHERED else full_scale(raster.stored.geometry.dtype)
    pixels = np.concatenate([colors[: mask + 1], _BLACKS])
    if plan.picks != (0, 1, 2):
        picked = np.empty((len(pixels), len(plan.picks)), UINT8)
        for place, pick in enumerate(plan.picks):
            picked[:, place] = 255 if pick == OPAQUE else pixels[:, pick]
        pixels = picked
    pixels = as_dtype(luma(pixels) if plan.to_grey else pixels, plan.dtype)
    return Palette(np.ascontiguousarray(pixels), mask)
