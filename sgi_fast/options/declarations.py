"""Every option of reading and writing, each declared once.

A declaration gives the option's type, its default, its check and its help. Type checkers read the
TypedDicts directly. The settings, the docstrings and the command's flags are all made from them.
"""

import os
from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple, TypeAlias, TypedDict, get_args

import numpy as np

from ..arrays import Array
from ..headers import Colormap
from . import checks
from .checks import Check, OneOf

DEFAULT_MAX_BYTES = 2**31

Layout: TypeAlias = Literal["hwc", "chw"]
Origin: TypeAlias = Literal["top", "bottom"]
Mode: TypeAlias = Literal["L", "LA", "RGB", "RGBA"]
LevelsRule: TypeAlias = Literal["keep", "header", "auto"]
AlphaRule: TypeAlias = Literal["keep", "auto"]
Errors: TypeAlias = Literal["strict", "tolerant", "salvage"]
FormatName: TypeAlias = Literal["sgi", "scmi", "img-rgb"]
Compression: TypeAlias = Literal["rle", "none", "best"]
ColormapName: TypeAlias = Literal["normal", "dithered", "screen", "colormap"]
PaletteSource: TypeAlias = Array | str | os.PathLike[str]


class Declared(NamedTuple):
    default: object
    check: Check[object]
    help: str  # for a docstring and for --help, so it uses the syntax of neither
    allows_none: bool = False  # None is always allowed where it is the default


class SharedOptions(TypedDict, total=False):
    layout: Annotated[
        Layout,
        Declared(
            "hwc", OneOf(Layout), "the order of the axes: 'hwc' is (H, W, C), 'chw' is (C, H, W)"
        ),
    ]
    origin: Annotated[
        Origin,
        Declared("top", OneOf(Origin), "which row of the picture comes first: 'top' or 'bottom'"),
    ]
    threads: Annotated[
        int | None,
        Declared(1, checks.positive, "how many threads share one large image", allows_none=True),
    ]
    backend: Annotated[
        str | None,
        Declared(
            None,
            checks.backend,
            "which implementation to use: 'avx2', 'neon', 'portable' or 'python'",
        ),
    ]


class ImageOptions(SharedOptions, total=False):
    """The reading options that can apply to many files at once."""

    mode: Annotated[
        Mode | None,
        Declared(None, OneOf(Mode), "convert to these channels: 'L', 'LA', 'RGB' or 'RGBA'"),
    ]
    dtype: Annotated[
        "np.typing.DTypeLike | None",
        Declared(None, checks.dtype, "convert to uint8, uint16, or float16 or float32 from 0 to 1"),
    ]
    rows: Annotated[
        slice | None, Declared(None, checks.plain_slice, "read only this slice of rows")
    ]
    columns: Annotated[
        slice | None, Declared(None, checks.plain_slice, "read only this slice of columns")
    ]
    channels: Annotated[
        Sequence[int] | None,
        Declared(None, checks.channels, "read only these channel numbers, in this order"),
    ]
    raw: Annotated[
        bool,
        Declared(
            False,
            checks.boolean,
            "give the stored palette indices or packed values, not their colours",
        ),
    ]
    palette: Annotated[
        PaletteSource | None,
        Declared(
            None, checks.palette, "the palette for colour-indexed SGI images (COLORMAP=SCREEN)"
        ),
    ]
    levels: Annotated[
        LevelsRule,
        Declared(
            "keep",
            OneOf(LevelsRule),
            "'header' stretches the samples from PIXMIN..PIXMAX to the full range; "
            "'auto' does so only if the picture would be too dark without it",
        ),
    ]
    alpha: Annotated[
        AlphaRule,
        Declared(
            "keep", OneOf(AlphaRule), "'auto' makes a picture opaque if its alpha is all zero"
        ),
    ]
    errors: Annotated[
        Errors,
        Declared(
            "tolerant",
            OneOf(Errors),
            "'strict' refuses any damage, 'tolerant' warns of minor damage, "
            "and 'salvage' reads what is left even of a truncated file",
        ),
    ]
    max_bytes: Annotated[
        int | None,
        Declared(
            DEFAULT_MAX_BYTES,
            checks.whole,
            "refuse an image that takes more bytes than this",
            allows_none=True,
        ),
    ]


class ReadOptions(ImageOptions, total=False):
    """The keyword arguments of `imread` and `decode`."""

    out: Array | None


class WriteOptions(SharedOptions, total=False):
    """The keyword arguments of `imwrite`, `imwrite_batch` and `encode`."""

    format: Annotated[
        FormatName | None,
        Declared(
            None, OneOf(FormatName), "'sgi', 'scmi' or 'img-rgb'; by default the suffix decides"
        ),
    ]
    dtype: Annotated[
        "np.typing.DTypeLike | None",
        Declared(None, checks.stored_dtype, "store as uint8 or uint16; floats run from 0 to 1"),
    ]
    compression: Annotated[
        Compression,
        Declared(
            "rle",
            OneOf(Compression),
            "'rle' is run-length encoded, and 'none' is verbatim; "
            "'best' finds the shortest RLE, and is verbatim if that is smaller",
        ),
    ]
    share_rows: Annotated[
        bool, Declared(True, checks.boolean, "let equal rows of an RLE file share their bytes")
    ]
    name: Annotated[str, Declared("", checks.string, "the name in the SGI header")]
    pixmin: Annotated[
        int, Declared(0, checks.whole, "the lowest sample value, for PIXMIN in the SGI header")
    ]
    pixmax: Annotated[
        int | None,
        Declared(None, checks.whole, "the highest sample value, for PIXMAX in the SGI header"),
    ]
    colormap: Annotated[
        Colormap | int | ColormapName,
        Declared(
            Colormap.NORMAL,
            checks.colormap,
            "what the samples mean, for COLORMAP in the SGI header",
        ),
    ]
    palette: Annotated[
        PaletteSource | None,
        Declared(None, checks.palette, "the colours for an SCMI image of palette indices"),
    ]
    associated: Annotated[
        bytes, Declared(b"", checks.byte_string, "an application's own data, stored in an Img file")
    ]


def declared_in(options: type) -> dict[str, Declared]:
    """The declarations of one of the TypedDicts above, by the options' names."""
    hints = options.__annotations__.items()
    return {name: get_args(hint)[1] for name, hint in hints if hasattr(hint, "__metadata__")}
