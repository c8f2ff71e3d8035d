"""Turns the faults that the kernels report into findings with readable messages."""

from collections.abc import Sequence

import numpy as np

from ..findings import Finding, counted, damage
from ..formats.raster import Raster
from ..kernels.jobs import Fault, Faults, RowState, Strays


def describe(raster: Raster, faults: Faults) -> list[Finding]:
    """Gives one finding for each kind of bad row. It names the first such row, and counts them."""
    size, width = raster.data.size, raster.stored.geometry.width
    bad_rows = [fault for fault in faults if isinstance(fault, Fault)]
    findings = []
    for state in sorted({fault.state for fault in bad_rows}, reverse=True):
        alike = [fault for fault in bad_rows if fault.state == state]
        channel, row = min((fault.channel, fault.row) for fault in alike)
        place = f"row {row} of channel {channel}"
        if state == RowState.CUT:
            start = raster.start(channel, row)
            unfinished = " and is unfinished" if start < size else ""
            code = "truncated"
            text = f"{place} starts at byte {start}{unfinished}, but the file has {size}"
        elif state == RowState.NO_DATA:
            code, text = "row-missing", f"{place} has no data: its offset is 0"
        elif state == RowState.SHORT:
            code, text = "row-short", f"{place} is short: it ends before {width} samples"
        else:
            code, text = "row-overlong", f"{place} is overlong: it passes {width} samples"
        if more := sum(fault.rows for fault in alike) - 1:
            text += f" (likewise {counted(more, 'more row')})"
        findings.append(damage(code, text))
    return findings


def past_the_palette(faults: Faults, colors: int) -> list[Finding]:
    strays = [fault for fault in faults if isinstance(fault, Strays)]
    if not strays:
        return []
    pixels, highest = sum(each.pixels for each in strays), max(each.highest for each in strays)
    place = f"in {counted(pixels, 'pixel')}, up to {highest}"
    text = f"an index past the palette of {counted(colors, 'colour')} {place}"
    return [damage("index-past-palette", text)]


def past_the_end(raster: Raster, rows: range, channels: Sequence[int]) -> list[Finding]:
    """Reports truncation if the file ends before the furthest of these rows. Reads no row."""
    numbers = [channel for channel in channels if channel >= 0]
    if not rows or not numbers:
        return []
    if raster.tables:
        starts = raster.entries()[0][:, rows.start :: rows.step][numbers, : len(rows)]
        c, y = np.unravel_index(starts.argmax(), starts.shape)
        channel, row, least = numbers[c], rows[y], 1
    else:
        channel, row, least = max(numbers), max(rows[0], rows[-1]), raster.stored.geometry.span
    if raster.start(channel, row) + least <= raster.data.size:
        return []
    return describe(raster, [Fault(RowState.CUT, channel, row, 1)])
