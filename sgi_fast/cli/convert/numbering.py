"""The frame numbers of the inputs, as a pattern matched them or as their names show them."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence

from ...search.entries import Found
from ...search.sequences import NUMBER, first_to_last, listed_gaps, stem_of
from ..terminal import UsageError, complain


def frame_numbers(images: list[Found]) -> Sequence[int]:
    """Frames keep their numbers where those are certain, and other images are counted from 1."""
    counted = range(1, len(images) + 1)
    frames = [image.frame for image in images if image.frame]
    if len(frames) == len(images):  # Several patterns are joined on purpose.
        is_one = len({os.path.abspath(frame.sequence) for frame in frames}) == 1
        numbers = [frame.number for frame in frames]
        return numbers if is_one and len(set(numbers)) == len(numbers) else counted
    for _, columns in _families(images):
        if len(columns) == 1 and len(set(columns[0])) == len(images):
            return columns[0]
        if columns and len(set(columns[0])) > 1:
            raise UsageError(
                "the sources are not one sequence whose names differ in one number, so the frames "
                "would get other numbers. Name them by a pattern such as shot.%04d.rgb, or leave "
                "the others out with --exclude"
            )
    return counted


def warn_of_gaps(images: list[Found]) -> None:
    """The frames of a pattern were checked when they were found."""
    for name, columns in _families([image for image in images if not image.frame]):
        if len(columns) == 1 and (gaps := listed_gaps({*columns[0]}, first_to_last(columns[0]))):
            complain(f"warning: {name} lacks {gaps}, so the output jumps there.")


def _families(images: list[Found]) -> Iterator[tuple[str, list[tuple[int, ...]]]]:
    """The names that differ only in numbers, with the numbers that vary, or else with them all."""
    families: dict[str, list[map[int]]] = defaultdict(list)
    for image in images:
        folder, name = os.path.split(os.path.normpath(stem_of(str(image.place))))
        parts = NUMBER.split(name)
        families[os.path.join(folder, "#".join(parts[::2]))].append(map(int, parts[1::2]))
    for name, rows in families.items():
        columns = list(zip(*rows, strict=False))
        yield name, [column for column in columns if len(set(column)) > 1] or columns
