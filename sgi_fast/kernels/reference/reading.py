"""Reads a file whose header Python has planned before, and hands back any other."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Bytes, DType
from ..jobs import CHECK_FIRST_BYTES, Direct, Fetched, Geometry, Selection
from .expanding import expand
from .files import fetch

_HEADER_SIZE = 512
_RECIPE_BYTES = 1 << 10  # about what one takes, without a palette
_MOST_RECIPE_BYTES = 2 << 20


class Recipe(NamedTuple):
    geometry: Geometry
    selection: Selection
    shape: tuple[int, ...]
    dtype: DType
    size: int
    is_planar: bool


class Recipes:
    """The plans for one set of options, by the header bytes that they depend on.

    Those are the fields from MAGIC to ZSIZE, COLORMAP, and with `uses_range` PIXMIN and PIXMAX.
    """

    def __init__(self, uses_range: bool) -> None:
        self.key_size = 20 if uses_range else 12
        self.known: dict[bytes, Recipe] = {}
        self.size = 0

    @property
    def is_full(self) -> bool:
        return self.size > _MOST_RECIPE_BYTES

    def learn(
        self, header: Bytes, geometry: Geometry, selection: Selection, image: Array, is_planar: bool
    ) -> None:
        """Notes how this image was made. Only its shape and dtype are kept."""
        if not self.is_full and not self.recipe_for(header):
            dtype = np.dtype(image.dtype.char)  # without any metadata of a caller's array
            recipe = Recipe(geometry, selection, image.shape, dtype, image.nbytes, is_planar)
            self.known[self._key(header)] = recipe
            self.size += _RECIPE_BYTES + (
                selection.palette.pixels.nbytes if selection.palette else 0
            )

    def recipe_for(self, header: Bytes) -> Recipe | None:
        return self.known.get(self._key(header))

    def _key(self, header: Bytes) -> bytes:
        return bytes(header[: self.key_size]) + bytes(header[104:108])


def empty(shape: tuple[int, ...], dtype: DType, /) -> Array:
    """A new array for a result. The native kernels take its memory from their pool."""
    return np.empty(shape, dtype)


def read(
    source: Direct,
    in_part: bool,
    recipes: Recipes | None,
    out: Array | None,
    /,
    reserve: Callable[[int], bool] = lambda size: True,
) -> Array | Fetched:
    """The image, if its header is known and every row is whole. Otherwise what `fetch` gives.

    The native kernels also expand a file that is too large to read whole, a window at a time.
    Here Python's stages do that, because their cost is nothing beside that of these rows.
    """
    is_bytes = isinstance(source, bytes | memoryview)
    data = source if isinstance(source, bytes | memoryview) else fetch(source, in_part)
    if recipes and isinstance(data, bytes | memoryview):
        recipe = recipes.recipe_for(data)
        if recipe and _may_expand(recipe, data, out) and reserve(recipe.size):
            image = empty(recipe.shape, recipe.dtype) if out is None else out
            tables = data[_HEADER_SIZE : _HEADER_SIZE + recipe.geometry.table_size]
            pixels = image.transpose(1, 2, 0) if recipe.is_planar else image
            if not expand((data, tables, _HEADER_SIZE, recipe.geometry, recipe.selection, pixels)):
                return image
    return None if is_bytes or isinstance(data, bytes) else data


def _may_expand(recipe: Recipe, data: Bytes, out: Array | None) -> bool:
    """A few bytes must not make us fill gigabytes with black, so Python checks a large image."""
    fits = out is None or (out.shape, out.dtype) == (recipe.shape, recipe.dtype)
    has_tables = len(data) >= _HEADER_SIZE + recipe.geometry.table_size
    return fits and has_tables and recipe.size <= CHECK_FIRST_BYTES
