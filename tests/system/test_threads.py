"""What threads share. These prove the most on a free-threaded Python."""

import sys
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import unix_compress
from children import python
from handmade import noise, picture, same, sgi

import sgi_fast
from sgi_fast import kernels, threads


def together(work, count=8):
    start = threading.Barrier(count)

    def begin(number):
        start.wait()
        return work(number)

    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(begin, range(count)))


def test_no_module_brings_the_gil_back():
    script = (
        "import sys, sgi_fast; sgi_fast.backends(); print(getattr(sys, '_is_gil_enabled', bool)())"
    )
    has_gil = sys.version_info >= (3, 13) and not sysconfig.get_config_var("Py_GIL_DISABLED")
    assert python(script) == str(has_gil)


@pytest.mark.kernels
def test_a_draft_counts_the_views_of_many_threads(backend):
    draft = kernels.load(None).Draft(8)

    def paint(number):
        for _ in range(20_000):
            with draft.view() as view:
                view[number] = number

    together(paint)
    assert draft.finish() == bytes(range(8))


def test_threads_that_first_use_the_package_together():
    script = """
        import threading, sgi_fast, numpy
        start, image, results = threading.Barrier(8), numpy.ones((9, 9), "u1"), []
        def work():
            start.wait()
            results.append(sgi_fast.imread_batch([sgi_fast.encode(image)] * 9).sum())
        threads = [threading.Thread(target=work) for _ in range(8)]
        [thread.start() for thread in threads], [thread.join() for thread in threads]
        print(*results)
    """
    assert python(script) == " ".join(["729"] * 8)


def test_threads_that_share_sources_settings_and_images(tmp_path):
    large, small = noise(1500, 1500), picture(30, 60)
    (tmp_path / "small.Z").write_bytes(unix_compress.compress(sgi(small)))
    sgi_fast.imwrite(tmp_path / "large", large)
    sources, encoded = [tmp_path / "small.Z", sgi(small)] * 40, (tmp_path / "large").read_bytes()

    def work(number):
        for _ in range(3):
            same(
                sgi_fast.imread_batch(sources, workers=3, channels=[1]),
                np.stack([small[..., 1]] * 80),
            )
            same(sgi_fast.imread(tmp_path / "large", threads=2), large)
            assert sgi_fast.encode(large, threads=2) == encoded

    together(work, 4)


def test_threads_can_share_an_image_while_python_exits():
    script = """
        import atexit, numpy, sgi_fast
        data = sgi_fast.encode(numpy.ones((2000, 2000), "u1"))
        atexit.register(lambda: print(sgi_fast.decode(data, threads=3).sum()))
        atexit.register(lambda: print(sgi_fast.imread_batch([data] * 3, workers=3).sum()))
    """
    assert python(script).split() == ["12000000", "4000000"]


def test_an_error_on_another_thread_reaches_the_caller():
    def task(number):
        if threading.current_thread() is caller:
            assert has_failed.wait(60)
        else:
            has_failed.set()
            raise KeyError

    caller, has_failed = threading.current_thread(), threading.Event()
    with pytest.raises(KeyError):
        threads.run(task, range(2), 2)
