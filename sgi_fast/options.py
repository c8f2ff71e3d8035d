"""The options of reading and writing: their types, their defaults and their checks."""

import operator
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypedDict

import numpy as np

from .arrays import FLOAT32, UINT8, UINT16, Array, DType
from .headers import Colormap
from .threads import usable_cores

DEFAULT_MAX_BYTES = 2**31


class SharedOptions(TypedDict, total=False):
    layout: Literal["hwc", "chw"]
    origin: Literal["top", "bottom"]
    threads: int | None
    backend: str | None


class ImageOptions(SharedOptions, total=False):
    """The reading options that can apply to many files at once."""

    rows: slice | None
    columns: slice | None
    channels: Sequence[int] | None
    mode: Literal["L", "LA", "RGB", "RGBA"] | None
    dtype: "np.typing.DTypeLike | None"
    raw: bool
    palette: Array | str | os.PathLike[str] | None
    levels: Literal["keep", "header", "auto"]
    alpha: Literal["keep", "auto"]
    errors: Literal["strict", "tolerant", "salvage"]
    max_bytes: int | None


class ReadOptions(ImageOptions, total=False):
    """The keyword arguments of `imread` and `decode`."""

    out: Array | None


class WriteOptions(SharedOptions, total=False):
    """The keyword arguments of `imwrite` and `encode`."""

    format: Literal["sgi", "scmi", "img-rgb"] | None
    compression: Literal["rle", "none", "best"]
    share_rows: bool
    name: str
    pixmin: int
    pixmax: int | None
    colormap: Colormap | int | Literal["normal", "dithered", "screen", "colormap"]
    palette: Array | str | os.PathLike[str] | None
    associated: bytes


@dataclass(slots=True, eq=False)
class SharedSettings:
    """Options that passed their checks, with the defaults filled in."""

    layout: str = "hwc"
    origin: str = "top"
    threads: int = 1
    backend: str | None = None
    palette: Array | str | None = None


@dataclass(slots=True, eq=False)
class ReadSettings(SharedSettings):
    rows: slice | None = None
    columns: slice | None = None
    channels: tuple[int, ...] | None = None
    mode: str | None = None
    dtype: DType | None = None
    raw: bool = False
    levels: str = "keep"
    alpha: str = "keep"
    errors: str = "tolerant"
    max_bytes: int | None = DEFAULT_MAX_BYTES


@dataclass(slots=True, eq=False)
class WriteSettings(SharedSettings):
    format: str | None = None
    compression: str = "rle"
    share_rows: bool = True
    name: str = ""
    pixmin: int = 0
    pixmax: int | None = None
    colormap: Colormap = Colormap.NORMAL
    associated: bytes = b""


Check = Callable[[Any], Any]  # returns the value to keep, or raises with what the value must be


def checked(kind: type[SharedSettings], options: Mapping[str, Any]) -> dict[str, Any]:
    """A caller's options, as the arguments of that kind of settings."""
    values, known = {}, kind.__dataclass_fields__
    for name, value in options.items():
        if name not in known:
            raise TypeError(f"unknown option {name!r}; the options are {', '.join(sorted(known))}")
        values[name] = checked_value(name, value, _CHECKS[name])
    return values


def write_settings(options: Mapping[str, Any]) -> WriteSettings:
    return WriteSettings(**checked(WriteSettings, options))


def checked_value(name: str, value: Any, check: Check) -> Any:
    try:
        return check(value)
    except (TypeError, ValueError) as error:
        shown = (
            f"{value.dtype} of shape {value.shape}" if type(value) is np.ndarray else repr(value)
        )
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{name} must be {error}, not {shown}") from None


def one_of(*choices: object) -> Check:
    def check(value: object) -> object:
        if isinstance(value, np.ndarray) or value not in choices:
            raise ValueError("one of " + ", ".join(map(repr, choices)))
        return value

    return check


def thread_count(value: Any) -> int:
    return usable_cores() if value is None else positive(value)


def positive(value: Any) -> int:
    return _whole(value, least=1)


def _optional(check: Check) -> Check:
    return lambda value: None if value is None else check(value)


def _instance(kind: type, description: str) -> Check:
    def check(value: object) -> object:
        if not isinstance(value, kind):
            raise TypeError(description)
        return value

    return check


def checked_out(out: Any) -> Array:
    """The array to fill belongs to one call, so it is no part of the settings."""
    array: Array = checked_value("out", out, _instance(np.ndarray, "a numpy array"))
    return array


def _whole(value: Any, least: int = 0) -> int:
    if not hasattr(value, "__index__"):
        raise TypeError("a whole number")
    if value < least:
        raise ValueError(f"at least {least}")
    return operator.index(value)


def _slice(value: Any) -> slice:
    try:
        slice.indices(value, 0)
    except (TypeError, ValueError) as error:
        raise type(error)("a slice of whole numbers whose step is not 0") from None
    parts = value.start, value.stop, value.step
    return slice(*(None if part is None else operator.index(part) for part in parts))


def _channels(value: Any) -> tuple[int, ...]:
    try:
        numbers = tuple(map(operator.index, value))
    except TypeError:
        raise TypeError("a sequence of channel numbers") from None
    if not numbers:
        raise ValueError("a sequence of at least one channel number")
    return numbers


def _dtype(value: Any) -> DType:
    for dtype in (UINT8, UINT16, FLOAT32):
        try:
            if dtype == np.dtype(value):
                return dtype
        except TypeError:
            break
    raise ValueError("uint8, uint16 or float32")


def _palette(value: Any) -> Array | str:
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value)
    colors = np.asarray(value)
    is_table = colors.ndim == 2 and colors.shape[1] == 3 and colors.dtype.kind in "ui"
    if not (is_table and len(colors) and colors.min() >= 0 and colors.max() <= 255):
        raise ValueError("a path, or an (N, 3) array of whole numbers from 0 to 255")
    return colors.astype(UINT8)


def _colormap(value: Any) -> Colormap:
    try:
        return Colormap[value.upper()] if isinstance(value, str) else Colormap(value)
    except (KeyError, ValueError):
        raise ValueError("one of 'normal', 'dithered', 'screen', 'colormap'") from None


def _backend(value: Any) -> str:
    """`kernels.load` knows the names, and checks them."""
    if not isinstance(value, str):
        raise ValueError("a name from backends()")
    return value


def _associated(value: Any) -> bytes:
    if not isinstance(value, bytes | bytearray | memoryview):
        raise TypeError("bytes")
    return bytes(value)


_CHECKS: dict[str, Check] = {
    "layout": one_of("hwc", "chw"),
    "origin": one_of("top", "bottom"),
    "threads": thread_count,
    "backend": _optional(_backend),
    "palette": _optional(_palette),
    "rows": _optional(_slice),
    "columns": _optional(_slice),
    "channels": _optional(_channels),
    "mode": one_of("L", "LA", "RGB", "RGBA", None),
    "dtype": _optional(_dtype),
    "raw": one_of(False, True),
    "levels": one_of("keep", "header", "auto"),
    "alpha": one_of("keep", "auto"),
    "errors": one_of("strict", "tolerant", "salvage"),
    "max_bytes": _optional(_whole),
    "format": one_of("sgi", "scmi", "img-rgb", None),
    "compression": one_of("rle", "none", "best"),
    "share_rows": one_of(False, True),
    "name": _instance(str, "a string"),
    "pixmin": _whole,
    "pixmax": _optional(_whole),
    "colormap": _colormap,
    "associated": _associated,
}
