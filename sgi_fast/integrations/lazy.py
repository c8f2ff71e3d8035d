"""One chunk of a Dask array: files that can be indexed like an array, and are read only then."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from ..arrays import DType
from ..batch.stacking import read_into
from ..decoding import check_out
from ..reading import imread, read_settings, read_shape
from .stores import Store, read_with

_ALL: Any = slice(None)


@dataclass
class LazyFrames:
    files: list[Any]
    frame_shape: tuple[int, ...]
    dtype: DType
    options: Any
    stores: list[Store]

    def __getitem__(self, key: Any) -> Any:
        """The reader applies numbers and slices of files, rows and columns. numpy does the rest.

        Dask's `getter` passes one index for each axis, and no number is negative.
        """
        row_axis = 2 if self.options.get("layout") == "chw" else 1
        shape, rest, parts = [len(self.files), *self.frame_shape], list(key), {}
        for name, axis in ("files", 0), ("rows", row_axis), ("columns", row_axis + 1):
            part, whole, afterwards = key[axis], range(shape[axis]), _ALL
            if isinstance(part, Integral):
                part, afterwards = slice(part, part + 1), 0
            if isinstance(part, slice) and whole[part] != whole and not self.options.get(name):
                parts[name], shape[axis], rest[axis] = part, len(whole[part]), afterwards

        files, out = self.files[parts.pop("files", _ALL)], np.empty(shape, self.dtype)
        settings = read_settings(self.options)
        if not parts and not self.stores:
            return read_into(out, list(files), settings, workers=1)[tuple(rest)]
        any_size = replace(settings, max_bytes=None)
        for file, slot in zip(files, out, strict=True):
            if parts:  # A crop of a larger image would fit too.
                whole, dtype = read_with(read_shape, file, self.stores, settings=any_size)
                check_out(str(file), whole, dtype, np.empty(self.frame_shape, self.dtype))
            read_with(imread, file, self.stores, out=slot, **self.options | parts)
        return out[tuple(rest)]
