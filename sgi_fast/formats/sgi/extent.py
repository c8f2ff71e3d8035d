"""Finds where an SGI image's bytes end, for `taking.py`.

Many writers get the length table wrong, so the last row is followed packet by packet. The table
is trusted only if that row is short or overlong, and so does not show its own end.
"""

import itertools
import math
import re
from collections.abc import Iterator

import numpy as np

from ...arrays import INT64, Bytes
from ...kernels import Kernels
from ...kernels.jobs import MOST_COUNT, Geometry
from ...streams.data import InMemory
from ...streams.inputs import CHUNK, Cursor, Input
from ...streams.sequential import Reader
from ..raster import Raster
from . import reader
from .header import MAGICS, SIZE, padded_size

# A file object is moved past at most this many zeros, beyond our own padding, to the next image.
_MOST_ZEROS = CHUNK
_SHAPE_BYTES = 12  # the start of a header: magic number, storage, depth, dimension and sizes
# A magic number with a valid storage, depth and dimension, in each byte order.
HEADER_STARTS = (
    rb"\x01\xda[\0\x01][\x01\x02]\0[\x01-\x03]",
    rb"\xda\x01(?:[\0\x01][\x01\x02]|[\x01\x02][\0\x01])[\x01-\x03]\0",
)
_MOST_TRIES = 64  # places inside one image that look like the start of another


def most_size(geometry: Geometry) -> int:
    """The most bytes that a file with this header can need."""
    row_size = geometry.span + (32 if geometry.rle else 0)  # tables, terminator and padding
    return SIZE + geometry.height * geometry.channels * row_size


def end_of_rows(source: Input, geometry: Geometry, tables: Bytes, backend: Kernels) -> int:
    """Where the image ends, without the terminator that its last row may have.

    It waits for the image's last sample and no further, because a pipe may stay open after that.
    """
    if not geometry.rle:
        source.holds(end := SIZE + geometry.nbytes)
        return end
    end, tables_end = backend.last_start(tables, geometry.big_endian), SIZE + len(tables)
    if source.holds(end + 1) and end:
        if type(source) is Reader:
            end = source.follow_rows(backend, tables, geometry)
        else:
            last, span = end, geometry.span
            base = last - span if last > span else 0
            data = bytearray(source.read(base, last + span - base))
            if base + len(data) > last:  # unless the file has shrunk
                end = backend.follow_rows(tables, geometry, base, data, None)
    return end if end > tables_end else tables_end


def next_start(source: Input, raster: Raster, end: int) -> int:
    """Where to leave a caller's file object: at the next image, or else just after this one."""
    geometry, rest = raster.stored.geometry, source.size - end
    if type(source) is not Reader and 0 <= rest <= geometry.bpc and not any(source.read(end, rest)):
        return source.size  # As a rule, only a terminator follows.
    padded = padded_size(geometry, end)
    at = skip_padding(source, raster, end, most=padded + _MOST_ZEROS)
    if at >= source.size or source.read(at, 2) in MAGICS:
        return min(at, source.size)
    # The caller's own data follows, and may begin with zeros.
    if not geometry.rle:
        return end
    if end < padded <= at:
        return padded
    return end + geometry.bpc if end < at and _stated_end(raster) > end else end


def skip_padding(source: Input, raster: Raster, end: int, most: float = math.inf) -> int:
    """Where something other than a terminator and zeros follows the image's `end`, if at all."""
    geometry = raster.stored.geometry
    if not geometry.rle:
        return _after_zeros(source, end, most)
    # A pipe may stay silent after the last row, so ask only for the bytes of one terminator.
    code = source.read(end, geometry.bpc)
    is_terminator = code and not code[-1 if geometry.big_endian else 0] & MOST_COUNT
    at = _after_zeros(source, end + len(code) if is_terminator else end, most)
    if at < source.size and source.read(at, 2) not in MAGICS:
        # The last row is short or overlong. Then only the length table knows where it ends.
        stated = _stated_end(raster)
        if at < stated <= at + geometry.span and source.holds(stated):
            return _after_zeros(source, stated, most)
    return at


def has_image_inside(source: Input, end: int) -> bool:
    """Whether another SGI image begins before `end`, and so lends this one its last samples.

    Samples can spell a header by chance. So a header counts only if it has this image's shape, or
    if its image reaches past `end`, and stops just where the input does or the next image begins.
    """
    shape = bytes(source.read(0, _SHAPE_BYTES))
    for at in itertools.islice(_header_starts(source, end, shape), _MOST_TRIES):
        if source.read(at, _SHAPE_BYTES) == shape:
            return True
        for stop in stated_ends(source, at):
            if stop > end and source.holds(stop) and source.read(stop, 2) in (b"", *MAGICS):
                return True
    return False


def _header_starts(source: Input, end: int, shape: bytes) -> Iterator[int]:
    # A header may lie across the end. Wait for the rest of it only if its magic number is there.
    overlap = _SHAPE_BYTES - 1
    tail = bytes(source.read(end - overlap, _SHAPE_BYTES))
    stop = end + overlap if any(magic in tail for magic in MAGICS) else end
    # Skip the image's own magic number, whose second byte starts the little-endian one.
    for base in range(2, end, CHUNK):
        piece = bytes(source.read(base, min(CHUNK + overlap, stop - base)))
        for pattern in re.escape(shape), *HEADER_STARTS:
            starts = (base + found.start() for found in re.finditer(pattern, piece))
            yield from (at for at in starts if at < end)


def stated_ends(source: Input, at: int) -> tuple[int, ...]:
    """Where the image with a valid header at `at` says that it ends, and where we would pad it to.

    There is no answer if the header or the tables are cut, or if a stream may not grow that far.
    """
    head = source.read(at, SIZE)
    stored = reader.parse(Cursor(InMemory(source.name, head))) if len(head) == SIZE else None
    if not stored:
        return ()
    geometry, size = stored.geometry, SIZE + stored.geometry.nbytes
    if geometry.rle:
        tables_end = at + SIZE + geometry.table_size
        if not _make_room(source, tables_end) or not source.holds(tables_end):
            return ()
        tables = source.read(at + SIZE, geometry.table_size)
        if len(tables) < geometry.table_size:  # The file has shrunk.
            return ()
        entries = np.frombuffer(tables, ">u4" if geometry.big_endian else "<u4").reshape(2, -1)
        size = int(entries.sum(axis=0, dtype=INT64).max())
    padded = at + padded_size(geometry, size)
    return (at + size, padded) if _make_room(source, padded + SIZE) else ()


def _make_room(source: Input, size: int) -> bool:
    source.expect(size)
    return size <= source.ceiling


def _stated_end(raster: Raster) -> int:
    starts, lengths = raster.entries().astype(INT64)
    return int((starts + lengths)[starts > 0].max(initial=0))


def _after_zeros(source: Input, at: int, most: float) -> int:
    # Another image has more bytes than a header, so asking for that many never waits too long.
    size = SIZE
    while at < most and (chunk := bytes(source.read_some(at, size))):
        rest = chunk.lstrip(b"\0")
        at += len(chunk) - len(rest)
        if rest:
            break
        size = 1 << 16 if type(source) is not Reader or source.supply.may_overread else SIZE
    return at
