"""From a header and the options to the shape of the result, and what to expand for it.

The options apply in this order: palette, levels, alpha, channels, mode, dtype.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

from .. import kernels, threads
from ..arrays import UINT8, Array, DType, alpha_channel, image_shape
from ..errors import LimitError, SgiError
from ..findings import counted
from ..formats.raster import Heading
from ..kernels.jobs import OPAQUE, Geometry, Selection
from ..options import ReadSettings

# Four 16-bit channels can give one byte of a result, so this never refuses a plain read.
_WORK_PER_BYTE = 8
_FREE_WORK = 1 << 20


@dataclass(frozen=True, slots=True)
class Plan:
    settings: ReadSettings
    shape: tuple[int, ...]
    dtype: DType
    size: int  # of the result, in bytes
    selection: Selection  # of the stored samples
    picks: tuple[int, ...]  # the result's channels: from the palette's, or else the stored ones
    uses_palette: bool
    to_grey: bool  # whether the first three picks then become one channel of luma
    threads: int
    is_direct: bool  # whether one call of the kernel gives the result, with nothing to add
    backend: kernels.Kernels


def make_plan(heading: Heading, settings: ReadSettings) -> Plan:
    """Refuses a read that would pass a limit."""
    try:
        return _plan(heading.geometry, settings)
    except SgiError as error:
        raise type(error)(f"{heading.source.name}: {error}") from None


def outline(heading: Heading, settings: ReadSettings) -> tuple[tuple[int, ...], DType]:
    """The result's shape and dtype, which can be asked for whatever the limits."""
    plan = make_plan(heading, replace(settings, max_bytes=None))
    return plan.shape, plan.dtype


@lru_cache(maxsize=256)  # a plan holds no offsets and no pixels, and most files share their sizes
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
    channels = len(picks) - 2 if to_grey else len(picks)

    dtype = settings.dtype
    if dtype is None:
        dtype = UINT8 if uses_palette else geometry.dtype
    shape = image_shape(len(rows), len(columns), channels, settings.layout)
    size = len(rows) * len(columns) * channels * dtype.itemsize
    work = len(rows) * geometry.width * len(selection.channels) * geometry.bpc if size else 0
    if settings.max_bytes is not None and size > settings.max_bytes:
        raise LimitError(
            f"an image of shape {shape} takes {size:,} bytes, "
            f"above max_bytes={settings.max_bytes}. max_bytes=None lifts the limit."
        )
    check_work(work, settings, "columns= expands whole rows")

    workers = threads.worthwhile(settings.threads, size)
    is_plain = settings.levels == settings.alpha == "keep" and not to_grey
    is_direct = is_plain and geometry.colors == "samples" and workers == 1 and size > 0
    colors, backend = (picks, uses_palette, to_grey), kernels.load(settings.backend)
    return Plan(settings, shape, dtype, size, selection, *colors, workers, is_direct, backend)


def select(geometry: Geometry, rows: range, columns: range, channels: tuple[int, ...]) -> Selection:
    """Missing samples are opaque in alpha, and black elsewhere."""
    opaque = (OPAQUE, alpha_channel(geometry.channels))
    fills = bytes([255 if channel in opaque else 0 for channel in channels])
    return Selection(rows, columns, channels, fills)


def _pick_channels(count: int, settings: ReadSettings) -> tuple[tuple[int, ...], bool]:
    picks = tuple(range(count))
    if settings.channels is not None:
        if absent := [number for number in settings.channels if not -count <= number < count]:
            raise SgiError(
                f"channels= asks for channel {absent[0]}, "
                f"but the image has {counted(count, 'channel')}."
            )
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


def check_work(work: int, settings: ReadSettings, why: str) -> None:
    """Shared rows let a tiny file hold gigabytes, so samples that are dropped count too."""
    if settings.max_bytes is not None and work > _WORK_PER_BYTE * settings.max_bytes + _FREE_WORK:
        raise LimitError(
            f"{why}, {work:,} bytes in all, which is over {_WORK_PER_BYTE} times "
            f"max_bytes={settings.max_bytes}. max_bytes=None lifts the limit."
        )


def check_out(name: str, shape: tuple[int, ...], dtype: DType, out: Array) -> None:
    if out.shape != shape or out.dtype != dtype:
        raise SgiError(
            f"{name}: the image has shape {shape} and dtype {dtype}, "
            f"but the array to fill has shape {out.shape} and dtype {out.dtype}."
        )
    if not out.flags.writeable:
        raise SgiError(f"{name}: the array to fill is read-only.")
