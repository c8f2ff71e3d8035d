"""What is unusual in an SGI file, though every sample is there."""

from collections.abc import Generator, Iterator

import numpy as np

from ..arrays import INT64, UINT8, Array
from ..findings import Finding, counted, note
from ..kernels import Kernels
from ..kernels.twin import LITERAL, RowState
from ..pixels import full_scale
from .header import NAME, SIZE, Colormap
from .reader import SgiRaster


def oddities(raster: SgiRaster, kernels: Kernels) -> Iterator[Finding]:
    yield from _in_sizes(raster)
    yield from _in_fields(raster)
    end = SIZE + raster.height * raster.channels * (8 if raster.rle else raster.span)
    if not raster.source.holds(end):
        return
    if raster.rle:
        end = max(end, (yield from _in_rows(raster, kernels)))
    if raster.source.holds(end + 1):
        yield note("trailing-bytes", f"more bytes follow the image, which ends at byte {end}")


def _in_sizes(raster: SgiRaster) -> Iterator[Finding]:
    stated, used = raster.stated_sizes, (raster.width, raster.height, raster.channels)
    sizes = "x".join(map(str, stated))
    needed = 3 if raster.channels > 1 else 2 if raster.height > 1 else 1
    if 0 in stated:
        yield note("size-zero", f"the sizes are {sizes}, and 0 is taken as 1")
    if tuple(size or 1 for size in stated) != used:
        yield note(
            "sizes-ignored",
            f"the file cannot hold {sizes} samples, so DIMENSION {raster.dimension} decides",
        )
    elif not needed <= raster.dimension <= 3:
        yield note("dimension-wrong", f"DIMENSION is {raster.dimension} for sizes of {sizes}")
    if raster.channels == 2:
        yield note("grey-alpha", "two channels, read as grey and alpha")
    if raster.channels > 4:
        yield note("many-channels", f"{raster.channels} channels, which few programs open")
    if raster.bpc == 2:
        yield note("sixteen-bit", "16 bits a sample, of which some programs keep 8")


def _in_fields(raster: SgiRaster) -> Iterator[Finding]:
    header = raster.header()
    if not raster.big_endian:
        yield note("little-endian", "the file is little-endian")
    name, terminator, rest = raster.head[NAME].partition(b"\0")
    if not (terminator and name.isascii() and name.decode().isprintable()) or any(rest):
        yield note("name-junk", "the name field is not printable ASCII followed by zeros")
    if any(header.reserved) or any(raster.head[20 : NAME.start]):
        yield note("reserved-junk", "the reserved bytes are not zero")
    if (header.pixmin, header.pixmax) != (0, full_scale(raster.dtype)):
        yield note("pixel-range", f"PIXMIN to PIXMAX is {header.pixmin} to {header.pixmax}")

    if raster.colormap != header.colormap:
        yield note("colormap-unknown", f"COLORMAP is {raster.colormap}, taken as normal")
    elif header.colormap and raster.channels > 1:
        yield note("colormap-stale", f"{header.colormap.name} on several channels is ignored")
    elif header.colormap == Colormap.DITHERED:
        yield note("dithered", "3-3-2 colour, expanded to RGB")
    elif header.colormap == Colormap.SCREEN:
        yield note("screen", "colour indices, which need palette=")
    elif header.colormap == Colormap.COLORMAP:
        yield note("palette-file", "a palette for read_palette, not a picture")


def _in_rows(raster: SgiRaster, kernels: Kernels) -> Generator[Finding, None, int]:
    """Returns where the last row ends."""
    count = raster.height * raster.channels
    table = raster.table.T.ravel().astype(INT64)
    present = (table > 0) & (table < raster.source.size)
    lengths = raster.read_table(SIZE + 4 * count, count)
    if not present.any() or len(lengths) < count:
        return 0
    table, lengths = table[present], lengths[present]
    starts, first_uses, which = np.unique(table, return_index=True, return_inverse=True)
    states, used, high_bytes, next_codes = _survey(raster, kernels, starts)

    # After a row without a terminator comes the end of the file, or the next row's first code.
    terminated = (states <= RowState.SHORT) & np.isin(next_codes, (0, LITERAL))
    sizes = used + raster.bpc * terminated
    whole = states == RowState.WHOLE
    omitted = (whole & terminated)[which] & (lengths == used[which])
    wrong = whole[which] & (lengths != sizes[which]) & ~omitted

    if (np.diff(first_uses) < 0).any():
        yield note("rows-unordered", "the rows are not stored in table order")
    if shared := len(table) - len(starts):
        yield note("rows-shared", f"{counted(shared, 'row')} stored as a pointer to an equal one")
    for code, rows, text in (
        ("row-in-header", starts < SIZE + 8 * count, "stored inside the header or the tables"),
        ("no-terminator", whole & ~terminated, "without a terminator"),
        ("terminator-128", terminated & (next_codes == LITERAL), "ended by 128, not 0"),
        ("length-omits-terminator", omitted, "whose length leaves out the terminator"),
        ("length-wrong", wrong, "with a wrong length in the table"),
        ("odd-offset", starts % raster.bpc != 0, "of 16-bit samples at an odd offset"),
        ("count-junk", high_bytes != 0, "with junk in the high byte of a count"),
    ):
        if found := int(rows.sum()):
            yield note(code, f"{counted(found, 'row')} {text}")
    # A damaged row has no known end, so nothing can be said to follow it.
    return int((starts + np.where(terminated | whole, sizes, raster.span + 256)).max())


def _survey(raster: SgiRaster, kernels: Kernels, starts: Array) -> Array:
    """The kernel's report on each row, and the code after its last packet: -1 at the file's end."""
    report = np.empty((len(starts), 3), INT64)
    next_codes = np.empty(len(starts), INT64)
    low_byte = raster.bpc - 1 if raster.big_endian else 0
    for fetch in raster.source.windows(starts[:, None], raster.span, len(starts)):
        rows, data, offsets = fetch()
        kernels.survey(data, offsets, report[rows], raster.width, raster.bpc, raster.big_endian)
        at = offsets[:, 0] + report[rows, 1]
        codes = np.frombuffer(data, UINT8).take(at + low_byte, mode="clip").astype(INT64)
        next_codes[rows] = np.where(at + raster.bpc <= len(data), codes, -1)
    return np.vstack((report.T, next_codes))
