"""Takes one image off an open source, and turns it into finished data.

This is the only stage that waits for rows, verifies checksums or moves a caller's file object.
Parsing has read the header before it, so that an image over a limit is refused without its rows.
"""

import itertools
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple, TypeGuard

from .. import kernels
from ..errors import CorruptImageError, LimitError
from ..findings import Finding, damage
from ..options import ReadSettings
from ..streams.inputs import Cursor, Input
from ..streams.lent import by_seeking
from ..streams.sequential import Reader
from .detect import Opened, Parsed
from .img import rgb
from .img.scmi import StoredScmi
from .raster import Raster, StoredImage
from .sgi import extent, header, reader


class Reach(Enum):
    """How far `take` reads a stream."""

    LAST_SAMPLE = auto()  # The image is one of a sequence, and a pipe may stay silent after it.
    TERMINATOR = auto()  # `inspect` also wants to see what ends the last row.
    CHECKSUM = auto()  # No later image is wanted.


class Taken(NamedTuple):
    raster: Raster  # the finished data, with any damage that the source has shown
    source: Input  # which still counts offsets from this image's first byte
    settings: ReadSettings
    known_end: int = 0  # of the rows, if that had to be found out
    next_start: int = 0  # where a caller's file object is to be left


def take(parsed: Parsed, settings: ReadSettings, reach: Reach = Reach.CHECKSUM) -> Taken:
    stored, source = parsed
    if isinstance(source, rgb.FourFiles):
        raster = rgb.take_planes(stored, source)
        return Taken(raster, Cursor(raster.data), settings)
    if isinstance(source, Reader):
        source = _by_seeking(stored, source, settings) or source
    if isinstance(source, Reader):
        taken = _wait_for_rows(stored, source, settings, reach)
        if reach is Reach.CHECKSUM:
            _verify_checksum(taken)
    else:
        taken = Taken(stored.locate(source.data()), source, settings)
        if not source.bookmark and not source.fault:
            return taken
    end, next_start = taken.known_end, 0
    if source.bookmark and reach is Reach.CHECKSUM:
        end, next_start = _ends(taken)
    raster = taken.raster.completed(source.data(), source.fault)
    return Taken(raster, source, settings, end, next_start)


def leave_after(taken: Taken) -> None:
    """Moves a caller's file object to the next image, as `np.load` does."""
    if bookmark := taken.source.bookmark:
        bookmark.go(taken.next_start)


def put_back(opened: Opened) -> None:
    """Moves a caller's file object back to where it was, so that it can be read again."""
    if isinstance(opened, Input) and opened.bookmark:
        opened.bookmark.go(0)


def is_all_there(parsed: Parsed) -> bool:
    """Whether `take` would neither wait nor keep any bytes."""
    return isinstance(parsed.source, Cursor)


def _by_seeking(stored: StoredImage, source: Reader, settings: ReadSettings) -> Input | None:
    """A part of an image may fit max_bytes although its stream does not."""
    if not source.bookmark or (size := extent.most_size(stored.geometry)) <= source.ceiling:
        return None
    choices = settings.rows, settings.columns, settings.channels, settings.mode, settings.dtype
    return by_seeking(source, size) if any(each is not None for each in choices) else None


def _wait_for_rows(
    stored: StoredImage, source: Reader, settings: ReadSettings, reach: Reach
) -> Taken:
    if isinstance(stored, StoredScmi):
        source.expect(stored.needed)
        source.holds(stored.needed)
        return Taken(stored.locate(source.data()), source, settings)
    geometry, backend = stored.geometry, kernels.load(settings.backend)
    source.expect(int(min(extent.most_size(geometry), source.ceiling)))
    source.holds(header.SIZE + reader.table_size(geometry))
    raster = stored.locate(source.data())
    if _lacks_tables(raster):
        return Taken(raster, source, settings)
    # Asking for the longest that the last row can be saves the small reads that find its end.
    # But damage past the image would then cost a salvage the whole piece that was asked for.
    is_harmless = source.supply.may_overread and settings.errors != "salvage"
    if geometry.rle and (reach is Reach.TERMINATOR or (reach is Reach.CHECKSUM and is_harmless)):
        terminator = geometry.bpc if reach is Reach.TERMINATOR else 0
        last_start = backend.last_start(raster.tables, geometry.big_endian)
        source.holds(last_start + geometry.span + terminator)
        return Taken(raster, source, settings)
    return Taken(raster, source, settings, extent.end_of_rows(source, raster, backend))


def _verify_checksum(taken: Taken) -> None:
    try:
        taken.source.finish()
    except LimitError:  # The checksum is too far away, which is normal in a multi-image file.
        if not begins_image(leftover(taken), taken):
            raise


def _ends(taken: Taken) -> tuple[int, int]:
    """Where the rows end, and how far reading the image moves a caller's file object."""
    raster, source = taken.raster, taken.source
    if isinstance(source, Reader) and (used := source.supply.used()):
        return taken.known_end, used
    if isinstance(raster.stored, StoredScmi):
        return 0, min(raster.stored.end, source.size)
    if _lacks_tables(raster):
        return 0, source.size
    end = end_of_rows(taken)
    return end, extent.next_start(source, raster, end)


def _lacks_tables(raster: Raster) -> bool:
    return raster.stored.geometry.rle and not raster.tables


# What follows an image: padding, junk, or the next of several SGI images.


def end_of_rows(taken: Taken) -> int:
    backend = kernels.load(taken.settings.backend)
    return taken.known_end or extent.end_of_rows(taken.source, taken.raster, backend)


def leftover(taken: Taken) -> int | None:
    """The offset of whatever follows a whole SGI image and its padding, if anything does."""
    raster, source = taken.raster, taken.source
    if not isinstance(raster.stored, reader.StoredSgi) or _lacks_tables(raster):
        return None
    at = extent.skip_padding(source, raster, end_of_rows(taken))
    return at if at < source.size else None


def begins_image(at: int | None, taken: Taken) -> TypeGuard[int]:
    return at is not None and taken.source.read(at, 2) in header.MAGICS


def next_image(taken: Taken, at: int, name: str) -> Parsed:
    """Moves the source on to the image at `at`, which messages then call `name`."""
    source = taken.source
    source.advance(at, name)
    if stored := reader.parse(source):
        return Parsed(stored, source)
    raise CorruptImageError(f"{name}: the file changed while it was being read.")


def each_image(parsed: Parsed, settings: ReadSettings) -> Iterator[Parsed]:
    """The images up to the first that is lost. Each can be taken until the next is asked for."""
    name = parsed.stored.name
    for number in itertools.count(2):
        yield parsed
        taken = take(parsed, settings, Reach.LAST_SAMPLE)
        if not begins_image(at := leftover(taken), taken):
            return
        try:
            parsed = next_image(taken, at, f"{name}: image {number}")
        except CorruptImageError:
            return


def fault_at_end(last: Taken) -> Finding | None:
    """Verifies the checksum after the last image of a file, and returns any damage."""
    last.source.finish()
    return last.source.fault


def not_an_image(count: int) -> Finding:
    return damage("image-lost", f"what follows image {count} is neither padding nor an SGI image")
