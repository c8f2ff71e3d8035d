"""Numbered patterns, such as shot.%04d.sgi and shot.####.sgi, and lists of frames, such as 1-20."""

import errno
import operator
import os
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from itertools import islice, pairwise
from typing import NamedTuple, TypeAlias

from ..errors import SgiError
from ..sources.compressed import split_suffix

# Ranges stand for the numbers, so that a huge range costs no more than a small one.
Frames: TypeAlias = tuple[range, ...]

# A hyphen is a minus sign after a dot or an underscore, as in f.-003. In take-2 it only separates.
NUMBER = re.compile(r"((?:(?<![^._ /\\])-)?[0-9]{1,100})")

# All that looks like a placeholder in an output's name. Only the group "ours" is one.
_OUTPUT_MARK = re.compile(
    r"""(?P<ours> %(?:0[0-9]{1,2})?d | \#{2,} | (?<![^\W_]) \# (?![^\W_]) )
    | (?: %[0-9]*[dsi] | @{2,} | (?<![^\W_]) @ | \$F[0-9]* | <UDIM> | %\(UDIM\)d
        | \{ (?: \w*:0?[0-9]*d? )? \} ) (?![^\W_])""",
    re.VERBOSE,
)
_INPUT_MARKS = (
    re.compile(r"%(?:0[0-9]{1,2})?d(?![A-Za-z])|#+"),
    # These are rarer, and ordinary names such as icon@2x.png look like them, so they come second.
    re.compile(r"[#@]*@[#@]*(?![#@A-Za-z0-9])|%[0-9]{0,2}d|\$F[0-9]{0,2}|<UDIM>|%\(UDIM\)d"),
)
# %4d and %6d would be letters, which URL encoding leaves as they are.
_URL_ESCAPE = re.compile(r"%(?!0|[46]d)[0-9A-Fa-f]{2}")
_FRAME_LIST = re.compile(r"(?:(?<![^._])-)?[0-9]+(?:[-,xy:]-?[0-9]+)*\Z")
_FRAME_RANGE = re.compile(r"(-?[0-9]{1,18})(?:-(-?[0-9]{1,18})(?:([xy:])-?([1-9][0-9]{0,17}))?)?")
_MOST_SPELT_OUT = 1_000_000  # numbers, for the forms that no single range can stand for
_MOST_LISTED = 50  # gaps in one message
_MOST_NAMED = 5  # files in one message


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
    for item in text.split(","):
        if not (found := _FRAME_RANGE.fullmatch(item.strip())):
            return None
        first, last, step = int(found[1]), int(found[2] or found[1]), int(found[4] or 1)
        every = range(first, last + 1) if first <= last else range(first, last - 1, -1)
        if found[3] in (None, "x"):
            frames.append(every[::step])
        elif (abs(last - first) + 1) * (step if found[3] == ":" else 1) > _MOST_SPELT_OUT:
            return None
        elif found[3] == "y":  # the frames that x leaves out
            frames += frames_from(number for number in every if (number - first) % step)
        else:  # every Nth frame, then the others of every (N - 1)th, and so on
            passes = (number for each in range(step, 0, -1) for number in every[::each])
            frames += frames_from(dict.fromkeys(passes))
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
    gaps = (gap for each in wanted if each for gap in _gaps(numbers, each))
    listed = ", ".join(islice(gaps, _MOST_LISTED))
    if more := sum(1 for _ in gaps):
        listed += f" and {more:,} more ranges"
    return listed and f"frame{'' if listed.removeprefix('-').isdigit() else 's'} {listed}"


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
    name = os.path.basename(path)
    if not (marks := list(_OUTPUT_MARK.finditer(name))):
        return None
    mark, after = marks[0], name[marks[0].end() :]
    if len(marks) > 1 or not mark["ours"] or after[:1].isalnum():
        raise SgiError(
            f"{path}: the name looks like a numbered pattern, but is none. Write one %04d or #### "
            "with no letter or digit after it, as in shot.%04d.sgi, or choose a name without "
            f"{' and '.join(each[0] for each in marks)}."
        )
    return Pattern(path.removesuffix(name) + name[: mark.start()], _digits(mark[0]), after)


def _digits(mark: str) -> int:
    if mark[0] in "#@":
        return len(mark)
    return 4 if "UDIM" in mark else int(mark.strip("%d$F") or 1)


def is_input_pattern(path: str) -> bool:
    name = os.path.basename(path)
    return any(marks.search(name) for marks in _INPUT_MARKS) and not os.path.lexists(path)


class Numbered(NamedTuple):
    sequence: str  # the path with a # where the number is, however the pattern was spelt
    number: int


class Sequence(NamedTuple):
    """The files that an input pattern matches."""

    frames: list[tuple[str, Numbered]]
    left_out: str  # the names of the files that match except for their padding


class _Reading(NamedTuple):
    """One way to read a file name as an input pattern."""

    before: str
    paddings: tuple[int, int]
    after: str
    frames: Frames | None = None  # from a name such as shot.1-100#.sgi
    may_be_escape: bool = False  # FFmpeg's %5d is also the URL encoding of a bracket.


def sequence_of(pattern: str, frames: Frames | None) -> Sequence | None:
    """Returns None if no file matches. Without `frames`, the first to the last are wanted."""
    name = os.path.basename(pattern)
    folder = pattern.removesuffix(name)
    try:
        names = set(os.listdir(folder or "."))
    except (FileNotFoundError, NotADirectoryError):
        return None
    for reading in _readings(name):
        matches = _matches(reading, folder, names)
        if matches and (not reading.may_be_escape or _padded(matches, reading.paddings[0])):
            break
    else:
        return None
    frames = reading.frames if frames is None else frames
    if not (taken := _one_sequence(matches, reading.paddings)):
        raise SgiError(
            f"{pattern}: the files are sequences with different padding, and the pattern does not "
            "say which one is meant. Write its number of digits, as in %04d, or %d for no padding."
        )
    files = {int(text): matches[text] for text in sorted(taken)}
    wanted = first_to_last(files) if frames is None else frames
    if gaps := listed_gaps(files, wanted):
        raise FileNotFoundError(errno.ENOENT, f"The sequence lacks {gaps}", pattern)
    others = sorted(
        file
        for text, file in matches.items()
        if files.get(int(text)) != file
        if frames is None or any(int(text) in each for each in frames)
    )
    more = f" and {len(others) - _MOST_NAMED:,} more" * (len(others) > _MOST_NAMED)
    sequence = f"{folder}{reading.before}#{reading.after}"
    found = [(folder + files[n], Numbered(sequence, n)) for each in wanted for n in each]
    return Sequence(found, ", ".join(others[:_MOST_NAMED]) + more)


def _readings(name: str) -> Iterator[_Reading]:
    for marks in _INPUT_MARKS:
        for found in reversed(list(marks.finditer(name))):
            mark, before, after = found[0], name[: found.start()], name[found.end() :]
            is_escape = bool(_URL_ESCAPE.match(name, found.start()))
            if is_escape and len(_URL_ESCAPE.findall(name)) > 1:
                continue
            # To Nuke, each # means one digit. To OpenImageIO and fileseq, it means four.
            paddings = (_digits(mark), _digits(mark) + 3 * mark.count("#"))
            may_be_escape = is_escape and not before.endswith((".", "_"))
            yield _Reading(before, paddings, after, may_be_escape=may_be_escape)
            if "%%" in before + after:  # FFmpeg's way to write a percent sign
                yield _Reading(before.replace("%%", "%"), paddings, after.replace("%%", "%"))
            if (listed := _FRAME_LIST.search(before)) and (frames := parse_frames(listed[0])):
                yield _Reading(before[: listed.start()], paddings, after, frames)


def _matches(reading: _Reading, folder: str, names: set[str]) -> dict[str, str]:
    """The matching names, each under its number as the name spells it."""
    before, after = composed(reading.before), composed(reading.after)
    expression = re.compile(f"{re.escape(before)}(-?[0-9]+){re.escape(after)}", re.IGNORECASE)
    matches = {}
    for name in sorted(names):
        if found := expression.fullmatch(composed(name)):
            text = found[1]
            if (typed := reading.before + text + reading.after) in names:
                matches[text] = typed
            # Only the file system knows whether it ignores letter case, so it is asked.
            elif found[0] == before + text + after or os.path.lexists(folder + typed):
                matches[text] = name
    return matches


def _padded(texts: Iterable[str], digits: int) -> set[str]:
    """printf counts a minus sign among the digits, and some programs do not."""
    return {
        text for text in texts if text in (f"{int(text):0{digits}d}", f"-{-int(text):0{digits}d}")
    }


def _one_sequence(texts: Collection[str], paddings: tuple[int, int]) -> Collection[str]:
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
    # 1000 fits the paddings of both 999 and 0999, so it does not show which of them is meant.
    fewer, more = sorted((_padded(texts, digits) for digits in paddings), key=len)
    return more if fewer <= more else ()
