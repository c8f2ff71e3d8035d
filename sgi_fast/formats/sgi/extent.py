"""Where an SGI image's bytes end. The length table is often wrong, so the packets must tell."""

import numpy as np

from ... import kernels
from ...arrays import INT64, Array
from ...kernels.jobs import LITERAL, MOST_COUNT, Geometry, RowState
from ...streams.sources import CHUNK, Source
from ..raster import Raster
from .header import SIZE


def expect(source: Source, geometry: Geometry) -> None:
    """Lets a stream grow as far as the header accounts for."""
    row_size = geometry.span + (8 + geometry.bpc if geometry.rle else 0)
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
    near = np.unique(starts[(starts > max(0, end - geometry.span)) & (starts < last)]).astype(INT64)
    states, used, _, _ = survey(source, geometry, near)
    if (states == RowState.CUT).any():
        source.holds(int(near[states == RowState.CUT][-1]) + geometry.span)
        _, used, _, _ = survey(source, geometry, near)
    return int((near + used).max(initial=end))


def _receive_row(source: Source, geometry: Geometry, start: int) -> int:
    """Follows a row's packets as they arrive, and returns where they end."""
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
