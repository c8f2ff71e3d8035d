"""Where an SGI image's bytes end. The length table is often wrong, so the packets must tell."""

import math

import numpy as np

from ... import kernels
from ...arrays import INT64, Array
from ...kernels.jobs import MOST_COUNT, Geometry
from ...streams.sequential import StreamSource
from ...streams.sources import CHUNK, Source
from ..raster import Raster
from .header import MAGICS, SIZE, padded_size

_MOST_ZEROS = CHUNK  # beyond our own padding, that a stream is moved past to reach the next image


def most_size(geometry: Geometry) -> int:
    """The bytes that a header accounts for."""
    row_size = geometry.span + (32 if geometry.rle else 0)  # tables, terminator and padding
    return SIZE + geometry.height * geometry.channels * row_size


def last_start(raster: Raster) -> int:
    return kernels.load(None).last_start(raster.tables, raster.stored.geometry.big_endian)


def receive(raster: Raster) -> int:
    """Waits for the image's last sample and no further, as a pipe may stay open after it.

    Returns where the image ends, without the terminator that its last row may have.
    """
    source, geometry = raster.source, raster.stored.geometry
    if not geometry.rle:
        end = raster.first_byte + geometry.nbytes
        source.holds(end)
        return end
    backend, tables = kernels.load(None), raster.tables
    last, tables_end = backend.last_start(tables, geometry.big_endian), SIZE + len(tables)
    if not source.holds(last + 1) or not last:
        return max(last, tables_end)
    if not isinstance(source, StreamSource):
        span = geometry.span
        base = last - span if last > span else 0
        data = bytearray(source.read(base, last + span - base))
        is_there = base + len(data) > last  # unless the file has shrunk
        end = backend.follow_rows(tables, geometry, base, data, None) if is_there else last
        return end if end > tables_end else tables_end
    while True:
        pull = None if source.ended else source.pull
        end = backend.follow_rows(tables, geometry, 0, source.data, pull)
        source.size = len(source.data)
        # If the bytes did not come, this asks again, and raises what has to be raised.
        if end <= source.size or not source.holds(end):
            return end if end > tables_end else tables_end


def stream_end(raster: Raster) -> int:
    """Where to leave a caller's stream: at the next image, or else just after this one."""
    source, geometry = raster.source, raster.stored.geometry
    end = raster.end or receive(raster)
    rest = source.size - end
    if not source.streamed and 0 <= rest <= geometry.bpc and not any(source.read(end, rest)):
        return source.size  # as a rule, only a terminator follows
    padded = padded_size(geometry, end)
    at = skip_padding(raster, end, most=padded + _MOST_ZEROS)
    if at >= source.size or source.read(at, 2) in MAGICS:
        return min(at, source.size)
    # The caller's own data follows, and may begin with zeros.
    if not geometry.rle:
        return end
    if end < padded <= at:
        return padded
    return end + geometry.bpc if end < at and _stated_end(raster) > end else end


def skip_padding(raster: Raster, end: int, most: float = math.inf) -> int:
    """Where something other than a terminator and zeros follows the image's `end`, if at all."""
    source, geometry = raster.source, raster.stored.geometry
    if not geometry.rle:
        return _after_zeros(source, end, most)
    # A pipe may stay silent after the last row, so no more than a code is asked for.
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


def _after_zeros(source: Source, at: int, most: float) -> int:
    # Another image has more bytes than a header, so asking for that many never waits too long.
    size = SIZE
    while at < most and (chunk := bytes(source.read_some(at, size))):
        rest = chunk.lstrip(b"\0")
        at += len(chunk) - len(rest)
        if rest:
            break
        size = SIZE if source.streamed and not source.reads_ahead else 1 << 16
    return at


def survey(source: Source, geometry: Geometry, starts: Array) -> Array:
    """The four columns of the kernel's report, for the rows at these sorted starts.

    It looks only at what a stream has already given.
    """
    report = np.empty((len(starts), 4), INT64)
    done = 0
    while done < len(starts):
        first = int(starts[done])
        band = slice(done, int(starts.searchsorted(first + CHUNK)))
        end = min(int(starts[band][-1]) + geometry.span + geometry.bpc, source.size)
        data = source.read(first, end - first) if first < end else b""
        form = geometry.width, geometry.bpc, geometry.big_endian
        kernels.load(None).survey(data, starts[band] - first, report[band], *form)
        done = band.stop
    return report.T.copy()
