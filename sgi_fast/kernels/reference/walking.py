"""Steps over RLE packets without expanding them, to learn where rows end."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Bytes
from ..jobs import LITERAL, MOST_COUNT, Geometry, Pull, RowState

_MOST_SPANS = 64


@dataclass
class _Walk:
    at: int  # the next code
    left: int  # samples
    needed: int = 0  # once the row is CUT: as far as its bytes are sure to go
    high_bytes: int = 0

    def through(self, data: Bytes, bpc: int, big_endian: bool) -> RowState:
        """Stops before a packet that is not all there, so that it can go on later."""
        while self.left > 0:
            if self.at + bpc > len(data):
                self.needed = self.at + bpc
                return RowState.CUT
            unit = int.from_bytes(data[self.at : self.at + bpc], "big" if big_endian else "little")
            self.high_bytes |= unit >> 8
            count = unit & MOST_COUNT
            if not count:
                return RowState.SHORT
            size = (1 + (min(count, self.left) if unit & LITERAL else 1)) * bpc
            if self.at + size > len(data):
                self.needed = self.at + size + (bpc if count < self.left else 0)
                return RowState.CUT
            self.at += size
            self.left -= count
        return RowState.LONG if self.left else RowState.WHOLE


def survey(
    data: Bytes, starts: Array, report: Array, width: int, bpc: int, big_endian: bool
) -> None:
    """For each RLE row: its RowState, the bytes it used, the OR of its codes' high bytes,
    and the code that follows it, which is -1 at the end of the data."""
    for i, start in enumerate(starts.tolist()):
        row = _Walk(start, width)
        state = row.through(data, bpc, big_endian)
        code = data[row.at : row.at + bpc]
        next_code = code[-1 if big_endian else 0] if len(code) == bpc else -1
        report[i] = state, row.at - start, row.high_bytes, next_code


def _starts(tables: Bytes, big_endian: bool) -> Array:
    return np.frombuffer(tables, ">u4" if big_endian else "<u4", len(tables) // 8).astype(np.int64)


def last_start(tables: Bytes, big_endian: bool) -> int:
    return int(_starts(tables, big_endian).max(initial=0))


def follow_rows(
    tables: Bytes, geometry: Geometry, base: int, data: bytearray, pull: Pull | None
) -> int:
    """Where the rows end, without a terminator. In an odd file, a row that starts before the last
    one overlaps it and ends later, so each that starts within a span of it is followed.

    `data` is the file from `base` on, as far as the last row's first byte at least. It is extended
    through `pull`, which is asked only for bytes that a row must still have. If those do not come,
    the result is as far as they would go. Rows that overlap over and over would take long, and are
    given their greatest length instead.
    """
    span = 2 * geometry.width * geometry.bpc
    starts = _starts(tables, geometry.big_endian)
    near: list[int] = (starts[starts >= max(1, starts.max() - span)] - base).tolist()
    end = walked = 0
    for start in sorted(set(near), reverse=True):
        if walked > _MOST_SPANS * span:
            return base + max(end, start + span)
        row = _Walk(start, geometry.width)
        while row.through(data, geometry.bpc, geometry.big_endian) == RowState.CUT:
            more = pull(row.needed - len(data)) if pull else None
            if not more:
                return base + row.needed
            data += more
        end, walked = max(end, row.at), walked + row.at - start
    return base + end
