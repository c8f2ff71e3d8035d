"""From pixels to stored rows, and from those to a file."""

import io
from collections.abc import Iterator

import numpy as np

from ...arrays import Array, Bytes
from ..jobs import LITERAL, MOST_COUNT


def packed_size(width: int, bpc: int) -> int:
    """A row's all-literal form, and 128 samples that the native kernels may store after it.

    It is what they hold for each row of a band.
    """
    return (width + -(-width // MOST_COUNT) + 1 + 128) * bpc


class Packer:
    """An RLE file, a band of at most `most_rows` rows at a time. Each channel's rows count.

    The image is (height, width, channels), bottom row first. The native kernels need
    `big_endian` for its byte order, which here the dtype tells.
    """

    def __init__(
        self,
        header: bytes,
        image: Array,
        big_endian: bool,
        most_rows: int,
        minimal: bool,
        share: bool,
    ) -> None:
        self.image, self.minimal, self.share = image, minimal, share
        height, _, channels = image.shape
        self.front = bytearray(header) + bytes(8 * height * channels)
        self.tables = np.ndarray((2, channels, height), ">u4", self.front, len(header))
        self.end = len(self.front)  # of the rows that have been placed
        self.packed = [b""] * most_rows
        self.stored: list[tuple[int, bytes]] = []  # the band's rows that share none, by offset
        self.seen: dict[int, list[tuple[int, int]]] = {}  # channels and rows, by their hash

    def compress(self, part: Array, first: int) -> None:
        """Packs each channel of each row of a part of the band. `first` rows come before them."""
        rows = (row for pixels in part for row in pixels.T)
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

    def _equal_row(self, own: tuple[int, int], packets: bytes) -> tuple[int, int] | None:
        """An earlier band's packets are gone, but equal samples give equal packets."""
        planes, alike = self.image.transpose(2, 0, 1), self.seen.setdefault(hash(packets), [])
        for other in alike:
            if np.array_equal(planes[other], planes[own]):
                return other
        alike.append(own)
        return None

    def copy(self, start: int, out: memoryview) -> None:
        """Fills `out`, the file from `start` on: the header and tables so far, the band's rows,
        and zeros after them. It must not reach into an earlier band."""
        out[:] = bytes(len(out))
        for offset, piece in [(0, bytes(self.front)), *self.stored]:
            first, end = max(offset, start), min(offset + len(piece), start + len(out))
            if first < end:
                out[first - start : end - start] = piece[first - offset : end - offset]

    def filler(self, size: int) -> Bytes:
        """Any bytes, up to a band's worth, to extend a Draft by."""
        return bytes(size)


def _packed_row(row: Array, minimal: bool) -> bytes:
    bpc = row.itemsize
    samples = row.astype(f">u{bpc}")
    stored, high_byte, packets = samples.tobytes(), bytes(bpc - 1), bytearray()
    for x, code in _minimal_packets(samples) if minimal else _greedy_packets(samples):
        count = code - LITERAL if code & LITERAL else 1
        packets += high_byte
        packets.append(code)
        packets += stored[x * bpc : (x + count) * bpc]
    return bytes(packets) + bytes(bpc)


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


def split(image: Array, big_endian: bool, out: Array) -> None:
    """Copies an image to `out`, which has its shape, but contiguous rows of big-endian samples."""
    out[...] = image


class Draft:
    """Bytes for the caller to overwrite, all of them: the native kernels do not clear them.

    No view may be left when they are extended or finished.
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
