"""The plan stage: works out the result's shape, and which samples to expand for it.

The options apply in this order: palette, levels, alpha, channels, mode, dtype.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Final

from .. import kernels
from ..arrays import RESULT_DTYPES, UINT8, Array, DType, alpha_channel, image_shape
from ..errors import LIFT_LIMIT, LimitError, Message, Option, SgiError, message_of
from ..findings import counted
from ..formats.raster import StoredImage
from ..kernels.jobs import OPAQUE, Geometry, Selection
from ..options import ReadSettings

# How many stored bytes may be expanded for each byte of max_bytes. Four 16-bit channels can become
# one byte of the result, so 8 never refuses a plain read.
_WORK_PER_BYTE = 8
_FREE_WORK = 1 << 20
MOST_KEPT_CHANNELS = 16


def may_be_kept(settings: ReadSettings) -> bool:
    return settings.palette is None and len(settings.channels or ()) <= MOST_KEPT_CHANNELS


@dataclass(slots=True, kw_only=True)
class Plan:
    settings: Final[ReadSettings]
    shape: Final[tuple[int, ...]]
    dtype: Final[DType]
    size: Final[int]  # of the result, in bytes
    selection: Final[Selection]  # of the stored samples
    picks: Final[tuple[int, ...]]  # the result's channels: the palette's, or else the stored ones
    is_planar: Final[bool]
    uses_palette: Final[bool]
    to_grey: Final[bool]  # whether the first three picks then become one channel of luma
    is_complete: Final[bool]  # False if the selection still needs the file's palette or levels
    backend: Final[kernels.Kernels]


def make_plan(stored: StoredImage, settings: ReadSettings) -> Plan:
    """Raises LimitError for a read that would exceed a limit."""
    is_kept = may_be_kept(settings) and stored.geometry.channels <= MOST_KEPT_CHANNELS
    try:
        return (_kept_plan if is_kept else _plan)(stored.geometry, settings)
    except SgiError as error:
        raise type(error)(Message(f"{stored.name}: ", message_of(error))) from None


def outline(stored: StoredImage, settings: ReadSettings) -> tuple[tuple[int, ...], DType]:
    """The result's shape and dtype, even if the image exceeds max_bytes."""
    plan = make_plan(stored, replace(settings, max_bytes=None))
    return plan.shape, plan.dtype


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
        is_planar=settings.layout == "chw",
        uses_palette=uses_palette,
        to_grey=to_grey,
        is_complete=settings.levels == settings.alpha == "keep" and geometry.colors == "samples",
        backend=kernels.load(settings.backend),
    )


# Plans may be kept because they hold no offsets and no pixels. Most files share their sizes.
_kept_plan = lru_cache(maxsize=256)(_plan)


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


def check_out(name: str, shape: tuple[int, ...], dtype: DType, out: Array) -> None:
    if out.shape != shape or out.dtype != dtype:
        problem = (
            f"{name}: the image has shape {shape} and dtype {dtype}, "
            f"but the array to fill has shape {out.shape} and dtype {out.dtype}. "
        )
        if out.shape == shape and out.dtype in RESULT_DTYPES:
            raise SgiError(Message(problem, Option("dtype", out.dtype.name), " converts it."))
        advice = "In a batch, all images must be alike; iter_images reads images that differ."
        raise SgiError(problem + advice)
    if not out.flags.writeable:
        raise SgiError(f"{name}: the array to fill is read-only.")
