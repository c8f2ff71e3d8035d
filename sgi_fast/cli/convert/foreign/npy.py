"""numpy's own files. Nothing is ever unpickled."""

import numpy as np

from ....options import Layout
from ....streams.inputs import Input
from .samples import Picture

MAGIC = b"\x93NUMPY"


class _InOrder:
    def __init__(self, source: Input) -> None:
        self.source = source

    def read(self, size: int = 0, /) -> bytes:
        chunk = bytes(self.source.read(0, size))
        self.source.advance(len(chunk))
        return chunk


def read(source: Input, layout: Layout | None) -> Picture:
    """Moves the source past it."""
    array = np.lib.format.read_array(_InOrder(source), allow_pickle=False)
    return Picture(array.transpose(1, 2, 0) if layout == "chw" and array.ndim == 3 else array, {})
