"""How far sources are taken ahead, and each rule that reads the clock, on a clock of our own."""

import itertools
import math
import threading
from contextlib import closing

import pytest

from sgi_fast.batch import delivery, intake
from sgi_fast.batch.crew import Begun, Crew
from sgi_fast.streams.sources import MemorySource


class Clock:
    now = 0.0

    def __call__(self):
        return self.now

    def taking(self, seconds, sources):
        for source in sources:
            self.now += seconds
            yield source


def on_threads(first, items):
    return Begun(lambda: [threading.current_thread()] * len(items), [])


def results(sources, clock, take=str, begin=on_threads, crew=Crew, waits=False, **options):
    options = {"workers": 2, "most_held": 0} | options
    pairs = delivery.from_crew(
        intake.Intake(sources, take, clock),
        lambda: crew(begin, len, **options),
        waits_for_workers=waits,
    )
    with closing(pairs):
        yield from itertools.chain.from_iterable(pairs)


@pytest.mark.parametrize(("share", "count"), [(0, 30), (0.3, 4), (2, 1)])
def test_a_pull_from_a_slow_iterator_ends_early(share, count):
    clock = Clock()
    taking = intake.Intake(clock.taking(share * intake.PULL_SECONDS, range(99)), str, clock)
    assert taking.pull(30).sources == list(range(count))
    assert taking.has_more


def test_a_pull_ends_at_its_bytes():
    source = MemorySource("", bytes(intake.PULL_BYTES // 3))
    assert len(intake.Intake([source] * 9, lambda each: each, Clock()).pull(9).items) == 4


@pytest.mark.parametrize(("share", "is_relieved"), [(0.5, False), (2, True)])
def test_a_slow_consumer_gives_its_place_to_a_thread(share, is_relieved):
    clock, threads = Clock(), []
    for _, thread in results(iter(range(60)), clock, workers=1):
        threads.append(thread)
        clock.now += (
            share * delivery.SLOW_SECONDS / delivery.AHEAD_OF_AN_ITERATOR ** (not is_relieved)
        )
    assert (threads[-1] is not threading.current_thread()) == is_relieved


@pytest.mark.parametrize(
    ("share", "ordered", "expected"), [(4, False, 1), (4, True, 0), (0.5, False, 0)]
)
def test_a_nearly_ready_result_goes_before_a_slow_iterator(share, ordered, expected):
    clock, waits = Clock(), []

    class Watched(Crew):
        def collect(self, patience):
            waits.append(patience / delivery.SLOW_SECONDS)
            return super().collect(patience)

    sources = clock.taking(share * delivery.SLOW_SECONDS, range(1))
    assert len(list(results(sources, clock, crew=Watched, ordered=ordered))) == 1
    assert math.isclose(waits[0], expected)


def test_the_first_result_comes_before_a_second_source_is_asked_for():
    sources = itertools.count()
    next(results(sources, Clock()))
    assert next(sources) == 1


def test_large_sources_are_not_taken_far_ahead():
    taken, source = [], MemorySource("", bytes(delivery.BYTES_PER_WORKER // 2 + 1))

    def take(number):
        taken.append(number)
        return source

    def begin(first, items):
        threading.Event().wait(0.002)  # time for the consumer to take all that it may
        return Begun(lambda: [None], items[1:], is_slow=True)

    ahead = [len(taken) - number for number, _ in results(list(range(60)), Clock(), take, begin)]
    assert max(ahead) == 4
    assert len(ahead) == 60


@pytest.mark.parametrize(
    ("waits", "ending", "seconds"),
    [
        (True, GeneratorExit, None),
        (True, KeyboardInterrupt, delivery.STUCK_SECONDS),
        (False, GeneratorExit, delivery.STUCK_SECONDS),
    ],
)
def test_how_long_the_workers_are_waited_for(waits, ending, seconds):
    waited = []

    class Watched(Crew):
        def join(self, seconds):
            waited.append((self.stopped, seconds))

    taking = intake.Intake(range(9), str, Clock())
    crew = Watched(on_threads, len, workers=1, most_held=0)
    pairs = delivery.from_crew(taking, lambda: crew, waits_for_workers=waits)
    next(pairs)
    with pytest.raises(ending):
        pairs.throw(ending)
    assert waited == [(True, seconds)]
