"""One chunk of a Dask array: files that can be indexed like an array, and are read only then."""

import warnings
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ..arrays import Array, DType
from ..batch.stacking import read_into
from ..decoding import stages
from ..decoding.plan import check_out, outline
from ..options import ReadSettings
from ..reading import parsed
from ..streams.opening import Readable
from . import urls

Index: TypeAlias = int | slice | Sequence[int] | Array | None
_ALL = slice(None)


@dataclass(frozen=True)
class LazyFrames:
    files: list[urls.Location]
    frame_shape: tuple[int, ...]
    dtype: DType
    settings: ReadSettings

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.files), *self.frame_shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: Index | tuple[Index, ...]) -> Array:
        """The reader applies numbers and slices of files, rows and columns. numpy does the rest."""
        first_of_crop = 2 if self.settings.layout == "chw" else 1
        spans = {axis: range(self.shape[axis]) for axis in (0, first_of_crop, first_of_crop + 1)}
        rest: list[Index] = []
        axis = 0
        for index in key if isinstance(key, tuple) else (key,):
            if axis in spans and isinstance(index, slice):
                spans[axis], index = spans[axis][index], _ALL
            elif axis in spans and isinstance(index, int | np.integer):
                number = spans[axis][index]
                spans[axis], index = range(number, number + 1), 0
            rest.append(index)
            axis += 0 if index is None else 1
        shape = [
            len(spans[axis]) if axis in spans else side for axis, side in enumerate(self.shape)
        ]
        numbers, rows, columns = spans.values()
        out = np.empty(shape, self.dtype)
        if out.size:
            self._fill(out, [self.files[number] for number in numbers], rows, columns)
        return out[tuple(rest)]

    def _fill(self, out: Array, files: list[urls.Location], rows: range, columns: range) -> None:
        is_whole = out.shape[1:] == self.frame_shape and rows.step == columns.step == 1

        def read(ranges: bool) -> None:
            with closing(_each_opened(files, ranges)) as sources:
                if is_whole:
                    read_into(out, sources, self.settings, workers=1)
                    return
                for source, slot in zip(sources, out, strict=True):
                    self._crop(source, slot, rows, columns)

        if not is_whole or self.settings.rows is not None:
            try:
                return read(ranges=True)
            except ValueError as error:
                if not urls.lacks_ranges(error):
                    raise
        return read(ranges=False)

    def _crop(self, source: Readable, slot: Array, rows: range, columns: range) -> None:
        settings = self.settings
        with parsed(source, replace(settings, rows=settings.rows or _ALL)) as first:
            stored = first.stored
            # Check the whole frame's shape, because a crop of a larger frame would fit too.
            whole = np.lib.stride_tricks.as_strided(slot, self.frame_shape, [0] * slot.ndim)
            check_out(stored.name, *outline(stored, settings), whole)
            height, width = stored.geometry.height, stored.geometry.width
            crop = replace(
                settings,
                rows=_within(range(height)[settings.rows or _ALL], rows),
                columns=_within(range(width)[settings.columns or _ALL], columns),
            )
            _, warning = stages.decode(first, crop, slot)
        if warning:
            warnings.warn(warning, stacklevel=2)


def _within(outer: range, inner: range) -> slice:
    """Returns the slice that gives `outer[i] for i in inner`. `inner` is not empty."""
    step = outer.step * inner.step
    stop = outer[inner[-1]] + step
    return slice(outer[inner[0]], stop if stop >= 0 else None, step)


def _each_opened(files: list[urls.Location], ranges: bool) -> Generator[Readable, None, None]:
    for file in files:
        with urls.opened(file, ranges) as source:
            yield source
