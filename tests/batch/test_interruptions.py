"""A batch that is interrupted by a signal, or dropped."""

import gc
import signal
import threading
import time
import weakref
from functools import partial

import pytest
from children import posix_only
from handmade import Trickle, picture, sgi, shared_rows

import sgi_fast

FILE = sgi(picture(9, 30))


def with_partial(error):
    def ring(error, number, frame):
        raise error

    return partial(ring, error)


def starred(error):
    def ring(*arguments):
        del arguments
        raise error

    return ring


@pytest.fixture
def handler():
    before = signal.getsignal(signal.SIGINT)
    yield partial(signal.signal, signal.SIGINT)
    signal.signal(signal.SIGINT, before)


class Interrupted(Trickle):
    def read(self, size):
        signal.raise_signal(signal.SIGINT)


class InterruptedPath:
    def __fspath__(self):
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("error", [TimeoutError(110, "late"), ValueError(), KeyError()], ids=repr)
@pytest.mark.parametrize("ring", [with_partial, starred])
@pytest.mark.parametrize("source", [Interrupted(FILE), InterruptedPath()], ids=["stream", "path"])
def test_what_a_signal_handler_raises_is_not_blamed_on_a_file(
    handler, workers, error, ring, source
):
    handler(ring(error))
    with pytest.raises(type(error)):
        list(sgi_fast.iter_images([FILE, source], workers=workers, on_error="yield"))
    with pytest.raises(type(error)):
        sgi_fast.imread_batch([FILE, source], workers=workers, on_error=pytest.fail)


@posix_only
@pytest.mark.parametrize("workers", [1, 2])
def test_a_deadline_ends_the_loop_wherever_it_strikes(tmp_path, workers):
    class DeadlineError(Exception):
        pass

    def ring(number, frame):
        del number, frame
        raise DeadlineError

    def read(seconds):
        signal.setitimer(signal.ITIMER_REAL, seconds)
        for result in sgi_fast.iter_images(paths, workers=workers, on_error="yield"):
            assert not result.error
        time.sleep(10)

    (tmp_path / "x").write_bytes(FILE)
    paths, before = [tmp_path / "x"] * 99_999, signal.signal(signal.SIGALRM, ring)
    gc.disable()  # Python drops what a handler raises while it finalises an earlier turn's thread.
    try:
        for turn in range(40):
            with pytest.raises(DeadlineError):
                read(0.002 + turn * 0.00007)
    finally:
        gc.enable()
        signal.signal(signal.SIGALRM, before)


@pytest.mark.parametrize("workers", [1, 2])
def test_whatever_a_file_object_raises_itself_is_its_own_error(workers):
    class Failing:
        def read(self, size):
            raise TimeoutError

    [result] = sgi_fast.iter_images([Failing()], workers=workers, on_error="yield")
    assert type(result.error) is TimeoutError


class Source:
    def __init__(self, path, loader):
        self.path, self.loader = str(path), loader

    def __fspath__(self):
        return self.path


@pytest.mark.parametrize("options", [{}, {"levels": "auto"}], ids=["native", "in Python"])
@pytest.mark.parametrize("through", ["values", "sources"])
def test_a_dropped_iterator_stops_though_its_own_work_refers_to_it(tmp_path, through, options):
    class Loader:
        def __init__(self):
            sources = [Source(tmp_path / "x", self if through == "sources" else None)] * 999
            self.samples = sgi_fast.map_images(self.sample, sources, workers=4, **options)

        def sample(self, result):
            return result.image, self if through == "values" else None

    (tmp_path / "x").write_bytes(shared_rows(2000, 2000))
    before, loader = threading.active_count(), Loader()
    next(loader.samples)
    loader, deadline = weakref.ref(loader), time.monotonic() + 30
    while (loader() or threading.active_count() > before) and time.monotonic() < deadline:
        time.sleep(0.05)
        gc.collect()
    assert (loader(), threading.active_count()) == (None, before)
