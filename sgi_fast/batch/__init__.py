"""Reads many files at once.

`intake` takes the caller's sources and adds them to the kernel's queue. The `workers` run
that queue, and this module hands the outcomes to the caller.
"""

import os
import warnings
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import starmap
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar, Unpack

import numpy as np

from ..arrays import RESULT_DTYPES, Array
from ..errors import SgiWarning
from ..kernels.jobs import AHEAD_PER_WORKER
from ..options import ImageOptions, ReadSettings, checked_value, fillable, one_of, positive
from ..reading import read_settings
from ..routes import Decoded, read_image
from ..streams.members import Member
from ..streams.naming import name_of
from ..streams.opening import Readable, is_stream, is_unopened
from ..system.sizes import size_of
from ..threads import usable_cores
from .intake import AHEAD_OF_AN_ITERATOR, Intake
from .results import Failed, failed
from .stacking import read_into
from .workers import AfterRead, outcomes

OnError: TypeAlias = Literal["raise", "yield"]
_MOST_WORKERS = 1 << 16  # more than any system starts, and few enough for the kernel's integers
# A value of unknown size, such as a tensor, counts as this much, so four wait for each worker.
_LEAST_GUESS = AHEAD_PER_WORKER // 4
Value = TypeVar("Value")
Pairs: TypeAlias = Generator[tuple[Readable, Any], None, None]  # each source with its outcome


@dataclass(frozen=True, eq=False, init=False)
class Result:
    """The result of reading one file: its `source`, and either an `image` or an `error`."""

    source: Readable
    image: Array | None
    error: Exception | None

    def __init__(self, source: Readable, image: Array | None, error: Exception | None) -> None:
        fields = self.__dict__  # The generated method takes twice as long, and holds the GIL.
        fields["source"], fields["image"], fields["error"] = source, image, error

    def __repr__(self) -> str:
        image = self.image
        outcome = type(self.error).__name__ if image is None else f"{image.shape} {image.dtype}"
        return f"<Result of {name_of(self.source)}: {outcome}>"


def iter_images(
    sources: Iterable[Readable],
    /,
    *,
    workers: int | None = None,
    ordered: bool = True,
    on_error: OnError = "raise",
    **options: Unpack[ImageOptions],
) -> Generator[Result, None, None]:
    """Decodes paths, file objects or bytes on several threads, and yields a Result for each.

    It works only a little ahead of your loop, so `sources` may be endless. Closing or dropping
    the iterator stops the workers.

    workers=None      how many threads decode; None is every core that this process may use
    ordered=True      False yields each Result as soon as it is ready
    on_error="raise"  "yield" turns a bad file into a Result with an error, and goes on
    The reading options are those of `imread`.

    >>> for result in sgi_fast.iter_images(sgi_fast.find("textures"), mode="RGBA"):
    ...     upload(result.source, result.image)
    """
    return _results(_pairs("iter_images", sources, workers, ordered, on_error, options), on_error)


def map_images(
    function: Callable[[Result], Value],
    sources: Iterable[Readable],
    /,
    *,
    workers: int | None = None,
    ordered: bool = True,
    on_error: OnError = "raise",
    **options: Unpack[ImageOptions],
) -> Generator[Value, None, None]:
    """Like `iter_images`, but calls `function(result)` on the workers and yields what it returns.

    The function runs on several threads at once, so it uses several cores if it releases the GIL,
    as most of numpy does. An exception from it is raised in your thread, after the values
    of the earlier images.

    workers=None      how many threads work; None is every core that this process may use
    ordered=True      False yields each value as soon as it is ready
    on_error="raise"  "yield" passes a bad file to the function as a Result with an error
    The reading options are those of `imread`.

    >>> peaks = list(sgi_fast.map_images(lambda result: result.image.max(), paths))
    """
    if not callable(function):
        raise TypeError(f"map_images takes a function first, not {type(function).__name__}")
    after_read = partial(_call_on_worker, function, on_error)
    pairs = _pairs("map_images", sources, workers, ordered, on_error, options, after_read)
    return _values(pairs, function, on_error)


def _pairs(
    caller: str,
    sources: Iterable[Readable],
    workers: int | None,
    ordered: bool,
    on_error: OnError,
    options: ImageOptions,
    after_read: AfterRead | None = None,
) -> Pairs:
    """Checks the arguments at once. The work begins when the first pair is asked for."""
    _refuse_single(sources)
    if "out" in options:
        raise TypeError(f"{caller} takes no out=; imread_batch fills one array")
    count, settings = _worker_count(workers), read_settings(options)
    checked_value("on_error", on_error, one_of(OnError))
    if count == 1:
        return ((source, _read_alone(source, settings)) for source in sources)
    intake = Intake(sources, settings, count)
    if after_read:  # The size of the function's values is only a guess, so limit their number too.
        intake.most = count * AHEAD_OF_AN_ITERATOR
    return outcomes(intake, ordered=ordered, after_read=after_read)


def _read_alone(source: Readable, settings: ReadSettings) -> Decoded | Failed:
    try:
        return read_image(source, settings)
    except Exception as error:
        return failed(name_of(source), error)


def _results(pairs: Pairs, on_error: OnError) -> Generator[Result, None, None]:
    try:
        # No variable keeps a result, so once the caller drops it, the next can have its memory.
        yield from starmap(partial(_result, on_error), pairs)
    finally:
        pairs.close()  # The frame of `closing` would hold an error, and make a cycle with it.


def _result(on_error: OnError, source: Readable, outcome: Any) -> Result:
    """Warnings and errors surface here, in the caller's thread and in order."""
    if type(outcome) is np.ndarray:
        return Result(source, outcome, None)
    if type(outcome) is tuple:
        try:
            if outcome[1]:
                warnings.warn(outcome[1], stacklevel=3)
            return Result(source, outcome[0], None)
        except SgiWarning as error:  # The caller's filter turns the warning into an error.
            outcome = failed(name_of(source), error)
    if on_error == "raise" or not outcome.is_file_error:
        raise outcome.surface()
    return Result(source, None, outcome.surface())


class _Returned(NamedTuple):
    value: Any
    warning: SgiWarning | None


def _call_on_worker(
    function: Callable[[Result], object],
    on_error: OnError,
    source: Readable,
    read: Decoded | Failed,
) -> tuple[object, int]:
    """After an error, the caller's thread calls the function, because it raises errors in order."""
    if isinstance(read, Failed):
        return read, 0
    image, warning = read
    if warning and on_error == "yield":  # The caller's filter may turn it into an error.
        return read, image.nbytes
    value = function(Result(source, image, None))
    return _Returned(value, warning), size_of(value, unknown=max(image.nbytes, _LEAST_GUESS))


def _values(
    pairs: Pairs, function: Callable[[Result], Value], on_error: OnError
) -> Generator[Value, None, None]:
    try:
        for source, outcome in pairs:
            if type(outcome) is not _Returned:
                outcome = _Returned(function(_result(on_error, source, outcome)), None)
            elif outcome.warning:
                warnings.warn(outcome.warning, stacklevel=2)
            yield outcome.value
            del outcome
    finally:
        pairs.close()


def imread_batch(
    sources: Iterable[Readable],
    /,
    *,
    workers: int | None = None,
    out: Array | None = None,
    **options: Unpack[ImageOptions],
) -> Array:
    """Decodes images of one shape and dtype straight into one array of shape (N, ...).

    workers=None      how many threads decode; None is every core that this process may use
    out=None          an (N, ...) array to fill and return; its dtype becomes the default
    The reading options are those of `imread`.
    A file whose shape or dtype differs from the first is an SgiError.

    >>> sgi_fast.imread_batch(["1.rgb", "2.rgb"], layout="chw").shape
    (2, 3, 1080, 1920)
    """
    _refuse_single(sources)
    count, settings = _worker_count(workers), read_settings(options)
    if (
        out is not None
        and checked_value("out", out, fillable).dtype in RESULT_DTYPES
        and settings.dtype is None
    ):
        settings = read_settings({**options, "dtype": out.dtype})
    return read_into(out, sources, settings, count)


def _worker_count(workers: int | None) -> int:
    count = usable_cores() if workers is None else checked_value("workers", workers, positive)
    return min(count, _MOST_WORKERS)


def _refuse_single(sources: object) -> None:
    problem = "expected several sources, such as a list of paths, not a single one"
    if isinstance(sources, str | os.PathLike):
        advice = f"sgi_fast.find({os.fsdecode(sources)!r}) lists the images"
        raise TypeError(f"{problem}. For a folder, an archive or a pattern, {advice}.")
    is_one = isinstance(sources, bytes | Member) or is_stream(sources)
    if is_one or (is_unopened(sources) and not isinstance(sources, Iterable)):
        raise TypeError(problem)
