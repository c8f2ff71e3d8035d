"""The caller's own function, on the workers."""

import gc
import itertools
import sys
import threading
import time
import warnings
import weakref

import numpy as np
import pytest
from handmade import picture, sgi

import sgi_fast

IMAGES = [picture(6, 40, seed=n) for n in range(40)]
FILES = [sgi(image) for image in IMAGES]
SHORT_ROW = sgi(IMAGES[0], replace={0: [0]})
any_workers = pytest.mark.parametrize("workers", [1, 3])
pytestmark = pytest.mark.usefixtures("backend")


def number_of(result):
    return FILES.index(result.source)


@any_workers
@pytest.mark.parametrize("given", [list, iter])
@pytest.mark.parametrize("ordered", [True, False])
def test_each_value_comes_once(workers, given, ordered):
    def describe(result):
        assert type(result) is sgi_fast.Result
        return number_of(result), int(result.image.sum()), result.error

    options = {"workers": workers, "ordered": ordered, "channels": [1]}
    values = list(sgi_fast.map_images(describe, given(FILES), **options))
    expected = [(n, int(image[:, :, 1].sum()), None) for n, image in enumerate(IMAGES)]
    assert (values if ordered else sorted(values)) == expected


@pytest.mark.parametrize("ordered", [True, False])
def test_as_many_calls_run_at_once_as_there_are_workers(ordered):
    together = threading.Barrier(3, timeout=100)

    def meet(result):
        together.wait()
        return threading.get_ident()

    assert len(set(sgi_fast.map_images(meet, FILES[:3], workers=3, ordered=ordered))) == 3


@any_workers
@pytest.mark.parametrize("on_error", ["raise", "yield"])
@pytest.mark.parametrize("kind", [KeyError, OSError, SystemExit, StopIteration])
def test_an_exception_from_the_function_is_raised_in_its_turn(workers, on_error, kind):
    def failing(result):
        if number_of(result) in (9, 10):
            raise kind(number_of(result))
        return number_of(result)

    values = sgi_fast.map_images(failing, FILES, workers=workers, on_error=on_error)
    assert list(itertools.islice(values, 9)) == list(range(9))
    # As in any generator, StopIteration becomes the cause of a RuntimeError.
    with pytest.raises(RuntimeError if kind is StopIteration else kind) as caught:
        next(values)
    assert (caught.value.__cause__ or caught.value).args == (9,)
    assert list(values) == []


@any_workers
def test_a_bad_file_is_raised_or_passed_to_the_function(workers):
    sources = [*FILES[:5], b"junk", *FILES]
    errors = sgi_fast.map_images(
        lambda each: each.error, sources, workers=workers, on_error="yield"
    )
    assert [bool(error) for error in errors] == [source == b"junk" for source in sources]
    values = sgi_fast.map_images(number_of, sources, workers=workers)
    assert list(itertools.islice(values, 5)) == list(range(5))
    with pytest.raises(sgi_fast.UnknownFormatError):
        next(values)


@any_workers
@pytest.mark.parametrize("on_error", ["raise", "yield"])
def test_warnings_reach_the_caller(workers, on_error):
    options = {"workers": workers, "on_error": on_error, "errors": "tolerant"}
    with pytest.warns(sgi_fast.SgiWarning, match="short") as caught:
        assert list(sgi_fast.map_images(lambda each: 1, [SHORT_ROW] * 5, **options)) == [1] * 5
    assert [warning.filename for warning in caught] == [__file__] * 5


@any_workers
def test_a_warning_that_is_an_error_reaches_the_function_once(workers):
    seen, options = [], {"workers": workers, "on_error": "yield", "errors": "tolerant"}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        list(sgi_fast.map_images(seen.append, [SHORT_ROW] * 5, **options))
    assert [type(result.error) for result in seen] == [sgi_fast.SgiWarning] * 5


class Sample:
    def __init__(self, pixels):
        self.pixels = pixels


def are_few_alive(references, most):
    """Without a GIL, a dropped object lives on until the thread that made it next runs.

    A collection frees it too, but only one level of a nested value at a time.
    """
    has_gil = getattr(sys, "_is_gil_enabled", lambda: True)()
    for _ in range(1 if has_gil else 6):
        if sum(each() is not None for each in references) <= most:
            return True
        gc.collect()
    return False


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda a: a,
        lambda a: a[:1],
        lambda a: ("label", {"pixels": [a]}),
        Sample,
        lambda a: [*range(20), a],
    ],
)
@pytest.mark.slow
def test_large_values_are_not_made_far_ahead_of_an_endless_iterator(wrap, ordered):
    alive = []

    def enlarge(result):
        alive.append(weakref.ref(large := np.empty(20 << 20, np.uint8)))
        return wrap(large)

    values = sgi_fast.map_images(enlarge, itertools.repeat(FILES[0]), workers=2, ordered=ordered)
    for taken, _ in enumerate(itertools.islice(values, 12), 1):
        time.sleep(0.01)
        assert len(alive) <= taken + 4  # two that wait, and the calls that run
        assert are_few_alive(alive, 5)
    values.close()
    del _
    assert not any(each() is not None for each in alive)


@pytest.mark.parametrize("wrap", [lambda value: value, Sample])
def test_only_a_few_values_of_unknown_size_are_made_ahead(wrap):
    calls = []
    values = sgi_fast.map_images(
        lambda result: calls.append(0) or wrap(object()), itertools.repeat(FILES[0]), workers=2
    )
    for taken, _ in enumerate(itertools.islice(values, 30), 1):
        time.sleep(0.01)
        assert len(calls) <= taken + 2 * 4 + 2  # four for each worker, and the calls that run


def test_exceptions_which_hold_their_images_do_not_pile_up():
    raised = []

    def fail_after_two(result):
        if (number := number_of(result)) >= 2:
            raised.append(number)
            raise KeyError(number)

    values = sgi_fast.map_images(fail_after_two, FILES, workers=2)
    with pytest.raises(KeyError):
        [time.sleep(0.2) for _ in values]
    assert len(raised) <= 4  # one for each worker, before and after the first is collected


def test_a_returned_value_is_not_touched():
    def refuse(*arguments):
        raise AssertionError

    methods = dict.fromkeys(["__getattr__", "__iter__", "__len__", "values", "__sizeof__"], refuse)
    for base in (object, dict, list):
        value = type("Lazy", (base,), methods | {"nbytes": property(refuse)})()
        values = sgi_fast.map_images(lambda each, value=value: value, FILES, workers=2)
        assert [each is value for each in values] == [True] * 40


def test_unordered_values_flow_past_a_call_that_is_stuck():
    is_free = threading.Event()

    def slow_at_first(result):
        assert number_of(result) or is_free.wait(100)
        return number_of(result)

    values = sgi_fast.map_images(slow_at_first, FILES, workers=2, ordered=False)
    try:
        assert list(itertools.islice(values, 39)) == list(range(1, 40))
    finally:
        is_free.set()
    assert list(values) == [0]


def test_closing_stops_the_calls_and_the_threads():
    before, calls = set(threading.enumerate()), itertools.count()
    values = sgi_fast.map_images(lambda each: next(calls), FILES * 999, workers=3)
    next(values)
    values.close()
    assert set(threading.enumerate()) <= before
    assert next(calls) <= 3 * 16


@pytest.mark.skipif(np.__version__[0] == "1", reason="numpy 1 keeps this state for each thread")
def test_the_function_sees_the_callers_context():
    with np.errstate(divide="raise"):
        states = sgi_fast.map_images(lambda each: np.geterr(), FILES, workers=3, ordered=False)
        assert {state["divide"] for state in states} == {"raise"}


def test_wrong_arguments_are_refused_at_the_call(tmp_path):
    with pytest.raises(TypeError, match="function first, not list"):
        sgi_fast.map_images(FILES, len)
    with pytest.raises(TypeError, match="find"):
        sgi_fast.map_images(len, tmp_path)
    with pytest.raises(TypeError, match="out= is only for"):
        sgi_fast.map_images(len, FILES, out=IMAGES[0])


def test_a_value_above_every_limit_does_not_stop_unordered_work():
    huge = np.empty(600 << 20, np.uint8)  # Its pages are never touched.
    values = sgi_fast.map_images(lambda result: huge[:4], FILES[:5], workers=2, ordered=False)
    assert len(list(values)) == 5


def test_an_iterator_in_a_cycle_with_its_sources_and_function_is_collected():
    class Loader:
        def __init__(self):
            self.values = sgi_fast.map_images(self.work, self.sources(), workers=2)

        def sources(self):
            yield from itertools.cycle(FILES)

        def work(self, result):
            return number_of(result)

    before, loader = threading.active_count(), Loader()
    assert list(itertools.islice(loader.values, 20)) == list(range(20))
    alive = weakref.ref(loader)
    del loader
    for _ in range(2000):  # A worker that is inside the function keeps the loader for a moment.
        gc.collect()
        if not alive() and threading.active_count() <= before:
            break
        time.sleep(0.01)
    assert (alive(), threading.active_count() <= before) == (None, True)
