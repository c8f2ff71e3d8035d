"""Numbered frames: shot.%04d.sgi, shot.%d.sgi and shot.####.sgi."""

import errno
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from typing import NamedTuple

from ..streams.wrappers import split_suffix
from .ordering import NUMBER

_MARK = re.compile(r"%(0[0-9]{1,2})?d(?![A-Za-z])|#+")
_MOST_LISTED = 50  # gaps in one message


class Pattern(NamedTuple):
    before: str  # with the folder
    digits: int
    after: str

    def name(self, number: int) -> str:
        return f"{self.before}{number:0{self.digits}d}{self.after}"


def pattern_of(path: str) -> Pattern | None:
    """None unless the file's name has a mark for the number. A file of that very name is itself."""
    name = os.path.basename(path)
    marks = list(_MARK.finditer(name))
    if not marks or os.path.lexists(path):
        return None
    mark = marks[-1]
    digits = len(mark[0]) if mark[0].startswith("#") else int(mark[1] or 1)
    return Pattern(path[: len(path) - len(name) + mark.start()], digits, name[mark.end() :])


def output_pattern(path: str) -> Pattern | None:
    """The pattern that an output's name stands for, or None if it is a plain name."""
    pattern = pattern_of(path)
    is_hashes = pattern and path[len(pattern.before)] == "#"
    return None if pattern and is_hashes and pattern.after[:1] not in ("", ".") else pattern


def present(pattern: Pattern) -> dict[int, str]:
    """The frames that are there, by their numbers."""
    folder, before = os.path.split(pattern.before)
    matches = re.compile(f"{re.escape(before)}(-?[0-9]+){re.escape(pattern.after)}").fullmatch
    try:
        names = os.listdir(folder or ".")
    except (FileNotFoundError, NotADirectoryError):
        return {}
    frames = {}
    for found in filter(None, map(matches, names)):
        number = int(found[1])
        # printf counts a minus among the digits, and some programs do not.
        if found[1] in (f"{number:0{pattern.digits}d}", f"-{abs(number):0{pattern.digits}d}"):
            frames[number] = pattern.before + found[1] + pattern.after
    return frames


def picked(place: str, frames: dict[int, str], wanted: range | None) -> list[str]:
    """Raises if one is missing: of those wanted, or else between the first and the last."""
    if wanted is None:
        wanted = range(min(frames), max(frames) + 1)
    if gaps := listed_gaps(frames, wanted):
        raise FileNotFoundError(errno.ENOENT, f"The sequence lacks frames {gaps}", place)
    return [frames[number] for number in wanted]


def listed_gaps(numbers: Iterable[int], wanted: range) -> str:
    """Such as "3, 7-9". It takes no longer for a huge range."""
    if not wanted:
        return ""
    rising = wanted if wanted.step > 0 else wanted[::-1]
    step, there = rising.step, sorted({number for number in numbers if number in rising})
    neighbours = pairwise([rising[0] - step, *there, rising[-1] + step])
    gaps = (_span(low + step, high - step, step) for low, high in neighbours if high - low > step)
    shown = list(islice(gaps, _MOST_LISTED))
    more = sum(1 for _ in gaps)
    return ", ".join(shown) + (f" and {more:,} more ranges" if more else "")


def _span(first: int, last: int, step: int) -> str:
    if first == last:
        return str(first)
    return f"{first}{' to ' if first < 0 else '-'}{last}" + (f" by {step}" if step > 1 else "")


class Numbered(NamedTuple):
    sequence: str  # the name with a mark in place of its number
    number: int


def frame_of(path: str) -> Numbered | None:
    """Going by the last number in a file's name. The 2 of .jp2 and .bz2 is none."""
    stem, suffix = os.path.splitext(split_suffix(path)[0])
    name_start = len(path) - len(os.path.basename(path))
    numbers = list(NUMBER.finditer(stem + suffix if suffix[1:].isdigit() else stem, name_start))
    if not numbers:
        return None
    last = numbers[-1]
    return Numbered(f"{path[: last.start()]}#{path[last.end() :]}", int(last[0]))


def gaps_among(paths: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Each sequence among the files that has gaps, with those."""
    sequences: dict[str, list[int]] = defaultdict(list)
    for frame in filter(None, map(frame_of, paths)):
        sequences[frame.sequence].append(frame.number)
    for sequence, numbers in sequences.items():
        if gaps := listed_gaps(numbers, range(min(numbers), max(numbers) + 1)):
            yield sequence, gaps
