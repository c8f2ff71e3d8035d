"""Estimates the memory that a value of any type holds."""

import gc
import sys

import numpy as np

_FLAT = frozenset({type(None), bool, int, float, complex, str, bytes, bytearray})
_MOST_PARTS = 64  # The rest of a larger value is taken to be like these.


def size_of(value: object, unknown: int) -> int:
    """About how many bytes the value holds. A part that hides its contents counts as `unknown`.

    This runs none of the value's own code, which could fail or load lazy data.
    """
    size, parts = 0, [value]
    for seen, part in enumerate(parts):
        kind = type(part)
        if seen == _MOST_PARTS:
            return max(size * len(parts) // seen, unknown)
        if kind in _FLAT or issubclass(kind, np.generic):
            size += sys.getsizeof(part)
        elif issubclass(kind, np.ndarray):  # A view keeps its whole base alive.
            array = np.asarray(part)
            while isinstance(array.base, np.ndarray):
                array = array.base
            size += array.nbytes
        elif inner := [each for each in gc.get_referents(part) if not issubclass(type(each), type)]:
            parts += inner
        elif not issubclass(kind, (tuple, list, dict, set)):
            size += unknown
    return size
