"""Any work on each of many files, with the reading and the workers of a batch."""

from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial
from itertools import chain
from typing import TypeVar

from ..options import ReadSettings
from ..streams.sources import Source
from . import delivery, groups
from .groups import Begun, Decoded, Item, Outcome

Value = TypeVar("Value")


def for_each(
    task: Callable[[int, Source], Value],
    sources: list[str | Source],
    settings: ReadSettings,
    workers: int,
) -> Generator[Value | Exception, None, None]:
    """What the task returns or raises for each source, in order. It gets the source's number."""

    workers = max(1, min(workers, len(sources)))

    def begin(first: int, items: list[Item]) -> Begun:
        groups.open_paths(items, settings)
        return Begun(1, partial(finish, first, items[0]), is_slow=True)

    def finish(number: int, item: Item) -> tuple[list[Outcome], int]:
        if type(item) is Decoded:
            return [item.outcome], 0
        with closing(item):
            try:
                return [(task(number, item), None)], 0
            except Exception as error:
                return [groups.failed(item.name, error).outcome], 0

    with closing(delivery.outcomes(sources, settings, begin, workers, join=True)) as outcomes:
        for _, (value, error) in chain.from_iterable(outcomes):
            yield error or value
