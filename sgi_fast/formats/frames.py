"""What follows an image: a wrapper's checksum, padding, or the next of several SGI images."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeGuard

from ..errors import CorruptImageError, LimitError
from ..findings import Finding, damage
from ..options import Errors
from .img.scmi import StoredScmi
from .raster import Raster, StoredImage
from .sgi import extent, header, reader


def only_image(stored: StoredImage, errors: Errors) -> Raster:
    """Locates the only image that is wanted, and lets its source read on to a checksum."""
    source = stored.source
    if isinstance(stored, reader.StoredSgi):
        # Damage that lies past the image would cost a salvage the whole piece that was asked for.
        raster = stored.locate(may_overread=source.reads_ahead and errors != "salvage")
    else:
        raster = stored.locate()
    try:
        if source.has_checksum:
            source.finish()
    except LimitError:  # the checksum is too far away. That is no fault in a film
        if not begins_image(leftover(raster), raster):
            raise
    return with_stream_fault(raster) if source.fault else raster


def with_stream_fault(raster: Raster) -> Raster:
    fault = raster.stored.source.fault
    if not fault or fault in raster.damage:
        return raster
    return replace(raster, damage=(fault, *raster.damage))


def stream_end(raster: Raster) -> int:
    """How far a caller's stream is moved on by reading the image."""
    stored = raster.stored
    if end := stored.source.wrapper_end():
        return end
    if isinstance(stored, StoredScmi):
        return min(stored.end, stored.source.size)
    return stored.source.size if _lacks_tables(raster) else extent.stream_end(raster)


def _lacks_tables(raster: Raster) -> bool:
    return raster.stored.geometry.rle and not raster.tables


def leftover(raster: Raster, end: int = 0) -> int | None:
    """Where more than padding follows a whole SGI image, if it does. It may be known to `end`."""
    if not isinstance(raster.stored, reader.StoredSgi) or _lacks_tables(raster):
        return None
    at = extent.skip_padding(raster, end or raster.end or extent.receive(raster))
    return at if at < raster.source.size else None


def begins_image(at: int | None, raster: Raster) -> TypeGuard[int]:
    return at is not None and raster.source.read(at, 2) in header.MAGICS


def next_image(raster: Raster, at: int, name: str) -> StoredImage:
    """Moves the source on to the image at `at`, which messages then call `name`."""
    source = raster.source
    source.advance(at)
    source.name = name
    if stored := reader.parse(source):
        return stored
    raise CorruptImageError(f"{name}: the file changed while it was being read.")


def each_image(stored: StoredImage) -> Iterator[StoredImage]:
    """Up to the first that is lost. Each is valid until the next is asked for."""
    name = stored.source.name
    for number in itertools.count(2):
        yield stored
        raster = stored.locate()
        if not begins_image(at := leftover(raster), raster):
            return
        try:
            stored = next_image(raster, at, f"{name}: image {number}")
        except CorruptImageError:
            return


def not_an_image(count: int) -> Finding:
    return damage("image-lost", f"what follows image {count} is neither padding nor an SGI image")
