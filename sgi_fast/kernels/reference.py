"""The kernels in pure Python: the readable statement of what those in src/ do.

A kernel goes from buffer to buffer, knows no policy, and reports what it met in each row.
"""

import os
import stat
import time
from collections.abc import Iterator
from itertools import chain

import numpy as np

from ..arrays import Array, Bytes, as_dtype, with_channel_axis
from .jobs import LITERAL, MOST_COUNT, Data, Descriptor, Fault, Found, Geometry, Job, RowState

# The columns of the writer's records, one record for each row of each channel.
OFFSET, LENGTH, PACKED_AT, DIGEST = range(4)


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
                results.append(file.read())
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
    if not geometry.rle:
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
    return bytes(data(offset, size) if callable(data) else data[offset : offset + size])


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


def packed_size(width: int, bpc: int) -> int:
    """The room that `compress` needs for each row: its all-literal form."""
    return (width + -(-width // MOST_COUNT) + 1) * bpc


def compress(
    image: Array,
    big_endian: bool,
    packed: Array,
    at: int,
    records: Array,
    minimal: bool,
    hashed: bool,
) -> None:
    """Packs each channel of each row into `packed`, from `at` on, and records where.

    The native kernels need `big_endian` for the image's byte order, and keep a digest of each
    row for `place` if `hashed`. Here the dtype and a dict do both jobs.
    """
    bpc = image.itemsize
    high_byte = bytes(bpc - 1)
    rows = (row for pixels in with_channel_axis(image) for row in pixels.T)
    for record, row in zip(records, rows, strict=True):
        samples = row.astype(f">u{bpc}")
        stored = samples.tobytes()
        packets = bytearray()
        for x, code in _minimal_packets(samples) if minimal else _greedy_packets(samples):
            count = code - LITERAL if code & LITERAL else 1
            packets += high_byte
            packets.append(code)
            packets += stored[x * bpc : (x + count) * bpc]
        packets += bytes(bpc)
        packed[at : at + len(packets)] = np.frombuffer(packets, np.uint8)
        record[PACKED_AT], record[LENGTH] = at, len(packets)
        at += len(packets)


def _greedy_packets(samples: Array) -> Iterator[tuple[int, int]]:
    """Each packet's first sample and code.

    Three or more equal samples are a repeat. So are two, unless that would end a literal.
    """
    same = np.concatenate(([False], samples[1:] == samples[:-1], [False]))
    runs = np.flatnonzero(same[1:] != same[:-1]).reshape(-1, 2)
    done = 0
    for first, last in runs.tolist():
        if last - first > 1 or first == done:
            yield from _stretch(done, first, LITERAL)
            done = last + 1
            yield from _stretch(first, done, 0)
    yield from _stretch(done, len(samples), LITERAL)


def _stretch(start: int, stop: int, flag: int) -> Iterator[tuple[int, int]]:
    for x in range(start, stop, MOST_COUNT):
        count = min(stop - x, MOST_COUNT)
        # ImageMagick takes a row that starts 01 DA for a second image.
        yield x, count | (LITERAL if count == 1 else flag)


def _minimal_packets(samples: Array) -> list[tuple[int, int]]:
    """The packets of a shortest row. costs[x] is the least that encodes the first x samples.

    Costs never fall as x grows, so the best repeat to end at x is the longest. Of the literals
    that end at x, one is enough to keep: the cheapest, and the shortest among equals. When that
    one is full, every other costs more, so none beats starting afresh.
    """
    values = samples.tolist()
    costs, codes = [0], [0]
    literal_start = run_start = 0
    literal_cost = 1
    for x, value in enumerate(values):
        if costs[x] < literal_cost or x - literal_start == MOST_COUNT:
            literal_start, literal_cost = x, costs[x] + 1
        literal_cost += 1
        if value != values[x - 1]:
            run_start = x
        count = min(x + 1 - run_start, MOST_COUNT)
        repeat_cost = costs[x + 1 - count] + 2
        costs.append(min(repeat_cost, literal_cost))
        codes.append(count if repeat_cost < literal_cost else LITERAL | (x + 1 - literal_start))

    packets = []
    x = len(values)
    while x:
        code = codes[x]
        x -= code & MOST_COUNT
        packets.append((x, code))
    return packets[::-1]


def place(packed: Array, records: Array, channels: int, offset: int, share: bool) -> int:
    """Gives the rows their offsets in table order, from `offset` on, and returns where they end.

    With `share`, a row that was seen before gets that one's offset, and -1 for PACKED_AT.
    """
    seen: dict[bytes, int] = {}
    for record in chain(*(records[channel::channels] for channel in range(channels))):
        at, length = int(record[PACKED_AT]), int(record[LENGTH])
        first = seen.setdefault(packed[at : at + length].tobytes(), offset) if share else offset
        record[OFFSET] = first
        if first == offset:
            offset += length
        else:
            record[PACKED_AT] = -1
    return offset


def copy_rows(packed: Array, records: Array, out: memoryview) -> None:
    """Copies the placed rows to their offsets in `out`."""
    for offset, length, at, _ in records.tolist():
        if at >= 0:
            out[offset : offset + length] = packed[at : at + length].data


def split(image: Array, big_endian: bool, out: Array) -> None:
    """Copies an image to `out`, which has its shape, but contiguous rows of big-endian samples."""
    out[...] = image


def blank(size: int) -> bytes:
    """Bytes for the caller to overwrite, all of them. The native kernels do not clear them."""
    return bytes(size)
