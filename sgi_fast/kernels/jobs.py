"""What Python hands to the kernels, and what they report."""

from collections.abc import Callable
from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np

from ..arrays import UINT8, UINT16, Array, Bytes, DType

MOST_COUNT = 127  # samples in a packet
LITERAL = 128  # the flag in a packet's code
OPAQUE = -1  # stands for a channel that the file lacks, such as an alpha channel that is added

SMALL_FILE = 1 << 20  # Up to this size a file is read whole, which takes the fewest system calls.
# Up to this size, reading a whole file costs less than the system calls that would find a crop.
TINY_FILE = 32 << 10
# A smaller result costs less to allocate than a check for truncation would.
CHECK_FIRST_BYTES = 16 << 20

# The bytes of results that a batch makes ahead of its caller: for each worker, and in all.
AHEAD_PER_WORKER = 12 << 20
MOST_AHEAD = 512 << 20


def outliers(floats: Array) -> Array:
    """Marks the samples that are not written: NaN, and those too far outside 0 to 1 to clip."""
    return ~((floats >= -0.5) & (floats <= 2))


def entries_of(tables: Bytes, big_endian: bool) -> Array:
    """The two RLE tables as two rows: the offsets, and the lengths."""
    return np.frombuffer(tables, ">u4" if big_endian else "<u4").reshape(2, -1)


class Geometry(NamedTuple):
    """How an image is stored. The kernels read the first five fields."""

    width: int
    height: int
    channels: int
    bpc: int = 1
    big_endian: bool = True
    rle: bool = False
    bottom_up: bool = False
    # Where the colours are: in the samples, or, for indices, in the file's palette or the caller's.
    colors: Literal["samples", "file", "caller"] = "samples"

    @property
    def dtype(self) -> DType:
        return UINT8 if self.bpc == 1 else UINT16

    @property
    def span(self) -> int:
        """The most bytes that a row can use. RLE at its worst takes two samples to give one."""
        return self.width * self.bpc * (1 + self.rle)

    @property
    def table_size(self) -> int:
        """The bytes of the two RLE tables, which a verbatim file does not have."""
        return 8 * self.height * self.channels * self.rle

    @property
    def nbytes(self) -> int:
        return self.width * self.height * self.channels * self.bpc


class Levels(NamedTuple):
    """The samples that become 0 and full scale."""

    low: int
    high: int


class Palette(NamedTuple):
    pixels: Array  # the result's pixel for each known index, and then two black ones
    mask: int  # the bits of a sample that are its index


class Selection(NamedTuple):
    """What to expand, and what to make of it. Rows count in the file's order."""

    rows: range
    columns: range
    channels: tuple[int, ...]
    fills: bytes  # for each channel, the byte that its missing samples are made of
    levels: Levels | None = None  # for the channels whose fill is 0
    to_grey: bool = False  # whether the first three channels become one of luma
    palette: Palette | None = None  # for one channel of indices


class Descriptor(NamedTuple):
    """An open file. The image is in `size` bytes from `base`."""

    number: int
    base: int
    size: int
    fill: "Fill"  # the same bytes, for the pure-Python back end


class Extent(NamedTuple):
    """Where a member lies in its archive: the member's header, and its contents after that."""

    path: str
    start: int
    size: int  # of the header and the contents together
    header_size: int
    header_crc: int  # It shows that the archive still has this member at this offset.
    crc: int | None = None  # of the contents, if it is known


class RowState(IntEnum):
    WHOLE = 0
    NO_DATA = 1  # its start is 0
    SHORT = 2  # a terminator came before the row was full
    LONG = 3  # the last packet passed the row's end
    CUT = 4  # the data ended first


class Fault(NamedTuple):
    """The rows in one bad RowState: the first of them, and how many there are."""

    state: int
    channel: int
    row: int
    rows: int


class Strays(NamedTuple):
    """The indices past a palette."""

    pixels: int
    highest: int


Faults = list[Fault | Strays]
# Gives a stream's next bytes, about as many as it is asked for, and none at the end.
Pull = Callable[[int], Bytes | None]
# Fills a buffer from an offset, and returns the count of bytes, which falls short only at the end.
Fill = Callable[[int, memoryview], int]
KernelData = Bytes | Descriptor | Fill
# The data, the two RLE tables or else where verbatim rows begin, what to expand, and into what.
Job = tuple[KernelData, Bytes, int, Geometry, Selection, Array]
