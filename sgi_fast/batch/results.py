"""What becomes of one source in a batch."""

import sys
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import SgiError, SgiWarning, out_of_memory
from ..streams.inputs import Bookmark


@dataclass(slots=True)
class Failed:
    """The source could not be read."""

    error: Exception
    moved: tuple[Bookmark, int] | None = (
        None  # a file object, and how far taking the image moved it
    )

    def surface(self) -> Exception:
        """Call this in the caller's thread. It puts a file object back, as `imread` does."""
        if self.moved:
            self.moved[0].go_back_from(self.moved[1])
        return self.error


class Raised(NamedTuple):
    """An exception that is no fault of a file, so on_error="yield" does not apply to it."""

    error: BaseException

    def surface(self) -> BaseException:
        return self.error


def failed(name: str, error: Exception) -> Failed:
    """The caller may keep the error, so drop its traceback, whose frames hold files and pixels."""
    if isinstance(error, MemoryError):
        error = out_of_memory(name)
    elif isinstance(error, StopIteration):  # Raised from an iterator, it would end that silently.
        error = RuntimeError(f"{name}: reading it raised StopIteration")
    elif not isinstance(error, SgiError | OSError | SgiWarning) or error.__cause__:
        error.add_note("".join(["It was raised here:\n", *traceback.format_exception(error)]))
    error.__traceback__ = error.__context__ = error.__cause__ = None
    return Failed(error)


def size_of(value: object, otherwise: int, depth: int = 3) -> int:
    """About how many bytes a value holds. `otherwise` is the guess for an unknown type."""
    if isinstance(value, np.ndarray):  # A view keeps its whole base alive.
        return max(value.nbytes, getattr(value.base, "nbytes", 0))
    if value is None or isinstance(value, np.generic | int | float | str | bytes | bytearray):
        return sys.getsizeof(value)
    if isinstance(size := getattr(value, "nbytes", None), int):  # a tensor, for example
        return size
    if depth and isinstance(value, Mapping | list | tuple):
        parts = value.values() if isinstance(value, Mapping) else value
        return sum([size_of(part, otherwise, depth - 1) for part in parts])
    attributes = getattr(value, "__dict__", None) if depth else None
    return max(otherwise, size_of(attributes, 0, depth - 1))
