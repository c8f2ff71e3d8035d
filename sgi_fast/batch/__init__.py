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
from typing import Any, Literal, TypeVar, Unpack

import numpy as np

from ..arrays import Array
from ..errors import SgiWarning
from ..kernels.jobs import AHEAD_PER_WORKER
from ..options import ImageOptions, checked_value, one_of, positive
from ..reading import Decoded, read_settings
from ..sources import Readable, is_fsspec_file, name_of
from ..sources.members import Member
from ..threads import usable_cores
from .intake import AHEAD_OF_AN_ITERATOR, Failed, Intake, failed, size_of
from .workers import Pairs, outcomes

OnError = Literal["raise", "yield"]
Value = TypeVar("Value")
_MOST_WORKERS = 1 << 16  # more than any system starts, and few enough for the kernel's integers
# A value of unknown size, such as a tensor, counts as this much, so four wait for each worker.
_LEAST_GUESS = AHEAD_PER_WORKER // 4
_FLAT = {type(None), bool, int, float, complex, str, bytes, bytearray, *np.sctypeDict.values()}
_MOST_PARTS = 64  # of a value that are measured. The rest are taken to be like these.


@dataclass(frozen=True, eq=False)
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
    intake = _intake(sources, workers, on_error, options)
    return _handed_over(outcomes(intake, ordered), on_error, Result)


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
    intake.after_read = partial(_call_on_worker, function)
    return _handed_over(
        outcomes(intake, ordered), on_error, lambda *parts: function(Result(*parts))
    )


def _intake(
    sources: Iterable[Readable], workers: int | None, on_error: OnError, options: ImageOptions
) -> Intake:
    """Checks the arguments at once. The work begins when the first result is asked for."""
    refuse_single(sources)
    checked_value("on_error", on_error, one_of(OnError))
    return Intake(sources, read_settings(options), worker_count(workers))


def worker_count(workers: int | None) -> int:
    count = usable_cores() if workers is None else checked_value("workers", workers, positive)
    return min(count, _MOST_WORKERS)


def refuse_single(sources: object) -> None:
    problem = "expected several sources, such as a list of paths, not a single one"
    if isinstance(sources, str | os.PathLike):
        advice = f"sgi_fast.find({os.fsdecode(sources)!r}) lists the images"
        raise TypeError(f"{problem}. For a folder, an archive or a pattern, {advice}.")
    if isinstance(sources, bytes | Member) or hasattr(sources, "read") or is_fsspec_file(sources):
        raise TypeError(problem)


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


def _handed_over(pairs: Pairs, on_error: OnError, make: Any) -> Generator[Any, None, None]:
    """`make` takes the fields of a Result, and gives what the caller gets."""
    try:
        for source, outcome in pairs:
            if type(outcome) is list:  # from `_call_on_worker`
                [outcome] = outcome
            elif type(outcome) is np.ndarray:
                outcome = make(source, outcome, None)
            elif not (failure := surfaced(source, outcome, stacklevel=3)):
                outcome = make(source, outcome[0], None)
            elif on_error == "yield" and failure.is_file_error:
                outcome = make(source, None, failure.surface())
            else:
                raise failure.surface()
            yield outcome
            del outcome  # If the caller has dropped it, the next image can have its memory.
    finally:
        pairs.close()  # The frame of `closing` would hold an error, and make a cycle with it.


def _call_on_worker(function: Any, source: Readable, read: Decoded | Failed) -> tuple[object, int]:
    """Gives the function's value in a list, and its size.

    An error or a warning surfaces in the caller's thread instead, which then calls the function.
    """
    if isinstance(read, Failed) or read[1]:
        return read, size_of(read)
    value = function(Result(source, read[0], None))
    if type(value) in _FLAT:  # Each microsecond here keeps the other workers from the GIL.
        return [value], sys.getsizeof(value)
    return [value], _size_of(value, max(read[0].nbytes, _LEAST_GUESS))


def _size_of(value: object, unknown: int) -> int:
    """About how many bytes the value holds. A part that hides its contents counts as `unknown`.

    This runs none of the value's own code, which could fail or load lazy data.
    """
    size, parts = 0, [value]
    for seen, part in enumerate(parts):
        kind = type(part)
        if seen == _MOST_PARTS:
            return max(size * len(parts) // seen, unknown)
        if kind in _FLAT:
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
