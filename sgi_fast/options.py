"""The options of reading and writing.

A caller passes keyword arguments, whose types a TypedDict gives. Each value goes through its check,
and the result is a settings object, which also holds the defaults. So a new option needs a line in
each of the three.
"""

import operator
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypedDict, get_args

import numpy as np

from .arrays import RESULT_DTYPES, UINT8, UINT16, Array, Bytes, DType
from .headers import Colormap

DEFAULT_MAX_BYTES = 2**31

Layout = Literal["hwc", "chw"]
Origin = Literal["top", "bottom"]
Mode = Literal["L", "LA", "RGB", "RGBA"]
LevelsRule = Literal["keep", "header", "auto"]
AlphaRule = Literal["keep", "auto"]
Errors = Literal["strict", "tolerant", "salvage"]
FormatName = Literal["sgi", "scmi", "img-rgb"]
Compression = Literal["rle", "none", "best"]
ColormapName = Literal["normal", "dithered", "screen", "colormap"]
# A check returns the value to keep, or raises an error whose text says what the value must be.
Check = Callable[[Any], Any]


class SharedOptions(TypedDict, total=False):
    layout: Layout
    origin: Origin
    threads: int | None
    backend: str | None
    dtype: "np.typing.DTypeLike | None"
    palette: Array | str | os.PathLike[str] | None


class PixelOptions(SharedOptions, total=False):
    mode: Mode | None
    channels: Sequence[int] | None
    raw: bool
    levels: LevelsRule
    alpha: AlphaRule
    errors: Errors
    max_bytes: int | None


class ImageOptions(PixelOptions, total=False):
    rows: slice | None
    columns: slice | None


class ReadOptions(ImageOptions, total=False):
    """The keyword arguments of `imread`, which describes them."""

    out: Array | None


class WriteOptions(SharedOptions, total=False):
    """The keyword arguments of `imwrite`, which describes them."""

    format: FormatName | None
    compression: Compression
    share_rows: bool
    name: str
    pixmin: int
    pixmax: int | None
    colormap: Colormap | int | ColormapName
    associated: bytes


@dataclass(frozen=True, eq=False)  # Plans are cached by the identity of their settings.
class _SharedSettings:
    dtype: DType | None = None
    origin: Origin = "top"
    threads: int | None = 1
    backend: str | None = None


@dataclass(frozen=True, eq=False)
class ReadSettings(_SharedSettings):
    mode: Mode | None = None
    layout: Layout = "hwc"
    rows: slice | None = None
    columns: slice | None = None
    channels: tuple[int, ...] | None = None
    raw: bool = False
    palette: Array | None = None
    levels: LevelsRule = "keep"
    alpha: AlphaRule = "keep"
    errors: Errors | None = "strict"
    max_bytes: int | None = DEFAULT_MAX_BYTES
    is_kept: bool = True  # False if these settings, or their plans, are too large to be cached


@dataclass(frozen=True, eq=False)
class WriteSettings(_SharedSettings):
    format: FormatName | None = None
    compression: Compression | None = None  # RLE for SGI
    share_rows: bool = True
    layout: Layout | None = None  # "hwc", unless the shape makes that doubtful
    name: str = ""
    pixmin: int = 0
    pixmax: int | None = None
    colormap: Colormap = Colormap.NORMAL
    palette: Array | str | None = None
    associated: bytes = b""


WRITE_DEFAULTS = WriteSettings()


def write_settings(options: Mapping[str, object]) -> WriteSettings:
    return WriteSettings(**checked_options(options, WRITE_CHECKS)) if options else WRITE_DEFAULTS


def checked_options(options: Mapping[str, object], checks: dict[str, Check]) -> dict[str, Any]:
    values = {}
    for name, value in options.items():
        if name not in checks:
            raise TypeError(f"unknown option {name!r}; the options are {', '.join(sorted(checks))}")
        values[name] = checked_value(name, value, checks[name])
    return values


def checked_value(name: str, value: object, check: Check) -> Any:
    try:
        return check(value)
    except (TypeError, ValueError) as error:
        shown = f"an array of shape {value.shape}" if type(value) is np.ndarray else repr(value)
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{name} must be {error}, not {shown}") from None


def optional(check: Check) -> Check:
    return lambda value: None if value is None else check(value)


def one_of(literal: object) -> Check:
    choices = get_args(literal)

    def check(value: object) -> object:
        if isinstance(value, np.ndarray) or value not in choices:
            raise ValueError("one of " + ", ".join(map(repr, choices)))
        return value

    return check


def _instance_of(kind: Any, description: str) -> Check:
    def check(value: object) -> object:
        if not isinstance(value, kind):
            raise TypeError(description)
        return value

    return check


def _dtype_among(*dtypes: DType) -> Check:
    def check(value: Any) -> DType:
        try:
            return dtypes[dtypes.index(np.dtype(value))]
        except (TypeError, ValueError):
            raise ValueError(" or ".join(map(str, dtypes))) from None

    return check


def _whole(value: Any, least: int = 0) -> int:
    if not hasattr(value, "__index__"):
        raise TypeError("a whole number")
    if value < least:
        raise ValueError(f"at least {least}")
    return operator.index(value)


def plain_slice(value: slice) -> slice:
    try:
        slice.indices(value, 0)
    except (TypeError, ValueError) as error:
        raise type(error)("a slice of whole numbers whose step is not 0") from None
    return slice(*map(optional(operator.index), (value.start, value.stop, value.step)))


def _channels(value: Any) -> tuple[int, ...]:
    try:
        numbers = tuple(map(operator.index, value))
    except TypeError:
        raise TypeError("a sequence of channel numbers") from None
    if not numbers:
        raise ValueError("a sequence of at least one channel number")
    return numbers


def _palette(value: object) -> Array | str:
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value)
    colors = np.asarray(value)
    is_table = colors.size and colors.shape[1:] == (3,) and colors.dtype.kind in "ui"
    if not is_table or (colors.dtype != UINT8 and (colors >> 8).any()):
        raise ValueError("a path, or an (N, 3) array of whole numbers from 0 to 255")
    return colors.astype(UINT8)


def _colormap(value: Any) -> Colormap:
    try:
        return Colormap[value.upper()] if isinstance(value, str) else Colormap(value)
    except (KeyError, ValueError):
        raise ValueError("one of 'normal', 'dithered', 'screen', 'colormap'") from None


def fillable(out: object) -> Array:
    if not isinstance(out, np.ndarray):
        kind = type(out).__name__
        raise TypeError(f"out must be a numpy array, not {kind}. For a tensor, pass its .numpy().")
    return out


positive = partial(_whole, least=1)
boolean = one_of(Literal[False, True])
_SHARED_CHECKS = {
    "layout": one_of(Layout),
    "origin": one_of(Origin),
    "threads": optional(positive),
    "backend": optional(_instance_of(str, "a name from backends()")),
    "palette": optional(_palette),
}
READ_CHECKS = _SHARED_CHECKS | {
    "mode": optional(one_of(Mode)),
    "dtype": optional(_dtype_among(*RESULT_DTYPES)),
    "rows": optional(plain_slice),
    "columns": optional(plain_slice),
    "channels": optional(_channels),
    "raw": boolean,
    "levels": one_of(LevelsRule),
    "alpha": one_of(AlphaRule),
    "errors": one_of(Errors),
    "max_bytes": optional(_whole),
}
WRITE_CHECKS = _SHARED_CHECKS | {
    "format": optional(one_of(FormatName)),
    "dtype": optional(_dtype_among(UINT8, UINT16)),
    "compression": one_of(Compression),
    "share_rows": boolean,
    "name": _instance_of(str, "a string"),
    "pixmin": _whole,
    "pixmax": optional(_whole),
    "colormap": _colormap,
    "associated": lambda value: bytes(_instance_of(Bytes, "bytes")(value)),
}
