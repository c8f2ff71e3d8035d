"""Runs batches with errors, early exits, forks and interrupts, for a given time. Needs glibc.

Descriptors and threads must return to where they began, and so must memory, within a margin.
"""

import argparse
import collections
import ctypes
import faulthandler
import gc
import gzip
import io
import itertools
import os
import random
import signal
import sys
import tempfile
import time
import warnings
import zipfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import unix_compress
from handmade import four_files, noise, picture, scmi, sgi

import sgi_fast

MEMORY_MARGIN = 1 << 20
OBJECT_BYTES = 64
WARM_UP_ROUNDS = 150
OPTIONS = [{}, {"rows": slice(2, 9)}, {"mode": "L"}, {"max_bytes": 9999}, {"errors": "salvage"}]


class HeapUse(ctypes.Structure):
    _fields_ = [(name, ctypes.c_size_t) for name in "a b c d mapped e f in_use g h".split()]  # noqa: SIM905


def make_sources(folder):
    small, large = sgi(picture(20, 40)), sgi(noise(900, 900, 3), False)
    files = [small] * 6 + [large, small[:-9], b"junk", gzip.compress(small), large[:-99999]]
    files += [unix_compress.compress(small), scmi(noise(9, 9), noise(99, 3))]
    with zipfile.ZipFile(folder / "all.zip", "w") as archive:
        for number, data in enumerate(files):
            (folder / f"{number}.rgb").write_bytes(data)
            archive.writestr(f"{number}.rgb", data, number % 2 * zipfile.ZIP_DEFLATED)
    four_files(folder / "four", picture(9, 9))
    return [*sgi_fast.find([folder, folder / "all.zip"]), small, folder / "absent", folder]


def batch(sources, rng):
    """Ends in one of several ways: at the end, at an error, closed, or dropped in a cycle."""
    chosen = rng.choices(sources, k=rng.randrange(1, 70))
    chosen = [
        io.BytesIO(each) if type(each) is bytes and rng.random() < 0.5 else each for each in chosen
    ]
    given = chosen if rng.random() < 0.5 else iter(chosen)
    options = {"workers": rng.choice([1, 2, 5]), **rng.choice(OPTIONS)}
    ending = rng.choice(["end", "error", "close", "cycle", "array", "one by one"])
    with suppress(sgi_fast.SgiError, OSError):
        if ending == "array":
            sgi_fast.imread_batch(given, **options)
            return
        if ending == "one by one":
            options.pop("workers")
            collections.deque((sgi_fast.imread(source, **options) for source in given), 2)
            return
        on_error = "raise" if ending == "error" else "yield"
        read = rng.choice([sgi_fast.iter_images, partial(sgi_fast.map_images, lambda each: each)])
        results = read(given, ordered=rng.random() < 0.5, on_error=on_error, **options)
        count = len(list(itertools.islice(results, 3 if ending in ("close", "cycle") else None)))
        assert ending != "end" or count == len(chosen)
        if ending == "cycle":
            cycle = [results]
            cycle.append(cycle)


class Alarm:
    """Interrupts once. A signal that went to another thread can come after its batch has ended."""

    is_armed = False

    def __call__(self, number, frame):
        if self.is_armed:
            self.is_armed = False
            raise KeyboardInterrupt


def interrupted(sources, rng):
    alarm = signal.getsignal(signal.SIGALRM)
    try:
        alarm.is_armed = True
        signal.setitimer(signal.ITIMER_REAL, rng.uniform(0.00001, 0.004))
        batch(sources, rng)
        alarm.is_armed = False
    except KeyboardInterrupt:
        pass
    signal.setitimer(signal.ITIMER_REAL, 0)


def forked(sources, rng):
    running = sgi_fast.iter_images(sources * 9, workers=3, on_error="yield")
    inherited = [next(running)]
    if not (child := os.fork()):
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(120)
        status = 1
        try:
            running.close()
            inherited.clear()
            batch(sources, rng)
            status = 0
        finally:
            os._exit(status)
    running.close()
    assert os.waitpid(child, 0)[1] == 0


def in_use():
    gc.collect()
    deadline = time.monotonic() + 60
    while len(os.listdir("/proc/self/task")) > 1 and time.monotonic() < deadline:
        time.sleep(0.01)
        gc.collect()
    gc.collect()
    # What is resident also has the free blocks that glibc keeps, so it is asked what is in use.
    (mallinfo := ctypes.CDLL(None).mallinfo2).restype = HeapUse
    memory = mallinfo().mapped + mallinfo().in_use + OBJECT_BYTES * sys.getallocatedblocks()
    return memory, len(os.listdir("/proc/self/fd")), len(os.listdir("/proc/self/task"))


def soak(seconds, folder):
    sources, rng, done = make_sources(folder), random.Random(0), collections.Counter()
    for _ in range(WARM_UP_ROUNDS):  # so that every module is loaded
        batch(sources, rng)
    memory, descriptors, threads = in_use()
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        for action in rng.choices([batch, interrupted, forked], [10, 10, 1], k=100):
            action(sources, rng)
            done[action.__name__] += 1
        memory_now, descriptors_now, threads_now = in_use()
        assert descriptors_now == descriptors, list(
            map(os.path.realpath, Path("/proc/self/fd").iterdir())
        )
        assert threads_now == threads, faulthandler.dump_traceback()
        assert memory_now - memory < MEMORY_MARGIN, memory_now - memory
    print(f"{dict(done)}: memory grew by {(memory_now - memory) / 2**20:.1f} MiB")


if __name__ == "__main__":
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":  # whose threads come and go with a fork
        os.execve(sys.executable, sys.orig_argv, os.environ | {"OPENBLAS_NUM_THREADS": "1"})
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=3600)
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGALRM, Alarm())
    sys.unraisablehook = lambda event: (
        event.exc_type is KeyboardInterrupt or sys.__unraisablehook__(event)
    )
    with tempfile.TemporaryDirectory() as scratch:
        soak(parser.parse_args().seconds, Path(scratch))
