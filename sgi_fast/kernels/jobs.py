"""What Python hands to the kernels, and what they report."""

from collections.abc import Callable
from enum import IntEnum
from typing import Literal, NamedTuple, TypeAlias

from ..arrays import UINT8, UINT16, Array, Bytes, DType

MOST_COUNT = 127  # samples in a packet
LITERAL = 128  # the flag in a packet's code
OPAQUE = -1  # among channel numbers: one that the file does not supply, and is all fill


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
        return self.width * self.bpc * (2 if self.rle else 1)


class Selection(NamedTuple):
    """What to expand. Rows count in the file's order."""

    rows: range
    columns: range
    channels: tuple[int, ...]
    fills: bytes  # for each channel, the byte that its missing samples are made of


class Descriptor(NamedTuple):
    """An open file on POSIX, whose image begins at `base`. `name` is for errors."""

    number: int
    base: int
    name: str


class RowState(IntEnum):
    WHOLE = 0
    NO_DATA = 1  # its start is 0
    SHORT = 2  # a terminator came before the row was full
    LONG = 3  # the last packet passed the row's end
    CUT = 4  # the data ended first


# What `read_files` made of a path: the contents, or a descriptor and the file's size, or nothing.
Found: TypeAlias = memoryview | tuple[int, int] | None
# A file's bytes: all of them, a descriptor, or a callback. The callback fills a buffer from an
# offset and returns the count of bytes, which falls short only at the file's end.
Data: TypeAlias = Bytes | Descriptor | Callable[[int, memoryview], int]
# The data, the two RLE tables or else where verbatim rows begin, what to expand, and into what.
Job: TypeAlias = tuple[Data, Bytes, int, Geometry, Selection, Array]
# Rows in one bad state: the RowState, the first one's channel and row, and how many there are.
Fault: TypeAlias = tuple[int, int, int, int]
