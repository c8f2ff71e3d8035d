"""Many files at once.

`intake` takes the caller's sources as `items`, `groups` runs the stages of a read over a few at
a time, a `crew` does that on threads, and `delivery` keeps it supplied and hands on the outcomes.
"""

import os
import warnings
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import chain, starmap
from time import perf_counter
from typing import Literal, TypeAlias, TypeVar, Unpack

import numpy as np

from ..arrays import RESULT_DTYPES, Array
from ..errors import SgiError, SgiWarning, out_of_memory
from ..options import ImageOptions, ReadSettings, with_options
from ..options.checks import OneOf, checked_out, checked_value, positive
from ..reading import apart_from, read_settings
from ..streams.members import Member
from ..streams.naming import name_of
from ..streams.opening import Readable, is_stream, is_unopened
from ..system.cores import usable_cores
from . import delivery, groups, intake
from .crew import Crew
from .items import Decoded, Failed, Item, Outcome, failed, name_of_item

OnError: TypeAlias = Literal["raise", "yield"]
Given = TypeVar("Given")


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
    on_error: OnError = "raise",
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
    count = _worker_count(workers)
    checked_value("on_error", on_error, OneOf(OnError))
    settings = read_settings(options)
    take = partial(intake.take, settings, not isinstance(sources, list | tuple))
    pairs = _outcomes(
        sources, take if count > 1 else intake.take_untouched, settings, count, ordered
    )
    return _results(pairs, on_error)


def _worker_count(workers: int | None) -> int:
    return usable_cores() if workers is None else checked_value("workers", workers, positive)


def _outcomes(
    sources: Iterable[Given],
    take: Callable[[Given], Item],
    settings: ReadSettings,
    workers: int,
    ordered: bool = True,
    out: Array | None = None,
) -> delivery.Pairs[Given, Outcome]:
    taking = intake.Intake(sources, take, perf_counter)
    begin = partial(groups.begin, settings, out, workers)
    if workers == 1:
        return delivery.in_turn(taking, begin)
    weigh = _bytes_of if out is None else lambda outcomes: 0
    most_held, most_warm = workers * delivery.BYTES_PER_WORKER, workers * delivery.WARM_PER_WORKER
    crew = partial(
        Crew,
        begin,
        weigh,
        workers=workers,
        most_held=most_held,
        most_warm=most_warm,
        ordered=ordered,
    )
    return delivery.from_crew(taking, crew, waits_for_workers=out is not None)


def _bytes_of(outcomes: list[Outcome]) -> int:
    return sum([outcome.image.nbytes for outcome in outcomes if isinstance(outcome, Decoded)])


def _results(
    pairs: delivery.Pairs[Readable, Outcome], on_error: OnError
) -> Generator[Result, None, None]:
    """Warnings and errors surface here, in the caller's thread and in order."""
    with closing(pairs):
        # No variable keeps a result, so once the caller drops it, the next can have its memory.
        yield from starmap(partial(_result, on_error), chain.from_iterable(pairs))


def _result(on_error: OnError, source: Readable, outcome: Outcome) -> Result:
    if isinstance(outcome, Decoded):
        try:
            if outcome.warning:
                warnings.warn(outcome.warning, stacklevel=3)
            return Result(source, outcome.image, None)
        except SgiWarning as error:  # the caller's filter makes it one
            outcome = failed(outcome.name, error)
    if on_error == "raise":
        raise outcome.error
    return Result(source, None, outcome.error)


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
    out=None          an (N, ...) array to fill and return. Its dtype is the default one
    {reading}
    A file of another shape or dtype than the first is an SgiError.

    >>> sgi_fast.imread_batch(["1.rgb", "2.rgb"], layout="chw").shape
    (2, 3, 1080, 1920)
    """
    _refuse_single(sources)
    count = _worker_count(workers)
    settings = read_settings(options)
    if out is not None and checked_out(out).dtype in RESULT_DTYPES and settings.dtype is None:
        settings = settings.replace(dtype=out.dtype)
    return read_into(out, sources, settings, count)


def read_into(
    out: Array | None, sources: Iterable[Readable], settings: ReadSettings, workers: int
) -> Array:
    if isinstance(sources, list | tuple):
        apart = sources if out is None else [apart_from(out, source) for source in sources]
        items = list(map(intake.take_untouched, apart))
    else:  # the array needs their number, and each file may be closed once the next is asked for
        items = [intake.take(settings, True, source) for source in sources]

    if out is None:
        out = _new_batch(items, settings)
    elif out.shape[:1] != (len(items),):
        raise SgiError(f"out has shape {out.shape}, but there are {len(items)} sources.")

    def take(item: Item) -> Item:
        return intake.detached(item, settings) if workers > 1 else item

    found = []
    with closing(_outcomes(items, take, settings, workers, out=out)) as pairs:
        for _, outcome in chain.from_iterable(pairs):
            if isinstance(outcome, Failed):
                raise outcome.error
            if outcome.warning:
                found.append(outcome.warning)
    for warning in found:
        warnings.warn(warning, stacklevel=3)
    return out


def _new_batch(items: list[Item], settings: ReadSettings) -> Array:
    """An array for them all, shaped by the first."""
    if not items:
        raise SgiError("there are no sources, so the batch has no shape.")
    items[0], plan = groups.preview(intake.detached(items[0], settings), settings)
    try:
        return np.empty((len(items), *plan.shape), plan.dtype)
    except MemoryError:
        name = name_of_item(items.pop(0))
        raise out_of_memory(f"{name} and {len(items)} more like it") from None


def _refuse_single(sources: object) -> None:
    is_one = isinstance(sources, str | bytes | os.PathLike | Member) or is_stream(sources)
    if is_one or (is_unopened(sources) and not isinstance(sources, Iterable)):
        raise TypeError("expected several sources, such as a list of paths, not a single one")
