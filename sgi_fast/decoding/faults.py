"""Puts the kernels' faults into words."""

from collections.abc import Sequence

import numpy as np

from ..findings import Finding, counted, damage
from ..formats.raster import Raster
from ..kernels.jobs import Fault, RowState


def describe(raster: Raster, faults: Sequence[Fault]) -> list[Finding]:
    """One finding for each bad state among the rows."""
    size, width = raster.source.size, raster.heading.geometry.width
    findings = []
    for state in sorted({fault[0] for fault in faults}, reverse=True):
        alike = [fault for fault in faults if fault[0] == state]
        _, channel, row, _ = min(alike)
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
        if more := sum(count for _, _, _, count in alike) - 1:
            text += f" (likewise {counted(more, 'more row')})"
        findings.append(damage(code, text))
    return findings


def past_the_end(raster: Raster, rows: range, channels: Sequence[int]) -> list[Finding]:
    """Whether the furthest of these rows is cut, going by its start alone."""
    numbers = [channel for channel in channels if channel >= 0]
    if not rows or not numbers:
        return []
    if raster.tables:
        starts = raster.entries()[0][:, rows.start :: rows.step][numbers, : len(rows)]
        c, y = np.unravel_index(starts.argmax(), starts.shape)
        channel, row, least = numbers[c], rows[y], 1
    else:
        channel, row, least = max(numbers), max(rows[0], rows[-1]), raster.heading.geometry.span
    if raster.start(channel, row) + least <= raster.source.size:
        return []
    return describe(raster, [(RowState.CUT, channel, row, 1)])
