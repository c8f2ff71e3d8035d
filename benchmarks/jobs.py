"""What a contender does. A job is pickled, and is checked and timed in a process of its own."""

import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

Use = Callable[[np.ndarray], object]
Way = Callable[[list[Any], Use], None]  # reads the sources, and hands each image to a function


def digest(image: np.ndarray | list[np.ndarray]) -> object:
    if isinstance(image, list):
        return tuple(map(digest, image))
    return image.shape, image.dtype.name, zlib.crc32(np.ascontiguousarray(image))


def nothing(*arguments: object) -> None:
    pass


@dataclass
class Loop:
    """Calls a function on each item, and keeps each result until the next one has been made.

    That is what `image = imread(path)` does in a loop, and it can cost much more than dropping.
    """

    function: Callable[[Any], object]
    items: Sequence[Any]
    expected: Sequence[object] | None = None  # digests; a baseline that makes no image has none
    pixels_of: Callable[[Any], Any] = np.asarray  # turns a result into the image that it stands for
    prepare: Callable[[], object] | None = None  # runs before each sample, and is not timed

    def __call__(self) -> None:
        for item in self.items:
            self.last = self.function(item)

    def is_exact(self) -> bool:
        if self.expected is None:
            self()
            return True
        results = map(self.function, self.items)
        return [digest(self.pixels_of(result)) for result in results] == list(self.expected)


@dataclass
class Pass:
    """Goes through many sources in one of the ways in `loops`."""

    way: Way
    given: Any
    expected: Sequence[object] | None  # digests, in any order
    use: Use = nothing
    repeats: int = 1
    load: Callable[[Any], list[Any]] = list  # makes the sources from `given`, and is not timed
    prepare: Callable[[], object] | None = None

    @cached_property
    def sources(self) -> list[Any]:
        return self.load(self.given)

    def __call__(self) -> None:
        self.way(self.sources * self.repeats, self.use)

    def is_exact(self) -> bool:
        seen: list[object] = []
        self.way(self.sources, lambda image: seen.append(digest(image)))
        return self.expected is None or Counter(seen) == Counter(self.expected)


Job = Loop | Pass
