"""Splits an input into the pictures that follow one another in it, as FFmpeg's image2pipe writes.

Every byte must belong to a picture or to padding. The hard case is a picture that was cut short,
because its structure then runs on into the next one, and a decoder would mix the two.
"""

import re
import struct
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from ....formats.img import scmi
from ....formats.sgi.extent import HEADER_STARTS
from ....streams.inputs import SLACK, Cursor
from . import ends
from .spans import Span

HEAD = 32
_PADDING = b"\0 \t\r\n"
_MOST_LEADING = 12  # bytes at the start of a picture that look like padding, as in an RLE TGA
_MOST_TRIES = 64  # places inside one picture that look like the start of another


class PictureKind(NamedTuple):
    name: str
    start: bytes  # a pattern for the first bytes
    end: Callable[[Span], int | None]
    # With no real magic number, junk can pass for this kind. So it may only follow its own kind.
    is_vague: bool = False
    may_nest: bool = False  # A sound picture of this kind may hold the start of another.


_KINDS = (
    PictureKind("PNG", rb"\x89PNG", ends.png, may_nest=True),
    PictureKind("NPY", rb"\x93NUMPY", ends.npy),
    PictureKind("netpbm", rb"P[1-6]\s+[#\d]|P7\r?\n", ends.pnm),
    PictureKind("JPEG", rb"\xff\xd8\xff", ends.jpeg, may_nest=True),
    PictureKind("TIFF", rb"II[*+]\0|MM\0[*+]", ends.tiff, may_nest=True),
    PictureKind("JPEG 2000", rb"\0\0\0\x0cjP  ", ends.boxes),
    PictureKind("JPEG 2000", rb"\xff\x4f\xff\x51", ends.codestream),
    PictureKind("AVIF", rb"\0\0\0.ftyp(?:avi[fs]|m[is]f1)", ends.boxes),
    PictureKind("BMP", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", ends.bmp),
    PictureKind("GIF", rb"GIF8[79]a", ends.gif),
    PictureKind("WebP", rb"RIFF....WEBP", ends.webp),
    PictureKind("QOI", rb"qoif.{8}[\x03\x04]", ends.qoi),
    PictureKind("DDS", rb"DDS \x7c\0\0\0", ends.dds),
    PictureKind("ICNS", rb"icns", ends.icns, may_nest=True),
    PictureKind("Sun raster", rb"\x59\xa6\x6a\x95", ends.sun),
    PictureKind("PSD", rb"8BPS\0\x01", ends.psd, may_nest=True),
    PictureKind("DCX", rb"\xb1\x68\xde\x3a", ends.dcx),
    PictureKind("MSP", rb"DanM|LinS", ends.msp),
    PictureKind("XPM", rb"/\* XPM \*/", ends.xpm),
    PictureKind("IM", rb"Image type: ", ends.im),
    PictureKind("XBM", rb"#define ", ends.xbm, is_vague=True, may_nest=True),
    PictureKind("ICO", rb"\0\0\x01\0[^\0]\0", ends.ico, is_vague=True),
    PictureKind("PCX", rb"\x0a[\0\x02\x03\x05]\x01[\x01\x02\x04\x08]", ends.pcx, is_vague=True),
    PictureKind("DIB", rb"[\x28\x6c\x7c]\0\0\0.{8}\x01\0", ends.dib, is_vague=True),
    PictureKind(
        "TGA", rb".[\0\x01][\x01-\x03\x09-\x0b].{13}[\x01\x08\x10\x18\x20]", ends.tga, is_vague=True
    ),
)
# Pillow may know a picture that begins in none of these ways.
UNKNOWN = PictureKind("unknown", b"", lambda span: None, is_vague=True)
# These kinds have a magic number and can store bare samples, so a black one ends like padding.
_BARE_NAMES = ("NPY", "netpbm", "TIFF", "BMP", "DDS", "Sun raster", "PSD", "MSP", "IM")
_BARE_KINDS = (
    *(kind for kind in _KINDS if kind.name in _BARE_NAMES),
    *(PictureKind("SGI", start, ends.sgi) for start in HEADER_STARTS),
    PictureKind("SCMI", scmi.MAGIC, ends.scmi),
)


@cache
def _compiled(*starts: bytes) -> re.Pattern[bytes]:
    return re.compile(b"|".join(starts), re.DOTALL)


def kind_at(span: Span, before: PictureKind | None = None) -> PictureKind | None:
    """The kind of picture that starts here. `before` is the kind of the picture before it."""
    head = span.read(0, HEAD)
    likely = (kind for kind in _KINDS if not kind.is_vague or before in (None, kind))
    return next((kind for kind in likely if _compiled(kind.start).match(head)), None)


def end_of(span: Span, kind: PictureKind) -> int | None:
    """The picture's size, or None if that cannot be told. May raise `ends.CutShort`."""
    try:
        size = kind.end(span)
    except (struct.error, OverflowError):
        return None
    return size if size and size > 0 else None


def next_start(span: Span, at: int, before: PictureKind) -> int | None:
    """Where something other than padding follows from `at` on, or None at the end of the input."""
    if kind_at(span.after(at), before):
        return at
    first, limit, size = at, at + SLACK, HEAD
    while at < limit and (piece := span.read_some(at, size)):
        rest = piece.lstrip(_PADDING)
        at, size = at + len(piece) - len(rest), min(8 * size, 1 << 20)
        if rest:  # Some kinds of picture begin with bytes that look like padding.
            starts = range(at, max(first, at - _MOST_LEADING - 1), -1)
            return next((each for each in starts if kind_at(span.after(each), before)), at)
    return at if span.read(at, 1) else None


def repeats_its_header(span: Span, size: int) -> bool:
    """A quick test for a frame that was cut short: the next frame's header is the same."""
    if size < 12:
        return True
    head = span.read(0, 12)
    pieces = (span.read(at, min((1 << 20) + 11, size - at)) for at in range(1, size, 1 << 20))
    beginnings = tuple(head[:count] for count in range(1, len(head)))
    return span.read(size - 11, 11).endswith(beginnings) or any(head in each for each in pieces)


def check_whole(span: Span, kind: PictureKind, end: int | None) -> None:
    """Raises `ends.CutShort` if another picture begins inside this one and takes its end."""
    size = span.available(end)
    own = re.escape(span.read(0, 16)) if kind.is_vague else kind.start
    if end is not None and _ends_cleanly(span, end, kind):
        starts = [] if kind.may_nest else [own]
    else:
        starts = [own, *(other.start for other in _KINDS if not other.is_vague)]
    at = 0
    for _ in range(_MOST_TRIES if starts else 0):
        if not (found := span.find(_compiled(*starts), at + 1, size)):
            return
        inner = span.after(at := found.start)
        inner_kind = kind_at(inner, kind)
        try:
            inner_size = inner_kind and end_of(inner, inner_kind)
        except ends.CutShort:
            continue
        if not inner_kind or not inner_size:
            continue
        if inner_kind == kind and not kind.may_nest and at + inner_size >= size:
            raise ends.CutShort
        reaches_past = end is None or at + inner_size > size
        if reaches_past and _ends_cleanly(inner, inner_size, inner_kind):
            raise ends.CutShort


def owner_of_padding(span: Span, size: int, following: int | None) -> int | None:
    """The start of a picture inside the first `size` bytes, whose samples are the padding after it.

    A black picture after a cut one leaves nothing else to see. `following` is from `next_start`.
    Samples can spell a header by chance, so the picture must end exactly where the padding does.
    """
    stop = span.available() if following is None else following
    if stop <= size:
        return None
    # A false header may point far ahead, so use only what a pipe has already given.
    span = Span(Cursor(span.source.data()), span.start)
    starts, at = _compiled(*(kind.start for kind in _BARE_KINDS)), 1
    for _ in range(_MOST_TRIES):
        if not (found := span.find(starts, at + 1, size)):
            break
        inner = span.after(at := found.start)
        head = inner.read(0, HEAD)
        kinds = (kind for kind in _BARE_KINDS if _compiled(kind.start).match(head))
        if any(end_of(inner, kind) == stop - at for kind in kinds):
            return at
    return None


def _ends_cleanly(span: Span, end: int, kind: PictureKind) -> bool:
    """Whether the input ends exactly there, or another picture begins exactly there."""
    return len(span.read(end - 1, 2)) == 1 or kind_at(span.after(end), kind) is not None


def resembles(junk: bytes, head: bytes) -> bool:
    """Whether junk begins much as the picture before it did, and so is a damaged picture."""
    pairs = [(ours, theirs) for ours, theirs in zip(head[:12], junk, strict=False) if ours]
    return 2 * sum(ours == theirs for ours, theirs in pairs) > len(pairs)
