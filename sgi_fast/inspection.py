"""Lists everything that is odd or damaged in a file, by reading it as `imread` does."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from . import kernels
from .arrays import INT64, Array, full_scale
from .decoding import cuts_in, describe, expand, levels
from .decoding.plan import make_plan
from .findings import Finding, counted, note
from .formats import parse
from .formats.frames import each_image, most_pixel_bytes, take
from .formats.raster import Parsed, Raster
from .formats.sgi import NAME, SIZE, ParsedSgi
from .headers import Colormap, ImgHeader, SgiHeader
from .kernels.jobs import LITERAL, MOST_COUNT, RowState, entries_of
from .options import DEFAULT_MAX_BYTES, ReadSettings
from .sources import Readable, open_source
from .sources.kinds import CHUNK, Sequential, Source

SETTINGS = ReadSettings(errors="salvage")
# Rows are examined this many at a time, which bounds memory. Four channels never have more.
_MOST_ROWS = 1 << 18
_ODD_ROWS = {
    "rows-unordered": "stored out of the table's order",
    "rows-shared": "stored as a pointer to an equal one",
    "row-in-header": "inside the header or the tables",
    "no-terminator": "without a terminator",
    "terminator-128": "ended by 128, not 0",
    "length-omits-terminator": "whose length leaves out the terminator",
    "length-wrong": "with a wrong length in the table",
    "odd-offset": "of 16-bit samples at an odd offset",
    "count-junk": "with junk in the high byte of a count",
}
_COLORMAP_NOTES = {
    Colormap.DITHERED: note("dithered", "3-3-2 colour, expanded to RGB"),
    Colormap.SCREEN: note("screen", "colour indices, which need palette="),
    Colormap.COLORMAP: note("palette-file", "a palette for palette=, not a picture"),
}


@dataclass(frozen=True)
class Report:
    """What `inspect` found: damage first, then notes."""

    header: SgiHeader | ImgHeader
    findings: tuple[Finding, ...]


def inspect(source: Readable) -> Report:
    """Reads a path, a file object or bytes, and reports all that is damaged or unusual in it.

    It has no options. In a file of several images, damage in the later ones is reported too.
    Raises UnknownFormatError or CorruptImageError only if there is no header to report,
    LimitError if a stream passes the default limits, and OSError.

    >>> [finding.code for finding in sgi_fast.inspect("wing.rgb").findings]
    ['rows-unordered', 'reserved-junk']
    """
    with open_source(source, SETTINGS) as opened:
        parsed = parse(opened, SETTINGS)
        findings = list(_in_file(parsed, opened) if _fits(parsed) else _in_huge(parsed))
    if (compression := parsed.source.compression) not in (None, "UTF-8"):
        findings.append(note("wrapped", f"the file is compressed with {compression}"))
    findings.sort(key=lambda finding: finding.severity != "damage")
    return Report(parsed.header(), tuple(findings))


def _fits(parsed: Parsed) -> bool:
    return parsed.geometry.nbytes <= DEFAULT_MAX_BYTES


def _in_huge(parsed: Parsed) -> Iterator[Finding]:
    """Checks only that the rows start inside the file, because decoding could take hours."""
    yield note("over-limit", f"{parsed.geometry.nbytes:,} bytes pass the limit; pixels not checked")
    if not isinstance(parsed.source, Sequential):
        yield from cuts_in(take(parsed, SETTINGS))


def _in_file(parsed: Parsed, source: Source) -> Iterator[Finding]:
    """Of the later images, it reports the first case of each kind of damage."""
    count, later = 0, defaultdict[str, list[Finding]](list)
    for item in each_image(parsed, SETTINGS, _fits, most_pixel_bytes(source, SETTINGS)):
        if isinstance(item, Finding):
            later[item.code].append(item)
        elif (count := count + 1) == 1:
            yield from _in_first(item)
        else:
            for found in item.damage or _in_pixels(item):
                later[found.code].append(replace(found, message=f"image {count}: {found.message}"))
    for first, *others in later.values():
        likewise = f"; likewise {counted(len(others), 'more image')}" if others else ""
        yield replace(first, message=first.message + likewise)
    if "over-limit" in later or count > 1:
        more = "more than " if "over-limit" in later else ""
        yield note("more-images", f"the file holds {more}{counted(count, 'image')}")


def _in_first(raster: Raster) -> Iterator[Finding]:
    yield from (*raster.damage, *raster.notes)
    raster.source.holds(raster.end + raster.parsed.geometry.bpc)  # a stream's last terminator
    odd_rows = _odd_rows(raster)
    if not any(finding.code == "truncated" for finding in raster.damage):
        if raster.palette is not None or not raster.tables or odd_rows["not whole"]:
            yield from _in_pixels(raster)
        yield from _guesses(raster)
    if isinstance(raster.parsed, ParsedSgi):
        yield from (*_in_sizes(raster.parsed), *_in_fields(raster.parsed))
    for code, text in _ODD_ROWS.items():
        if odd_rows[code]:
            yield note(code, f"{counted(odd_rows[code], 'row')} {text}")


def _in_pixels(raster: Raster) -> list[Finding]:
    if raster.palette is None:
        channels = range(raster.parsed.geometry.channels)
        scan = levels.scan(raster, channels, SETTINGS)
        return describe(raster, [fault for _, found in scan for fault in found])
    # Indices are checked only as they are looked up. To save memory, all rows go to one place.
    plan = make_plan(raster.parsed, replace(SETTINGS, max_bytes=None))
    row = np.empty(plan.shape[1:], plan.dtype)
    nowhere = np.lib.stride_tricks.as_strided(row, plan.shape, (0, *row.strides))
    return expand(raster, plan, nowhere)[1][len(raster.damage) :]


def _guesses(raster: Raster) -> Iterator[Finding]:
    if extremes := levels.auto_levels(raster, SETTINGS):
        yield note("levels-auto", f'levels="auto" would stretch {extremes.low} to {extremes.high}')
    if levels.alpha_is_zero(raster, SETTINGS):
        if levels.is_one_color(raster, SETTINGS):
            yield note("alpha-blank", "alpha is all zero over one flat colour: a placeholder")
        else:
            yield note("alpha-auto", 'alpha is all zero, and alpha="auto" would show the picture')


def _in_sizes(parsed: ParsedSgi) -> Iterator[Finding]:
    geometry, fields = parsed.geometry, parsed.fields()
    dimension, stated = fields.dimension, (fields.width, fields.height, fields.channels)
    sizes = "x".join(map(str, stated))
    needed = 3 if geometry.channels > 1 else 2 if geometry.height > 1 else 1
    if 0 in stated:
        yield note("size-zero", f"the sizes are {sizes}, and 0 is taken as 1")
    if tuple(size or 1 for size in stated) != geometry[:3]:
        decides = f"the file cannot hold {sizes} samples, so DIMENSION {dimension} decides"
        yield note("sizes-ignored", decides)
    elif not needed <= dimension <= 3:
        yield note("dimension-wrong", f"DIMENSION is {dimension} for sizes of {sizes}")
    if geometry.channels == 2:
        yield note("grey-alpha", "two channels, read as grey and alpha")
    if geometry.channels > 4:
        yield note("many-channels", f"{geometry.channels} channels, which few programs open")
    if geometry.bpc == 2:
        yield note("sixteen-bit", "16 bits a sample, of which some programs keep 8")


def _in_fields(parsed: ParsedSgi) -> Iterator[Finding]:
    header, geometry, head = parsed.header(), parsed.geometry, bytes(parsed.head)
    if not geometry.big_endian:
        yield note("little-endian", "the file is little-endian")
    name, terminator, rest = head[NAME].partition(b"\0")
    if not (terminator and name.isascii() and name.decode().isprintable()) or any(rest):
        yield note("name-junk", "the name field is not printable ASCII followed by zeros")
    if header.reserved.strip(b"\0") or any(head[20 : NAME.start]):
        yield note("reserved-junk", "the reserved bytes are not zero")
    if (header.pixmin, header.pixmax) != (0, full_scale(geometry.dtype)):
        yield note("pixel-range", f"PIXMIN to PIXMAX is {header.pixmin} to {header.pixmax}")
    if (stated := parsed.fields().colormap) != header.colormap:
        yield note("colormap-unknown", f"COLORMAP is {stated}, taken as normal")
    elif header.colormap and geometry.channels > 1:
        yield note("colormap-stale", f"{header.colormap.name} on several channels is ignored")
    elif header.colormap:
        yield _COLORMAP_NOTES[header.colormap]


def _odd_rows(raster: Raster) -> Counter[str]:
    """Walks each distinct RLE row, and counts the rows of each odd kind."""
    counts, bpc = Counter[str](), raster.parsed.geometry.bpc
    entries = entries_of(raster.tables, raster.parsed.geometry.big_endian)
    for first in range(0, entries.shape[1], _MOST_ROWS):
        table, lengths = entries[:, first : first + _MOST_ROWS].astype(INT64)
        is_inside = (table > 0) & (table < raster.source.size)
        starts, first_uses, each = np.unique(table[is_inside], True, True)
        states, used, high_bytes, next_codes = _survey(raster, starts)
        whole = states == RowState.WHOLE.value
        # After a row without a terminator comes the end of the file, or the next row's first code.
        terminated = whole & (next_codes & MOST_COUNT == 0)
        # Rows that share an offset still have separate entries in the length table.
        surplus = lengths[is_inside] - used[each]
        kinds = {
            "not whole": [len(each) < len(table), states.any()],
            "rows-unordered": first_uses[1:] < first_uses[:-1],
            "row-in-header": starts < SIZE + len(raster.tables),
            "no-terminator": whole & ~terminated,
            "terminator-128": terminated & (next_codes == LITERAL),
            "length-omits-terminator": terminated[each] & (surplus == 0),
            "length-wrong": whole[each] & (surplus != 0) & ((surplus != bpc) | ~terminated[each]),
            "odd-offset": starts & (bpc - 1),
            "count-junk": high_bytes,
        }
        counts.update({code: int(np.count_nonzero(found)) for code, found in kinds.items()})
        counts["rows-shared"] += len(each) - len(starts)
    return counts


def _survey(raster: Raster, starts: Array) -> Array:
    """The four columns of the kernel's report, for the rows at these sorted starts."""
    report, geometry, done = np.empty((len(starts), 4), INT64), raster.parsed.geometry, 0
    form = geometry.width, geometry.bpc, geometry.big_endian
    while done < len(starts):
        first = int(starts[done])
        band = slice(done, int(starts.searchsorted(first + CHUNK)))
        end = min(int(starts[band][-1]) + geometry.span + geometry.bpc, raster.source.size)
        piece = raster.source.read(first, end - first)
        kernels.load(None).survey(piece, starts[band] - first, report[band], *form)
        done = band.stop
    return report.T.copy()
