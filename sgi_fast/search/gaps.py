"""Sees sequences in the names of files that no pattern has matched, for the command."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator

from .entries import Found
from .sequences import NUMBER, Numbered, first_to_last, listed_gaps, stem_of


def numbers_of(images: list[Found]) -> list[Numbered | None]:
    """Each image's sequence and frame number, as a pattern matched them or as its name suggests.

    Among names that differ in only one number, that is the frame number. Otherwise it is the last.
    """
    fields = [[] if image.frame else _numbers_in(str(image.place)) for image in images]
    shapes = [
        (os.path.dirname(name := str(image.place)), *NUMBER.split(os.path.basename(name))[::2])
        for image in images
    ]
    values: dict[tuple[object, int], set[str]] = defaultdict(set)
    for shape, numbers in zip(shapes, fields, strict=True):
        for index, number in enumerate(numbers):
            values[shape, index].add(number[0])

    frames = []
    for image, shape, numbers in zip(images, shapes, fields, strict=True):
        varying = [each for index, each in enumerate(numbers) if len(values[shape, index]) > 1]
        frame = image.frame
        if numbers:
            found, path = varying[0] if len(varying) == 1 else numbers[-1], str(image.place)
            frame = Numbered(f"{path[: found.start()]}#{path[found.end() :]}", int(found[0]))
        frames.append(frame)
    return frames


def _numbers_in(path: str) -> list[re.Match[str]]:
    """The numbers in a file's name. The 2 in .jp2 or .bz2 is not one of them."""
    return list(NUMBER.finditer(stem_of(path), len(path) - len(os.path.basename(path))))


def gaps_among(images: list[Found]) -> Iterator[tuple[str, str]]:
    """Each sequence that has gaps, with those gaps. A pattern's frames were checked before."""
    sequences: dict[str, set[int]] = defaultdict(set)
    for frame in filter(None, numbers_of([image for image in images if not image.frame])):
        sequences[frame.sequence].add(frame.number)
    for sequence, numbers in sequences.items():
        if gaps := listed_gaps(numbers, first_to_last(numbers)):
            yield sequence, gaps
