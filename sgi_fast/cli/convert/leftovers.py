"""Finds the bytes of an SGI or SCMI input that the library ignores, as they may be a lost image."""

from ...formats import taking
from ...formats.detect import Parsed
from ...formats.img.scmi import StoredScmi
from ...formats.sgi import header
from ...formats.sgi.reader import StoredSgi
from ...options import ReadSettings
from ...streams.inputs import CHUNK, Input
from ...streams.sequential import Reader
from .foreign import joined
from .foreign.spans import Span

_SHAPE_BYTES = 12  # the start of a header: magic number, storage, depth, dimension and sizes
_USUAL_GAP = 5  # We pad a verbatim image with up to three zeros, and a magic number has two bytes.


def after_lone_sgi(parsed: Parsed, settings: ReadSettings) -> int | None:
    """The offset of whatever follows an input's only SGI image, other than padding."""
    if not isinstance(parsed.stored, StoredSgi):
        return None
    return taking.leftover(taking.take(parsed, settings, "last sample"))


def after_scmi(parsed: Parsed) -> int | None:
    """The offset of whatever follows the sections of an SCMI image, other than padding."""
    if not isinstance(parsed.stored, StoredScmi) or not isinstance(parsed.source, Input):
        return None
    return joined.next_start(Span(parsed.source), parsed.stored.end, joined.UNKNOWN)


def after_compressed(parsed: Parsed) -> int | None:
    """The offset of whatever follows a compressed stream that has been read to its end."""
    return parsed.source.supply.junk_start if isinstance(parsed.source, Reader) else None


def is_cut_short(parsed: Parsed) -> bool:
    """Whether a verbatim SGI image has taken the header of the next frame for its own samples.

    If that frame is black, what is left of it looks like padding, so nothing else shows the cut.
    """
    stored, source = parsed.stored, parsed.source
    if not isinstance(stored, StoredSgi) or stored.geometry.rle or not isinstance(source, Input):
        return False
    end = header.SIZE + stored.geometry.nbytes
    if end + _USUAL_GAP > source.ceiling:  # Only a part of so large an image was read.
        return False
    gap = bytes(source.read(end, _USUAL_GAP))
    if len(gap) < _USUAL_GAP or gap.lstrip(b"\0")[:2] in header.MAGICS:
        return False
    shape = bytes(source.read(0, _SHAPE_BYTES))
    pieces = (source.read(at, min(CHUNK + _SHAPE_BYTES, end - at)) for at in range(1, end, CHUNK))
    return any(shape in bytes(piece) for piece in pieces)
