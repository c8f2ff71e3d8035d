"""Goes through the packets of RLE rows, to expand them or to learn where they end."""

import io
from collections.abc import Callable

import numpy as np

from ...arrays import Array, Bytes
from ..jobs import LITERAL, MOST_COUNT, Geometry, Pull, RowState, entries_of

_MOST_SPANS = 64


def walk_row(
    read: Callable[[int], Bytes], width: int, bpc: int, big_endian: bool
) -> tuple[bytearray, RowState, int]:
    """A row's samples, its state, and the OR of its codes' high bytes.

    `read` gives the row's next bytes, and fewer than it is asked for only at the end.
    """
    row, high_bytes = bytearray(), 0
    # FFmpeg writes no terminator, so a full row ends the loop.
    while room := width * bpc - len(row):
        if len(unit := read(bpc)) < bpc:
            return row, RowState.CUT, high_bytes
        code = int.from_bytes(unit, "big" if big_endian else "little")
        count, high_bytes = code & MOST_COUNT, high_bytes | code >> 8
        if not count:
            return row, RowState.SHORT, high_bytes
        wanted = min(count * bpc, room)
        if code & LITERAL:
            samples = read(wanted)
        else:
            samples = bytes(unit) * (wanted // bpc) if len(unit := read(bpc)) == bpc else b""
        row += samples
        if len(samples) < wanted:
            return row[: len(row) // bpc * bpc], RowState.CUT, high_bytes
        if count * bpc > room:
            return row, RowState.LONG, high_bytes
    return row, RowState.WHOLE, high_bytes


def survey(
    data: Bytes, starts: Array, report: Array, width: int, bpc: int, big_endian: bool
) -> None:
    """For each RLE row: its RowState, the OR of its codes' high bytes, and if it is whole the bytes
    that it used and the code that follows it, which is -1 at the end of the data."""
    file = io.BytesIO(data)
    for i, start in enumerate(starts.tolist()):
        file.seek(start)
        _, state, high_bytes = walk_row(file.read, width, bpc, big_endian)
        used, code = file.tell() - start, file.read(bpc)
        next_code = code[-1 if big_endian else 0] if len(code) == bpc else -1
        report[i] = state, used, high_bytes, next_code


def last_start(tables: Bytes, big_endian: bool) -> int:
    return int(entries_of(tables, big_endian)[0].max())


def follow_rows(
    tables: Bytes, geometry: Geometry, base: int, data: bytearray, pull: Pull | None
) -> int:
    """Where the rows end, without a terminator. In an odd file, a row that starts before the last
    one overlaps it and ends later, so each that starts within a span of it is followed.

    `data` is the file from `base` on, as far as the last row's first byte at least. It is extended
    through `pull`, which is asked only for bytes that a row must still have. If those do not come,
    the result is past the end of the data. Rows that overlap over and over would take long, and
    are given their greatest length instead.
    """

    at = end = walked = 0

    def read(size: int) -> Bytes:
        nonlocal at
        at += size
        while pull and at > len(data) and (more := pull(at - len(data))):
            data.extend(more)
        return data[at - size : at]

    starts = np.unique(entries_of(tables, geometry.big_endian)[0]).astype(np.int64)
    for start in (starts[starts >= max(1, starts[-1] - geometry.span)][::-1] - base).tolist():
        if walked > _MOST_SPANS * geometry.span:
            return base + max(end, start + geometry.span)
        at = start
        if walk_row(read, geometry.width, *geometry[3:5])[1] == RowState.SHORT:
            at -= geometry.bpc
        end, walked = max(end, at), walked + at - start
    return base + end
