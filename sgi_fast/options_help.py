"""The options as `help` shows them. They stand here once, for every function that takes them."""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_READING = """\
layout="hwc"      "chw" gives (C, H, W)
origin="top"      "bottom" puts the bottom row first
rows, columns     slices of the result, with any step
channels          channel numbers, in the order wanted
mode              "L", "LA", "RGB" or "RGBA"
dtype             uint8, uint16, or from 0 to 1 float32 or float16
raw=False         True gives indices and packed values, not their colours
palette           the colours of a SCREEN image: an (N, 3) array, or a path
levels="keep"     "header" stretches PIXMIN..PIXMAX; "auto" does where that is needed
alpha="keep"      "auto" makes a picture under all-zero alpha opaque
errors="tolerant" "strict" refuses any damage; "salvage" reads even truncated files
max_bytes=2**31   the largest image; None lifts the limit
threads=1         inside one image; None is every core
backend           a name from backends()

Raises UnknownFormatError, CorruptImageError or LimitError, which are SgiErrors, and OSError.
Warns with SgiWarning if samples had to be filled in."""

_WRITING = """\
format            "sgi", "scmi" or "img-rgb"
compression="rle" "none" is verbatim; "best" is the smallest
share_rows=True   equal rows are stored once
layout="hwc"      "chw" takes (C, H, W)
origin="top"      "bottom" takes the bottom row first
name, pixmin, pixmax, colormap    fields of the SGI header
palette           SCMI: the colours of an image of indices
associated        Img: an application's own bytes
threads=1         inside one image; None is every core
backend           a name from backends()

Raises SgiError for an image that the format cannot hold, or its subclass LimitError."""


def with_options(function: Function) -> Function:
    """Fills in {reading} or {writing} in a docstring."""
    if text := function.__doc__:  # python -OO has none
        for mark, options in ("{reading}", _READING), ("{writing}", _WRITING):
            indent = text.partition(mark)[0].rpartition("\n")[2]
            text = text.replace(mark, options.replace("\n", "\n" + indent))
        function.__doc__ = text
    return function
