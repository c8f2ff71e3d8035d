"""Tells where pictures begin and end, if several follow one another as in FFmpeg's image2pipe.

A picture that was cut short runs on into the next one, and a decoder would mix the two. What is
left of the next one then looks like junk, or like padding if it is black. So pictures must follow
one another directly, and none may begin inside another and reach past its end.
"""

import re
import struct
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from ....errors import SgiError
from . import ends
from .spans import Span

HEAD = 64
CUT_SHORT = "it is cut short, and another picture begins inside it."
_MOST_PADDING = 64 << 20
_MOST_TRIES = 64  # places inside one picture that look like the start of another


class Kind(NamedTuple):
    name: str
    start: bytes  # a pattern for the first bytes
    end: Callable[[Span], int | None]


OURS = Kind(
    "SGI or Img", rb"\x01\xda[\0\x01][\x01\x02]\0[\x01-\x03]|SCMI[ \d]{4}AT", Span.available
)
_CLEAR = (
    Kind("PNG", rb"\x89PNG", ends.png),
    Kind("NPY", rb"\x93NUMPY", ends.npy),
    Kind("netpbm", rb"P(?:[1-6](?:\s*#|\s+\d)|7\r?\n)", ends.pnm),
    Kind("JPEG", rb"\xff\xd8\xff", ends.jpeg),
    Kind("TIFF", rb"II[*+]\0|MM\0[*+]", ends.tiff),
    Kind("JPEG 2000", rb"\0\0\0\x0cjP  ", ends.boxes),
    Kind("JPEG 2000", rb"\xff\x4f\xff\x51", ends.codestream),
    Kind("AVIF", rb"\0\0\0.ftyp(?:avi[fs]|m[is]f1)", ends.boxes),
    Kind("BMP", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", ends.bmp),
    Kind("DIB", rb"[\x28\x6c\x7c]\0\0\0.{8}\x01\0[\x01\x04\x08\x10\x18\x20]\0", ends.dib),
    Kind("GIF", rb"GIF8[79]a", ends.gif),
    Kind("WebP", rb"RIFF....WEBP", ends.webp),
    Kind("QOI", rb"qoif.{8}[\x03\x04]", ends.qoi),
    Kind("DDS", rb"DDS \x7c\0\0\0", ends.dds),
    Kind("ICNS", rb"icns", ends.icns),
    Kind("Sun raster", rb"\x59\xa6\x6a\x95", ends.sun),
    Kind("PSD", rb"8BPS\0\x01", ends.psd),
    Kind("DCX", rb"\xb1\x68\xde\x3a", ends.dcx),
    Kind("MSP", rb"DanM|LinS", ends.msp),
    Kind("XPM", rb"/\* XPM \*/", ends.xpm),
    Kind("XBM", rb"#define \S*_width\s", ends.xbm),
    Kind("IM", rb"Image type: ", ends.im),
    # These two have no magic number, but their usual headers are as good as one.
    Kind("PCX", rb"\x0a[\0\x02\x03\x05]\x01[\x01\x02\x04\x08]\0{4}(?!\0{4})", ends.pcx),
    Kind("TGA", rb"\0\0[\x02\x03\x0a\x0b]\0{9}(?:(?!\0\0)..){2}[\x08\x10\x18\x20]", ends.tga),
    OURS,
)
# Junk can pass for these kinds, so each may only follow its own kind.
VAGUE = (
    Kind("ICO", rb"\0\0\x01\0[^\0]\0", ends.ico),
    Kind("PCX", rb"\x0a[\0\x02\x03\x05]\x01[\x01\x02\x04\x08]", ends.pcx),
    Kind("TGA", rb".[\0\x01][\x01-\x03\x09-\x0b].{13}[\x01\x08\x10\x18\x20]", ends.tga),
    UNKNOWN := Kind("unknown", b"", lambda span: None),  # Pillow may know it all the same.
)


def kind_at(span: Span, before: Kind | None = None) -> Kind:
    """The kind of picture that starts here. `before` is the kind of the picture before it."""
    head = span.read(0, HEAD)
    kinds = *_CLEAR, *(kind for kind in VAGUE if not before or kind.name == before.name)
    return next((kind for kind in kinds if re.match(kind.start, head, re.DOTALL)), UNKNOWN)


def end_of(span: Span, kind: Kind) -> int | None:
    """The picture's size, or None if that cannot be told."""
    with suppress(struct.error, OverflowError):
        return max(0, kind.end(span) or 0) or None
    return None


def after_padding(span: Span, at: int) -> int:
    found = span.find(rb"[^\0\s]", at, at + _MOST_PADDING)
    return found.start if found else span.available(at + _MOST_PADDING)


def has_picture_inside(span: Span, size: int) -> bool:
    return any(at < size for at in _overlapping(span, size + 1, size + HEAD, _CLEAR))


def _overlapping(span: Span, end: int, until: int, kinds: Iterable[Kind]) -> Iterator[int]:
    """Where other pictures begin before `until`, if they reach `end` and all of them is there."""
    for kind in kinds:
        at = 0
        for _ in range(_MOST_TRIES):
            if not (found := span.find(kind.start, at + 1, until)):
                break
            size = end_of(inner := span.after(at := found.start), kind)
            if size and at + size >= end and inner.available(size) == size:
                yield at


def check_own_kind(span: Span, size: int, kind: Kind) -> None:
    """The picture may lack exactly as many bytes as the next one has, or use its end marker."""
    if kind.name in ("PNG", "TIFF"):  # PNG has checksums, and a TIFF may be too large to search.
        return
    own = kind._replace(start=re.escape(span.read(0, 16))) if kind in VAGUE else kind
    if any(_overlapping(span, size, size, [own])):
        raise SgiError(CUT_SHORT)


def next_start(span: Span, size: int, kind: Kind = OURS, is_exact: bool = True) -> int:
    """Where the picture's padding ends. Raises an error if that is the rest of another picture.

    `is_exact` says that the picture's structure gave `size`, rather than the end of the input.
    """
    if is_exact and (not span.read(size, 1) or kind_at(span.after(size), kind) != UNKNOWN):
        return size
    at = after_padding(span, size)
    # Some pictures begin with zeros. An icon ends with a whole PNG picture, which is no overlap.
    at = min([at, *_overlapping(span, size + is_exact, at + HEAD, _CLEAR)])
    if at < size:
        raise SgiError(CUT_SHORT)
    return at


def resembles(junk: bytes, head: bytes) -> bool:
    """Whether junk begins much as the picture before it did, and so is a damaged picture."""
    pairs = [(ours, theirs) for ours, theirs in zip(head[:12], junk, strict=False) if ours]
    return 2 * sum(ours == theirs for ours, theirs in pairs) > len(pairs)
