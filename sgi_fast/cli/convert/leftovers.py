"""Finds the bytes of an SGI or SCMI input that the library ignores, as they may be a lost image."""

from ...formats.detect import Parsed
from ...formats.img.scmi import StoredScmi
from ...formats.sgi import extent
from ...streams.inputs import Input
from ...streams.sequential import Reader
from .foreign import joined
from .foreign.spans import Span


def after_scmi(parsed: Parsed) -> int | None:
    """The offset of whatever follows the sections of an SCMI image, other than padding."""
    if not isinstance(parsed.stored, StoredScmi) or not isinstance(parsed.source, Input):
        return None
    span, end = Span(parsed.source), parsed.stored.end
    at = joined.next_start(span, end, joined.UNKNOWN)
    return joined.owner_of_padding(span, end, at) or at


def after_compressed(parsed: Parsed) -> int | None:
    """The offset of whatever follows a compressed stream that has been read to its end."""
    return parsed.source.supply.junk_start if isinstance(parsed.source, Reader) else None


def has_picture_inside(source: Input, end: int) -> bool:
    """Whether a picture of any format begins inside an SGI image that ends at `end`."""
    if extent.has_image_inside(source, end):
        return True
    span = Span(source)
    return bool(joined.owner_of_padding(span, end, joined.next_start(span, end, joined.UNKNOWN)))
