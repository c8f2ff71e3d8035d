"""Reads many files at once, and hands them to the caller one after another.

`intake` takes the caller's sources and adds them to the kernel's queue. The `workers` run that
queue. This module and `stacking` turn their outcomes into results, warnings and errors.
"""

import gc
import os
import sys
import warnings
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import starmap
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar, Unpack

import numpy as np

from ..arrays import Array
from ..errors import SgiWarning
from ..kernels.jobs import AHEAD_PER_WORKER
from ..options import ImageOptions, checked_value, one_of, positive
from ..reading import Decoded, read_settings
from ..sources import Readable, is_fsspec_file, name_of
from ..sources.members import Member
from ..threads import usable_cores
from .intake import AHEAD_OF_AN_ITERATOR, Failed, Intake, failed
from .workers import Pairs, outcomes

OnError: TypeAlias = Literal["raise", "yield"]
Value = TypeVar("Value")
_MOST_WORKERS = 1 << 16  # more than any system starts, and few enough for the kernel's integers
# A value of unknown size, such as a tensor, counts as this much, so four wait for each worker.
_LEAST_GUESS = AHEAD_PER_WORKER // 4
_FLAT = {type(None), bool, int, float, complex, str, bytes, bytearray}
_MOST_PARTS = 64  # of a value that are measured. The rest are taken to be like these.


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

    The other options are those of `imread`, without `out`.

    >>> for result in sgi_fast.iter_images(sgi_fast.find("textures"), mode="RGBA"):
    ...     upload(result.source, result.image)
    """
    return _results(outcomes(_intake(sources, workers, on_error, options), ordered), on_error)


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

    The other options are those of `imread`, without `out`.

    >>> peaks = list(sgi_fast.map_images(lambda result: result.image.max(), paths))
    """
    if not callable(function):
        raise TypeError(f"map_images takes a function first, not {type(function).__name__}")
    intake = _intake(sources, workers, on_error, options)
    intake.most = intake.workers * AHEAD_OF_AN_ITERATOR  # The size of a value is only a guess.
    pairs = outcomes(intake, ordered, after_read=partial(_call_on_worker, function, on_error))
    return _values(pairs, function, on_error)


def _intake(
    sources: Iterable[Readable], workers: int | None, on_error: OnError, options: ImageOptions
) -> Intake:
    """Checks the arguments at once. The work begins when the first result is asked for."""
    count = worker_count(workers, sources)
    checked_value("on_error", on_error, one_of(OnError))
    return Intake(sources, read_settings(options), count)


def worker_count(workers: int | None, sources: object) -> int:
    problem = "expected several sources, such as a list of paths, not a single one"
    if isinstance(sources, str | os.PathLike):
        advice = f"sgi_fast.find({os.fsdecode(sources)!r}) lists the images"
        raise TypeError(f"{problem}. For a folder, an archive or a pattern, {advice}.")
    if isinstance(sources, bytes | Member) or hasattr(sources, "read") or is_fsspec_file(sources):
        raise TypeError(problem)
    count = usable_cores() if workers is None else checked_value("workers", workers, positive)
    return min(count, _MOST_WORKERS)


def surfaced(source: Readable, outcome: Decoded | Failed, stacklevel: int) -> Failed | None:
    """Gives any warning, in the caller's thread. Returns the failure, if there is one."""
    if isinstance(outcome, Failed):
        return outcome
    try:
        if outcome[1]:
            warnings.warn(outcome[1], stacklevel=stacklevel)
    except SgiWarning as error:  # The caller's filter turns the warning into an error.
        return failed(source, error)
    return None


def _results(pairs: Pairs, on_error: OnError) -> Generator[Result, None, None]:
    try:
        # No variable keeps a result, so once the caller drops it, the next can have its memory.
        yield from starmap(partial(_result, on_error), pairs)
    finally:
        pairs.close()  # The frame of `closing` would hold an error, and make a cycle with it.


def _result(on_error: OnError, source: Readable, outcome: Any) -> Result:
    if type(outcome) is np.ndarray:
        return Result(source, outcome, None)
    if not (failure := surfaced(source, outcome, stacklevel=4)):
        return Result(source, outcome[0], None)
    if on_error == "raise" or not failure.is_file_error:
        raise failure.surface()
    return Result(source, None, failure.surface())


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
    return _Returned(value, warning), _size_of(value, unknown=max(image.nbytes, _LEAST_GUESS))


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


def _size_of(value: object, unknown: int) -> int:
    """About how many bytes the value holds. A part that hides its contents counts as `unknown`.

    This runs none of the value's own code, which could fail or load lazy data.
    """
    size, parts = 0, [value]
    for seen, part in enumerate(parts):
        kind = type(part)
        if seen == _MOST_PARTS:
            return max(size * len(parts) // seen, unknown)
        if kind in _FLAT or issubclass(kind, np.generic):
            size += sys.getsizeof(part)
        elif issubclass(kind, np.ndarray):  # A view keeps its whole base alive.
            array = np.asarray(part)
            while isinstance(array.base, np.ndarray):
                array = array.base
            size += array.nbytes
        elif inner := [each for each in gc.get_referents(part) if not issubclass(type(each), type)]:
            parts += inner
        elif not issubclass(kind, (tuple, list, dict, set)):
            size += unknown
    return size
