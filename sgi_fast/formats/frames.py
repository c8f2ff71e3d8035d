"""Takes an image off its source, and finds what follows it: padding, junk or the next image."""

import itertools
import math
import re
from collections.abc import Callable, Iterator

from ..arrays import INT64, Bytes
from ..errors import CorruptImageError, LimitError
from ..findings import Finding, damage, note
from ..kernels.jobs import MOST_COUNT, Geometry, entries_of
from ..options import DEFAULT_MAX_BYTES, ReadSettings
from ..sources.compressed import Decompressed
from ..sources.kinds import CHUNK, Source
from . import sgi
from .raster import Parsed, Raster
from .sgi import MAGICS, SIZE, end_of_rows, padded_size

SHAPE_BYTES = 12  # the start of a header: magic number, storage, depth, dimension and sizes
# A magic number with a valid storage, depth and dimension, in each byte order.
_HEADER_STARTS = (
    rb"\x01\xda[\0\1][\1\2]\0[\0-\3]",
    rb"\xda\x01(?:[\0\1][\1\2]|[\1\2][\0\1])[\0-\3]\0",
)
_CUT_SHORT = damage("image-lost", "it is cut short, and another image begins inside it")
_ENDS = (b"", *MAGICS)  # what follows a whole image and its padding
_MOST_TRIES = 64  # places inside one image that look like the start of another
# Our own RLE file of one flat colour has up to 4,096 bytes of pixels for each of its own bytes.
_PIXEL_BYTES_PER_BYTE = 4096
_LEAST_IMAGE = 1 << 16  # Even a tiny image takes as long as this many bytes of pixels.


def take(parsed: Parsed, settings: ReadSettings, is_last: bool = True) -> Raster:
    """The take stage: waits for an image's rows, and for a compressed stream's checksum.

    `is_last` says that no later image is wanted, so a stream is read on to its checksum.
    """
    raster = parsed.locate(settings, is_last)
    source, tables = parsed.source, raster.tables
    if is_last and source.may_overread:
        # Most files end with the last row that the tables list. Any other may hold a second image.
        last_start = int.from_bytes(tables[: len(tables) // 2][-4:])
        end = raster.end or last_start + int.from_bytes(tables[-4:])
        if source.size != end and _is_cut_short(raster, settings):
            raster.damage.append(_CUT_SHORT)
    if is_last:
        try:
            source.finish()
        except LimitError:  # The checksum is too far away, which is normal in a multi-image file.
            if source.read(after_padding(raster, settings), 2) not in MAGICS:
                raise
    if source.fault:
        raster.damage.insert(0, source.fault)
    return raster


def most_pixel_bytes(source: Source, settings: ReadSettings) -> float:
    """The limit on all the images of a file together. A pipe has none."""
    if settings.max_bytes is None:
        return math.inf
    return max(settings.max_bytes, DEFAULT_MAX_BYTES) + _PIXEL_BYTES_PER_BYTE * source.size_on_disk


def each_image(
    parsed: Parsed,
    settings: ReadSettings,
    admits: Callable[[Parsed], object],
    most_bytes: float = math.inf,
) -> Iterator[Raster | Finding]:
    """Takes each image of a file in turn, and also yields what is found between and after them.

    A Raster is valid until the next item is asked for. Only then is a pipe read further, since it
    may stay silent after an image. The loop ends with the note `over-limit` at an image that
    `admits` turns down, or that takes the total past `most_bytes`.
    """
    name, source = parsed.name, parsed.source
    for number in itertools.count(1):
        most_bytes -= max(parsed.geometry.nbytes, _LEAST_IMAGE)
        if (most_bytes < 0 and number > 1) or not admits(parsed):
            yield note("over-limit", f"the images from number {number} on pass the limit")
            return
        raster = take(parsed, settings, is_last=False)
        if not source.may_overread:
            yield raster
        end = end_of_rows(raster, settings) + parsed.geometry.bpc * parsed.geometry.rle
        is_joined = source.read(end, 2) == sgi.MAGIC
        is_cut = not is_joined and _is_cut_short(raster, settings)
        if source.may_overread:
            raster.damage += [_CUT_SHORT] * is_cut
            yield raster
        elif is_cut:
            yield damage(_CUT_SHORT.code, f"image {number}: {_CUT_SHORT.message}")
        at = end if is_joined else after_padding(raster, settings)
        if (follows := source.read(at, 2)) not in MAGICS or type(parsed) is not sgi.ParsedSgi:
            break
        source.advance(at)
        source.name = f"{name}: image {number + 1}"
        try:
            parsed = sgi.parse(source)
        except CorruptImageError as error:
            if settings.errors != "salvage":
                raise
            yield damage("image-lost", str(error).removeprefix(f"{name}: ").removesuffix("."))
            return

    source.finish()
    if source.fault and source.fault not in raster.damage:
        yield source.fault
    if follows and number > 1:  # After a single image, junk is common.
        yield damage("image-lost", f"what follows image {number} is neither padding nor an image")
    elif number == 1 and (follows or end < at != padded_size(parsed.geometry, end)):
        yield note("trailing-bytes", f"more bytes follow the image, which ends at byte {end}")


def next_start(raster: Raster, settings: ReadSettings) -> int:
    """Where to leave a caller's file object: at the next image, or else just after this one."""
    source, geometry = raster.parsed.source, raster.parsed.geometry
    if isinstance(source, Decompressed):
        return source.consumed
    end = end_of_rows(raster, settings)
    if not isinstance(raster.parsed, sgi.ParsedSgi):
        return min(end, source.size)
    if not (source.holds(end + 3) or any(source.read(end, 2))):  # At most a terminator is left.
        return source.size
    padded = padded_size(geometry, end)
    at = after_padding(raster, settings, padded + CHUNK)
    if source.read(at, 2) in _ENDS:
        return at
    # The caller's own data follows, and may begin with zeros.
    if not geometry.rle:
        return end
    if end < padded <= at:
        return padded
    return end + geometry.bpc if end < min(at, _stated_end(raster.tables, geometry)) else end


def after_padding(raster: Raster, settings: ReadSettings, most: float = math.inf) -> int:
    """Where the terminator and any zeros after the image end."""
    geometry, at = raster.parsed.geometry, end_of_rows(raster, settings)
    source = raster.parsed.source
    if not raster.tables:
        return _after_zeros(source, at, most)
    code = source.read(at, geometry.bpc)
    is_terminator = code and not code[-1 if geometry.big_endian else 0] & MOST_COUNT
    at += len(code) if is_terminator else 0
    if source.read(at, 2) in _ENDS:
        return at
    if source.read(at := _after_zeros(source, at, most), 2) not in _ENDS:
        # The last row may be short or overlong. Then only the length table knows where it ends.
        stated = _stated_end(raster.tables, geometry)
        if at < stated <= at + geometry.span and source.holds(stated):
            return _after_zeros(source, stated, most)
    return at


def _after_zeros(source: Source, at: int, most: float) -> int:
    # Another image has more bytes than a header, so asking for that many never waits too long.
    size = 2
    while at < most and (piece := bytes(source.read(at, size))):
        rest = b"" if piece == bytes(len(piece)) else piece.lstrip(b"\0")  # lstrip is slow.
        at += len(piece) - len(rest)
        if rest or len(piece) < size:
            break
        size = min(16 * size, CHUNK if source.may_overread else SIZE)
    return at


def _stated_end(tables: Bytes, geometry: Geometry) -> int:
    starts, lengths = entries_of(tables, geometry.big_endian)
    return int((starts.astype(INT64) + lengths).max(initial=0, where=starts > 0))


def _is_cut_short(raster: Raster, settings: ReadSettings) -> bool:
    """Whether another SGI image begins inside this one, and so lends it its last samples.

    What is left of that image looks like junk, or like padding if it is black. Samples can spell a
    header by chance. So a header counts only if it has this image's shape, or if its image reaches
    past this one, and stops just where the input does or the next image begins.
    """
    if raster.damage or type(parsed := raster.parsed) is not sgi.ParsedSgi:
        return False
    source, geometry, end = raster.source, parsed.geometry, end_of_rows(raster, settings)
    padded = padded_size(geometry, end + geometry.bpc * geometry.rle)
    at = after_padding(raster, settings, padded + 1)
    # Only this image's own magic number counts, as an RLE header has the other at its second byte.
    if at <= padded and source.read(at, 2) in (b"", parsed.head[:2]):
        return False
    # In RLE, a cut before the last row shows as damage to the rows.
    starts = (
        base + found.start()
        for base in range(max(2, end - geometry.span) if geometry.rle else 2, end, CHUNK)
        for pattern in _HEADER_STARTS
        for found in re.finditer(pattern, source.read(base, min(CHUNK, end - base) + 5))
    )
    for at in itertools.islice(starts, _MOST_TRIES):
        if source.read(at, SHAPE_BYTES) == parsed.head[:SHAPE_BYTES]:
            return True
        for stop in _stated_ends(source, at):
            if end < stop <= source.ceiling - SIZE:
                source.expect(stop)
                if source.holds(stop) and source.read(stop, 2) in _ENDS:
                    return True
    return False


def _stated_ends(source: Source, at: int) -> tuple[int, ...]:
    """Where the image at `at` says that it ends, and where we would pad it to."""
    if len(shape := bytes(source.read(at, SHAPE_BYTES))) < SHAPE_BYTES:
        return ()
    geometry = sgi.geometries((shape, bytes(4)))[0]
    size = SIZE + geometry.nbytes
    if wanted := geometry.table_size:
        tables = source.read(at + SIZE, min(wanted, 8 * CHUNK))
        size = _stated_end(tables, geometry) if len(tables) == wanted else 0
    return at + size, at + padded_size(geometry, size)
