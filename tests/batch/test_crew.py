"""The crew alone, with plain functions for work."""

import threading
import time
import weakref
from contextlib import contextmanager

import pytest

from sgi_fast.batch.crew import Begun, Crew, Divided

LONG = 60  # seconds: what only a hang reaches


def one_at_a_time(work, is_slow=False):
    return lambda first, items: Begun(lambda: [work(items[0])], items[1:], is_slow)


@contextmanager
def crew_for(begin, workers=3, most_held=10**9, ordered=True, **limits):
    crew = Crew(begin, len, workers=workers, most_held=most_held, ordered=ordered, **limits)
    try:
        yield crew
    finally:
        crew.stop()
        crew.join(LONG)
    assert not any(helper.thread.is_alive() for helper in crew.helpers)


def results_of(crew, count):
    results, deadline = [], time.monotonic() + LONG
    while len(results) < count:
        assert time.monotonic() < deadline, "the crew is stuck"
        due = crew.collect(LONG)  # which may be woken with nothing due
        results += [result for finished in due for result in finished.results]
    return results


def wait_until_asleep(crew):
    """Nothing more happens until the consumer acts."""
    for _ in range(LONG * 1000):
        with crew.lock:
            if crew.sleepers == len(crew.helpers):
                return
        threading.Event().wait(0.001)
    raise AssertionError("the workers never paused")


@pytest.mark.parametrize("is_slow", [False, True])
@pytest.mark.parametrize("ordered", [True, False])
def test_each_item_is_done_once_and_knows_its_number(ordered, is_slow):
    def begin(first, items):
        taken = items[: 1 + first % 5]
        return Begun(lambda: list(enumerate(taken, first)), items[len(taken) :], is_slow)

    with crew_for(begin, ordered=ordered) as crew:
        for first in range(0, 900, 300):
            crew.add(list(range(first, first + 300)))
        results = results_of(crew, 900)
    assert (results if ordered else sorted(results)) == [(n, n) for n in range(900)]
    assert crew.held == 0


@pytest.mark.parametrize("workers", [2, 5])
@pytest.mark.parametrize("is_slow", [False, True])
def test_as_many_work_at_once_as_were_asked_for_and_no_more(workers, is_slow):
    meeting = threading.Barrier(workers, timeout=LONG)

    def work(item):
        meeting.wait()
        return threading.current_thread()

    with crew_for(one_at_a_time(work, is_slow), workers) as crew:
        crew.add([None] * workers * 4)
        if is_slow:
            crew.relieve_consumer()
        assert len(set(results_of(crew, workers * 4))) == workers
        assert len(crew.helpers) == (workers if is_slow else workers - 1)


def test_one_item_starts_no_thread_unless_it_is_slow():
    for is_slow in (False, True):
        with crew_for(one_at_a_time(lambda item: threading.current_thread(), is_slow)) as crew:
            crew.add([None])
            assert (results_of(crew, 1) == [threading.current_thread()]) != is_slow


def test_without_threads_the_consumer_does_it_all(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    with crew_for(one_at_a_time(str, is_slow=True)) as crew:
        crew.add(list(range(99)))
        assert results_of(crew, 99) == list(map(str, range(99)))


@pytest.mark.parametrize(("most_held", "expected"), [(0, 3), (10, 11)])
def test_the_workers_pause_when_enough_waits_and_go_on_when_it_is_taken(most_held, expected):
    """Either bound alone lets them go on: the bytes, or one group for each worker."""
    done = []
    with crew_for(one_at_a_time(done.append), 2, most_held) as crew:
        crew.add([None] * 99)
        wait_until_asleep(crew)
        assert len(done) == expected
        assert len(crew.collect(0)) == expected
        wait_until_asleep(crew)
        assert len(done) == 2 * expected


def test_the_awaited_item_is_begun_however_much_waits_behind_it():
    gate = threading.Event()

    def begin(first, items):
        if first == 0:  # its rest goes back in the queue only once the crew is full
            assert gate.wait(LONG)
        if first == 34:
            gate.set()
        return Begun(lambda: items[:1], items[1:])

    with crew_for(begin, workers=2, most_held=0) as crew:
        crew.relieve_consumer()
        crew.add(list(range(99)))
        assert results_of(crew, 99) == list(range(99))


def test_unordered_results_do_not_wait_for_an_earlier_item():
    gate = threading.Event()

    def work(item):
        return item if item else gate.wait(LONG) and item

    with crew_for(one_at_a_time(work, is_slow=True), ordered=False) as crew:
        crew.add(list(range(9)))
        assert sorted(results_of(crew, 8)) == list(range(1, 9))
        assert crew.collect(0) == crew.collect(0.001) == []
        gate.set()
        assert results_of(crew, 1) == [0]


def test_stopping_drops_what_is_queued_and_what_is_finished():
    class Thing:
        pass

    things = [Thing() for _ in range(99)]
    alive = weakref.WeakSet(things)
    with crew_for(one_at_a_time(lambda thing: thing), workers=2, most_held=0) as crew:
        crew.add(things)
        del things
        wait_until_asleep(crew)
        assert len(alive) == 99
    assert len(alive) == 0


def test_the_rest_of_a_group_is_dropped_if_the_crew_stopped_meanwhile():
    has_begun, gate = threading.Event(), threading.Event()

    def begin(first, items):
        has_begun.set()
        assert gate.wait(LONG)
        return Begun(lambda: items[:1], items[1:])

    with crew_for(begin, workers=1) as crew:
        crew.relieve_consumer()
        crew.add(list(range(9)))
        assert has_begun.wait(LONG)
        crew.stop()
        gate.set()
    assert crew.waiting == []


def test_the_workers_end_with_their_owner():
    with crew_for(one_at_a_time(str)) as crew:
        crew.stop_with(owner := set())
        crew.add(list(range(9)))
        results_of(crew, 9)
        del owner
        crew.join(LONG)
        assert [helper.thread.is_alive() for helper in crew.helpers] == [False] * 2


def test_stopping_needs_no_lock():
    with crew_for(one_at_a_time(str)) as crew, crew.lock:
        stopping = threading.Thread(target=crew.stop, daemon=True)
        stopping.start()
        stopping.join(LONG)
        assert not stopping.is_alive()


def test_a_worker_may_be_the_one_to_stop_the_crew():
    """The garbage collector runs on any thread."""
    has_returned = threading.Event()

    def work(item):
        crew.stop()
        crew.join(None)
        has_returned.set()

    with crew_for(one_at_a_time(work)) as crew:
        crew.relieve_consumer()
        crew.add([None])
        assert has_returned.wait(LONG)


def test_what_a_worker_raises_reaches_the_consumer():
    def work(item):
        raise SystemExit

    with crew_for(one_at_a_time(work, is_slow=True)) as crew:
        crew.add([None] * 9)
        with pytest.raises(SystemExit):
            crew.collect()


@pytest.mark.parametrize("ordered", [True, False])
def test_the_workers_share_an_items_parts_and_it_finishes_once_after_them_all(ordered):
    meeting = threading.Barrier(3, timeout=LONG)

    def begin(first, items):
        done = []
        parts = [lambda: done.append(meeting.wait())] * 3
        divided = Divided(parts, lambda: [(items[0], sorted(done))])
        return Begun(list, items[1:], divide=lambda: divided, size=9)

    with crew_for(begin, ordered=ordered, most_warm=5) as crew:
        for item in range(20):
            crew.add([item])
            assert results_of(crew, 1) == [(item, [0, 1, 2])]
        assert crew.filling == crew.held == 0


def test_the_workers_go_far_ahead_only_of_a_consumer_that_is_slow():
    done = []
    with crew_for(one_at_a_time(done.append), 2, most_held=10, most_warm=3) as crew:
        crew.add([None] * 99)
        wait_until_asleep(crew)
        assert len(done) == 4
        crew.relieve_consumer()
        wait_until_asleep(crew)
        assert len(done) in (11, 12)  # two workers may begin at the same moment


@pytest.mark.parametrize(("most_warm", "expected"), [(5, [0]), (20, [0, 1])])
def test_a_large_item_is_begun_early_but_takes_its_memory_only_in_turn(most_warm, expected):
    begun, divided = [], []

    def begin(first, items):
        def divide():
            divided.append(first)
            return Divided([lambda: None], lambda: [first] * 9)

        begun.append(first)
        return Begun(list, items[1:], divide=divide, size=9)

    with crew_for(begin, workers=2, most_warm=most_warm) as crew:
        crew.add([None] * 9)
        wait_until_asleep(crew)
        assert divided == expected
        assert begun == ([0] if most_warm < 9 else [0, 1, 2])


def test_the_next_large_item_is_begun_while_one_is_being_filled():
    is_next_begun, divided = threading.Event(), []

    def begin(first, items):
        def fill():
            assert is_next_begun.wait(LONG)
            divided.append(first)

        if first == 1:
            is_next_begun.set()
        return Begun(list, items[1:], divide=lambda: Divided([fill], lambda: [first]), size=9)

    with crew_for(begin, workers=2, most_warm=5) as crew:
        crew.add([None] * 4)
        assert results_of(crew, 4) == divided == [0, 1, 2, 3]


def test_a_consumer_that_waits_is_left_to_take_a_large_items_memory():
    def begin(first, items):
        if first == 0:  # added only now, so that the consumer is sure to be busy with the first
            crew.add([None])
        else:  # on a worker, while the consumer waits for it
            has_begun.set()
            while not crew.consumer_sleeps:
                time.sleep(0.001)
        assert has_begun.wait(LONG)

        def divide():
            taker = threading.current_thread()
            return Divided([lambda: None], lambda: [taker])

        return Begun(list, [], divide=divide, size=9)

    has_begun = threading.Event()
    with crew_for(begin, workers=2) as crew:
        crew.add([None])
        assert results_of(crew, 2)[1] is threading.current_thread()


@pytest.mark.parametrize(("together", "kept"), [(1, []), (4, [7])])
def test_of_what_was_collected_only_the_end_of_the_last_group_is_kept(together, kept):
    class Result:
        pass

    def begin(first, items):
        return Begun(lambda: [Result() for _ in range(together)], items[together:])

    with crew_for(begin, workers=1) as crew:
        crew.add([None] * 8)
        made = [weakref.ref(result) for result in results_of(crew, 8)]
        assert [number for number, result in enumerate(made) if result()] == kept
    assert not any(result() for result in made)
