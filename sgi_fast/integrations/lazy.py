"""One chunk of a Dask array: files that can be indexed like an array, and are read only then."""

from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

from numpy import empty

from ..arrays import DType
from ..batch.stacking import read_into
from ..reading import imread, read_settings
from .conventions import shape_of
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
        options = self.options
        row_axis = 2 if options.get("layout") == "chw" else 1
        shape, rest, parts = [len(self.files), *self.frame_shape], list(key), {}
        for name, axis in ("files", 0), ("rows", row_axis), ("columns", row_axis + 1):
            part, whole, afterwards = key[axis], range(shape[axis]), _ALL
            if isinstance(part, Integral):
                part, afterwards = slice(part, part + 1), 0
            if isinstance(part, slice) and whole[part] != whole and not options.get(name):
                parts[name], shape[axis], rest[axis] = part, len(whole[part]), afterwards

        files, out = self.files[parts.pop("files", _ALL)], empty(shape, self.dtype)
        if not parts and not self.stores:
            return read_into(out, files, read_settings(options), workers=1)[tuple(rest)]
        for file, slot in zip(files, out, strict=True):
            read: Any = partial(read_with, file, self.stores, **options)
            # A crop of a larger image would fit too. Asking for all of that image raises the error.
            if parts and read(shape_of)[0] != self.frame_shape:
                read(imread, out=empty(self.frame_shape, self.dtype))
            read(imread, out=slot, **parts)
        return out[tuple(rest)]
