"""The options of reading and writing: as a type checker sees them, and as checked settings."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Final, Literal, TypeAlias, TypedDict, TypeVar

import numpy as np

from . import checks
from .arrays import Array, DType
from .checks import Check, one_of, optional
from .headers import Colormap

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
Value = TypeVar("Value")


class SharedOptions(TypedDict, total=False):
    layout: Layout
    origin: Origin
    threads: int | None
    backend: str | None
    palette: Array | str | os.PathLike[str] | None


class ImageOptions(SharedOptions, total=False):
    """The reading options that can apply to many files at once."""

    rows: slice | None
    columns: slice | None
    channels: Sequence[int] | None
    mode: Mode | None
    dtype: "np.typing.DTypeLike | None"
    raw: bool
    levels: LevelsRule
    alpha: AlphaRule
    errors: Errors
    max_bytes: int | None


class ReadOptions(ImageOptions, total=False):
    """The keyword arguments of `imread` and `decode`."""

    out: Array | None


class WriteOptions(SharedOptions, total=False):
    """The keyword arguments of `imwrite` and `encode`."""

    format: FormatName | None
    compression: Compression
    share_rows: bool
    name: str
    pixmin: int
    pixmax: int | None
    colormap: Colormap | int | ColormapName
    associated: bytes


def _option(default: Value, check: Check[object]) -> Value:
    return field(default=default, metadata={"check": check})


# Final, not frozen=True: mypy holds the fields still, and a call is spared two microseconds.
@dataclass(slots=True, eq=False)
class SharedSettings:
    """Options that passed their checks, with the defaults filled in."""

    layout: Final[Layout] = _option("hwc", one_of(Layout))
    origin: Final[Origin] = _option("top", one_of(Origin))
    threads: Final[int | None] = _option(1, optional(checks.positive))
    backend: Final[str | None] = _option(None, optional(checks.backend))
    palette: Final[Array | str | None] = _option(None, optional(checks.palette))


@dataclass(slots=True, eq=False)
class ReadSettings(SharedSettings):
    rows: Final[slice | None] = _option(None, optional(checks.plain_slice))
    columns: Final[slice | None] = _option(None, optional(checks.plain_slice))
    channels: Final[tuple[int, ...] | None] = _option(None, optional(checks.channels))
    mode: Final[Mode | None] = _option(None, optional(one_of(Mode)))
    dtype: Final[DType | None] = _option(None, optional(checks.dtype))
    raw: Final[bool] = _option(False, one_of(Literal[False, True]))
    levels: Final[LevelsRule] = _option("keep", one_of(LevelsRule))
    alpha: Final[AlphaRule] = _option("keep", one_of(AlphaRule))
    errors: Final[Errors] = _option("tolerant", one_of(Errors))
    max_bytes: Final[int | None] = _option(DEFAULT_MAX_BYTES, optional(checks.whole))


@dataclass(slots=True, eq=False)
class WriteSettings(SharedSettings):
    format: Final[FormatName | None] = _option(None, optional(one_of(FormatName)))
    compression: Final[Compression] = _option("rle", one_of(Compression))
    share_rows: Final[bool] = _option(True, one_of(Literal[False, True]))
    name: Final[str] = _option("", checks.string)
    pixmin: Final[int] = _option(0, checks.whole)
    pixmax: Final[int | None] = _option(None, optional(checks.whole))
    colormap: Final[Colormap] = _option(Colormap.NORMAL, checks.colormap)
    associated: Final[bytes] = _option(b"", checks.byte_string)


_CHECKS: dict[type[SharedSettings], dict[str, Check[object]]] = {
    kind: {each.name: each.metadata["check"] for each in fields(kind)}
    for kind in (ReadSettings, WriteSettings)
}


def checked(kind: type[SharedSettings], options: Mapping[str, object]) -> dict[str, Any]:
    """A caller's options, as the arguments of that kind of settings."""
    values, known = {}, _CHECKS[kind]
    for name, value in options.items():
        if name not in known:
            raise TypeError(f"unknown option {name!r}; the options are {', '.join(sorted(known))}")
        values[name] = checks.checked_value(name, value, known[name])
    return values


def write_settings(options: Mapping[str, object]) -> WriteSettings:
    return WriteSettings(**checked(WriteSettings, options))
