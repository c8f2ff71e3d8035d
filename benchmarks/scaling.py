"""Memory and time at the extremes: conversions, threads in one image, huge images, start-up."""

import hashlib
import os
import subprocess
import sys
import threading
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import sgi_fast
from sgi_fast import kernels

from . import pictures
from .tables import Row, Table
from .timing import Job, check, race
from .workloads import Bench, stored


def _with_alpha(image: np.ndarray) -> np.ndarray:
    return np.dstack((image, np.full(image.shape[:2], 255, np.uint8)))


# A workload, the options, and the same conversion in numpy.
_CONVERSIONS = (
    ("flat RGBA artwork", {"mode": "RGB"}, lambda image: image[:, :, :3].copy()),
    ("grey", {"mode": "RGB"}, lambda image: np.dstack((image,) * 3)),
    ("grainy photograph", {"mode": "RGBA"}, _with_alpha),
    ("16-bit RLE", {"dtype": "uint8"}, lambda image: (image >> 8).astype(np.uint8)),
    ("grainy photograph", {"dtype": "float32"}, lambda image: image.astype(np.float32) / 255),
    ("16-bit RLE", {"dtype": "float32"}, lambda image: image.astype(np.float32) / 65535),
)


def peak_mib(job: Job) -> float:
    tracemalloc.start()
    result = job()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    # tracemalloc does not see a kernel's scratch memory, which stays in the pool with the result.
    scratch = getattr(kernels.load(None), "spare_bytes", int)()
    del result
    return (peak + scratch) / 2**20


def conversions(bench: Bench) -> Iterator[Table]:
    table = Table("conversions", "converting in the same pass, against decoding and then numpy")
    by_name = {workload.name: workload for workload in bench.generated}
    for name, options, convert in _CONVERSIONS:
        [path], [image] = by_name[name].paths, by_name[name].images
        fused = partial(sgi_fast.imread, path, **options)
        check(np.array_equal(fused(), convert(image)), f"{options} on {name}")
        jobs = {"one pass": fused, "numpy": lambda p=path, c=convert: c(sgi_fast.imread(p))}
        taken = race(jobs, bench.rounds)
        [(option, value)] = options.items()
        table.rows.append(
            {
                "workload": f"{name}, {option}={value}",
                **taken.against("one pass"),
                "MiB beside the result": peak_mib(fused) - fused().nbytes / 2**20,
            }
        )
    yield table


def _gain(name: str, one: Job, two: Job, rounds: int) -> Row:
    """Hashing holds no lock, so its gain in the same rounds shows what the host gave."""
    work = partial(hashlib.sha256, bytes(2 << 20))

    def together() -> None:
        helper = threading.Thread(target=work)
        helper.start()
        work()
        helper.join()

    jobs = {"one": one, "two": two, "in turn": lambda: (work(), work()), "together": together}
    taken = race(jobs, rounds)
    return {
        "workload": name,
        "one, ms": taken.ms("one"),
        "gain": taken.ratio("one", "two"),
        "hashing's gain": taken.ratio("in turn", "together"),
    }


def threads(bench: Bench) -> Iterator[Table]:
    table = Table("threads", "two threads inside one image, against one")
    size = [2 * side for side in bench.size]
    for name, image in {
        "4K photograph": pictures.photograph(*size),
        "4K enlargement": pictures.enlargement(*size),
        "64x64 texture": pictures.texture(64),
    }.items():
        [path] = stored(bench.folder, name, image).paths
        check(np.array_equal(sgi_fast.imread(path, threads=2), image), name)
        check(sgi_fast.encode(image, threads=2) == Path(path).read_bytes(), name)
        for way, job in (
            ("decode", partial(sgi_fast.imread, path)),
            ("encode", partial(sgi_fast.encode, image)),
        ):
            one, two = partial(job, threads=1), partial(job, threads=2)
            table.rows.append(_gain(f"{name}, {way}", one, two, bench.rounds))
    yield table


def large_images(bench: Bench) -> Iterator[Table]:
    table = Table("scaling", "time and memory as a grainy RGB photograph grows")
    tile = pictures.photograph(1000 // bench.shrink, 2000 // bench.shrink)
    for down, across in (1, 1), (5, 2), (10, 10):
        image = pictures.tiled(tile, down, across)
        [path] = stored(bench.folder, "large", image).paths
        read, write = partial(sgi_fast.imread, path), partial(sgi_fast.encode, image)
        check(np.array_equal(read(), image), "the large photograph")
        taken = race({"decode": read, "encode": write}, min(bench.rounds, 5))
        megapixels = image.size / 3e6
        table.rows.append(
            {
                "megapixels": megapixels,
                "decode, ms a megapixel": taken.ms("decode") / megapixels,
                "encode, ms a megapixel": taken.ms("encode") / megapixels,
                "image, MiB": image.nbytes / 2**20,
                "more to read, MiB": peak_mib(read) - image.nbytes / 2**20,
                "more to write to a path, MiB": peak_mib(partial(sgi_fast.imwrite, path, image)),
                "more to encode, MiB": peak_mib(write) - os.path.getsize(path) / 2**20,
            }
        )
    yield table


def importing(bench: Bench) -> Iterator[Table]:
    table = Table("import", "start-up in a new process, with cached bytecode")
    script = (
        "import sys, time; times = [time.perf_counter()]\n"
        "import numpy; times.append(time.perf_counter())\n"
        "import sgi_fast; times.append(time.perf_counter())\n"
        "sgi_fast.imread(sys.argv[1]); print(*times, time.perf_counter())"
    )
    cached = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, "-c", script, bench.generated[-1].paths[0]]
    runs = [subprocess.check_output(command, env=cached).split() for _ in range(bench.rounds + 1)]
    medians = np.median(np.diff(np.array(runs[1:], float)), axis=0)
    steps = "import numpy", "then import sgi_fast", "then the first imread"
    table.rows = [{"step": step, "ms": 1000 * s} for step, s in zip(steps, medians, strict=True)]
    yield table
