"""From stored rows to pixels."""

import io
import itertools
from collections.abc import Iterator

import numpy as np

from ...arrays import Array, Bytes, as_dtype, full_scale, luma
from ..jobs import (
    Descriptor,
    Fault,
    Faults,
    Geometry,
    Job,
    KernelData,
    Levels,
    RowState,
    Strays,
    entries_of,
)
from .walking import walk_row

Turns = itertools.count  # the rows that threads have taken of a job that they share


def expand(job: Job, turns: Iterator[int] | None = None, /) -> Faults:
    """Fills the job's array, which is (H, W[, C]) of any strides, and returns the faults.

    Samples that a row lacks are its channel's fill, or with a palette black. A channel asked for
    twice counts once.

    Calls that are given the same `turns` share one job. Each takes the next rows that none has
    taken, so they end together, and it returns the faults of its own rows.
    """
    turns = turns or Turns()
    data, tables, first_byte, geometry, selection, out = job
    out, palette = np.atleast_3d(out), selection.palette
    stored = np.dtype(f"{'>' if geometry.big_endian else '<'}u{geometry.bpc}")
    columns = np.array(selection.columns)
    pixels = np.empty((len(columns), len(selection.channels)), geometry.dtype)
    bad_rows: dict[RowState, set[tuple[int, int]]] = {}
    strays = Strays(0, 0)
    while (y := next(turns)) < len(selection.rows):
        row = selection.rows[y]
        for c, channel in enumerate(selection.channels):
            samples, state = bytearray(), RowState.WHOLE
            if channel >= 0:
                index = channel * geometry.height + row
                samples, state = _stored_row(data, tables, first_byte, geometry, index)
            if state != RowState.WHOLE:
                bad_rows.setdefault(state, set()).add((channel, row))
            filled = samples.ljust(geometry.width * geometry.bpc, selection.fills[c : c + 1])
            pixels[:, c] = np.frombuffer(filled, stored)[columns]
            if selection.levels and not selection.fills[c]:
                pixels[:, c] = _stretched(pixels[:, c], selection.levels)
        if palette is None:
            out[y] = as_dtype(luma(pixels) if selection.to_grey else pixels, out.dtype)
            continue
        known, indices = len(palette.pixels) - 2, pixels[:, 0].astype(np.intp) & palette.mask
        is_present = columns < len(samples) // geometry.bpc
        out[y] = palette.pixels[np.where(is_present, np.minimum(indices, known), known)]
        past = indices[is_present & (indices >= known)]
        strays = Strays(strays.pixels + len(past), int(past.max(initial=strays.highest)))
    faults = [Fault(state, *min(rows), len(rows)) for state, rows in sorted(bad_rows.items())]
    return [*faults, strays] if strays.pixels else [*faults]


def _stretched(samples: Array, levels: Levels) -> Array:
    """Halves round up, and what lies outside the levels is clipped."""
    span = levels.high - levels.low
    above_low = np.clip(samples.astype(np.int64) - levels.low, 0, span)
    stretched: Array = (full_scale(samples.dtype) * above_low + span // 2) // span
    return stretched


def _stored_row(
    data: KernelData, tables: Bytes, first_byte: int, geometry: Geometry, index: int
) -> tuple[bytearray, RowState]:
    """The samples of the row that has this place in the tables."""
    bpc, big_endian, size = geometry.bpc, geometry.big_endian, geometry.width * geometry.bpc
    if not tables:
        samples = bytearray(_fetch(data, first_byte + index * size, size))
        del samples[len(samples) // bpc * bpc :]
        return samples, RowState.WHOLE if len(samples) == size else RowState.CUT

    start, length = entries_of(tables, big_endian)[:, index].tolist()
    if start == 0:
        return bytearray(), RowState.NO_DATA
    # Many writers get the lengths wrong, so a length only says how much to read first.
    for wanted in (min(length, geometry.span), geometry.span):
        packets = io.BytesIO(_fetch(data, start, wanted))
        samples, state, _ = walk_row(packets.read, geometry.width, bpc, big_endian)
        if state != RowState.CUT:
            break
    return samples, state


def _fetch(data: KernelData, offset: int, size: int) -> Bytes:
    """The native kernels fetch a band of rows at a time, into a window that stays in cache."""
    if isinstance(data, Descriptor):
        data = data.fill
    if callable(data):
        window = memoryview(bytearray(size))
        return window[: data(offset, window)]
    return data[offset : offset + size]
