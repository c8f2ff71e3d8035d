"""Keeps the workers supplied from the caller's sources, and hands on what they finish."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterable
from itertools import count
from typing import NamedTuple, TypeAlias, TypeVar

from .crew import MOST_ITEMS, Begun, Crew, Finished, anchor
from .intake import Intake
from .items import Item

Given = TypeVar("Given")
Done = TypeVar("Done")
# Each source with its result, a group at a time.
Pairs: TypeAlias = Generator[Iterable[tuple[Given, Done]], None, None]

BYTES_PER_WORKER = 8 << 20  # of sources that were taken, and again of results, that may wait
WARM_PER_WORKER = 5 << 20  # of results that are made ahead of a quick consumer, and stay in cache
AHEAD_OF_AN_ITERATOR = 16  # sources for each worker. A list can be read further, unnoticed
SLOW_SECONDS = 0.01  # for a consumer or an iterator to take between two calls
STUCK_SECONDS = 1  # after which a worker is taken to be waiting on a pipe, and is left to it


class _Taken(NamedTuple):
    end: int  # the number of sources up to and with this pull
    size: int


def in_turn(
    intake: Intake[Given], begin: Callable[[int, list[Item]], Begun[Item, Done]]
) -> Pairs[Given, Done]:
    """A lone worker is the caller's thread, and needs no queue and no lock."""
    while intake.has_more:
        # An iterator is never advanced ahead of its results.
        sources, items, _, _ = intake.pull(1 if intake.listed is None else MOST_ITEMS)
        while items:
            finish, items, *_ = begin(intake.count - len(items), items)
            taken = len(sources) - len(items)
            results = finish()
            _kept = anchor(results)
            pairs, sources = [zip(sources[:taken], results, strict=True)], sources[taken:]
            del finish, results  # only the anchor is kept, so the next can have their memory
            yield pairs.pop()
    if intake.failure:
        raise intake.failure


def from_crew(
    intake: Intake[Given], new_crew: Callable[[], Crew[Item, Done]], *, waits_for_workers: bool
) -> Pairs[Given, Done]:
    """Closing this stops the workers. `waits_for_workers` is for those that write to an array."""
    crew = new_crew()  # only now, so that an iterator that has not begun can cross a fork
    crew.stop_with(intake)
    seconds = None if waits_for_workers else STUCK_SECONDS
    try:
        yield from _supplied(intake, crew)
    except KeyboardInterrupt:
        seconds = STUCK_SECONDS
        raise
    finally:
        crew.stop()
        crew.join(seconds)
    if intake.failure:
        raise intake.failure


def _supplied(intake: Intake[Given], crew: Crew[Item, Done]) -> Pairs[Given, Done]:
    workers, clock, is_list = crew.workers, intake.clock, intake.listed is not None
    most = workers * (8 * MOST_ITEMS if is_list else AHEAD_OF_AN_ITERATOR)
    window = most if is_list else 1  # it grows, so that the first result comes at once
    sources: dict[int, Given] = {}
    pulls: deque[_Taken] = deque()
    while intake.has_more or crew.collected < intake.count:
        while pulls and pulls[0].end <= crew.collected:
            pulls.popleft()
        ahead, patience = intake.count - crew.collected, math.inf
        if intake.has_more and ahead <= window // 2 and not _is_full(pulls, ahead, workers):
            first, pull = intake.count, intake.pull(window - ahead)
            sources.update(zip(count(first), pull.sources))
            crew.add(pull.items)
            pulls.append(_Taken(intake.count, pull.size))
            # A slow iterator will block again, so a result that is nearly ready goes first.
            patience = pull.seconds / 4 if pull.seconds > SLOW_SECONDS and not crew.ordered else 0
            del pull
        due = deque(crew.collect(patience))
        while due:
            window, left = min(4 * window, most), clock()
            yield zip(map(sources.pop, _numbers(due[0])), due.popleft().results, strict=True)
            if clock() - left > SLOW_SECONDS:
                crew.relieve_consumer()


def _numbers(finished: Finished[Done]) -> range:
    return range(finished.first, finished.first + len(finished.results))


def _is_full(pulls: Iterable[_Taken], ahead: int, workers: int) -> bool:
    return ahead > workers and sum(pull.size for pull in pulls) > BYTES_PER_WORKER * workers
