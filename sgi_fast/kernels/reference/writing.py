"""Turns pixels into stored rows, and assembles those rows into a file."""

import io
from collections.abc import Iterator

import numpy as np

from ...arrays import FLOAT32, Array, Bytes
from ..jobs import LITERAL, MOST_COUNT, outliers


def _stored_samples(samples: Array, bpc: int) -> Array:
    """Converts to big-endian samples of `bpc` bytes."""
    if samples.dtype.kind == "f":
        samples = _nearest_samples(samples, bpc)
    elif samples.itemsize < bpc:
        samples = samples.astype(np.uint16) * np.uint16(257)
    elif samples.itemsize > bpc:
        samples = samples >> 8
    return samples.astype(f">u{bpc}")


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
        self.image, self.bpc, self.minimal, self.share = image, bpc, minimal, share
        height, _, channels = image.shape
        self.front = bytearray(header) + bytes(8 * height * channels)
        self.tables = np.ndarray((2, channels, height), ">u4", self.front, len(header))
        self.end = len(self.front)  # where the rows that have an offset end
        self.packed = [b""] * most_rows
        self.stored: list[tuple[int, bytes]] = []  # the band's unshared rows, with their offsets
        self.seen: dict[int, list[tuple[int, int]]] = {}  # channels and rows, by their hash

    def compress(self, part: Array, first: int) -> None:
        """Packs a part of the band, which `first` of the band's rows come before."""
        rows = (row for pixels in part for row in _stored_samples(pixels.T, self.bpc))
        for number, row in enumerate(rows, first):
            self.packed[number] = _packed_row(row, self.minimal)

    def place(self, top: int, height: int, first: int, channels: int) -> None:
        """Gives the band's rows their offsets, in table order. `first` is its first channel."""
        starts, lengths = self.tables
        self.stored = []
        for c, y in np.ndindex(channels, height):
            packets, own = self.packed[y * channels + c], (first + c, top + y)
            lengths[own] = len(packets)
            if self.share and (equal := self._equal_row(own, packets)):
                starts[own] = starts[equal]
            else:
                starts[own] = self.end
                self.stored.append((self.end, packets))
                self.end += len(packets)
        if self.bpc == 2 and len(self.image) > 1 and top == first == 0:
            self._make_an_offset_fall(starts[:channels, :height])

    def _make_an_offset_fall(self, starts: Array) -> None:
        """Stores the first row last, if no offset in the first band is below the one before it.

        Blender takes the offsets row by row, with each row's channels in turn. If they never fall,
        it reads only one row of a 16-bit file.
        """
        offsets = starts.T.ravel()
        if (offsets[1:] < offsets[:-1]).any():
            return
        start, packets = self.stored[0]
        if start not in offsets[1:]:  # No other row shares the first, so the others move up.
            self.stored = [(offset - len(packets), row) for offset, row in self.stored[1:]]
            starts -= len(packets)
            self.end -= len(packets)
        starts[0, 0] = self.end
        self.stored.append((self.end, packets))
        self.end += len(packets)

    def _equal_row(self, own: tuple[int, int], packets: bytes) -> tuple[int, int] | None:
        """An earlier band's packets are gone, but equal samples give equal packets."""
        planes, alike = self.image.transpose(2, 0, 1), self.seen.setdefault(hash(packets), [])
        for other in alike:
            theirs, ours = (_stored_samples(planes[row], self.bpc) for row in (other, own))
            if np.array_equal(theirs, ours):
                alike[alike.index(other)] = own  # This row now stands for both.
                return other
        alike.append(own)
        return None

    def copy(self, start: int, out: memoryview) -> None:
        """Fills `out` with the file's bytes from `start` on, which must avoid earlier bands.

        Those bytes are the header, the tables so far, this band's rows, and zeros after them.
        """
        out[:] = bytes(len(out))
        for offset, piece in [(0, bytes(self.front)), *self.stored]:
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


class Draft:
    """A bytes object under construction. The native kernels do not clear it, so fill all of it.

    Release every view before you extend or finish it.
    """

    def __init__(self, size: int) -> None:
        self.file = io.BytesIO(bytes(size))

    def view(self) -> memoryview:
        return self.file.getbuffer()

    def extend(self, more: Bytes) -> None:
        self.file.seek(0, io.SEEK_END)
        self.file.write(more)

    def finish(self) -> bytes:
        return self.file.getvalue()
