"""Reads the rows of a large file in bands that stay in cache, skipping what no row needs."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from ..arrays import Array, Buffer

# Which of the rows (None is all), their bytes, and their starts within those bytes.
Window: TypeAlias = tuple[slice | None, Buffer, Array]

_BAND_BYTES = 384 << 10
_READ_COST = 8 << 10  # a system call takes about as long as copying this many bytes
_LEAD = 64  # bytes before the first row, since a start of 0 means "no data"


def read_windows(
    read_into: Callable[[int, memoryview], int], size: int, starts: Array, span: int
) -> Iterator[Window]:
    """`starts` is (rows, channels). A row may need `span` bytes: its length is not to be trusted.

    The windows share one buffer, so each is valid until the next is taken.
    """
    plan = _Plan(starts, span, size, len(starts))
    if plan.cost > 2 * _BAND_BYTES:
        banded = _Plan(starts, span, size, max(1, len(starts) * _BAND_BYTES // plan.cost))
        # Rows in random order, or widely shared, would be read over and over.
        if banded.cost < 2 * plan.cost or plan.cost > 256 * _BAND_BYTES:
            plan = banded

    buffer = np.empty(plan.buffer_size, np.uint8).data
    for band, reads in enumerate(plan.reads):
        end = _LEAD
        for offset, length in reads:
            count = read_into(offset, buffer[end : end + length])
            end += count
            if count < length:  # the file has shrunk, and the kernel will find these rows cut
                break
        rows = slice(band * plan.height, (band + 1) * plan.height)
        yield rows, buffer[:end], plan.starts[rows]


class _Plan:
    """The reads for each band of `height` rows, in the file's order, with near ones merged."""

    def __init__(self, starts: Array, span: int, size: int, height: int) -> None:
        self.height = height
        self.reads: list[list[tuple[int, int]]] = [[] for _ in range(0, len(starts), height)]
        # Keys sort by band and then by offset, with a gap between bands that no read bridges.
        pitch = size + span + _READ_COST + 1
        keys = starts + (np.arange(len(starts), dtype=np.int64) // height * pitch)[:, None]
        inside = (starts > 0) & (starts < size)
        wanted = np.sort(keys[inside])
        self.cost, self.buffer_size, self.starts = 0, _LEAD, starts
        if not len(wanted):
            return

        breaks = np.flatnonzero(wanted[1:] - wanted[:-1] > span + _READ_COST)
        firsts = np.concatenate((wanted[:1], wanted[breaks + 1]))
        lasts = np.concatenate((wanted[breaks], wanted[-1:]))
        shifts = []
        end = _LEAD
        for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True):
            band, offset = divmod(first, pitch)
            length = min(last - first + span, size - offset)
            if not self.reads[band]:
                end = _LEAD
            self.reads[band].append((offset, length))
            shifts.append(end - first)
            end += length
            self.cost += length + _READ_COST
            self.buffer_size = max(self.buffer_size, end)
        moved = keys + np.array(shifts)[np.searchsorted(firsts, keys, "right") - 1]
        # A start outside the file must stay outside the window.
        self.starts = np.where(inside, moved, np.where(starts > 0, self.buffer_size, starts))
