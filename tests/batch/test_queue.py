"""How far the workers run ahead, and that they need no GIL."""

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import pytest
from children import linux_only, posix_only, python
from handmade import Counting, picture, same, sgi, shared_rows

import sgi_fast
from sgi_fast import kernels

IMAGE = picture(9, 30)
FILE = sgi(IMAGE)


@linux_only
@pytest.mark.skipif(not getattr(sys, "_is_gil_enabled", lambda: True)(), reason="there is no GIL")
def test_a_worker_reads_files_while_the_caller_holds_the_gil(tmp_path):
    """With a switch interval of hours, a thread that spins in Python never gives up the GIL."""
    paths = [tmp_path / f"{number}.rgb" for number in range(9)]
    for path in paths:
        path.write_bytes(sgi_fast.encode(np.zeros((3000, 4000), np.uint8)))
    script = """
        import sys, threading, time, numpy, sgi_fast
        from sgi_fast import kernels
        from sgi_fast.decoding.plan import recipes_for
        from sgi_fast.reading import read_settings
        paths, settings = sys.argv[1:], read_settings({})
        sgi_fast.imread(paths[0])
        out = numpy.ones((len(paths), 3000, 4000), "u1")
        queue = kernels.load(None).Queue(
            recipes_for(settings), out, in_part=False, crops=(), workers=2,
            ordered=True, returns_all=False,
        )
        threading.Thread(target=queue.work).start()
        time.sleep(0.2)
        sys.setswitchinterval(9999)
        queue.add(paths)
        last = memoryview(out[-1, 0])
        deadline = time.monotonic() + 60
        while last[0] and time.monotonic() < deadline:
            pass
        print(last[0])
        queue.stop()
    """
    assert python(script, *paths) == "0"


AHEAD = """
    import sys, time, sgi_fast
    def resident():
        return int(open("/proc/self/statm").read().split()[1]) * 4096 >> 20
    path, workers, least = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
    options = eval(sys.argv[4])
    sgi_fast.imread(path, **options)
    before = resident()
    results = sgi_fast.iter_images([path] * 999, workers=workers, **options)
    first = next(results)
    deadline = time.monotonic() + 100
    while resident() - before < least and time.monotonic() < deadline:
        time.sleep(0.01)
    time.sleep(0.5)
    print(resident() - before)
"""


@linux_only
@pytest.mark.parametrize("options", [{}, {"levels": "auto"}], ids=["native", "in Python"])
@pytest.mark.parametrize(
    ("mib", "workers", "least", "most"),
    [
        (1, 3, 36, 48),
        (40, 3, 160, 175),
        pytest.param(48, 32, 480, 620, marks=pytest.mark.trial),
        pytest.param(300, 3, 900, 930, marks=pytest.mark.trial),
    ],
)
@pytest.mark.counts_pages
@pytest.mark.slow
def test_what_is_made_ahead_of_a_caller_that_stops(tmp_path, options, mib, workers, least, most):
    """The caller holds one result. Ahead of it are 12 MiB or one image for each worker, at most
    512 MiB in all, and at least two images."""
    (tmp_path / "x").write_bytes(shared_rows(8192, 128 * mib))
    assert least <= int(python(AHEAD, tmp_path / "x", workers, least, options)) <= most


@posix_only
@pytest.mark.parametrize("place", [0, 1, 7])
@pytest.mark.parametrize("name", ["fifo", "fifo.gz"])
@pytest.mark.parametrize("given", [list, iter])
def test_many_results_flow_past_a_silent_pipe(tmp_path, given, name, place):
    os.mkfifo(fifo := tmp_path / name)
    sources = [FILE] * 700
    sources.insert(place, fifo)
    results = sgi_fast.iter_images(given(sources), workers=2, ordered=False)
    with ThreadPoolExecutor(1) as pool:
        others = pool.submit(lambda: [result.source for result in islice(results, 700)])
        try:
            assert others.result(100) == [FILE] * 700
        finally:
            fifo.write_bytes(FILE)
    same(next(results).image, IMAGE)


def test_tasks_that_wait_for_room_cannot_block_each_other():
    """Four tasks start with the estimate of 120 MiB each, and then each needs 200 MiB of 512."""
    options = {"in_part": False, "crops": (), "returns_all": False}
    queue = kernels.load(None).Queue(None, None, workers=6, ordered=False, **options)
    queue.add([(None, None, False, 0)] * 5)
    queue.reserve(first := queue.work(), 120 << 20)
    queue.finish(first, 120 << 20)
    queue.collect({0: None}, {})
    tickets = [queue.work() for _ in range(4)]

    def run(ticket):
        queue.reserve(ticket, 200 << 20)
        queue.finish(ticket, 0)

    with ThreadPoolExecutor(4) as pool:
        try:
            list(pool.map(run, tickets, timeout=60))
        finally:
            queue.stop()


def test_any_number_of_workers_is_accepted():
    assert len(sgi_fast.imread_batch([FILE] * 2, workers=10**30)) == 2


@posix_only
def test_the_first_source_of_a_batch_may_be_a_pipe(tmp_path):
    os.mkfifo(fifo := tmp_path / "fifo")
    with ThreadPoolExecutor(1) as pool:
        pool.submit(fifo.write_bytes, FILE)
        same(sgi_fast.imread_batch([fifo, FILE], workers=2), np.stack([IMAGE] * 2))


def test_the_first_result_comes_before_the_second_source_is_taken():
    sources = iter([FILE] * 9)
    next(results := sgi_fast.iter_images(sources, workers=3))
    assert len(list(sources)) == 8
    assert list(results) == []


def test_file_objects_are_not_read_far_ahead():
    data = sgi(np.zeros((1000, 4000), np.uint8), False)
    streams = [Counting(data) for _ in range(30)]
    next(sgi_fast.iter_images(streams, workers=2))
    assert sum(stream.given for stream in streams) < 10 * len(data)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_list_subclass_is_iterated_in_its_own_way(workers):
    class Halves(list):
        def __iter__(self):
            return (FILE[:9] + rest for rest in super().__iter__())

    sources = Halves([FILE[9:]] * 3)
    same(sgi_fast.imread_batch(sources, workers=workers), np.stack([IMAGE] * 3))
    assert [each.source for each in sgi_fast.iter_images(sources, workers=workers)] == [FILE] * 3


@pytest.mark.parametrize("ordered", [True, False])
def test_without_threads_the_caller_does_all_the_work(monkeypatch, ordered):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    options = {"workers": 4, "ordered": ordered}
    assert len(list(sgi_fast.iter_images([FILE] * 50, **options))) == 50
    assert list(sgi_fast.map_images(lambda each: 1, [FILE] * 50, **options)) == [1] * 50


@pytest.mark.parametrize("read", [sgi_fast.iter_images, sgi_fast.imread_batch])
def test_a_single_folder_or_pattern_is_refused_with_advice_that_works(tmp_path, read):
    (tmp_path / "f.1.rgb").write_bytes(FILE)
    for source in (tmp_path, str(tmp_path / "f.%d.rgb")):
        with pytest.raises(TypeError, match=r"sgi_fast\.find\(") as caught:
            read(source)
        advice = str(caught.value).partition("pattern, ")[2].partition(" lists")[0]
        assert len(list(read(eval(advice)))) == 1
