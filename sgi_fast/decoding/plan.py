"""The plan stage: works out the result's shape, and which samples to expand for it.

The options apply in this order: palette, levels, alpha, channels, mode, dtype.

A plan holds no offsets and no pixels, so it may be kept. A native kernel keeps it as a recipe,
with the header bytes that it depends on, and then reads files with those bytes on its own.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from types import ModuleType
from typing import Any, TypeAlias

from .. import kernels, threads
from ..arrays import UINT8, Array, DType, alpha_channel, image_shape
from ..errors import LIFT_LIMIT, LimitError, Message, Option, SgiError, message_of
from ..findings import counted
from ..formats.raster import Parsed
from ..formats.sgi import ParsedSgi
from ..kernels.jobs import OPAQUE, Geometry, Selection
from ..options import ReadSettings

# How many stored bytes may be expanded for each byte of max_bytes. Four 16-bit channels can become
# one byte of the result, so 8 never refuses a plain read.
_WORK_PER_BYTE = 8
_FREE_WORK = 1 << 20
_MOST_KEPT_CHANNELS = 16
Recipes: TypeAlias = Any  # of a native back end; see src/recipes.pxi
NEEDS_PALETTE = Message(
    "the samples are colour indices. ",
    Option("palette"),
    " gives their colours, and ",
    Option("raw", True),
    " asks for the indices",
)


def may_be_kept(settings: ReadSettings) -> bool:
    return settings.palette is None and len(settings.channels or ()) <= _MOST_KEPT_CHANNELS


@dataclass(slots=True)
class Plan:
    settings: ReadSettings
    shape: tuple[int, ...]
    dtype: DType
    size: int  # of the result, in bytes
    selection: Selection  # of the stored samples
    picks: tuple[int, ...]  # the result's channels: the palette's, or else the stored ones
    uses_palette: bool
    lacks_palette: bool  # The result is indices, although the caller has not asked for those.
    to_grey: bool  # whether the first three picks then become one channel of luma
    is_complete: bool  # False if the selection still needs the file's palette or levels
    backend: ModuleType


def make_plan(parsed: Parsed, settings: ReadSettings) -> Plan:
    """Raises LimitError for a read that would exceed a limit."""
    is_kept = may_be_kept(settings) and parsed.geometry.channels <= _MOST_KEPT_CHANNELS
    try:
        return (_kept_plan if is_kept else _plan)(parsed.geometry, settings)
    except SgiError as error:
        raise type(error)(Message(f"{parsed.name}: ", message_of(error))) from None


def _plan(geometry: Geometry, settings: ReadSettings) -> Plan:
    rows, columns = range(geometry.height), range(geometry.width)
    if geometry.bottom_up == (settings.origin == "top"):
        rows = rows[::-1]
    if settings.rows:
        rows = rows[settings.rows]
    if settings.columns:
        columns = columns[settings.columns]

    has_palette = geometry.colors == "file" or settings.palette is not None
    uses_palette = geometry.colors != "samples" and has_palette and not settings.raw
    picks, to_grey = _pick_channels(3 if uses_palette else geometry.channels, settings)
    selection = select(geometry, rows, columns, (0,) if uses_palette else picks)
    if to_grey and not uses_palette:
        selection = selection._replace(to_grey=True)
    channels = len(picks) - 2 if to_grey else len(picks)

    dtype = settings.dtype
    if dtype is None:
        dtype = UINT8 if uses_palette else geometry.dtype
    lacks_palette = geometry.colors == "caller" and not (uses_palette or settings.raw)
    if lacks_palette and (settings.mode or dtype != geometry.dtype):
        raise SgiError(Message(NEEDS_PALETTE, "."))
    shape = image_shape(len(rows), len(columns), channels, settings.layout)
    size = len(rows) * len(columns) * channels * dtype.itemsize
    work = len(rows) * geometry.width * len(selection.channels) * geometry.bpc if size else 0
    if settings.max_bytes is not None and size > settings.max_bytes:
        problem = f"an image of shape {shape} takes {size:,} bytes, above "
        limit = Option("max_bytes", settings.max_bytes)
        raise LimitError(Message(problem, limit, ". ", LIFT_LIMIT))
    if is_too_much(work, settings):
        raise too_much(Message(Option("columns"), " expands whole rows"), work, settings)
    return Plan(
        settings=settings,
        shape=shape,
        dtype=dtype,
        size=size,
        selection=selection,
        picks=picks,
        uses_palette=uses_palette,
        lacks_palette=lacks_palette,
        to_grey=to_grey,
        is_complete=settings.levels == settings.alpha == "keep" and geometry.colors == "samples",
        backend=kernels.load(settings.backend),
    )


_kept_plan = lru_cache(maxsize=256)(_plan)  # Most files of a folder have the same sizes.


def select(geometry: Geometry, rows: range, columns: range, channels: tuple[int, ...]) -> Selection:
    """Missing samples are opaque in alpha, and black elsewhere."""
    opaque = (OPAQUE, alpha_channel(geometry.channels))
    fills = bytes([255 if channel in opaque else 0 for channel in channels])
    return Selection(rows, columns, channels, fills)


def _pick_channels(count: int, settings: ReadSettings) -> tuple[tuple[int, ...], bool]:
    picks = tuple(range(count))
    if settings.channels is not None:
        if absent := [number for number in settings.channels if not -count <= number < count]:
            problem = f"channel {absent[0]}, but the image has {counted(count, 'channel')}."
            raise SgiError(Message(Option("channels"), " asks for ", problem))
        picks = tuple(number % count for number in settings.channels)
    if settings.mode is None:
        return picks, False
    colors, alpha = (picks[:1], picks[1:]) if len(picks) < 3 else (picks[:3], picks[3:4])
    if settings.mode.startswith("RGB") and len(colors) == 1:
        colors *= 3
    to_grey = settings.mode.startswith("L") and len(colors) == 3
    if settings.mode.endswith("A"):
        return colors + (alpha or (OPAQUE,)), to_grey
    return colors, to_grey


def is_too_much(work: int, settings: ReadSettings) -> bool:
    """With shared rows a tiny file can hold gigabytes, so samples that are dropped count too."""
    limit = settings.max_bytes
    return limit is not None and work > _WORK_PER_BYTE * limit + _FREE_WORK


def too_much(why: str, work: int, settings: ReadSettings) -> LimitError:
    amount = f", {work:,} bytes in all, which is over {_WORK_PER_BYTE} times "
    return LimitError(
        Message(why, amount, Option("max_bytes", settings.max_bytes), ". ", LIFT_LIMIT)
    )


def recipes_for(settings: ReadSettings, crop_shape: tuple[int, ...] | None = None) -> Recipes:
    """Recipes serve one set of options. In a batch with a crop for each image, they also serve
    only that batch's shape, since the kernel moves their crops."""
    return (_kept_recipes if may_be_kept(settings) else _new_recipes)(settings, crop_shape)


def kept_recipes(settings: ReadSettings) -> Recipes | None:
    """The recipes for a single read, unless making one would not pay."""
    # Random crops never come twice, and making a recipe for each would only slow them down.
    is_new_crop = (settings.rows or settings.columns) and not next(_uses(settings))
    return None if is_new_crop or not may_be_kept(settings) else _kept_recipes(settings, None)


def teach(recipes: Recipes, parsed: Parsed, plan: Plan, selection: Selection, image: Array) -> None:
    """Call this for an image that was read with no finding."""
    settings, channels = plan.settings, parsed.geometry.channels
    looks_at_pixels = settings.levels == "auto" or (
        settings.alpha == "auto" and alpha_channel(channels)
    )
    if (
        isinstance(parsed, ParsedSgi)
        and not (parsed.is_ambiguous or looks_at_pixels)
        and channels <= _MOST_KEPT_CHANNELS
        and threads.worthwhile(settings.threads, plan.size) == 1  # Python starts any threads.
    ):
        recipes.learn(parsed.head, parsed.geometry, selection, image, settings.layout == "chw")
        if recipes.is_full:  # Start again, so that a long-running program follows its new files.
            _kept_recipes.cache_clear()


def _new_recipes(settings: ReadSettings, crop_shape: tuple[int, ...] | None) -> Recipes | None:
    backend = kernels.native(settings.backend)
    return backend and backend.Recipes(settings.levels == "header")


_kept_recipes = lru_cache(maxsize=16)(_new_recipes)


@lru_cache(maxsize=64)
def _uses(settings: ReadSettings) -> Iterator[int]:
    return itertools.count()
