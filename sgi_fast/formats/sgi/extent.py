"""Finds where an SGI image's bytes end, for `taking.py`.

Many writers get the length table wrong, so the last row is followed packet by packet. The table
is trusted only if that row is short or overlong, and so does not show its own end.
"""

import math

from ...arrays import INT64, Bytes
from ...kernels import Kernels
from ...kernels.jobs import MOST_COUNT, Geometry
from ...streams.inputs import CHUNK, Input
from ...streams.sequential import Reader
from ..raster import Raster
from .header import MAGICS, SIZE, padded_size

# A file object is moved past at most this many zeros, beyond our own padding, to the next image.
_MOST_ZEROS = CHUNK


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
