"""Turns pixels into stored rows, and assembles those rows into a file."""

import io
from collections.abc import Iterator
from hashlib import blake2s

import numpy as np

from ...arrays import FLOAT32, Array, Bytes, as_dtype
from ..jobs import LITERAL, MOST_COUNT, outliers


def _stored_samples(samples: Array, bpc: int) -> Array:
    """Converts to big-endian samples of `bpc` bytes."""
    is_float, stored = samples.dtype.kind == "f", np.dtype(f"u{bpc}")
    converted = _nearest_samples(samples, bpc) if is_float else as_dtype(samples, stored)
    return converted.astype(f">u{bpc}")


def _nearest_samples(floats: Array, bpc: int) -> Array:
    """Clips to the range from 0 to 1, and gives the integer nearest to value * 255 or * 65535.

    That product would itself be rounded, which moves some values to the wrong side of a half. So
    this scales by 256 or 65536, which is exact, and rounds that. The true product is less by the
    value itself, so the result is one less if the value exceeds the margin of that rounding.
    The only tie is at 0.5, and it goes up, to the even neighbour.
    """
    if outliers(floats).any():
        raise FloatingPointError("a sample is NaN, or far out of range")
    values = floats.astype(np.promote_types(floats.dtype, FLOAT32)).clip(0, 1)
    scaled = values * values.dtype.type(1 << 8 * bpc)
    rounded = np.floor(scaled + 0.5)
    nearest: Array = rounded - (scaled - rounded + 0.5 < values)
    return nearest


class Packer:
    """Builds an RLE file in bands of at most `most_rows` rows, counting each channel's rows.

    The image is (height, width, channels), bottom row first, of unsigned integers or floats.
    The file's samples have `bpc` bytes.
    """

    def __init__(
        self,
        header: bytes,
        image: Array,
        bpc: int,
        most_rows: int,
        minimal: bool,
        share: bool,
    ) -> None:
        self.bpc, self.minimal, self.share = bpc, minimal, share
        height, _, channels = image.shape
        self.front = bytearray(header) + bytes(8 * height * channels)
        self.tables = np.ndarray((2, channels, height), ">u4", self.front, len(header))
        self.end = len(self.front)  # where the rows that have an offset end
        self.packed = [b""] * most_rows
        self.stored = bytearray()  # the band's unshared rows, which end at `end`
        self.seen: dict[bytes, tuple[int, int]] = {}  # the latest channel and row with each hash

    def compress(self, part: Array, first: int) -> None:
        """Packs a part of the band, which `first` of the band's rows come before."""
        rows = (row for pixels in part for row in _stored_samples(pixels.T, self.bpc))
        for number, row in enumerate(rows, first):
            self.packed[number] = _packed_row(row, self.minimal)

    def place(self, top: int, height: int, first: int, channels: int) -> None:
        """Gives the band's rows their offsets, in table order. `first` is its first channel."""
        starts, lengths = self.tables
        self.stored = bytearray()
        for c, y in np.ndindex(channels, height):
            packets, own = self.packed[y * channels + c], (first + c, top + y)
            digest, lengths[own] = blake2s(packets).digest(), len(packets)
            if self.share and digest in self.seen:
                starts[own] = starts[self.seen[digest]]
            else:
                starts[own] = self._append(packets)
            self.seen[digest] = own

        # Blender takes the offsets row by row, with each row's channels in turn. If they never
        # fall, it reads only one row of a 16-bit file. Storing the first row last prevents that.
        band, packets = starts[:channels, :height], self.packed[0]
        offsets = band.T.ravel().tolist()
        is_first_band = top == first == 0 and starts.shape[1] > 1
        if self.bpc == 2 and is_first_band and offsets == sorted(offsets):
            if offsets.count(offsets[0]) == 1:  # No other row shares it, so the others move up.
                del self.stored[: len(packets)]
                band -= len(packets)
                self.end -= len(packets)
            band[0, 0] = self._append(packets)

    def _append(self, packets: bytes) -> int:
        """Stores a row, and returns its offset."""
        self.stored += packets
        self.end += len(packets)
        return self.end - len(packets)

    def copy(self, start: int, out: memoryview) -> None:
        """Fills `out` with the file's bytes from `start` on, which must avoid earlier bands.

        Those bytes are the header, the tables so far, this band's rows, and zeros after them.
        """
        out[:] = bytes(len(out))
        for offset, piece in (0, self.front), (self.end - len(self.stored), self.stored):
            first, end = max(offset, start), min(offset + len(piece), start + len(out))
            if first < end:
                out[first - start : end - start] = piece[first - offset : end - offset]

    def filler(self, size: int) -> Bytes:
        """Returns arbitrary bytes to extend a Draft with. `size` is at most that of a band."""
        return bytes(size)


def _packed_row(samples: Array, minimal: bool) -> bytes:
    bpc = samples.itemsize
    stored, high_byte, packets = samples.tobytes(), bytes(bpc - 1), bytearray()
    for x, code in _minimal_packets(samples) if minimal else _greedy_packets(samples):
        count = code - LITERAL if code & LITERAL else 1
        packets += high_byte
        packets.append(code)
        packets += stored[x * bpc : (x + count) * bpc]
    return bytes(packets) + bytes(bpc)


def _greedy_packets(samples: Array) -> Iterator[tuple[int, int]]:
    """Yields the position of each packet's first sample, and the packet's code.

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


def split(image: Array, out: Array) -> None:
    """Converts an image into `out`, which has its shape, and contiguous big-endian rows."""
    for pixels, stored in zip(image, out, strict=True):
        stored[...] = _stored_samples(pixels, out.itemsize)


class Draft(io.BytesIO):
    """A bytes object under construction. The native kernels do not clear it, so fill all of it.

    Release every view before you extend or finish it.
    """

    view, extend, finish = io.BytesIO.getbuffer, io.BytesIO.write, io.BytesIO.getvalue

    def __init__(self, size: int) -> None:
        self.write(bytes(size))
