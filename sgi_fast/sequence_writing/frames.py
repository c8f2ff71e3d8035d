"""Takes the caller's images, pairs them with their paths, and gathers them into groups."""

from collections.abc import Iterable, Iterator, Sized
from os import PathLike
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import SgiError
from ..formats.pixels import as_array
from ..options import WriteSettings
from ..streams.opening import Path
from .paths import listed_paths, pattern_paths

# Handing work to a thread takes about as long as writing a small file, so small images go in
# groups. A group ends at this many files, or once its images have this many bytes.
GROUP_FILES = 16
GROUP_BYTES = 512 << 10


class QueuedImage(NamedTuple):
    path: str
    image: Array


def frames_of(
    targets: Path | Iterable[Path], images: Iterable[Array], start: int, settings: WriteSettings
) -> Iterator[QueuedImage]:
    """Raises at once for all that is wrong and can be known without taking an image."""
    _check_images(images)
    if is_pattern := isinstance(targets, str | PathLike):
        paths = pattern_paths(targets, start)
    elif start != 1:
        raise TypeError("start is the first number of a pattern, and a list of paths takes none")
    else:
        paths = listed_paths(targets, len(images) if isinstance(images, Sized) else None, settings)
    return _paired(paths, is_pattern, images, settings)


def _check_images(images: object) -> None:
    if isinstance(images, str | bytes) or not (
        isinstance(images, Iterable) or hasattr(images, "__getitem__")
    ):
        kind = type(images).__name__
        raise TypeError(f"images must be an (N, ...) array or an iterable of images, not {kind}")
    if isinstance(images, np.ndarray) and images.dtype != object and images.ndim not in (3, 4):
        raise SgiError(
            f"The shape of the images is {images.shape}, but a stack has three or four axes. "
            "imwrite writes a single image."
        )


def _paired(
    paths: Iterator[str], is_pattern: bool, images: Iterable[Array], settings: WriteSettings
) -> Iterator[QueuedImage]:
    for given in images:
        if (path := next(paths, None)) is None:
            raise SgiError("There are more images than paths.")
        if hasattr(given, "image") and hasattr(given, "source"):
            raise SgiError(
                f"{path}: this item is a result of iter_images, not an image. "
                "Pass (result.image for result in results)."
            )
        try:
            image = as_array(path, given, settings)
        except Exception as error:
            error.add_note(f"This image was for {path}.")
            raise
        yield QueuedImage(path, image)
    if not is_pattern and (path := next(paths, None)) is not None:
        raise SgiError(f"{path}: there is no image for this path, since the images have run out.")


def in_groups(
    frames: Iterator[QueuedImage], may_refill: bool, runs_ahead: bool
) -> Iterator[list[QueuedImage]]:
    """Copies each image that may be refilled before it has been written.

    `runs_ahead` says that the next group may be taken before the last one is written. If taking a
    frame fails, the frames before it are yielded first, so that they are still written.
    """
    group: list[QueuedImage] = []
    size = 0
    try:
        for path, image in frames:
            size += image.nbytes
            is_last = len(group) + 1 == GROUP_FILES or size >= GROUP_BYTES
            is_at_risk = may_refill and (runs_ahead or not is_last)
            group.append(QueuedImage(path, image.copy(order="K") if is_at_risk else image))
            if is_last:
                yield group
                group, size = [], 0
    except Exception:
        yield group
        raise
    if group:
        yield group
