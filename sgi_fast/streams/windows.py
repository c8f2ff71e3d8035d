"""Reads the rows of a large file in bands that stay in cache, skipping what no row needs."""

import threading
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from ..arrays import Array, Buffer

# Which of the rows, their bytes, and their starts within those bytes.
Window: TypeAlias = tuple[slice, Buffer, Array]
# Reads one window, which is valid until the same thread fetches another.
Fetch: TypeAlias = Callable[[], Window]
ReadInto: TypeAlias = Callable[[int, memoryview], int]

_BAND_BYTES = 3 << 19  # smaller ones spend more time in Python than they save in the cache
_READ_COST = 8 << 10  # a system call takes about as long as copying this many bytes
_LEAD = 64  # bytes before the first row, since a start of 0 means "no data"


class _PerThread(threading.local):
    def __init__(self, size: int) -> None:
        self.buffer = np.empty(size, np.uint8).data


def plane_windows(read_into: ReadInto, planes: range, rows: range, span: int) -> list[Fetch]:
    """Adjacent verbatim rows of every plane, which need no plan. `planes` holds their offsets."""
    height = min(len(rows), _BAND_BYTES // (len(planes) * span) or 1)
    own = _PerThread(_LEAD + len(planes) * height * span)

    def fetch(top: int) -> Window:
        band, buffer = rows[top : top + height], own.buffer
        skipped, size, end = min(band[0], band[-1]) * span, len(band) * span, _LEAD
        for plane in planes:
            end += read_into(plane + skipped, buffer[end : end + size])
        starts = np.arange(_LEAD, _LEAD + len(planes) * size, span, dtype=np.int64)
        return slice(top, top + height), buffer[:end], starts.reshape(-1, len(band)).T[:: rows.step]

    return [partial(fetch, top) for top in range(0, len(rows), height)]


def planned_windows(
    read_into: ReadInto, size: int, starts: Array, span: int, all_rows: int
) -> list[Fetch]:
    """`starts` is (rows, channels). A row may need `span` bytes: its length is not trusted."""
    expected = starts.size * min(span, size // all_rows + 1)
    plan = _Plan(starts, span, size, -(-len(starts) // -(-expected // _BAND_BYTES)))
    if len(plan.reads) > 1 and plan.cost > 3 * expected:
        # Rows in random order, or widely shared, would be read over and over.
        whole = _Plan(starts, span, size, len(starts))
        plan = whole if 2 * whole.cost < plan.cost else plan
    own = _PerThread(plan.buffer_size)

    def fetch(band: int) -> Window:
        buffer, end = own.buffer, _LEAD
        for offset, length in plan.reads[band]:
            count = read_into(offset, buffer[end : end + length])
            end += count
            if count < length:  # the file has shrunk, and the kernel will find these rows cut
                break
        rows = slice(band * plan.height, (band + 1) * plan.height)
        return rows, buffer[:end], plan.starts[rows]

    return [partial(fetch, band) for band in range(len(plan.reads))]


class _Plan:
    """The reads for each band of `height` rows, in the file's order, with near ones merged."""

    def __init__(self, starts: Array, span: int, size: int, height: int) -> None:
        self.height = height
        self.reads: list[list[tuple[int, int]]] = [[] for _ in range(0, len(starts), height)]
        # Keys sort by band and then by offset, with a gap between bands that no read bridges.
        pitch = size + span + _READ_COST + 1
        offsets = starts.T.astype(np.int64)
        keys = offsets + np.arange(len(starts), dtype=np.int64) // height * pitch
        inside = (
            None if offsets.min() > 0 and offsets.max() < size else (offsets > 0) & (offsets < size)
        )
        wanted = np.sort(keys if inside is None else keys[inside], axis=None)
        self.cost, self.buffer_size, self.starts = 0, _LEAD, starts
        if not len(wanted):
            return

        [breaks] = (wanted[1:] - wanted[:-1] > span + _READ_COST).nonzero()
        firsts = [int(wanted[0]), *wanted[breaks + 1].tolist()]
        lasts = [*wanted[breaks].tolist(), int(wanted[-1])]
        shifts = []
        end = _LEAD
        for first, last in zip(firsts, lasts, strict=True):
            band, offset = divmod(first, pitch)
            length = min(last - first + span, size - offset)
            if not self.reads[band]:
                end = _LEAD
            self.reads[band].append((offset, length))
            shifts.append(end - first)
            end += length
            self.cost += length + _READ_COST
            self.buffer_size = max(self.buffer_size, end)
        keys += np.array(shifts).take(np.array(firsts[1:], np.int64).searchsorted(keys, "right"))
        if inside is not None:  # a start outside the file must stay outside the window
            keys = np.where(inside, keys, np.where(offsets > 0, self.buffer_size, offsets))
        self.starts = keys.T
