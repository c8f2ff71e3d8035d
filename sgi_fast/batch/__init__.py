"""Many files at once.

`intake` takes the caller's sources, `groups` runs the stages of a read over a few at a time,
`workers` does that on threads, and `delivery` keeps them supplied and hands on the outcomes.
"""

import os
import warnings
from collections.abc import Generator, Iterable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import chain, starmap
from typing import Literal, Unpack

import numpy as np

from ..arrays import Array
from ..errors import SgiError, SgiWarning, out_of_memory
from ..options import ImageOptions, ReadSettings, checked_out, checked_value, one_of, thread_count
from ..options_help import with_options
from ..reading import apart_from, read_settings
from ..streams.opening import Readable, name_of
from . import delivery, groups, intake
from .groups import Item


@dataclass(frozen=True, eq=False)
class Result:
    """What became of one source: either `image` or `error` is None."""

    source: Readable
    image: Array | None
    error: Exception | None

    def __repr__(self) -> str:
        image = self.image
        outcome = type(self.error).__name__ if image is None else f"{image.shape} {image.dtype}"
        return f"<Result of {name_of(self.source)}: {outcome}>"


@with_options
def iter_images(
    sources: Iterable[Readable],
    /,
    *,
    workers: int | None = None,
    ordered: bool = True,
    on_error: Literal["raise", "yield"] = "raise",
    **options: Unpack[ImageOptions],
) -> Generator[Result, None, None]:
    """Reads paths, file objects or bytes on `workers` threads, a bounded number ahead.

    `sources` may be endless. Closing or dropping the iterator stops the workers.

    workers=None      every core that this process may use
    ordered=True      False yields each Result as soon as it is ready
    on_error="raise"  "yield" makes a bad file a Result with an error, and goes on
    {reading}

    >>> for result in sgi_fast.iter_images(Path("textures").glob("*.rgb"), mode="RGBA"):
    ...     upload(result.source, result.image)
    """
    _refuse_single(sources)
    if "out" in options:
        raise TypeError("iter_images takes no out=; imread_batch fills one array")
    count = checked_value("workers", workers, thread_count)
    checked_value("on_error", on_error, one_of("raise", "yield"))
    settings = read_settings(options)
    if not isinstance(sources, list | tuple):
        sources = iter(sources)
        if count == 1:  # it is never advanced ahead of its results
            alone = ([(source, groups.decode_alone(source, settings))] for source in sources)
            return _results(alone, on_error)
    begin = partial(groups.begin, settings, None)
    return _results(delivery.outcomes(sources, settings, begin, count, ordered), on_error)


def _results(outcomes: delivery.Outcomes, on_error: str) -> Generator[Result, None, None]:
    """Warnings and errors surface here, in the caller's thread and in order."""
    with closing(outcomes):
        # No variable keeps a result, so once the caller drops it, the next can have its memory.
        yield from starmap(partial(_result, on_error), chain.from_iterable(outcomes))


def _result(on_error: str, source: Readable, outcome: groups.Outcome) -> Result:
    image, problem = outcome
    if problem is not None and image is not None:
        try:
            warnings.warn(problem, stacklevel=3)  # type: ignore[call-overload]
            problem = None
        except SgiWarning:  # the caller's filter makes it an error
            image = None
    if problem is not None and on_error == "raise":
        raise problem
    return Result(source, image, problem)


@with_options
def imread_batch(
    sources: Iterable[Readable],
    /,
    *,
    workers: int | None = None,
    out: Array | None = None,
    **options: Unpack[ImageOptions],
) -> Array:
    """Decodes images of one shape and dtype straight into one (N, ...) array.

    workers=None      every core that this process may use
    out=None          an (N, ...) array to fill and return
    {reading}
    A file of another shape or dtype than the first is an SgiError.

    >>> sgi_fast.imread_batch(["1.rgb", "2.rgb"], layout="chw").shape
    (2, 3, 1080, 1920)
    """
    _refuse_single(sources)
    count = checked_value("workers", workers, thread_count)
    settings = read_settings(options)
    if out is not None:
        checked_out(out)
    items: list[Item]
    if isinstance(sources, list | tuple):
        items = [apart_from(out, source) for source in sources] if out is not None else [*sources]
    else:  # the array needs their number, and each file may be closed once the next is asked for
        items = [intake.take(source, settings, is_fleeting=True) for source in sources]

    if out is None:
        out = _new_batch(items, settings)
    elif out.shape[:1] != (len(items),):
        raise SgiError(f"out has shape {out.shape}, but there are {len(items)} sources.")

    found, begin = [], partial(groups.begin, settings, out)
    with closing(delivery.outcomes(items, settings, begin, count, join=True)) as outcomes:
        for _, (image, problem) in chain.from_iterable(outcomes):
            if problem is not None and image is None:
                raise problem
            if problem is not None:
                found.append(problem)
    for warning in found:
        warnings.warn(warning, stacklevel=2)  # type: ignore[call-overload]
    return out


def _new_batch(items: list[Item], settings: ReadSettings) -> Array:
    """An array for them all, shaped by the first."""
    if not items:
        raise SgiError("there are no sources, so the batch has no shape.")
    first = intake.take(items[0], settings, is_fleeting=False)
    items[0], name, plan = groups.preview(first, settings)
    try:
        return np.empty((len(items), *plan.shape), plan.dtype)
    except MemoryError:
        groups.discard(items[:1])
        raise out_of_memory(f"{name} and {len(items) - 1} more like it") from None


def _refuse_single(sources: object) -> None:
    if isinstance(sources, str | bytes | os.PathLike) or hasattr(sources, "read"):
        raise TypeError("expected several sources, such as a list of paths, not a single one")
