"""Checks for the values of options.

A check returns the value to keep. Otherwise it raises an error whose text says what the value must
be, such as "a whole number".
"""

import operator
import os
from collections.abc import Callable
from typing import Any, Literal, TypeAlias, TypeVar, get_args

import numpy as np

from ..arrays import RESULT_DTYPES, UINT8, UINT16, Array, DType
from ..headers import Colormap

Value = TypeVar("Value", covariant=True)
Check: TypeAlias = Callable[[Any], Value]  # A caller may pass anything.


def checked_value(name: str, value: object, check: Check[Value]) -> Value:
    try:
        return check(value)
    except (TypeError, ValueError) as error:
        shown = (
            f"{value.dtype} of shape {value.shape}" if type(value) is np.ndarray else repr(value)
        )
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{name} must be {error}, not {shown}") from None


def checked_out(out: object) -> Array:
    """The array to fill belongs to one call, so it is no part of the settings."""
    if not isinstance(out, np.ndarray):
        raise TypeError(
            f"out must be a numpy array, not {type(out).__name__}. For a tensor in main memory, "
            "pass tensor.numpy(), which shares it."
        )
    return out


class OneOf:
    """Accepts the values of a Literal type."""

    def __init__(self, literal: object) -> None:
        self.choices = get_args(literal)

    def __call__(self, value: object) -> object:
        if isinstance(value, np.ndarray) or value not in self.choices:
            raise ValueError("one of " + ", ".join(map(repr, self.choices)))
        return value


boolean = OneOf(Literal[False, True])


def whole(value: Any, least: int = 0) -> int:
    if not hasattr(value, "__index__"):
        raise TypeError("a whole number")
    if value < least:
        raise ValueError(f"at least {least}")
    return operator.index(value)


def positive(value: object) -> int:
    return whole(value, least=1)


def plain_slice(value: slice) -> slice:
    try:
        slice.indices(value, 0)
    except (TypeError, ValueError) as error:
        raise type(error)("a slice of whole numbers whose step is not 0") from None
    parts = value.start, value.stop, value.step
    return slice(*[None if part is None else operator.index(part) for part in parts])


def channels(value: Any) -> tuple[int, ...]:
    try:
        numbers = tuple(map(operator.index, value))
    except TypeError:
        raise TypeError("a sequence of channel numbers") from None
    if not numbers:
        raise ValueError("a sequence of at least one channel number")
    return numbers


def dtype(value: Any) -> DType:
    try:
        return RESULT_DTYPES[RESULT_DTYPES.index(np.dtype(value))]
    except (TypeError, ValueError):
        raise ValueError("uint8, uint16, float16 or float32") from None


def stored_dtype(value: Any) -> DType:
    try:
        return (UINT8, UINT16)[(UINT8, UINT16).index(np.dtype(value))]
    except (TypeError, ValueError):
        raise ValueError("uint8 or uint16") from None


def palette(value: object) -> Array | str:
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value)
    colors = np.asarray(value)
    is_table = colors.ndim == 2 and colors.shape[1] == 3 and colors.dtype.kind in "ui"
    fits = is_table and len(colors) > 0
    if fits and colors.dtype != UINT8:
        fits = colors.min() >= 0 and colors.max() <= 255
    if not fits:
        raise ValueError("a path, or an (N, 3) array of whole numbers from 0 to 255")
    return colors.astype(UINT8)


def colormap(value: Any) -> Colormap:
    try:
        return Colormap[value.upper()] if isinstance(value, str) else Colormap(value)
    except (KeyError, ValueError):
        raise ValueError("one of 'normal', 'dithered', 'screen', 'colormap'") from None


def backend(value: object) -> str:
    """`kernels.load` knows the names, and checks them."""
    if not isinstance(value, str):
        raise ValueError("a name from backends()")
    return value


def string(value: object) -> str:
    if not isinstance(value, str):
        raise TypeError("a string")
    return value


def byte_string(value: object) -> bytes:
    if not isinstance(value, bytes | bytearray | memoryview):
        raise TypeError("bytes")
    return bytes(value)
