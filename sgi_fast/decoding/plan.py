"""The plan stage: works out the result's shape, and which samples to expand for it.

The options apply in this order: palette, levels, alpha, channels, mode, dtype. The slices `rows`
and `columns` count in the image as `origin` has turned it.

A plan holds no offsets and no pixels, so it may be kept. A native kernel keeps it as a recipe,
with the header bytes that it depends on, and then reads files with those bytes on its own.
"""

import math
from functools import lru_cache
from typing import Any

from .. import kernels, threads
from ..arrays import UINT8, Array, alpha_channel, image_shape
from ..errors import LIFT_LIMIT, LimitError, SgiError, message_of, option
from ..findings import counted
from ..formats.raster import Parsed
from ..formats.sgi import ParsedSgi
from ..kernels.jobs import OPAQUE, Geometry, Selection
from ..options import ReadSettings

# How many stored bytes may be expanded for each byte of max_bytes. Four 16-bit channels can become
# one byte of the result, so 8 never refuses a plain read.
_WORK_PER_BYTE = 8
_FREE_WORK = 1 << 20
MOST_KEPT_CHANNELS = 16
Recipes = Any  # of a native back end; see src/recipes.pxi
NEEDS_PALETTE = (
    f"the samples are colour indices. {option('palette')} gives their colours, and "
    f"{option('raw', True)} asks for the indices"
)
_ALL = slice(None)


class Plan:
    """Raises LimitError for a read that would exceed a limit."""

    def __init__(self, geometry: Geometry, settings: ReadSettings) -> None:
        self.settings, self.backend = settings, kernels.load(settings.backend)
        is_flipped = geometry.bottom_up == (settings.origin == "top")
        self.uncropped = range(geometry.height)[:: -1 if is_flipped else 1], range(geometry.width)
        rows = self.uncropped[0][settings.rows or _ALL]
        columns = self.uncropped[1][settings.columns or _ALL]

        wants_colors = geometry.colors != "samples" and not settings.raw
        has_palette = geometry.colors == "file" or settings.palette is not None
        self.uses_palette = wants_colors and has_palette
        self.lacks_palette = wants_colors and not has_palette
        # The result's channels, of the palette or else of the file. With `to_grey`, the first
        # three then become one channel of luma.
        self.picks, self.to_grey = _pick(3 if self.uses_palette else geometry.channels, settings)
        if self.uses_palette:
            self.selection = select(geometry, rows, columns, (0,))
        else:
            self.selection = select(geometry, rows, columns, self.picks, self.to_grey)
        # False if the selection still needs the file's palette or levels.
        self.is_complete = settings.levels == settings.alpha == "keep" and not self.uses_palette

        stored = UINT8 if self.uses_palette else geometry.dtype
        self.dtype = stored if settings.dtype is None else settings.dtype
        if self.lacks_palette and (settings.mode or self.dtype != stored):
            raise SgiError(f"{NEEDS_PALETTE}.")
        channels = len(self.picks) - 2 * self.to_grey
        self.shape = image_shape(len(rows), len(columns), channels, settings.layout)
        self.size = math.prod(self.shape) * self.dtype.itemsize
        if settings.max_bytes is not None and self.size > settings.max_bytes:
            raise LimitError(
                f"an image of shape {self.shape} takes {self.size:,} bytes, above "
                f"{option('max_bytes', settings.max_bytes)}. {LIFT_LIMIT}"
            )
        expanded = len(rows) * geometry.width * len(self.selection.channels) * geometry.bpc
        check_work(f"{option('columns')} expands whole rows", self.size and expanded, settings)


_kept_plan = lru_cache(maxsize=256)(Plan)  # Most files of a folder have the same sizes.


def make_plan(parsed: Parsed, settings: ReadSettings) -> Plan:
    is_kept = settings.is_kept and parsed.geometry.channels <= MOST_KEPT_CHANNELS
    try:
        return (_kept_plan if is_kept else Plan)(parsed.geometry, settings)
    except SgiError as error:
        raise type(error)(f"{parsed.name}: {message_of(error)}") from None


def select(
    geometry: Geometry,
    rows: range,
    columns: range,
    channels: tuple[int, ...],
    to_grey: bool = False,
) -> Selection:
    """Missing samples are opaque in alpha, and black elsewhere."""
    opaque = (OPAQUE, alpha_channel(geometry.channels))
    fills = bytes([255 if channel in opaque else 0 for channel in channels])
    return Selection(rows, columns, channels, fills, None, to_grey)


def _pick(count: int, settings: ReadSettings) -> tuple[tuple[int, ...], bool]:
    picks = tuple(range(count))
    if settings.channels is not None:
        if absent := [number for number in settings.channels if not -count <= number < count]:
            raise SgiError(
                f"{option('channels')} asks for channel {absent[0]}, but the image has "
                f"{counted(count, 'channel')}."
            )
        picks = tuple(number % count for number in settings.channels)
    if not (mode := settings.mode):
        return picks, False
    colors, alpha = (picks[:1], picks[1:]) if len(picks) < 3 else (picks[:3], picks[3:4])
    if "RGB" in mode and len(colors) == 1:
        colors *= 3
    alpha = (alpha or (OPAQUE,)) if "A" in mode else ()
    return colors + alpha, "L" in mode and len(colors) == 3


def check_work(why: str, work: int, settings: ReadSettings) -> None:
    """With shared rows a tiny file can hold gigabytes, so samples that are dropped count too."""
    if settings.max_bytes is not None and work > _WORK_PER_BYTE * settings.max_bytes + _FREE_WORK:
        raise LimitError(
            f"{why}, {work:,} bytes in all, which is over {_WORK_PER_BYTE} times "
            f"{option('max_bytes', settings.max_bytes)}. {LIFT_LIMIT}"
        )


def recipes_for(settings: ReadSettings, key: object = None) -> Recipes:
    """Recipes serve one set of options, or else all the calls that give an equal `key`."""
    get = _kept_recipes if settings.is_kept else _new_recipes
    return get(key or settings, settings.levels, settings.backend)


def teach(recipes: Recipes, parsed: Parsed, plan: Plan, selection: Selection, image: Array) -> None:
    """Call this for an image that was read with no finding."""
    settings, channels = plan.settings, parsed.geometry.channels
    looks_at_pixels = settings.alpha == "auto" and alpha_channel(channels)
    if (
        isinstance(parsed, ParsedSgi)
        and not (parsed.is_ambiguous or looks_at_pixels)
        and channels <= MOST_KEPT_CHANNELS
        and threads.worthwhile(settings.threads, plan.size) == 1  # Python starts any threads.
    ):
        is_planar = settings.layout == "chw"
        recipes.learn(parsed.head, parsed.geometry, selection, plan.uncropped, image, is_planar)
        if recipes.is_full:  # Start again, so that a long-running program follows its new files.
            _kept_recipes.cache_clear()


def _new_recipes(key: object, levels: str, backend: str | None) -> Recipes:
    new = levels != "auto" and kernels.load(backend).Recipes
    return new(levels == "header") if new else None


_kept_recipes = lru_cache(maxsize=16)(_new_recipes)
