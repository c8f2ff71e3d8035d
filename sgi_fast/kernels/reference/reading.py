"""From files to stored rows, and from those to pixels."""

import os
import stat
import time

import numpy as np

from ...arrays import Array, Bytes, as_dtype, with_channel_axis
from ..jobs import LITERAL, MOST_COUNT, Data, Descriptor, Fault, Found, Geometry, Job, RowState


def read_files(paths: list[str], small: int, budget: int) -> list[Found]:
    """Opens the paths in turn, until about `budget` bytes are read or, on slow storage, 10 ms
    have passed. The first is always taken.

    A file of up to `small` bytes gives its contents. Any other counts as `small`, and gives a
    non-blocking descriptor with the size, which is 0 for a pipe. None says that the caller must
    open the path itself, to learn why that fails.
    """
    results: list[Found] = []
    deadline = time.monotonic() + 0.01
    for path in paths:
        if results and (budget <= 0 or time.monotonic() > deadline):
            break
        try:
            flags = os.O_RDONLY | getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_BINARY", 0)
            descriptor = os.open(path, flags)
        except (OSError, ValueError):
            results.append(None)
            continue
        status = os.fstat(descriptor)
        if stat.S_ISREG(status.st_mode) and 0 < status.st_size <= small:
            with open(descriptor, "rb") as file:
                results.append(memoryview(file.read()))
        else:
            results.append((descriptor, status.st_size if stat.S_ISREG(status.st_mode) else 0))
        budget -= min(status.st_size or small, small)
    return results


def keep_heap() -> None:
    """The native kernels allocate a large block and free it, untouched.

    After that, glibc keeps twice as much free heap. Otherwise it would give each group's
    results back to the system, and the next group would have to fault them in again.
    """


def expand(jobs: list[Job]) -> list[list[Fault]]:
    """Fills each job's array, (H, W[, C]) of any strides, and returns each job's faults.

    Samples that a row lacks are its channel's fill. A channel asked for twice counts once.
    """
    return [_expand_job(job) for job in jobs]


def _expand_job(job: Job) -> list[Fault]:
    data, tables, first_byte, geometry, selection, out = job
    out = with_channel_axis(out)
    stored = np.dtype(f"{'>' if geometry.big_endian else '<'}u{geometry.bpc}")
    columns = slice(selection.columns.start, None, selection.columns.step)
    bad_rows: dict[RowState, set[tuple[int, int]]] = {}
    for c, channel in enumerate(selection.channels):
        for y, row in enumerate(selection.rows):
            samples, state = bytearray(), RowState.WHOLE
            if channel >= 0:
                index = channel * geometry.height + row
                samples, state = _stored_row(data, tables, first_byte, geometry, index)
            if state != RowState.WHOLE:
                bad_rows.setdefault(state, set()).add((channel, row))
            samples = samples.ljust(geometry.width * geometry.bpc, selection.fills[c : c + 1])
            picked = np.frombuffer(samples, stored)[columns][: len(selection.columns)]
            out[y, :, c] = as_dtype(picked, out.dtype)
    return [(state, *min(rows), len(rows)) for state, rows in sorted(bad_rows.items())]


def _stored_row(
    data: Data, tables: Bytes, first_byte: int, geometry: Geometry, index: int
) -> tuple[bytearray, RowState]:
    """The samples of the row that has this place in the tables."""
    bpc, big_endian, size = geometry.bpc, geometry.big_endian, geometry.width * geometry.bpc
    if not tables:
        samples = bytearray(_fetch(data, first_byte + index * size, size))
        del samples[len(samples) // bpc * bpc :]
        return samples, RowState.WHOLE if len(samples) == size else RowState.CUT

    start, length = (
        int.from_bytes(tables[at : at + 4], "big" if big_endian else "little")
        for at in (4 * index, len(tables) // 2 + 4 * index)
    )
    if start == 0:
        return bytearray(), RowState.NO_DATA
    # Many writers get the lengths wrong, so a length only says how much to read first.
    for wanted in (min(length, geometry.span), geometry.span):
        samples, state, _, _ = _expand_row(_fetch(data, start, wanted), size, bpc, big_endian)
        if state != RowState.CUT:
            break
    return samples, state


def _fetch(data: Data, offset: int, size: int) -> bytes:
    """The native kernels fetch a band of rows at a time, into a window that stays in cache."""
    if isinstance(data, Descriptor):
        try:
            return os.pread(data.number, size, data.base + offset)
        except OSError as error:
            raise OSError(error.errno, error.strerror, data.name) from None
    if callable(data):
        window = memoryview(bytearray(size))
        return bytes(window[: data(offset, window)])
    return bytes(data[offset : offset + size])


def survey(
    data: Bytes, starts: Array, report: Array, width: int, bpc: int, big_endian: bool
) -> None:
    """For each RLE row: its RowState, the bytes it used, the OR of its codes' high bytes,
    and the code that follows it, which is -1 at the end of the data."""
    for i, start in enumerate(starts.tolist()):
        packets = bytes(data[start : start + (2 * width + 1) * bpc])
        _, state, used, high_bytes = _expand_row(packets, width * bpc, bpc, big_endian)
        code = packets[used : used + bpc]
        next_code = code[-1 if big_endian else 0] if len(code) == bpc else -1
        report[i] = state, used, high_bytes, next_code


def _expand_row(
    packets: bytes, size: int, bpc: int, big_endian: bool
) -> tuple[bytearray, RowState, int, int]:
    end = len(packets) // bpc * bpc
    low_byte = bpc - 1 if big_endian else 0
    row = bytearray()
    at = high_bytes = 0
    # FFmpeg writes no terminator, so a full row ends the loop.
    while room := size - len(row):
        if at == end:
            return row, RowState.CUT, at, high_bytes
        code = packets[at + low_byte]
        if bpc == 2:
            high_bytes |= packets[at + 1 - low_byte]
        count = code & MOST_COUNT
        if not count:
            return row, RowState.SHORT, at, high_bytes
        at += bpc
        wanted = count * bpc
        if code & LITERAL:
            samples = packets[at : min(at + wanted, at + room, end)]
            at += len(samples)
        elif at == end:
            samples = b""
        else:
            samples = (packets[at : at + bpc] * count)[:room]
            at += bpc
        row += samples
        if len(samples) < wanted:
            return row, RowState.LONG if len(row) == size else RowState.CUT, at, high_bytes
    return row, RowState.WHOLE, at, high_bytes
