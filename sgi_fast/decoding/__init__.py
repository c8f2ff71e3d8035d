"""The expand stage: has a kernel fill the result, and turns the kernel's faults into findings."""

import numpy as np

from .. import kernels, threads
from ..arrays import RESULT_DTYPES, UINT8, Array, DType, alpha_channel, as_dtype, full_scale, luma
from ..errors import SgiError, option
from ..findings import Finding, counted, damage, judge, note
from ..formats.raster import Raster
from ..formats.sgi import DITHERED
from ..kernels.jobs import (
    CHECK_FIRST_BYTES,
    OPAQUE,
    Fault,
    Faults,
    Palette,
    RowState,
    Selection,
    Strays,
)
from . import levels
from .plan import NEEDS_PALETTE, Plan, Recipes, select, teach

_NO_PALETTE = note("screen", NEEDS_PALETTE)
_BLACKS = np.zeros((2, 3), UINT8)
_UNWRITTEN = 0xFFFFFFFF  # the length that SGI's library leaves for a row that was never written


class MisfitError(SgiError):
    """The image does not have the shape or dtype of the array that it should fill."""


def expand(
    raster: Raster, plan: Plan, out: Array | None = None, recipes: Recipes | None = None
) -> tuple[Array, list[Finding]]:
    """Returns the image, with all its damage and whatever else deserves a warning."""
    name, settings, selection = raster.parsed.name, plan.settings, plan.selection
    contents = getattr(raster.source, "contents", None)
    if recipes and contents and out is None and not raster.damage:
        # For a small image in memory, following a recipe is quicker than describing the job again.
        data = memoryview(contents)[: None if raster.tables else raster.end]
        known = plan.backend.read(data, False, recipes, None, settings.rows, settings.columns)
        if known is not None:
            return known, []
    # Damage that is known already is refused before any memory is taken.
    if raster.damage:
        judge(name, raster.damage, settings.errors)
    if plan.size > CHECK_FIRST_BYTES:
        judge(name, past_the_end(raster, selection.rows, max(selection.channels)), settings.errors)
    if out is None:
        out = plan.backend.empty(plan.shape, plan.dtype)
    else:
        check_out(name, plan.shape, plan.dtype, out)

    found = [*raster.damage, _NO_PALETTE] if plan.lacks_palette else raster.damage
    if not plan.size:
        return out, found
    if not plan.is_complete:
        selection = _completed(raster, plan)
    job = raster.job(selection, out.transpose(1, 2, 0) if settings.layout == "chw" else out)
    if settings.threads == 1 or (count := threads.worthwhile(settings.threads, plan.size)) == 1:
        faults = plan.backend.expand(job)
    else:  # Each thread takes the next rows that are free, and reports the faults of its own.
        turns, faults = plan.backend.Turns(), []
        threads.run(lambda _: faults.extend(plan.backend.expand(job, turns)), range(count), count)
    if faults:
        described = describe(raster, faults, selection.palette)
        return out, found + [each for each in described if each.severity == "damage"]
    if recipes and not found:
        teach(recipes, raster.parsed, plan, selection, out)
    return out, found


def check_out(name: str, shape: tuple[int, ...], dtype: DType, out: Array) -> None:
    if out.shape != shape or out.dtype != dtype:
        problem = (
            f"{name}: the image has shape {shape} and dtype {dtype}, "
            f"but the array to fill has shape {out.shape} and dtype {out.dtype}."
        )
        if out.shape == shape and out.dtype in RESULT_DTYPES:
            problem = f"{problem} {option('dtype', out.dtype.name)} converts it."
        raise MisfitError(problem)
    if not out.flags.writeable:
        raise SgiError(f"{name}: the array to fill is read-only.")


def _completed(raster: Raster, plan: Plan) -> Selection:
    """The plan's selection, with the palette or the levels that the file calls for."""
    geometry, settings, selection = raster.parsed.geometry, plan.settings, plan.selection
    if plan.uses_palette:
        return Selection(*selection[:-1], _palette(raster, plan))  # _replace takes twice as long.
    wants_alpha = settings.alpha == "auto" and levels.alpha_is_zero(raster, settings)
    if wants_alpha and not levels.is_one_color(raster, settings):
        alpha = alpha_channel(geometry.channels)
        picks = tuple(OPAQUE if pick == alpha else pick for pick in plan.picks)
        selection = select(geometry, selection.rows, selection.columns, picks, plan.to_grey)
    if settings.levels == "keep":
        return selection
    is_auto = settings.levels == "auto"
    stretched = levels.auto_levels(raster, settings) if is_auto else levels.header_levels(raster)
    return selection._replace(levels=stretched) if stretched else selection


def _palette(raster: Raster, plan: Plan) -> Palette:
    """A table of the result's pixel for each index, with all other options already applied."""
    colors = plan.settings.palette if raster.palette is None else raster.palette
    assert colors is not None
    # The high byte of a 16-bit DITHERED sample has no meaning.
    mask = 255 if colors is DITHERED else full_scale(raster.parsed.geometry.dtype)
    pixels = np.concatenate([colors[: mask + 1], _BLACKS])
    if plan.picks != (0, 1, 2):  # OPAQUE picks the last column.
        pixels = np.insert(pixels, 3, 255, axis=1)[:, plan.picks]
    pixels = as_dtype(luma(pixels) if plan.to_grey else pixels, plan.dtype)
    return Palette(np.ascontiguousarray(pixels), mask)


def describe(raster: Raster, faults: Faults, palette: Palette | None = None) -> list[Finding]:
    """Gives one finding for each kind of bad row. It names the first such row, and counts them."""
    size, width = raster.source.size, raster.parsed.geometry.width
    bad_rows, findings = sorted(each for each in faults if isinstance(each, Fault)), []
    for state in sorted({fault.state for fault in bad_rows}, reverse=True):
        alike = [fault for fault in bad_rows if fault.state == state]
        _, channel, row, _ = alike[0]
        place = f"row {row} of channel {channel}"
        more = sum(fault.rows for fault in alike) - 1
        likewise = f" (likewise {counted(more, 'more row')})" if more else ""
        if state == RowState.CUT:
            start = raster.start(channel, row)
            code, text = "truncated", f"starts at byte {start}, but the file ends at byte {size}"
        elif state == RowState.SHORT:
            code, text = "row-short", f"is short: it ends before {width} samples"
        elif state == RowState.LONG:
            code, text = "row-overlong", f"is overlong: it passes {width} samples"
        elif _has_lost_rows(raster):
            code, text = "row-missing", "has no data: its offset is 0"
        else:
            findings.append(note("row-unwritten", f"{place} was left unwritten{likewise}"))
            continue
        findings.append(damage(code, f"{place} {text}{likewise}"))
    if palette and (strays := [each for each in faults if isinstance(each, Strays)]):
        pixels, highest = sum(each.pixels for each in strays), max(each.highest for each in strays)
        text = (
            f"an index past the palette of {counted(len(palette.pixels) - 2, 'colour')} in "
            f"{counted(pixels, 'pixel')}, up to {highest}"
        )
        findings.append(damage("index-past-palette", text))
    return findings


def _has_lost_rows(raster: Raster) -> bool:
    """A writer can store no data on purpose: for a whole alpha channel, or for a row it marks."""
    starts, lengths = raster.entries()
    is_lost = (starts == 0) & (lengths != _UNWRITTEN)
    if (alpha := alpha_channel(len(starts))) and not starts[alpha].any():
        is_lost[alpha] = False
    return bool(is_lost.any())


def cuts_in(raster: Raster) -> list[Finding]:
    """The damage that shows without expanding the whole image."""
    _, height, channels, *_ = raster.parsed.geometry
    return raster.damage or past_the_end(raster, range(height), channels - 1)


def past_the_end(raster: Raster, rows: range, channel: int) -> list[Finding]:
    """Finds a cut without expanding the image. Writers store one of these two rows last."""
    geometry, ends = raster.parsed.geometry, rows[:: len(rows) - 1 or 1]
    job = raster.job(select(geometry, ends, range(1), (channel,)), np.empty((len(ends), 1), UINT8))
    found = describe(raster, kernels.load(None).expand(job))
    return [finding for finding in found if finding.code == "truncated"]
