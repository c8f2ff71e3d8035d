"""Finds what is unusual in an SGI file but loses no samples. `inspect` reports these as notes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ... import kernels
from ...arrays import INT64, Array, full_scale
from ...errors import Message, Option
from ...findings import Finding, counted, note
from ...headers import Colormap
from ...kernels.jobs import LITERAL, MOST_COUNT, Geometry, RowState
from ...streams.data import Data
from ...streams.inputs import CHUNK
from ..raster import Raster
from .header import NAME, SIZE
from .reader import StoredSgi


class Rows(NamedTuple):
    """The distinct rows of an RLE file, sorted by offset, and what the kernel found in each."""

    starts: Array
    states: Array
    used: Array
    high_bytes: Array
    next_codes: Array
    order: Array  # the table indices of the rows that start inside the file, sorted by offset
    is_first: Array  # for each entry of `order`, whether it is the first with its offset
    are_whole: bool  # whether every row in the table is present and undamaged


def walk_rows(raster: Raster) -> Rows:
    data, geometry = raster.data, raster.stored.geometry
    table = raster.entries()[0].ravel().astype(INT64)
    order = table.argsort(kind="stable")
    ordered = table[order]
    there = slice(*ordered.searchsorted([1, data.size]).tolist())
    order, ordered = order[there], ordered[there]
    is_first = np.ones(len(order), bool)
    np.not_equal(ordered[1:], ordered[:-1], out=is_first[1:])
    starts = ordered[is_first]
    states, used, high_bytes, next_codes = _survey(data, geometry, starts)
    are_whole = len(order) == len(table) and not np.count_nonzero(states)
    return Rows(starts, states, used, high_bytes, next_codes, order, is_first, are_whole)


def _survey(data: Data, geometry: Geometry, starts: Array) -> Array:
    """The four columns of the kernel's report, for the rows at these sorted starts."""
    report = np.empty((len(starts), 4), INT64)
    form = geometry.width, geometry.bpc, geometry.big_endian
    done = 0
    while done < len(starts):
        first = int(starts[done])
        band = slice(done, int(starts.searchsorted(first + CHUNK)))
        end = min(int(starts[band][-1]) + geometry.span + geometry.bpc, data.size)
        piece = data.read(first, end - first) if first < end else b""
        kernels.load(None).survey(piece, starts[band] - first, report[band], *form)
        done = band.stop
    return report.T.copy()


def oddities(stored: StoredSgi, raster: Raster, rows: Rows | None) -> Iterator[Finding]:
    yield from _in_sizes(stored)
    yield from _in_fields(stored)
    if rows:
        yield from _in_rows(raster, rows)


def _in_sizes(stored: StoredSgi) -> Iterator[Finding]:
    geometry, fields = stored.geometry, stored.fields()
    dimension, stated = fields.dimension, (fields.width, fields.height, fields.channels)
    used = geometry.width, geometry.height, geometry.channels
    sizes = "x".join(map(str, stated))
    needed = 3 if geometry.channels > 1 else 2 if geometry.height > 1 else 1
    if 0 in stated:
        yield note("size-zero", f"the sizes are {sizes}, and 0 is taken as 1")
    if tuple(size or 1 for size in stated) != used:
        yield note(
            "sizes-ignored",
            f"the file cannot hold {sizes} samples, so DIMENSION {dimension} decides",
        )
    elif not needed <= dimension <= 3:
        yield note("dimension-wrong", f"DIMENSION is {dimension} for sizes of {sizes}")
    if geometry.channels == 2:
        yield note("grey-alpha", "two channels, read as grey and alpha")
    if geometry.channels > 4:
        yield note("many-channels", f"{geometry.channels} channels, which few programs open")
    if geometry.bpc == 2:
        yield note("sixteen-bit", "16 bits a sample, of which some programs keep 8")


def _in_fields(stored: StoredSgi) -> Iterator[Finding]:
    header, geometry, head = stored.header(), stored.geometry, bytes(stored.head)
    stated_colormap = stored.fields().colormap
    if not geometry.big_endian:
        yield note("little-endian", "the file is little-endian")
    name, terminator, rest = head[NAME].partition(b"\0")
    if not (terminator and name.isascii() and name.decode().isprintable()) or any(rest):
        yield note("name-junk", "the name field is not printable ASCII followed by zeros")
    if header.reserved.strip(b"\0") or any(head[20 : NAME.start]):
        yield note("reserved-junk", "the reserved bytes are not zero")
    if (header.pixmin, header.pixmax) != (0, full_scale(geometry.dtype)):
        yield note("pixel-range", f"PIXMIN to PIXMAX is {header.pixmin} to {header.pixmax}")

    if stated_colormap != header.colormap:
        yield note("colormap-unknown", f"COLORMAP is {stated_colormap}, taken as normal")
    elif header.colormap and geometry.channels > 1:
        yield note("colormap-stale", f"{header.colormap.name} on several channels is ignored")
    elif header.colormap == Colormap.DITHERED:
        yield note("dithered", "3-3-2 colour, expanded to RGB")
    elif header.colormap == Colormap.SCREEN:
        yield note("screen", Message("colour indices, which need ", Option("palette")))
    elif header.colormap == Colormap.COLORMAP:
        yield note("palette-file", Message("a palette for ", Option("palette"), ", not a picture"))


def _in_rows(raster: Raster, rows: Rows) -> Iterator[Finding]:
    bpc, starts, used = raster.stored.geometry.bpc, rows.starts, rows.used
    # After a row without a terminator comes the end of the file, or the next row's first code.
    terminated = (rows.states <= RowState.SHORT.value) & (rows.next_codes & MOST_COUNT == 0)
    whole = rows.states == RowState.WHOLE.value
    first_uses = rows.order[rows.is_first]
    shared = len(rows.order) - len(starts)
    # Rows that share an offset still have separate entries in the length table.
    each = rows.is_first.cumsum() - 1 if shared else slice(None)
    surplus = raster.entries()[1].ravel()[rows.order] - used[each]
    omitted = (whole & terminated)[each] & (surplus == 0)
    wrong = whole[each] & (surplus != 0) & ((surplus != bpc) | ~terminated[each])

    if np.count_nonzero(first_uses[1:] < first_uses[:-1]):
        yield note("rows-unordered", "the rows are not stored in table order")
    if shared:
        yield note("rows-shared", f"{counted(shared, 'row')} stored as a pointer to an equal one")
    for code, found, text in (
        ("row-in-header", starts < SIZE + len(raster.tables), "inside the header or the tables"),
        ("no-terminator", whole & ~terminated, "without a terminator"),
        ("terminator-128", terminated & (rows.next_codes == LITERAL), "ended by 128, not 0"),
        ("length-omits-terminator", omitted, "whose length leaves out the terminator"),
        ("length-wrong", wrong, "with a wrong length in the table"),
        ("odd-offset", starts & (bpc - 1), "of 16-bit samples at an odd offset"),
        ("count-junk", rows.high_bytes, "with junk in the high byte of a count"),
    ):
        if count := int(np.count_nonzero(found)):
            yield note(code, f"{counted(count, 'row')} {text}")
