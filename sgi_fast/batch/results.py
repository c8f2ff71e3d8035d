"""What becomes of one source in a batch."""

import gc
import sys
import traceback
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import SgiError, SgiWarning, out_of_memory
from ..streams.inputs import Bookmark

_SMALL_OR_FLAT = frozenset({type(None), bool, int, float, complex, str, bytes, bytearray})
_SAMPLE = 8  # Only this many parts of a container are looked at.


@dataclass(slots=True)
class Failed:
    """The source could not be read."""

    error: Exception
    # The caller's file object, and how far taking the image has moved it.
    moved: tuple[Bookmark, int] | None = None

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


def is_fault_of_file(error: Exception) -> bool:
    """False for what a signal handler may raise in the caller's thread, such as a timeout."""
    return isinstance(error, ValueError | MemoryError) or getattr(error, "errno", None) is not None


def size_of(value: object, otherwise: int, depth: int = 4) -> int:
    """About how many bytes a value holds. `otherwise` is the guess for an unknown type.

    This runs none of the value's own code, which could fail or load lazy data.
    """
    kind = type(value)
    if issubclass(kind, np.ndarray):  # A view keeps its whole base alive.
        array = np.asarray(value)
        while isinstance(array.base, np.ndarray):
            array = array.base
        return array.nbytes
    if kind in _SMALL_OR_FLAT or issubclass(kind, np.generic):
        return sys.getsizeof(value)
    if not depth:
        return 0
    parts = [part for part in gc.get_referents(value) if not isinstance(part, type)]
    sample = [size_of(part, otherwise, depth - 1) for part in parts[:_SAMPLE]]
    size = sum(sample) * len(parts) // max(1, len(sample))
    return size if issubclass(kind, (tuple, list, dict)) else max(size, otherwise)
