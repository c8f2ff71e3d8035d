"""What threads share. These prove the most on a free-threaded Python."""

import sys
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import unix_compress
from children import linux_only, python
from handmade import noise, picture, same, sgi

import sgi_fast
from sgi_fast import kernels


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


@linux_only
def test_ctrl_c_never_leaves_a_lock_held():
    """With a threading.Lock, Python 3.14 does so every second time."""
    script = """
        import signal
        from concurrent.futures import ThreadPoolExecutor
        from sgi_fast.system.locks import Lock
        def spin(lock):
            signal.setitimer(signal.ITIMER_REAL, 0.0001)
            while True:
                with lock:
                    pass
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        locks = [Lock() for _ in range(999)]
        for lock in locks:
            try:
                spin(lock)
            except KeyboardInterrupt:
                pass
        with ThreadPoolExecutor(1) as other:
            print(sum(other.map(lambda lock: lock.acquire(blocking=False), locks)))
    """
    assert python(script) == "999"
