"""What follows an image: a wrapper's checksum, padding, or the next of several SGI images."""

from dataclasses import replace
from typing import TypeGuard

from ..errors import CorruptImageError, LimitError
from ..findings import Finding, damage
from .raster import Heading, Raster
from .sgi import extent, header, reader


def only_image(heading: Heading, errors: str) -> Raster:
    """Locates the only image that is wanted, and lets a wrapper read on to its checksum."""
    if isinstance(heading, reader.SgiHeading):
        # Damage that lies past the image would cost a salvage the whole piece that was asked for.
        raster = heading.locate(may_overread=heading.source.is_stored and errors != "salvage")
    else:
        raster = heading.locate()
    try:
        heading.source.finish()
    except LimitError:  # the checksum is too far away. That is no fault in a film
        if not begins_image(leftover(raster), raster):
            raise
    return with_stream_fault(raster)


def with_stream_fault(raster: Raster) -> Raster:
    fault = raster.heading.source.fault
    return replace(raster, damage=(fault, *raster.damage)) if fault else raster


def leftover(raster: Raster, end: int | None = None) -> int | None:
    """Where more than padding follows a whole SGI image, if it does. It may be known to `end`."""
    is_cut = raster.heading.geometry.rle and not raster.tables
    if not isinstance(raster.heading, reader.SgiHeading) or is_cut:
        return None
    at = extent.skip_padding(raster, end or extent.receive(raster))
    return at if at < raster.source.size else None


def begins_image(at: int | None, raster: Raster) -> TypeGuard[int]:
    return at is not None and bytes(raster.source.read(at, 2)) in header.MAGICS


def next_heading(raster: Raster, at: int, name: str) -> Heading:
    """Moves the source on to the image at `at`, which messages then call `name`."""
    source = raster.source
    source.advance(at)
    source.name = name
    if heading := reader.parse(source):
        return heading
    raise CorruptImageError(f"{name}: the file changed while it was being read.")


def not_an_image(count: int) -> Finding:
    return damage("image-lost", f"what follows image {count} is neither padding nor an SGI image")
