"""The kernels in pure Python: the readable statement of what those in src/ do.

A kernel goes from buffer to buffer, knows no policy, and reports what it met in each row.
"""

from collections.abc import Iterator
from enum import IntEnum
from itertools import chain

import numpy as np

from ..arrays import Array, Buffer, with_channel_axis
from ..pixels import as_dtype

MOST_COUNT = 127
LITERAL = 128


class RowState(IntEnum):
    WHOLE = 0
    NO_DATA = 1  # its start is 0
    SHORT = 2  # a terminator came before the row was full
    LONG = 3  # the last packet passed the row's end
    CUT = 4  # the data ended first


# The columns of the writer's records, one record for each row of each channel.
OFFSET, LENGTH, PACKED_AT, DIGEST = range(4)


def expand(
    data: Buffer, starts: Array, fills: bytes, out: Array, bpc: int, big_endian: bool, rle: bool
) -> bytes | None:
    """Fills `out`, an (H, W[, C]) array of any strides, from the rows at `starts`, (H, C).

    `starts` is int64, or uint32 in the file's byte order.
    Bytes that a row lacks are its channel's fill; a negative start asks for a row of fill.
    Returns each row's RowState, or None if all are whole.
    """
    view = memoryview(data)  # type: ignore[arg-type, unused-ignore]
    out = with_channel_axis(out)
    size = out.shape[1] * bpc
    stored = np.dtype(f"{'>' if big_endian else '<'}u{bpc}")
    states = bytearray()
    for y, row_starts in enumerate(starts):
        for channel, start in enumerate(row_starts.tolist()):
            if start <= 0:
                row, state = bytearray(), RowState.NO_DATA if start == 0 else RowState.WHOLE
            elif rle:
                row, state, _, _ = _expand_row(view, start, size, bpc, big_endian)
            else:
                row = bytearray(view[start : start + size])
                del row[len(row) // bpc * bpc :]
                state = RowState.WHOLE if len(row) == size else RowState.CUT
            row += fills[channel : channel + 1] * (size - len(row))
            out[y, :, channel] = as_dtype(np.frombuffer(row, stored), out.dtype)
            states.append(state)
    return bytes(states) if any(states) else None


def survey(
    data: Buffer, starts: Array, report: Array, width: int, bpc: int, big_endian: bool
) -> None:
    """For each RLE row: its RowState, the bytes it used, and the OR of its codes' high bytes."""
    view = memoryview(data)  # type: ignore[arg-type, unused-ignore]
    for i, start in enumerate(starts.ravel().tolist()):
        report[i] = _expand_row(view, start, width * bpc, bpc, big_endian)[1:]


def _expand_row(
    data: memoryview, start: int, size: int, bpc: int, big_endian: bool
) -> tuple[bytearray, RowState, int, int]:
    # A packet gives at least one sample for two, which bounds what a row can use.
    packets = bytes(data[start : start + 2 * size])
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
