"""Many files at once, on threads: the kernels and the reads hold no GIL."""

import os
import threading
import warnings
from collections.abc import Generator, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np

from . import threads
from .arrays import Array
from .decoding import stages
from .errors import SgiError, SgiWarning
from .options import ImageOptions, ReadSettings, checked_value, one_of, thread_count
from .read_ahead import read_ahead
from .reading import apart_from, parsed, read_settings
from .streams.opening import Readable


@dataclass(frozen=True, eq=False)
class Result:
    """What became of one source: either `image` or `error` is None."""

    source: Readable
    image: Array | None
    error: Exception | None


Outcome = tuple[Result, SgiWarning | None]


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

    `sources` may be endless. With `on_error="yield"` a bad file is a Result with an error,
    and the rest go on. Closing or dropping the iterator stops the workers.
    """
    _refuse_single(sources)
    if "out" in options:
        raise TypeError("iter_images takes no out=; imread_batch fills one array")
    count = checked_value("workers", workers, thread_count)
    checked_value("on_error", on_error, one_of("raise", "yield"))
    settings = read_settings(options)
    attempt = partial(_attempt, settings=settings)
    if count == 1:
        outcomes = (attempt(source)[0] for source in sources)
    else:
        outcomes = read_ahead(attempt, iter(sources), count, ordered)
    return _deliver(outcomes, on_error)


def _deliver(
    outcomes: Generator[Outcome, None, None], on_error: str
) -> Generator[Result, None, None]:
    """Warnings and errors surface here, in the caller's thread and in order."""
    try:
        for result, warning in outcomes:
            if warning:
                try:
                    warnings.warn(warning, stacklevel=2)
                except SgiWarning as error:  # the caller's filter makes it one
                    result = Result(result.source, None, error)
            if result.error and on_error == "raise":
                raise result.error
            yield result
    finally:
        outcomes.close()


def _attempt(source: Readable, settings: ReadSettings) -> tuple[Outcome, int]:
    """The outcome, and the bytes that it holds."""
    try:
        with parsed(source, settings) as heading:
            image, warning = stages.decode(heading, settings)
    except Exception as error:
        # A kept traceback would keep the file's buffers with it.
        expected = isinstance(error, SgiError | OSError)
        return (Result(source, None, error.with_traceback(None) if expected else error), None), 0
    return (Result(source, image, None), warning), image.nbytes


def imread_batch(
    sources: Iterable[Readable],
    /,
    *,
    workers: int | None = None,
    out: Array | None = None,
    **options: Unpack[ImageOptions],
) -> Array:
    """Decodes images of one shape and dtype straight into one (N, ...) array."""
    _refuse_single(sources)
    count = checked_value("workers", workers, thread_count)
    settings = read_settings(options)
    files = list(sources)
    if out is not None and out.shape[:1] != (len(files),):
        raise SgiError(f"out has shape {out.shape}, but there are {len(files)} sources.")
    if out is None and not files:
        raise SgiError("there are no sources, so the batch has no shape.")
    if out is not None:
        files = [apart_from(out, file) for file in files]

    batch = _Batch(len(files), out)
    found: list[SgiWarning | None] = [None] * len(files)

    def read(index: int) -> None:
        try:
            with parsed(files[index], settings) as heading:
                plan = stages.admit(heading, settings)
                slot = batch.slot(index, plan.shape, plan.dtype)
                _, found[index] = stages.decode(heading, settings, slot)
        finally:
            if index == 0:
                batch.ready.set()

    threads.run(read, range(len(files)), count)
    for warning in filter(None, found):
        warnings.warn(warning, stacklevel=2)
    assert batch.array is not None
    return batch.array


class _Batch:
    """Takes its shape from the first image as that is read: a stream cannot be opened twice."""

    def __init__(self, count: int, array: Array | None) -> None:
        self.count, self.array = count, array
        self.ready = threading.Event()

    def slot(self, index: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
        if self.array is None and index == 0:
            self.array = np.empty((self.count, *shape), dtype)
            self.ready.set()
        elif self.array is None:
            self.ready.wait()
        if self.array is None:
            raise SgiError("the first image failed")  # whose own error is the one raised
        return self.array[index, ...]


def _refuse_single(sources: object) -> None:
    if isinstance(sources, str | bytes | os.PathLike) or hasattr(sources, "read"):
        raise TypeError("expected several sources, such as a list of paths, not a single one")
