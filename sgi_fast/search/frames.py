"""Lists of frame numbers, such as 1,5,10-20, and the gaps in a sequence."""

import operator
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import islice, pairwise
from typing import TypeAlias

# Ranges stand for the numbers, so that a huge range costs no more than a small one.
Frames: TypeAlias = tuple[range, ...]

_NUMBER = r"-?[0-9]{1,18}"
_ITEM = re.compile(rf"({_NUMBER})(?:-({_NUMBER})(?:([xy:])-?([1-9][0-9]{{0,17}}))?)?")
_MOST_SPELT_OUT = 1_000_000  # numbers, for the forms that no single range can stand for
_MOST_LISTED = 50  # gaps in one message


def parse_frames(text: str) -> Frames | None:
    """Reads the notation of OpenImageIO and fileseq. Returns None for any other text."""
    frames: list[range] = []
    for item in text.split(","):
        if not (found := _ITEM.fullmatch(item.strip())):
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
    for number in map(operator.index, numbers):
        start = runs.pop().start if runs and runs[-1].stop == number else number
        runs.append(range(start, number + 1))
    return tuple(runs)


def first_to_last(numbers: Collection[int]) -> Frames:
    return (range(min(numbers), max(numbers) + 1),)


def listed_gaps(numbers: Collection[int], wanted: Frames) -> str:
    """The wanted frames that are not among the numbers, as a text such as "frames 3, 7-9"."""
    gaps = (gap for each in wanted if each for gap in _gaps(numbers, each))
    shown = list(islice(gaps, _MOST_LISTED))
    more = sum(1 for _ in gaps)
    if not shown:
        return ""
    listed = ", ".join(shown) + (f" and {more:,} more ranges" if more else "")
    return f"frame {listed}" if listed.removeprefix("-").isdigit() else f"frames {listed}"


def _gaps(numbers: Collection[int], wanted: range) -> Iterator[str]:
    rising = wanted if wanted.step > 0 else wanted[::-1]
    # Go through the shorter of the two.
    if rising[len(numbers) :]:
        there = sorted(number for number in numbers if number in rising)
    else:
        there = [number for number in rising if number in numbers]
    step = rising.step
    for low, high in pairwise([rising[0] - step, *there, rising[-1] + step]):
        if high - low > step:
            yield _span(low + step, high - step, step)


def _span(first: int, last: int, step: int) -> str:
    if first == last:
        return str(first)
    return f"{first}{' to ' if first < 0 else '-'}{last}" + (f" by {step}" if step > 1 else "")
