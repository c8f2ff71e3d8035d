"""Takes one image off an open source, and turns it into finished data.

This stage waits for the rows, reads on to a stream's checksum, and positions a caller's file
object. Parsing comes first, so that an image over a limit is refused without its rows.

Three things are read earlier: a small gzip file or archive member is read whole when it is opened,
a stored zip member is verified then, and a header whose DIMENSION is in doubt needs the file's
length.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Final, Literal, TypeAlias

from .. import kernels
from ..errors import CorruptImageError, LimitError
from ..findings import Finding, damage
from ..options import ReadSettings
from ..streams.inputs import CHUNK, Cursor, Input
from ..streams.lent import by_seeking
from ..streams.sequential import Reader
from .detect import Opened, Parsed
from .img import rgb
from .img.scmi import StoredScmi
from .raster import Raster, StoredImage
from .sgi import extent, header, reader

# How far `take` reads a stream.
Reach: TypeAlias = Literal[
    "last sample",  # The image is one of a sequence, and a pipe may stay silent after it.
    "terminator",  # `inspect` also wants to see what ends the last row.
    "checksum",  # No later image is wanted.
]


@dataclass(slots=True)
class Taken:
    raster: Final[Raster]  # the finished data, with any damage that the source has shown
    source: Final[Input]  # which still counts offsets from this image's first byte
    settings: Final[ReadSettings]
    known_end: Final[int] = 0  # of the rows, if that had to be found out
    next_start: Final[int] = 0  # where a caller's file object is to be left


def take(parsed: Parsed, settings: ReadSettings, reach: Reach = "checksum") -> Taken:
    stored, source, end, next_start = parsed.stored, parsed.source, 0, 0
    if type(source) is Reader:
        if source.bookmark and (seeking := _by_seeking(stored, source, settings)):
            return take(Parsed(stored, seeking), settings, reach)
        end = _wait_for_rows(stored, source, settings, reach)
        if source.supply.has_checksum and reach == "checksum":
            _verify_checksum(stored, source, settings)
    elif type(source) is rgb.FourFiles:
        raster = rgb.take_planes(stored, source)
        return Taken(raster, Cursor(raster.data), settings)
    raster = stored.locate(source.data())
    if source.bookmark and reach == "checksum":
        end, next_start = _ends(raster, source, settings, end)
    if fault := source.fault:
        raster = replace(raster, damage=(fault, *raster.damage))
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
    if (size := extent.most_size(stored.geometry)) <= source.ceiling:
        return None
    choices = settings.rows, settings.columns, settings.channels, settings.mode, settings.dtype
    return by_seeking(source, size) if any(each is not None for each in choices) else None


def _wait_for_rows(
    stored: StoredImage, source: Reader, settings: ReadSettings, reach: Reach
) -> int:
    """Returns where the rows end, or 0 if there was no need to find that out."""
    geometry = stored.geometry
    if type(stored) is StoredScmi:
        source.expect(stored.needed)
        source.holds(stored.needed)
        return 0
    size, backend = geometry.table_size, kernels.load(settings.backend)
    if geometry.nbytes + size > CHUNK:  # Every stream is allowed a small image.
        source.expect(int(min(extent.most_size(geometry), source.ceiling)))
    if len(tables := source.read(header.SIZE, size)) < size:
        return 0
    # Asking for the longest that the last row can be saves the small reads that find its end.
    # But damage past the image would then cost a salvage the whole piece that was asked for.
    is_harmless = source.supply.may_overread and settings.errors != "salvage"
    if size and (reach == "terminator" or (is_harmless and reach == "checksum")):
        terminator = geometry.bpc if reach == "terminator" else 0
        source.holds(backend.last_start(tables, geometry.big_endian) + geometry.span + terminator)
        return 0
    return extent.end_of_rows(source, geometry, tables, backend)


def _verify_checksum(stored: StoredImage, source: Reader, settings: ReadSettings) -> None:
    try:
        source.finish()
    except LimitError:  # The checksum is too far away, which is normal in a multi-image file.
        taken = Taken(stored.locate(source.data()), source, settings)
        if not look_past(taken, None).is_image:
            raise


def _ends(raster: Raster, source: Input, settings: ReadSettings, end: int) -> tuple[int, int]:
    """Where the rows end, and how far reading the image moves a caller's file object."""
    stored = raster.stored
    if type(source) is Reader and (used := source.supply.used()):
        return end, used
    if type(stored) is StoredScmi:
        return end, min(stored.end, source.size)
    if _lacks_tables(raster):
        return end, source.size
    end = end or end_of_rows(raster, source, settings)
    return end, extent.next_start(source, raster, end)


def _lacks_tables(raster: Raster) -> bool:
    return raster.stored.geometry.rle and not raster.tables


# What follows an image: padding, junk, or the next of several SGI images.


def end_of_rows(raster: Raster, source: Input, settings: ReadSettings) -> int:
    geometry = raster.stored.geometry
    if type(raster.stored) is not reader.StoredSgi:
        return raster.first_byte + geometry.nbytes
    return extent.end_of_rows(source, geometry, raster.tables, kernels.load(settings.backend))


@dataclass(slots=True)
class Beyond:
    """What the bytes after an image show."""

    start: Final[int | None] = None  # of whatever follows a whole SGI image and its padding
    is_image: Final[bool] = False  # Another SGI image begins there.
    is_cut_short: Final[bool] = False  # The image has taken another's start for its last samples.

    @property
    def next_image(self) -> int | None:
        return self.start if self.is_image else None


# Tells whether another image begins inside the first so many bytes of a source.
InnerSearch: TypeAlias = Callable[[Input, int], bool]


def look_past(taken: Taken, search: InnerSearch | None = extent.has_image_inside) -> Beyond:
    """Call this only when the image has been handed on, because a pipe may stay silent after it.

    An image that was cut short in mid-stream runs on into the next. What is left of that one looks
    like junk, or like padding if it is black. So only junk or unusual padding leads to a search.
    """
    raster, source, geometry = taken.raster, taken.source, taken.raster.stored.geometry
    if type(raster.stored) is not reader.StoredSgi or _lacks_tables(raster):
        return Beyond()
    end = taken.known_end or end_of_rows(raster, source, taken.settings)
    at = extent.skip_padding(source, raster, end)
    start = at if at < source.size else None
    is_image = start is not None and source.read(at, 2) in header.MAGICS
    end_of_image = end + geometry.bpc if geometry.rle else end  # with a terminator
    is_usual = at <= end_of_image or at <= header.padded_size(geometry, end_of_image)
    if not search or (is_usual and (is_image or start is None)):
        return Beyond(start, is_image)
    return Beyond(start, is_image, search(source, end))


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
        taken = take(parsed, settings, "last sample")
        if (at := look_past(taken, None).next_image) is None:
            return
        try:
            parsed = next_image(taken, at, f"{name}: image {number}")
        except CorruptImageError:
            return


def fault_at_end(last: Taken) -> Finding | None:
    """Verifies the checksum after the last image of a file, and returns any damage."""
    last.source.finish()
    return last.source.fault


def cut_short(number: int) -> Finding:
    problem = "it is cut short, and another image begins inside it"
    return damage("image-lost", f"image {number}: {problem}")


def not_an_image(count: int) -> Finding:
    return damage("image-lost", f"what follows image {count} is neither padding nor an SGI image")
