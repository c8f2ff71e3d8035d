"""Reads numpy's own files. Nothing is ever unpickled."""

from types import SimpleNamespace
from typing import IO, cast

import numpy as np

from ....options import Layout
from .samples import Picture

MAGIC = b"\x93NUMPY"


def read(file: IO[bytes], layout: Layout | None) -> Picture:
    # Given something that looks like a real file, older numpy asks it for a descriptor.
    reader = cast(IO[bytes], SimpleNamespace(read=file.read))
    array = np.lib.format.read_array(reader, allow_pickle=False)
    return Picture(array.transpose(1, 2, 0) if layout == "chw" and array.ndim == 3 else array, {})
