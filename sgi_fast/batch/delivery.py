"""Keeps the workers supplied from the caller's sources, and hands on what they finish."""

from collections import deque
from collections.abc import Generator, Iterable
from time import perf_counter
from typing import Any, TypeAlias

from .. import kernels
from ..options import ReadSettings
from .groups import Begin, Outcome, discard
from .intake import Intake, Pull
from .workers import BYTES_PER_WORKER, MOST_FILES, Crew, Group

Outcomes: TypeAlias = Generator[Iterable[tuple[Any, Outcome]], None, None]

_AHEAD_OF_AN_ITERATOR = 16  # sources for each worker. A list can be read further, unnoticed
_INTERRUPTED_SECONDS = 1
_SLOW_SECONDS = 0.01  # for a consumer or an iterator to take between two calls


def outcomes(
    sources: Iterable[Any],
    settings: ReadSettings,
    begin: Begin,
    workers: int,
    ordered: bool = True,
    join: bool = False,
) -> Outcomes:
    """Pairs of a source and its outcome, a group at a time.

    Closing this stops the workers, and with `join` waits for them.
    """
    kernels.load(settings.backend).keep_heap()
    intake = Intake(sources, settings, is_shared=workers > 1)
    if workers == 1:
        yield from _in_turn(intake, begin)
    else:
        yield from _from_crew(intake, Crew(begin, workers, ordered), join)
    if intake.failure:
        raise intake.failure


def _in_turn(intake: Intake, begin: Begin) -> Outcomes:
    """A lone worker is the caller's thread, and needs no queue and no lock. It takes a list."""
    while not intake.ended:
        pull = intake.pull(MOST_FILES)
        try:
            while pull.items:
                yield _next_group(pull, intake.count - len(pull.items), begin)
        finally:
            discard(pull.items)


def _next_group(pull: Pull, first: int, begin: Begin) -> list[tuple[Any, Outcome]]:
    """Decodes the first few of the items, and removes them."""
    taken, finish, _ = begin(first, pull.items)
    finished, _ = finish()
    pairs = list(zip(pull.sources[:taken], finished, strict=True))
    del pull.sources[:taken], pull.items[:taken]
    return pairs


def _from_crew(intake: Intake, crew: Crew, join: bool) -> Outcomes:
    workers, ordered = crew.workers, crew.ordered
    most = workers * (_AHEAD_OF_AN_ITERATOR if intake.is_fleeting else 8 * MOST_FILES)
    window = 1 if intake.is_fleeting else most  # it grows, so that the first result comes at once
    taken: deque[tuple[int, int]] = deque()  # where each pull ended, and the bytes that it holds
    last_wait: float | None = None if join else 0
    try:
        while not intake.ended or crew.collected < intake.count:
            while taken and taken[0][0] <= crew.collected:
                taken.popleft()
            ahead, held = intake.count - crew.collected, sum(size for _, size in taken)
            is_full = ahead > workers and held > BYTES_PER_WORKER * workers
            patience = None
            if not intake.ended and not is_full and ahead <= window // 2:
                first, pull = intake.count, intake.pull(window - ahead)
                crew.add(Group(first, pull.sources, pull.items))
                taken.append((intake.count, pull.size))
                # A slow iterator will block again, so a result that is nearly ready goes first.
                patience = pull.seconds / 4 if pull.seconds > _SLOW_SECONDS and not ordered else 0
            due = crew.collect(patience)
            while due:
                window, left = min(4 * window, most), perf_counter()
                yield due.pop(0).pairs
                if perf_counter() - left > _SLOW_SECONDS:
                    crew.relieve_consumer()
    except KeyboardInterrupt:
        last_wait = _INTERRUPTED_SECONDS if join else 0  # a worker may be stuck on a pipe
        raise
    finally:
        crew.stop(last_wait)
