"""Numbered patterns, such as shot.%04d.sgi and shot.####.sgi, and lists of frames, such as 1-20."""

import errno
import operator
import os
import re
import textwrap
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice, pairwise
from typing import NamedTuple

from ..errors import SgiError
from ..sources.compressed import split_suffix

# Ranges stand for the numbers, so that a huge range costs no more than a small one.
Frames = tuple[range, ...]

# A hyphen is a minus sign after a dot or an underscore, as in f.-003. In take-2 it only separates.
NUMBER = re.compile(r"((?:(?<![^._ /\\])-)?[0-9]{1,100})")

# All that looks like a placeholder in an output's name. Only the group "ours" is one.
# [^\W_] is a letter or a digit.
_OUTPUT_MARK = re.compile(
    r"""(?P<ours> %(?:0[0-9]{1,2})?d | \#{2,}+ | (?<![^\W_]) \# ) (?![^\W_])
    | %0[0-9]{1,2}d | %d(?=[G-Z]) | \#{2,}
    | (?: %[0-9]*[dsi] | @{2,} | (?<![^\W_]) @ | \$F[0-9]* | <UDIM> | %\(UDIM\)d
        | \{ (?: \w*:0?[0-9]*d? )? \} ) (?![^\W_])""",
    re.VERBOSE,
)
INPUT_MARK = re.compile(
    r"[#@]*@[#@]*(?![#@A-Za-z0-9])|#+|%0?[0-9]?d|%0[0-9]{2}d|\$F[0-9]{0,2}|<UDIM>|%\(UDIM\)d"
)
_FRAME_LIST = re.compile(r"(?:(?<![^._])-)?[0-9]+(?:[-,xy:]-?[0-9]+)*\Z")
_FRAME_RANGE = re.compile(r"(?a) *(-?\d{1,18})(?:-(-?\d{1,18})(?:([xy:])-?([1-9]\d{0,17}))?)? *")
_MOST_SPELT_OUT = 1_000_000  # numbers, for the forms that no single range can stand for
_LONGEST_LIST = 500  # characters of frame numbers or file names in one message


def composed(name: str) -> str:
    """The name with each accent in its letter. macOS stores the two as separate characters."""
    return unicodedata.normalize("NFC", name)


def stem_of(path: str) -> str:
    """The path without its suffixes for format and compression. frame.0001 has no such suffix."""
    path = split_suffix(path)[0]
    stem, suffix = os.path.splitext(path)
    return path if suffix[1:].lstrip("-").isdigit() else stem


def parse_frames(text: str) -> Frames | None:
    """Reads the notation of OpenImageIO and fileseq. Returns None for any other text."""
    frames: list[range] = []
    for found in map(_FRAME_RANGE.fullmatch, text.split(",")):
        if not found:
            return None
        first, last, step = int(found[1]), int(found[2] or found[1]), int(found[4] or 1)
        every = range(first, last + 1) or range(first, last - 1, -1)
        if found[3] in (None, "x"):
            frames.append(every[::step])
        elif every[_MOST_SPELT_OUT // (step if found[3] == ":" else 1) :]:
            return None
        elif found[3] == "y":  # the frames that x leaves out
            frames += frames_from(number for number in every if (number - first) % step)
        else:  # every Nth frame, then the others of every (N - 1)th, and so on
            passes = (every[::each] for each in range(step, 0, -1))
            frames += frames_from(dict.fromkeys(chain(*passes)))
    return tuple(frames)


def frames_from(numbers: Iterable[int]) -> Frames:
    if isinstance(numbers, range):
        return (numbers,)
    runs: list[range] = []
    try:
        for number in map(operator.index, numbers):
            start = runs.pop().start if runs and runs[-1].stop == number else number
            runs.append(range(start, number + 1))
    except TypeError:
        raise TypeError(f"frames must be a range or a list of integers, not {numbers!r}") from None
    return tuple(runs)


def first_to_last(numbers: Collection[int]) -> Frames:
    return (range(min(numbers), max(numbers) + 1),)


def listed_gaps(numbers: Collection[int], wanted: Frames) -> str:
    """The wanted frames that are not among the numbers, as a text such as "frames 3, 7-9"."""
    listed = _shortened(gap for each in wanted if each for gap in _gaps(numbers, each))
    return listed and f"frame{'' if listed.removeprefix('-').isdigit() else 's'} {listed}"


def _shortened(items: Iterable[str]) -> str:
    return textwrap.shorten(", ".join(islice(items, _LONGEST_LIST)), _LONGEST_LIST)


def _gaps(numbers: Collection[int], wanted: range) -> Iterator[str]:
    rising = wanted if wanted.step > 0 else wanted[::-1]
    # Go through the shorter of the two.
    candidates = sorted(numbers) if rising[len(numbers) :] else rising
    there = [number for number in candidates if number in rising and number in numbers]
    step = rising.step
    for low, high in pairwise([rising[0] - step, *there, rising[-1] + step]):
        first, last = low + step, high - step
        if first == last:
            yield str(first)
        elif first < last:
            yield f"{first}{' to ' if first < 0 else '-'}{last}" + f" by {step}" * (step > 1)


class Pattern(NamedTuple):
    """The names of numbered outputs."""

    before: str  # with the folder
    digits: int
    after: str

    def name(self, number: int) -> str:
        return f"{self.before}{number:0{self.digits}d}{self.after}"


def output_pattern(path: str) -> Pattern | None:
    """The pattern that an output's name stands for, or None if it is a plain name.

    Raises SgiError for a name that only looks like a pattern.
    """
    if not (marks := [*_OUTPUT_MARK.finditer(path, len(os.path.dirname(path)))]):
        return None
    mark, *others = marks
    if others or not mark["ours"]:
        raise SgiError(
            f"{path}: the name looks like a numbered pattern, but is none. Write one %04d or #### "
            "with no letter or digit after it, as in shot.%04d.sgi, or choose a name without "
            f"{' and '.join(each[0] for each in marks)}."
        )
    return Pattern(path[: mark.start()], _digits(mark[0]), path[mark.end() :])


def _digits(mark: str) -> int:
    if mark[0] in "#@":
        return len(mark)
    return 4 if "UDIM" in mark else int(mark.strip("%d$F") or 1)


class Numbered(NamedTuple):
    sequence: str  # the path with a # where the number is, however the pattern was spelt
    number: int


def sequence_of(
    folder: str, name: str, frames: Frames | None
) -> tuple[list[tuple[str, Numbered]], str]:
    """The frames of a pattern, and the names of the files that match except for their padding.

    Without `frames`, the first to the last are wanted. `folder` ends with a slash, or is empty.
    """
    names = set(os.listdir(folder or "."))
    for mark in reversed([*INPUT_MARK.finditer(name)]):
        before, after = name[: mark.start()], name[mark.end() :]
        matches = _matches(folder, names, before, after)
        # The name may have its frames, as shot.1-100#.sgi has.
        if not matches and (own := _FRAME_LIST.search(before)) and (listed := parse_frames(own[0])):
            matches = _matches(folder, names, before := before[: own.start()], after)
            frames = frames or (listed if matches else None)
        if matches:
            break
    else:
        return [], ""
    if not (taken := _one_sequence(matches, mark[0])):
        raise SgiError(
            f"{folder}{name}: the files are sequences with different padding, and the pattern does "
            "not say which is meant. Write its number of digits, as in %04d, or %d for no padding."
        )
    files = {int(text): matches[text] for text in sorted(taken)}
    wanted = first_to_last(files) if frames is None else frames
    if gaps := listed_gaps(files, wanted):
        raise FileNotFoundError(errno.ENOENT, f"The sequence lacks {gaps}", folder + name)
    numbered = [
        (folder + files[number], Numbered(f"{folder}{before}#{after}", number))
        for number in chain(*wanted)
    ]
    others = [
        file
        for text, file in matches.items()
        if files.get(int(text)) != file
        and (not frames or any(int(text) in each for each in frames))
    ]
    return numbered, _shortened(others)


def _matches(folder: str, names: set[str], before: str, after: str) -> dict[str, str]:
    """The matching names, each under its number as the name spells it."""
    expression = re.compile(composed(f"(?i){re.escape(before)}(-?[0-9]+){re.escape(after)}"))
    matches = {}
    for name in sorted(names):
        if found := expression.fullmatch(composed(name)):
            if (typed := before + found[1] + after) in names:
                matches[found[1]] = typed
            # Only the file system knows whether it ignores letter case, so it is asked.
            elif found[0] == composed(typed) or os.path.lexists(folder + typed):
                matches[found[1]] = name
    return matches


def _padded(texts: Iterable[str], digits: int) -> set[str]:
    """printf counts a minus sign among the digits, and some programs do not."""
    return {
        text for text in texts if text in (f"{int(text):0{digits}d}", f"-{-int(text):0{digits}d}")
    }


def _one_sequence(texts: Collection[str], mark: str) -> Collection[str]:
    """All the numbers if they can only be one sequence, or else those with the pattern's padding.

    Returns none if the pattern does not pick one padding.
    """
    numbers = set(map(int, texts))
    shortest = min(len(text.lstrip("-")) for text in texts)
    # A shortest number that is negative may have given one digit of its padding to the sign.
    if len(numbers) == len(texts) and (
        max(numbers) - min(numbers) + 1 == len(numbers)
        or any(len(_padded(texts, digits)) == len(texts) for digits in (shortest, shortest + 1))
    ):
        return texts
    # To Nuke, each # means one digit. To OpenImageIO and fileseq, it means four.
    paddings = _digits(mark), _digits(mark) + 3 * mark.count("#")
    # 1000 fits the paddings of both 999 and 0999, so it does not show which of them is meant.
    fewer, more = sorted((_padded(texts, digits) for digits in paddings), key=len)
    return more if fewer <= more else ()
