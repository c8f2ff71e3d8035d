"""Where an SGI image's bytes end. The length table is often wrong, so the packets must tell."""

import numpy as np

from ... import kernels
from ...arrays import INT64, Array
from ...kernels.jobs import LITERAL, MOST_COUNT, Geometry, RowState
from ...streams.sources import CHUNK, Source
from ..raster import Raster
from .header import MAGICS, SIZE


def expect(source: Source, geometry: Geometry) -> None:
    """Lets a stream grow as far as the header accounts for."""
    row_size = geometry.span + (32 if geometry.rle else 0)  # tables, terminator and padding
    source.expect(int(min(SIZE + geometry.height * geometry.channels * row_size, source.ceiling)))


def receive(raster: Raster) -> int:
    """Waits for the image's last sample and no further, as a pipe may stay open after it.

    Returns where the image ends, without the terminator that its last row may have.
    """
    source, geometry = raster.source, raster.heading.geometry
    if not geometry.rle:
        end = raster.start(geometry.channels, 0)
        source.holds(end)
        return end
    starts = raster.entries()[0]
    last = int(starts.max())
    end = max(SIZE + len(raster.tables), _receive_row(source, geometry, last) if last else 0)
    # In an odd file, a row that starts earlier overlaps the last one, and may end later.
    near = np.sort(starts[(starts > max(0, end - geometry.span)) & (starts < last)]).astype(INT64)
    if not len(near):
        return end
    near = near[np.append(True, near[1:] != near[:-1])]  # np.unique takes 15 ms to import numpy.ma
    states, used, _, _ = survey(source, geometry, near)
    if len(cut := near[states == RowState.CUT.value]):
        source.holds(int(cut[-1]) + geometry.span)
        _, used, _, _ = survey(source, geometry, near)
    return int((near + used).max(initial=end))


def skip_padding(raster: Raster, end: int) -> int:
    """Where something other than a terminator and zeros follows the image's `end`, if at all."""
    source, geometry = raster.source, raster.heading.geometry
    if not geometry.rle:
        return _after_zeros(source, end)
    # A pipe may stay silent after the last row, so no more than a code is asked for.
    code = bytes(source.read(end, geometry.bpc))
    is_terminator = code and not code[-1 if geometry.big_endian else 0] & MOST_COUNT
    at = _after_zeros(source, end + len(code) if is_terminator else end)
    if at < source.size and bytes(source.read(at, 2)) not in MAGICS:
        # The last row is short or overlong. Then only the length table knows where it ends.
        starts, lengths = raster.entries().astype(INT64)
        stated = int((starts + lengths)[starts > 0].max(initial=0))
        if at < stated <= at + geometry.span and source.holds(stated):
            return _after_zeros(source, stated)
    return at


def _after_zeros(source: Source, at: int) -> int:
    # Another image has more bytes than a header, so asking for that many never waits too long.
    while chunk := bytes(source.read_some(at, SIZE if source.streamed else 1 << 16)):
        rest = chunk.lstrip(b"\0")
        at += len(chunk) - len(rest)
        if rest:
            break
    return at


def _receive_row(source: Source, geometry: Geometry, start: int) -> int:
    """Follows a row's packets as they arrive, and returns where they end."""
    if start < source.size:
        state, used, _, _ = survey(source, geometry, np.array([start], INT64))[:, 0].tolist()
        if state != RowState.CUT:
            return start + int(used)
    bpc, at, left = geometry.bpc, start, geometry.width
    while left > 0 and len(unit := source.read(at, bpc)) == bpc:
        code = unit[-1 if geometry.big_endian else 0]
        count = min(code & MOST_COUNT, left)
        if not count:
            break
        at += bpc * (1 + (count if code & LITERAL else 1))
        left -= count
    source.holds(at)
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
        width, _, _, bpc, big_endian = geometry[:5]
        kernels.load(None).survey(data, starts[band] - first, report[band], width, bpc, big_endian)
        done = band.stop
    return report.T
