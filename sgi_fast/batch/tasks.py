"""Any work on each of many files, with the reading and the workers of a batch."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import partial
from itertools import chain
from time import perf_counter
from typing import TypeVar

from ..formats.detect import open_source
from ..options import ReadSettings
from ..streams.opening import Place
from ..streams.sources import Source
from . import delivery
from .crew import Begun, Crew
from .intake import Intake
from .items import Item, failed, name_of_item

Value = TypeVar("Value")


def for_each(
    task: Callable[[int, Source], Value],
    sources: Sequence[Place | Source],
    settings: ReadSettings,
    workers: int,
) -> Generator[Value | Exception, None, None]:
    """What the task returns or raises for each source, in order. It gets the source's number."""

    def begin(first: int, items: list[Item]) -> Begun[Item, Value | Exception]:
        return Begun(lambda: [finish(first)], items[1:], is_slow=True)

    def finish(number: int) -> Value | Exception:
        source = sources[number]
        try:
            opened = source if isinstance(source, Source) else open_source(source, settings)
            with closing(opened):
                return task(number, opened)
        except Exception as error:
            return failed(name_of_item(source), error).error

    intake: Intake[Place | Source] = Intake(sources, lambda source: source, perf_counter)
    crew = partial(Crew, begin, lambda values: 0, workers=workers, most_held=0)
    pairs = (
        delivery.from_crew(intake, crew, waits_for_workers=True)
        if workers > 1
        else delivery.in_turn(intake, begin)
    )
    with closing(pairs):
        for _, value in chain.from_iterable(pairs):
            yield value
