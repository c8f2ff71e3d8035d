"""Numbered patterns, such as shot.%04d.sgi and shot.####.sgi, for inputs and for outputs."""

import errno
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from ..streams.compressed import split_suffix
from .entries import Doubt, Found, Numbered
from .frames import Frames, first_to_last, listed_gaps, parse_frames
from .ordering import NUMBER

# %d0 and %da are URL encoding, and %data is a word.
_OUTPUT_MARK = re.compile(r"%0[0-9]{1,2}d(?![A-Za-z])|%d(?![A-Za-z0-9])|#+")
_INPUT_MARKS = (
    re.compile(r"%(?:0[0-9]{1,2})?d(?![A-Za-z])|#+"),
    # These are rarer, and ordinary names such as icon@2x.png look like them, so they come second.
    re.compile(r"[#@]*@[#@]*(?![#@A-Za-z0-9])|%[0-9]{0,2}d|\$F[0-9]{0,2}|<UDIM>|%\(UDIM\)d"),
)
# %4d and %6d would be letters, which URL encoding leaves as they are.
_URL_ESCAPE = re.compile(r"%(?!0|[46]d)[0-9A-Fa-f]{2}")
_FRAME_LIST = re.compile(r"(?:(?<![^._])-)?[0-9]+(?:[-,xy:]-?[0-9]+)*\Z")
_MOST_NAMED = 5  # files in one warning


class Pattern(NamedTuple):
    before: str  # with the folder
    digits: int
    after: str
    # An output such as piano_C#.png is a plain name when it is given one still image.
    may_be_literal: bool = False

    def name(self, number: int) -> str:
        return f"{self.before}{number:0{self.digits}d}{self.after}"


def output_pattern(path: str, even_if_it_exists: bool = False) -> Pattern | None:
    """The pattern that an output's name stands for, or None if it is a plain name.

    `%04d`, `%d` and `####` mark the number. A # that does not stand where a frame number would,
    as in take#2.png or in a folder called F#, is an ordinary character.
    """
    # The last mark counts, but any other mark beats a lone #, as in shot.####_C#.png.
    marks = _OUTPUT_MARK.finditer(os.path.basename(path))
    for mark in sorted(marks, key=lambda mark: (mark[0] == "#", -mark.start())):
        if pattern := _pattern_at(path, mark):
            return pattern if even_if_it_exists or not os.path.lexists(path) else None
    return None


def _pattern_at(path: str, found: re.Match[str]) -> Pattern | None:
    name = found.string
    mark, before, after = found[0], name[: found.start()], name[found.end() :]
    may_be_literal = False
    if mark == "#":
        may_be_literal = True
        if not after.startswith("."):
            return None
    elif mark.startswith("#") and after[:1] not in ("", "."):
        may_be_literal = True
        if after[0] not in "_-" or "." not in after:
            return None
    return Pattern(path.removesuffix(name) + before, _digits(mark), after, may_be_literal)


def _digits(mark: str) -> int:
    if mark[0] in "#@":
        return len(mark)
    return 4 if "UDIM" in mark else int(mark.strip("%d$F") or 1)


def is_input_pattern(path: str) -> bool:
    name = os.path.basename(path)
    return any(marks.search(name) for marks in _INPUT_MARKS) and not os.path.lexists(path)


class _Reading(NamedTuple):
    """One way to read a file name as an input pattern."""

    before: str
    paddings: tuple[int, int]  # the likeliest first
    after: str
    frames: Frames | None = None  # from a name such as shot.1-100#.sgi
    may_be_escape: bool = False  # FFmpeg's %5d is also the URL encoding of a bracket.


def _readings(name: str) -> Iterator[_Reading]:
    for marks in _INPUT_MARKS:
        for found in reversed(list(marks.finditer(name))):
            mark, before, after = found[0], name[: found.start()], name[found.end() :]
            is_escape = bool(_URL_ESCAPE.match(name, found.start()))
            if is_escape and len(_URL_ESCAPE.findall(name)) > 1:
                continue
            # To OpenImageIO and fileseq, each # means four digits. To Nuke, it means one.
            paddings = (_digits(mark), _digits(mark) + 3 * mark.count("#"))
            may_be_escape = is_escape and not before.endswith((".", "_"))
            yield _Reading(before, paddings, after, may_be_escape=may_be_escape)
            if "%%" in before + after:  # FFmpeg's way to write a percent sign
                yield _Reading(before.replace("%%", "%"), paddings, after.replace("%%", "%"))
            if (listed := _FRAME_LIST.search(before)) and (frames := parse_frames(listed[0])):
                yield _Reading(before[: listed.start()], paddings, after, frames)


class _Match(NamedTuple):
    path: str
    text: str  # the number, as the name spells it

    def has_padding(self, digits: int) -> bool:
        number = int(self.text)
        # printf counts a minus sign among the digits, and some programs do not.
        return self.text in (f"{number:0{digits}d}", f"-{abs(number):0{digits}d}")


class Sequence(NamedTuple):
    """The files that an input pattern matches."""

    pattern: str
    name: str  # with a # for the number, so that it is the same for every spelling of the pattern
    paths: dict[int, str]  # by their frame numbers
    wanted: Frames
    doubt: Doubt | None  # about files that match except for their padding

    def frames(self) -> list[tuple[str, Numbered]]:
        """Raises FileNotFoundError if a wanted frame is missing."""
        if gaps := listed_gaps(self.paths, self.wanted):
            raise FileNotFoundError(errno.ENOENT, f"The sequence lacks {gaps}", self.pattern)
        numbers = (number for each in self.wanted for number in each)
        return [(self.paths[number], Numbered(self.name, number)) for number in numbers]


def sequence_of(pattern: str, frames: Frames | None) -> Sequence | None:
    """Returns None if no file matches. Without `frames`, the first to the last are wanted."""
    name = os.path.basename(pattern)
    folder = pattern.removesuffix(name)
    try:
        names = set(os.listdir(folder or "."))
    except (FileNotFoundError, NotADirectoryError):
        return None
    for reading in _readings(name):
        matches = list(_matches(reading, folder, names))
        is_exact = any(match.has_padding(reading.paddings[0]) for match in matches)
        if is_exact or (matches and not reading.may_be_escape):
            break
    else:
        return None
    frames = reading.frames if frames is None else frames
    paths = {int(match.text): match.path for match in _one_sequence(matches, reading.paddings)}
    left_out = sorted(
        os.path.basename(path)
        for path, text in matches
        if paths.get(int(text)) != path
        if frames is None or any(int(text) in each for each in frames)
    )
    wanted = first_to_last(paths) if frames is None else frames
    doubt = _doubt(pattern, left_out) if left_out else None
    return Sequence(pattern, f"{folder}{reading.before}#{reading.after}", paths, wanted, doubt)


def _matches(reading: _Reading, folder: str, names: set[str]) -> Iterator[_Match]:
    before, after = reading.before, reading.after
    expression = re.compile(f"{re.escape(before)}(-?[0-9]+){re.escape(after)}", re.IGNORECASE)
    for found in filter(None, map(expression.fullmatch, sorted(names))):
        spelt = before + found[1] + after
        # Only the file system knows whether it ignores letter case, so it is asked.
        if spelt == found[0] or (spelt not in names and os.path.lexists(folder + spelt)):
            yield _Match(folder + found[0], found[1])


def _one_sequence(matches: list[_Match], paddings: tuple[int, int]) -> list[_Match]:
    """All the matches if they can only be one sequence, and otherwise those of one padding."""
    numbers = {int(match.text) for match in matches}
    shortest = min(len(match.text.lstrip("-")) for match in matches)
    # A shortest number that is negative may have given one digit of its padding to the sign.
    have_one_padding = any(
        all(match.has_padding(digits) for match in matches) for digits in (shortest, shortest + 1)
    )
    have_no_gap = max(numbers) - min(numbers) + 1 == len(numbers)
    if len(numbers) == len(matches) and (have_one_padding or have_no_gap):
        return matches

    def group(digits: int) -> list[_Match]:
        return [match for match in matches if match.has_padding(digits)]

    # 1000 fits the paddings of both 999 and 0999, so it does not show which of them is meant.
    likeliest, other = map(group, paddings)
    if not set(likeliest) <= set(other):
        return likeliest
    lengths = sorted({len(match.text) for match in matches})
    return other or max(map(group, lengths), key=len) or matches


def _doubt(pattern: str, names: list[str]) -> Doubt:
    listed = ", ".join(names[:_MOST_NAMED])
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return Doubt(pattern, f"files whose numbers have another padding are left out: {listed}{more}.")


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


def stem_of(path: str) -> str:
    """The path without its suffixes for format and compression. frame.0001 has no such suffix."""
    path = split_suffix(path)[0]
    stem, suffix = os.path.splitext(path)
    return path if suffix[1:].lstrip("-").isdigit() else stem


def gaps_among(images: list[Found]) -> Iterator[tuple[str, str]]:
    """Each sequence that has gaps, with those gaps. A pattern's frames were checked before."""
    sequences: dict[str, set[int]] = defaultdict(set)
    for frame in filter(None, numbers_of([image for image in images if not image.frame])):
        sequences[frame.sequence].add(frame.number)
    for sequence, numbers in sequences.items():
        if gaps := listed_gaps(numbers, first_to_last(numbers)):
            yield sequence, gaps
