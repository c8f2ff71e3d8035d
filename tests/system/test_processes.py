"""Importing, forking, interrupting, and running for long."""

import multiprocessing
import os
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import pytest
from children import linux_only, posix_only, python, python_command, stack_iterated
from handmade import CASES, picture, same, sgi

import sgi_fast


def test_importing_loads_no_host():
    loaded = python("import sys; from sgi_fast import *; print(*sys.modules)").split()
    assert "sgi_fast.reading" in loaded
    assert not {"PIL", "imageio", "dask", "fsspec", "tqdm"} & set(loaded)


def test_the_first_calls_import_nothing(tmp_path):
    """A child that is forked while another thread imports a module can hang on that import."""
    script = """
        import sys, sgi_fast
        before = set(sys.modules)
        image = sgi_fast.imread(path := sys.argv[1])
        sgi_fast.imwrite("x.rgb", image), sgi_fast.inspect(path), sgi_fast.find(".")
        sgi_fast.imread_batch([path] * 9, workers=2), list(sgi_fast.iter_images([path] * 9))
        print(sum(name.startswith("sgi_fast") for name in before), *set(sys.modules) - before)
    """
    count, *imported = python(script, CASES / "maxval.rgb", cwd=tmp_path).split()
    assert (int(count) <= 45, imported) == (True, [])


@posix_only
def test_a_shortage_of_descriptors_does_not_choose_the_back_end(backend, monkeypatch):
    monkeypatch.delenv("SGI_FAST_BACKEND")
    script = """
        import contextlib, resource, sys, sgi_fast
        limits = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (3, limits[1]))
        with contextlib.suppress(OSError):
            sgi_fast.imread(sys.argv[1])
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
        print(sgi_fast.kernels.load(None).__name__)
    """
    assert python(script, CASES / "maxval.rgb").endswith(backend)


@linux_only
@pytest.mark.parametrize("read", [sgi_fast.imread, lambda path: sgi_fast.imread_batch([path])[0]])
def test_a_file_under_a_lease_is_read_once_that_is_broken(tmp_path, read):
    holder = """
        import fcntl, os, signal, sys
        number = os.open(sys.argv[1], os.O_RDWR)
        signal.signal(signal.SIGIO, lambda *_: fcntl.fcntl(number, fcntl.F_SETLEASE, fcntl.F_UNLCK))
        fcntl.fcntl(number, fcntl.F_SETLEASE, fcntl.F_WRLCK)
        print("held", flush=True)
        sys.stdin.read()
    """
    (path := tmp_path / "x").write_bytes(sgi(picture(2, 2)))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(python_command(holder, path), **pipes) as process:
        assert process.stdout.readline() == b"held\n"
        same(read(path), picture(2, 2))


def test_without_the_extension_it_says_why_once_and_everything_works(tmp_path):
    built = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(sgi_fast.__path__[0], tmp_path / "sgi_fast", ignore=built)
    script = """
        import sys, warnings, sgi_fast
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            image = sgi_fast.imread(path := sys.argv[1])
            sources, rows = [path, b"", sgi_fast.encode(image)], [slice(1), None, slice(-1, None)]
            batch = sgi_fast.imread_batch(sources, rows=rows, on_error=lambda *_: None, workers=2)
            assert (batch[:, 0] == [image[0], 0 * image[0], image[-1]]).all()
            assert list(sgi_fast.map_images(lambda each: 1, [path] * 2, workers=2)) == [1, 1]
        print(sgi_fast.backends(), [str(warning.message) for warning in caught])
    """
    settings = {"PYTHONPATH": "", "SGI_FAST_BACKEND": ""}
    printed = python(script, CASES / "maxval.rgb", cwd=tmp_path, env=os.environ | settings)
    assert printed.startswith("('python',)")
    assert printed.count("pure-Python") == printed.count(tmp_path.name) == 1


@pytest.mark.kernels
def test_the_environment_sets_the_default_back_end(backend):
    module = python("from sgi_fast import kernels; print(kernels.load(None).__name__)")
    assert module.endswith("reference" if backend == "python" else backend)


@linux_only
def test_no_workers_means_the_cores_that_this_process_may_use():
    script = """
        import os
        from sgi_fast.threads import usable_cores
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        print(usable_cores())
    """
    assert python(script) == "1"


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.slow
def test_batches_in_child_processes(method):
    images = [picture(800, 1000, seed=n) for n in range(3)]
    files = [sgi_fast.encode(image) for image in images]
    running = sgi_fast.iter_images(files * 50, workers=2, threads=2)
    next(running)  # its threads are at work as the child starts
    with multiprocessing.get_context(method).Pool(1) as pool:
        options = {"workers": 2, "threads": 2}
        same(pool.apply_async(sgi_fast.imread_batch, [files], options).get(120), np.stack(images))
        same(pool.apply_async(stack_iterated, [files]).get(120), np.stack(images))
    running.close()


@posix_only
@pytest.mark.parametrize(
    "call",
    [
        "for _ in sgi_fast.iter_images(map(Slow, itertools.count()), workers=2): pass",
        "sgi_fast.imread_batch(map(Slow, range(10**5)), workers=2)",
    ],
)
@pytest.mark.slow
def test_ctrl_c_stops_the_workers(call):
    script = f"""
        import io, itertools, os, signal, sys, time, sgi_fast
        signal.signal(signal.SIGINT, signal.default_int_handler)
        data = open(sys.argv[1], "rb").read()
        class Slow:
            def __init__(self, number):
                self.number, self.file = number, io.BytesIO(data)
            def read(self, size):
                if self.number == 5 and not self.file.tell():
                    os.kill(os.getpid(), signal.SIGINT)
                time.sleep(0.02)
                return self.file.read(size)
        {call}
    """
    done = subprocess.run(
        python_command(script, CASES / "maxval.rgb"), capture_output=True, timeout=120
    )
    assert done.returncode == -signal.SIGINT


MEASURE = """
    import collections, gc, itertools, os, sys, warnings, sgi_fast
    def used():
        gc.collect()
        return int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGESIZE")
"""


@linux_only
def test_iterating_takes_the_same_memory_at_1000_and_10000_files(tmp_path):
    (tmp_path / "x.rgb").write_bytes(sgi(picture(128, 128)))
    script = """
    results = sgi_fast.iter_images(itertools.repeat(sys.argv[1]), workers=2)
    for count in (1000, 9000):
        collections.deque(itertools.islice(results, count), 0)
        print(used())
    """
    early, late = map(int, python(MEASURE + script, tmp_path / "x.rgb").split())
    assert late - early < 8 << 20  # the 9,000 images would take 440 MB


@linux_only
@pytest.mark.trial
def test_100000_calls_leak_nothing():
    script = """
    warnings.simplefilter("ignore")
    paths = [entry.path for entry in os.scandir(sys.argv[1])] + ["absent", sys.argv[1]]
    def rewrite(path):
        sgi_fast.encode(sgi_fast.imread(path, errors="salvage", rows=slice(1)), compression="best")
    functions = sgi_fast.imread, sgi_fast.read_header, rewrite
    calls = itertools.cycle(itertools.product(functions, paths))
    for count in (5000, 100_000):
        failed = 0
        for function, path in itertools.islice(calls, count):
            try:
                function(path)
            except (sgi_fast.SgiError, OSError):
                failed += 1
        assert count // 20 < failed < count // 2
        print(used(), len(os.listdir("/proc/self/fd")))
    """
    memory, files, memory_after, files_after = map(int, python(MEASURE + script, CASES).split())
    assert files_after == files
    assert memory_after - memory < 1 << 20


@posix_only
@pytest.mark.parametrize("workers", [1, 2])
def test_an_iterator_carried_across_a_fork_works_or_says_why_not(workers):
    script = f"""
        import os, signal, sys, sgi_fast
        unstarted = sgi_fast.iter_images([sys.argv[1]] * 900, workers={workers})
        started = sgi_fast.iter_images([sys.argv[1]] * 900, workers={workers})
        next(started)
        if os.fork():
            sys.exit(os.wait()[1])
        signal.alarm(60)
        print(len(list(unstarted)))
        try:
            print(len(list(started)))
        except RuntimeError as error:
            print(error)
    """
    unstarted, started = python(script, CASES / "maxval.rgb").splitlines()
    assert unstarted == "900"
    assert started == "899" if workers == 1 else "before a fork" in started


@posix_only
@pytest.mark.parametrize("place", [0, 1, 20])
def test_a_ready_result_does_not_wait_for_a_silent_pipe(tmp_path, place):
    os.mkfifo(fifo := tmp_path / "fifo")
    paths = [CASES / "maxval.rgb"] * 20
    paths.insert(place, fifo)
    results = sgi_fast.iter_images(paths, workers=2, ordered=False)
    with ThreadPoolExecutor(1) as pool:
        others = pool.submit(lambda: [result.source for result in islice(results, 20)])
        try:
            assert fifo not in others.result(60)
        finally:
            fifo.write_bytes(sgi(picture(2, 2)))
    same(next(results).image, picture(2, 2))


@linux_only
def test_a_dropped_iterator_closes_the_files_that_it_opened_ahead(tmp_path):
    (tmp_path / "x").write_bytes(sgi(picture(2, 2)) + bytes(1 << 20))
    script = """
        import os, sys, threading, sgi_fast
        before = os.listdir("/proc/self/fd")
        for workers in (1, 3):
            for options in ({}, {"rows": slice(1)}):
                next(sgi_fast.iter_images([sys.argv[1]] * 99, workers=workers, **options))
        for thread in threading.enumerate()[1:]:
            thread.join()
        print(len(os.listdir("/proc/self/fd")) - len(before))
    """
    assert python(script, tmp_path / "x") == "0"


def test_ctrl_c_at_any_step_of_closing_an_iterator_leaves_no_thread():
    script = """
        import itertools, sys, threading, time, numpy as np, sgi_fast
        data = sgi_fast.encode(np.zeros((8, 8), np.uint8))
        for step in range(8):
            returns = itertools.count()
            def interrupt(frame, event, argument):
                if event == "c_return" and next(returns) == step:
                    raise KeyboardInterrupt
            results = sgi_fast.iter_images([data] * 60, workers=2)
            next(results)
            try:
                sys.setprofile(interrupt)
                results.close()
                sys.setprofile(None)
            except KeyboardInterrupt:
                pass
        for _ in range(300):
            time.sleep(0.1)
            if (count := threading.active_count()) == 1:
                break
        print(count)
    """
    assert python(script) == "1"
