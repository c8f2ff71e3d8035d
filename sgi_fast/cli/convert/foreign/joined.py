"""Tells pictures apart if several follow one another, as in FFmpeg's image2pipe.

A picture that was cut short runs on into the next one, and a decoder would mix the two. What is
left of the next one then looks like junk, or like padding if it is black. So pictures must follow
one another directly, and none may begin inside another and reach past its end.
"""

import re
from collections.abc import Iterator

from ....errors import SgiError
from ...terminal import MissingExtra
from .kinds import CLEAR, VAGUE, Kind, png, tiff
from .spans import Span

HEAD = 64
CUT_SHORT = "it is cut short, and another picture begins inside it."
_MOST_PADDING = 64 << 20
_MOST_TRIES = 64  # places inside one picture that look like the start of another


def kind_at(span: Span, before: Kind | None = None) -> Kind | None:
    """The kind of picture that starts here. `before` is the kind of the picture before it."""
    head = span.read(0, HEAD)
    for start, kind in (CLEAR | VAGUE).items():
        if head and re.match(start, head, re.DOTALL) and (start in CLEAR or before in (None, kind)):
            return kind
    return None


def size_of(span: Span, kind: Kind | None) -> int:
    """0 if the size cannot be told."""
    try:
        return max(0, kind(span)) if kind else 0
    except (SgiError, MissingExtra):
        raise
    except Exception:  # The libraries raise all kinds of error on bytes that only look like theirs.
        return 0


def after_padding(span: Span, at: int) -> int:
    found = span.find(rb"[^\0\s]", at, at + _MOST_PADDING)
    return found.start if found else span.available(at + _MOST_PADDING)


def reaching(span: Span, end: int, until: int, kinds: dict[bytes, Kind] = CLEAR) -> Iterator[int]:
    """Where other pictures begin before `until`, if they reach `end` and all of them is there."""
    for start, kind in kinds.items():
        at = 0
        for _ in range(_MOST_TRIES):
            if not (found := span.find(start, at + 1, until)):
                break
            size = size_of(inner := span.after(at := found.start), kind)
            if size and at + size >= end and inner.available(size) == size:
                yield at


def check_own_kind(span: Span, size: int, kind: Kind | None) -> None:
    """The picture may lack exactly as many bytes as the next one has, or use its end marker."""
    own = {start: each for start, each in CLEAR.items() if each is kind}
    # PNG has checksums, and a TIFF may be too large to search.
    if kind not in (png, tiff) and any(reaching(span, size, size, own)):
        raise SgiError(CUT_SHORT)


def may_end_in_header(span: Span, size: int) -> bool:
    """Whether the picture's last bytes could be the first of a header like its own."""
    beginnings = tuple(span.read(0, count) for count in range(1, 12))
    return span.read(max(1, size - 11), 11).endswith(beginnings)


def next_start(span: Span, size: int, kind: Kind | None, is_exact: bool) -> int:
    """Where the picture's padding ends. Raises an error if that is the rest of another picture.

    `is_exact` says that the picture's structure gave `size`, rather than the end of the input.
    """
    if is_exact and (not span.read(size, 1) or kind_at(span.after(size), kind)):
        return size
    at = after_padding(span, size)
    # Some pictures begin with zeros. An icon ends with a whole PNG picture, which is no overlap.
    at = min([at, *reaching(span, size + is_exact, at + HEAD)])
    if at < size:
        raise SgiError(CUT_SHORT)
    return at


def is_lost_picture(span: Span, at: int) -> bool:
    """Whether junk begins much as the picture before it did, or has a picture near its start."""
    junk = span.after(at)
    pairs = zip(span.read(0, 12), junk.read(0, 12), strict=False)
    matches = [one == other for one, other in pairs if one]
    return 2 * sum(matches) > len(matches) or any(junk.find(each, 0, HEAD) for each in CLEAR)
