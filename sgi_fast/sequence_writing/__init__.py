"""Writes many images on all cores.

The caller's thread pairs each image with its path (`frames.py`). Workers encode groups of those
frames and write them under hidden names, and the caller's thread renames the files in order
(`groups.py`). So however the call ends, the files that were written are exactly the first ones.
"""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Unpack

import numpy as np

from ..arrays import Array
from ..errors import Message, Option, SgiError, SgiWarning, message_of
from ..options import WriteOptions, checked_value, positive, write_settings
from ..reading import palette_of
from ..streams.opening import Path
from ..system.threads import ordered_map
from ..threads import usable_cores
from .frames import frames_of, in_groups
from .groups import GroupWriter

_GROUPS_PER_WORKER = 2  # One is being written, and the next is waiting.
# These give images that are all there at once. A subclass may iterate in its own way.
_PLAIN_ITERATION = (np.ndarray.__iter__, list.__iter__, tuple.__iter__)
_LEAST_SIDE = 16  # of an array that is taken for one colour image


def imwrite_batch(
    targets: Path | Iterable[Path],
    images: Array | Iterable[Array],
    /,
    *,
    workers: int | None = None,
    start: int = 1,
    **options: Unpack[WriteOptions],
) -> list[str]:
    """Encodes and writes many images on all cores, one file each, and returns their paths.

    `targets` is a list of paths, or a numbered pattern such as shot.%04d.sgi or shot.####.sgi.
    `images` is an (N, ...) array or any iterable of images. A generator runs in your thread, and
    may refill the same array for every frame. Only a few images for each worker are taken from it
    before they can be written, so a long sequence does not fill the memory.

    workers=None      how many threads write; by default, one for each usable core
    start=1           the first number of a pattern
    The writing options are those of `imwrite`.
    It also raises SgiError if the numbers of paths and images differ, or a file is named twice.
    An error names the file and says how many were written. Those are the first ones, and the other
    paths still have their old contents.

    >>> sgi_fast.imwrite_batch("shot.%04d.sgi", frames, start=1001, dtype="uint16")
    ['shot.1001.sgi', 'shot.1002.sgi', 'shot.1003.sgi']
    """
    settings = write_settings(options)
    count = usable_cores() if workers is None else checked_value("workers", workers, positive)
    if settings.format == "scmi" and isinstance(settings.palette, str):
        settings = replace(settings, palette=palette_of(settings.palette, settings.backend))
    frames = frames_of(targets, images, start, settings)
    if "layout" not in options and (advice := _single_image_advice(images)):
        warnings.warn(SgiWarning(advice), stacklevel=2)

    writer = GroupWriter(settings, checks_layout="layout" not in options)
    ahead = 1 if count == 1 else count * _GROUPS_PER_WORKER
    may_refill = getattr(type(images), "__iter__", None) not in _PLAIN_ITERATION
    groups = in_groups(frames, may_refill, runs_ahead=ahead > 1)
    staged = ordered_map(writer.stage, groups, count, ahead=ahead)
    try:
        try:
            for group in staged:
                for warning in writer.new_warnings(group):
                    warnings.warn(warning, stacklevel=2)
                writer.commit(group)
        finally:
            staged.close()  # The frame of `closing` would hold an error, and make a cycle with it.
    except BaseException as error:
        writer.abandon()
        if isinstance(error, Exception):
            _add_count(error, len(writer.written))
        raise
    return writer.written


def _single_image_advice(images: object) -> Message | None:
    """Warns of an array that is far likelier to be one colour image than very narrow frames."""
    shape: tuple[int, ...] = getattr(images, "shape", ())
    if len(shape) != 3 or shape[2] not in (3, 4) or min(shape[:2]) < _LEAST_SIDE:
        return None
    return Message(
        f"an array of shape {tuple(shape)} is written as {shape[0]:,} grey images that are "
        f"{shape[2]} pixels wide. imwrite writes one image, and ",
        Option("layout", "hwc"),
        " turns this warning off.",
    )


def _add_count(error: Exception, count: int) -> None:
    """Our own errors get the count in their message, and any other gets it as a note."""
    told = f"{count:,} {'image was' if count == 1 else 'images were'} written before this error"
    if isinstance(error, SgiError):
        error.args = (Message(message_of(error), f" {told}."),)
    elif isinstance(error, OSError) and error.strerror:
        error.strerror = f"{error.strerror} ({told})"
        error.args = error.errno, error.strerror
    else:
        error.add_note(f"imwrite_batch: {told}.")
