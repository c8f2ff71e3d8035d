"""Decodes many images straight into one array."""

import itertools
import math
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from typing import Any, Literal, Unpack

import numpy as np

from .. import kernels
from ..arrays import RESULT_DTYPES, UINT8, Array, DType
from ..decoding import MisfitError
from ..errors import SgiError, message_of, out_of_memory
from ..options import READ_CHECKS, PixelOptions, ReadSettings, checked_value, fillable
from ..reading import apart_from, read_settings, read_shape
from ..sources import Readable
from ..sources.members import Member
from . import refuse_single, surfaced, worker_count
from .intake import Crops, Done, Failed, Intake, outcome_of, with_crop
from .workers import outcomes

Slices = slice | Sequence[slice | None] | None
Handler = Callable[[int, Exception], object]
_ALIGNMENT = 64  # JAX and other libraries take such an array without a copy.


def imread_batch(
    sources: Iterable[Readable],
    /,
    *,
    workers: int | None = None,
    out: Array | None = None,
    rows: Slices = None,
    columns: Slices = None,
    on_error: Literal["raise"] | Handler = "raise",
    **options: Unpack[PixelOptions],
) -> Array:
    """Decodes images of one shape and dtype straight into one array of shape (N, ...).

    workers=None      how many threads decode; None is every core that this process may use
    out=None          an (N, ...) array to fill and return; its dtype becomes the default
    rows=None         a slice for all the images, or a list with a slice for each
    columns=None      likewise
    on_error="raise"  or a function to call as on_error(index, error); that image is all zeros

    The other options are those of `imread`. The first image that can be read sets the shape and
    the dtype, and one that differs is an SgiError.

    >>> sgi_fast.imread_batch(["1.rgb", "2.rgb"], layout="chw").shape
    (2, 3, 1080, 1920)
    """
    refuse_single(sources)
    count, slices = worker_count(workers), {"rows": rows, "columns": columns}
    if not callable(on_error) and on_error != "raise":
        raise ValueError(f'on_error must be "raise" or a function, not {on_error!r}')
    if out is not None and fillable(out).dtype in RESULT_DTYPES and options.get("dtype") is None:
        options["dtype"] = out.dtype
    lengths = {name: len(each) for name, each in slices.items() if isinstance(each, list | tuple)}
    crops = list(zip(*itertools.starmap(_each_slice, slices.items()))) if lengths else []  # noqa: B905
    shared = {name: each for name, each in slices.items() if each is not None and not lengths}
    settings = read_settings(options | shared)

    intake = Intake(sources, settings, count, crops)
    if intake.is_list:
        items = [source if out is None else apart_from(out, source) for source in sources]
    else:  # The array needs their number, and each file may be closed once the next is asked for.
        items = list(map(intake.item_of, intake.iterator, itertools.count()))
    for name, length in lengths.items():
        if length != len(items):
            raise SgiError(f"{name} lists {length} slices, but there are {len(items)} sources.")
    return read_into(out, items, settings, count, crops, on_error if callable(on_error) else None)


def _each_slice(name: str, given: Slices) -> Iterable[slice | None]:
    if not isinstance(given, list | tuple):
        return itertools.repeat(checked_value(name, given, READ_CHECKS[name]))
    return [checked_value(f"{name}[{n}]", each, READ_CHECKS[name]) for n, each in enumerate(given)]


def read_into(
    out: Array | None,
    items: list[Any],
    settings: ReadSettings,
    workers: int,
    crops: Crops = (),
    on_error: Handler | None = None,
) -> Array:
    """Empties the list of items as it goes, which frees any bytes that were read early."""
    if out is None:
        shape, dtype = _first_image(items, settings, crops, on_error)
        out = _new_stack((len(items), *shape), dtype, settings)
    elif out.shape[:1] != (len(items),):
        raise SgiError(f"out has shape {out.shape}, but there are {len(items)} sources.")

    with closing(outcomes(Intake(items, settings, workers, crops), out=out)) as pairs:
        for number, (source, outcome) in enumerate(pairs):
            items[number] = None
            if outcome is None or not (outcome := surfaced(source, outcome, stacklevel=4)):
                continue
            if isinstance(outcome.error, MisfitError):
                outcome.error = SgiError(
                    f"{message_of(outcome.error)} This is {'the crop of ' * bool(crops)}source "
                    f"{number}, and the batch's shape is that of out= or of its first image. "
                    "iter_images reads images that differ."
                )
            if not (on_error and outcome.is_file_error):
                raise outcome.surface()
            out[number] = 0
            on_error(number, outcome.surface())
    return out


def _first_image(
    items: list[Any], settings: ReadSettings, crops: Crops, on_error: Handler | None
) -> tuple[tuple[int, ...], DType]:
    """The shape and dtype of the first image that can be read."""
    for number, item in enumerate(items):
        cropped = with_crop(settings, crops, number)
        # A pipe cannot be read twice, and the header of a file that fails may have any shape.
        is_file = isinstance(item, str | os.PathLike) and os.path.isfile(item)
        if not on_error and (is_file or isinstance(item, bytes | Member)):
            return read_shape(item, cropped)
        outcome = outcome_of(item, cropped)
        items[number] = item if type(item) is Done else Done(item, outcome)
        if not isinstance(outcome, Failed):
            return outcome[0].shape, outcome[0].dtype
        if not on_error:
            raise outcome.surface()
    for number, item in enumerate(items):
        on_error(number, item.outcome.surface())  # type: ignore[misc]
    raise SgiError("there are no sources that can be read, so the batch has no shape.")


def _new_stack(shape: tuple[int, ...], dtype: DType, settings: ReadSettings) -> Array:
    try:
        if (backend := kernels.load(settings.backend)).read:
            return np.asarray(backend.empty(shape, dtype))
        memory = np.empty(math.prod(shape) * dtype.itemsize + _ALIGNMENT, UINT8)
    except MemoryError:
        raise out_of_memory(f"a batch of shape {shape}") from None
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % _ALIGNMENT)
