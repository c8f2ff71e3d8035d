"""Writes many images on all cores.

A worker encodes an image under a hidden name, and renames the file once the image before it is
done. So however the call ends, the files that were written are exactly the first ones.
"""

import itertools
import operator
import os
from collections.abc import Iterable, Iterator, Sized
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any, Unpack
from unicodedata import normalize

import numpy as np

from .. import output
from ..arrays import Array
from ..errors import SgiError
from ..formats.pixels import as_array
from ..options import WriteOptions, WriteSettings, checked_value, positive, write_settings
from ..reading import palette_of
from ..search.sequences import output_pattern
from ..threads import usable_cores
from ..writing import Target, four_file_name, place_of, prepare

# Handing a smaller image to a thread takes longer than writing it to a disk.
LEAST_FOR_A_WORKER = 64 << 10
COMPRESSION_SUFFIXES = ("", ".Z", ".gz", ".bz2", ".xz")
# These give images that are all there at once. A subclass may iterate in its own way.
_PLAIN_ITERATION = (np.ndarray.__iter__, list.__iter__, tuple.__iter__)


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
    were written. Those are the first ones, and the other paths still have their old contents.

    >>> sgi_fast.imwrite_batch("shot.%04d.sgi", frames, start=1001, dtype="uint16")
    ['shot.1001.sgi', 'shot.1002.sgi', 'shot.1003.sgi']
    """
    settings = write_settings(options)
    count = usable_cores() if workers is None else checked_value("workers", workers, positive)
    if isinstance(settings.palette, str):
        settings = replace(settings, palette=palette_of(settings.palette, settings.backend))
    _check_images(images, settings)
    writer = _Writer(settings)
    places = writer.distinct(_places(targets, start))
    if isinstance(targets, Sized) and not isinstance(targets, str):
        if isinstance(images, Sized) and len(images) != len(targets):
            raise SgiError(
                f"The number of paths is {len(targets):,}, but the number of images is "
                f"{len(images):,}. Nothing was written."
            )
        places = iter(list(places))  # A list is checked before anything is written.
    try:
        writer.write_all(places, images, count)
        if not (writer.errors or isinstance(targets, str | os.PathLike)):
            for place in places:
                raise SgiError(f"{_name(place)}: there is no image for this path.")
    except Exception as error:
        writer.errors.append(error)
    if writer.errors:
        raise writer.first_error()
    return writer.written


def _check_images(images: Any, settings: WriteSettings) -> None:
    if isinstance(images, str | bytes):
        raise TypeError("images must be an (N, ...) array or an iterable of images, not a string")
    shape: tuple[int, ...] = getattr(images, "shape", ())
    # Grey frames that are no wider than a pixel has channels are the rows of one image.
    if len(shape) == 2 or (len(shape) == 3 and shape[2] <= 4 < shape[1] and not settings.layout):
        raise SgiError(
            f"The shape of the images is {shape}, which looks like one image. imwrite writes a "
            'single image, and layout="hwc" takes three axes as a stack of narrow grey frames.'
        )


def _places(targets: Any, start: int) -> Iterator[Any]:
    is_pattern = isinstance(targets, str | os.PathLike)
    if not hasattr(start, "__index__") or (start != 1 and not is_pattern):
        raise TypeError("start is the first whole number of a pattern, and a list takes none")
    if is_pattern:
        if pattern := output_pattern(path := place_of(targets)):
            return map(pattern.name, itertools.count(operator.index(start)))
        raise SgiError(
            f"{path}: this is no numbered pattern. The file's name needs %04d or ####, as in "
            "shot.%04d.sgi. For other names, pass a list of paths."
        )
    if isinstance(targets, set | frozenset | bytes):
        kind = type(targets).__name__
        raise TypeError(f"targets must be a numbered pattern or a list of paths, not {kind}")
    return map(place_of, targets)


def _name(place: Any) -> Any:
    return getattr(place, "path", place)


def _named_twice(place: Any, other: str) -> SgiError:
    return SgiError(f"{_name(place)}: the targets name this file twice, the first time as {other}.")


class _Writer:
    def __init__(self, settings: WriteSettings) -> None:
        self.settings, self.folder = settings, ""
        with suppress(FileNotFoundError):  # Absolute paths need no working directory.
            self.folder = os.path.join(os.getcwd(), "")  # A generator may change it.
        self.written: list[str] = []
        self.errors: list[BaseException] = []
        self.spellings: dict[str, str] = {}

    def _located(self, place: Any) -> Any:
        return os.path.join(self.folder, place) if isinstance(place, str) else place

    def distinct(self, places: Iterator[Any]) -> Iterator[Any]:
        """Keeps two images from going to the same file, however its name is spelt."""
        owners: dict[object, str] = {}
        real_folder = cache(os.path.realpath)
        for place in places:
            if isinstance(path := self._located(place), str):
                paths = [path]
                if four := four_file_name(path, self.settings):
                    paths = [four.stem + c + end for c in "argb" for end in COMPRESSION_SUFFIXES]
                real = (os.path.realpath(p) if os.path.islink(p) else p for p in paths)
                keys = [(real_folder(folder), name) for folder, name in map(os.path.split, real)]
            else:
                keys = [(place.fs, place.path)]
            for key in owners.keys() & keys:
                raise _named_twice(place, owners[key])
            owners |= dict.fromkeys(keys, _name(place))
            yield place

    def write_all(self, places: Iterator[Any], images: Any, workers: int) -> None:
        """Takes images until they end or a write fails, and waits for all that it has taken."""
        may_refill = getattr(type(images), "__iter__", None) not in _PLAIN_ITERATION
        pending: list[Future[None]] = []
        with ThreadPoolExecutor(workers, "sgi-fast") as pool:
            for given in images:
                if (place := next(places, None)) is None:
                    raise SgiError("There are more images than paths.")
                if hasattr(given, "image") and hasattr(given, "source"):
                    raise SgiError(
                        f"{_name(place)}: this item is a result of iter_images, not an image. "
                        "Pass (result.image for result in results)."
                    )
                image = as_array(_name(place), given, self.settings)
                pending = [future for future in pending if not future.done()]
                is_brief = image.nbytes < LEAST_FOR_A_WORKER and isinstance(place, str)
                if workers == 1 or (is_brief and not pending):
                    self._write(place, image, [])
                else:
                    image = image.copy("K") if may_refill else image
                    pending.append(pool.submit(self._write, place, image, pending[-1:]))
                if len(pending) == 2 * workers:
                    pending[0].result()
                if self.errors:
                    return

    def _write(self, place: Any, image: Array, before: list[Future[None]]) -> None:
        staged: output.Staged = {}
        try:
            try:
                if not self.errors:
                    change = prepare(self._located(place), image, self.settings)
                    output.stage(change, staged)
            finally:
                for future in before:  # Errors, too, must come in the order of the images.
                    future.result()
            for path in staged:
                # Only an existing file shows whether the file system ignores case and accents.
                other = self.spellings.setdefault(normalize("NFD", path.casefold()), path)
                if other is not path and os.path.exists(path) and os.path.samefile(other, path):
                    raise _named_twice(place, other)
            if not self.errors:
                output.commit(staged, change.outdated)
                self.written.append(_name(place))
                return
        except BaseException as error:
            self.errors.append(error)
        output.remove(staged.values())

    def first_error(self) -> BaseException:
        """Adds the count, and names the file as the caller did, without the working directory."""
        error, count = self.errors[0], len(self.written)
        self.errors.clear()  # Keeping them would make a cycle that holds the images.
        told = f"{count:,} {'image was' if count == 1 else 'images were'} written before this error"
        if isinstance(error, SgiError):
            error.args = (f"{error.args[0].removeprefix(self.folder)} {told}.",)
        elif isinstance(error, OSError) and error.strerror and isinstance(error.filename, str):
            error.strerror += f" ({told})"
            error.args = error.errno, error.strerror
            error.filename = error.filename.removeprefix(self.folder)
        else:
            error.add_note(f"imwrite_batch: {told}.")
        return error
