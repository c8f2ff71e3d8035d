"""Writes many images on all cores.

A worker encodes an image under a hidden name, and renames the file once the image before it is
done. So however the call ends, the files that were written are exactly the first ones.
"""

import itertools
import os
from collections.abc import Iterable, Iterator, Sized
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import cache
from os.path import exists, islink, join, realpath, split
from typing import Any, Unpack
from unicodedata import normalize

import numpy as np

from .. import output
from ..arrays import Array
from ..errors import SgiError
from ..formats.pixels import as_array
from ..options import WriteOptions, WriteSettings, write_settings
from ..reading import palette_of
from ..search.sequences import output_pattern
from ..writing import Target, four_file_name, place_of, prepare
from . import worker_count
from .intake import opens_on_any_thread

# Handing a smaller image to a thread takes longer than writing it to a disk.
LEAST_FOR_A_WORKER = 64 << 10
_SUFFIXES = ("", ".Z", ".gz", ".bz2", ".xz")
# These hold all their images at once. Anything else, even a subclass, may refill one array.
_CONTAINERS = (np.ndarray, np.memmap, list, tuple)


def imwrite_batch(
    targets: str | os.PathLike[str] | Iterable[Target],
    images: Array | Iterable[Array],
    /,
    *,
    workers: int | None = None,
    start: int = 1,
    **options: Unpack[WriteOptions],
) -> list[str]:
    """Encodes and writes many images on all cores, one file each, and returns their paths.

    `targets` is a numbered pattern such as shot.%04d.sgi or shot.####.sgi, or a list of paths or
    of fsspec OpenFiles. `images` is an (N, ...) array or any iterable of images. A generator runs
    in your thread, and may refill the same array for every frame. It runs at most two images for
    each worker ahead of the writing, so a long sequence does not fill the memory.

    workers=None      how many threads write; by default, one for each usable core
    start=1           the first number of a pattern

    The other options and the errors are those of `imwrite`. It also raises SgiError if the numbers
    of paths and images differ, or a file is named twice. An error names the file and says how many
    were written. Those are the first ones, and the other paths still have their old contents. Only
    with OpenFiles, whose requests overlap, a few later images may have been written too.

    >>> sgi_fast.imwrite_batch("shot.%04d.sgi", frames, start=1001, dtype="uint16")
    ['shot.1001.sgi', 'shot.1002.sgi', 'shot.1003.sgi']
    """
    settings = write_settings(options)
    count = worker_count(workers)
    if isinstance(settings.palette, str):
        settings = replace(settings, palette=palette_of(settings.palette, settings.backend))
    if isinstance(images, str | bytes):
        raise TypeError("images must be an (N, ...) array or an iterable of images, not a string")
    shape: Any = getattr(images, "shape", ())
    # Grey frames that are no wider than a pixel has channels are the rows of one image.
    if len(shape) == 2 or (len(shape) == 3 and shape[2] <= 4 < shape[1] and not settings.layout):
        raise SgiError(
            f"The shape of the images is {shape}, which looks like one image. imwrite writes a "
            'single image, and layout="hwc" takes three axes as a stack of narrow grey frames.'
        )
    if is_pattern := isinstance(targets, str | os.PathLike):
        if not (pattern := output_pattern(place_of(targets))):
            raise SgiError(
                f"{targets}: this is no numbered pattern. The file's name needs %04d or ####, as "
                "in shot.%04d.sgi. For other names, pass a list of paths."
            )
        if not hasattr(start, "__index__"):
            raise TypeError(f"start must be a whole number, not {start!r}")
        targets = map(pattern.name, itertools.count(int(start)))
    elif start != 1 or isinstance(targets, set | frozenset | bytes):
        raise TypeError(
            "targets must be a numbered pattern, or a list of paths with no start, and not "
            f"{type(targets).__name__} with start={start}"
        )
    elif isinstance(targets, Sized) and isinstance(images, Sized) and len(images) != len(targets):
        raise SgiError(
            f"The number of paths is {len(targets):,}, but the number of images is "
            f"{len(images):,}. Nothing was written."
        )
    batch = _Batch(settings)
    places = _distinct(targets, batch.folder, settings)
    try:
        if isinstance(targets, Sized):  # A list is checked before anything is written.
            places = iter([*places])
        batch.write_all(places, images, count)
        if not is_pattern and (spare := next(places, None)):
            raise SgiError(f"{batch.name(spare)}: there is no image for this path.")
    except Exception as error:
        batch.errors.append(error)
    if batch.errors:
        raise batch.first_error()
    return batch.written


def _distinct(targets: Any, folder: str, settings: WriteSettings) -> Iterator[Any]:
    """Yields each target's place. Two images may not go to one file, however it is spelt."""
    owners: dict[Any, Any] = {}
    real_folder = cache(realpath)
    for place in map(place_of, targets):
        if isinstance(place, str):
            place = join(folder, place)
            paths = [place]
            if four := four_file_name(place, settings):
                paths = [four.stem + letter + end for letter in "argb" for end in _SUFFIXES]
            followed = (split(realpath(path) if islink(path) else path) for path in paths)
            keys = {(real_folder(head), tail) for head, tail in followed}
        else:
            keys = {(place.fs, place.path)}
        for key in keys:
            if key in owners:
                raise SgiError(
                    f"{place}: the targets name this file twice, the first time as {owners[key]}."
                )
            owners[key] = place
        yield place


class _Batch:
    folder = ""  # Absolute paths need no working directory.

    def __init__(self, settings: WriteSettings) -> None:
        self.settings = settings
        # A generator may change the directory. The dot tells this prefix from a caller's own.
        with suppress(FileNotFoundError):
            self.folder = join(os.getcwd(), ".", "")
        self.written: list[str] = []
        self.errors: list[BaseException] = []
        self.spellings: dict[str, str] = {}

    def name(self, place: Any) -> str:
        """A place, or a text that names places, without the directory that we put before them."""
        return str(getattr(place, "path", place)).replace(self.folder, "")

    def write_all(self, places: Iterator[Any], images: Any, workers: int) -> None:
        """Takes images until they end or a write fails, and waits for all that it has taken."""
        pending: list[Any] = []
        with ThreadPoolExecutor(workers, "sgi-fast") as pool:
            for given in images:
                if not (place := next(places, None)):
                    raise SgiError("There are more images than paths.")
                image = as_array(self.name(place), given, self.settings)
                pending = [future for future in pending if not future.done()]
                is_long = pending or image.nbytes >= LEAST_FOR_A_WORKER
                if workers > 1 and (
                    is_long if isinstance(place, str) else opens_on_any_thread(place)
                ):
                    image = image if type(images) in _CONTAINERS else image.copy("K")
                    once = map(self._write, [place], [image], [pending[-1:]])
                    try:
                        pending += [pool.submit(any, once)]
                    except RuntimeError:  # No thread can start, or the interpreter is exiting.
                        pool.shutdown()
                        any(once)  # A worker may have taken the task all the same.
                else:
                    self._write(place, image, pending)
                if len(pending) == 2 * workers:
                    pending[0].result()
                if self.errors:
                    return

    def _write(self, place: Any, image: Array, before: list[Any]) -> None:
        staged = output.Staged()
        try:
            try:
                output.stage(change := prepare(place, image, self.settings), staged)
            finally:
                for future in before:  # Errors, too, must come in the order of the images.
                    future.result()
            for path in staged:
                # Only an existing file shows whether the file system ignores case and accents.
                other = self.spellings.setdefault(normalize("NFD", path.casefold()), path)
                if other != path and exists(path) and os.path.samefile(other, path):
                    raise SgiError(
                        f"{path}: the targets name this file twice, since the file system does "
                        f"not tell it from {other}."
                    )
            if not self.errors:
                output.commit(staged, change.outdated)
                self.written.append(self.name(place))
                return
        except BaseException as error:
            self.errors.append(error)
        output.remove(staged.values())

    def first_error(self) -> BaseException:
        """Adds how many images were written."""
        error, count = self.errors[0], len(self.written)
        self.errors.clear()  # Keeping them would make a cycle that holds the images.
        told = f"{count:,} {'image was' if count == 1 else 'images were'} written before this error"
        if isinstance(error, SgiError):
            error.args = (f"{self.name(error.args[0])} {told}.",)
        elif isinstance(error, OSError) and error.filename:
            error.strerror, error.filename = f"{error.strerror} ({told})", self.name(error.filename)
        else:
            error.add_note(f"imwrite_batch: {told}.")
        return error
