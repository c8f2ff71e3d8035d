"""Memory and time at the extremes: conversions, threads in one image, huge images, start-up."""

import hashlib
import os
import subprocess
import sys
import threading
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import sgi_fast
from sgi_fast import kernels

from . import pictures
from .jobs import Loop, digest
from .tables import Table
from .workloads import Bench, Workload, stored


def _with_alpha(image: np.ndarray) -> np.ndarray:
    return np.dstack((image, np.full(image.shape[:2], 255, np.uint8)))


# A workload, an option with its value, and the same conversion in numpy.
_CONVERSIONS = (
    ("flat RGBA artwork", "mode", "RGB", lambda image: image[:, :, :3].copy()),
    ("grey", "mode", "RGB", lambda image: np.dstack((image,) * 3)),
    ("grainy photograph", "mode", "RGBA", _with_alpha),
    ("16-bit RLE", "dtype", "uint8", lambda image: (image >> 8).astype(np.uint8)),
    ("grainy photograph", "dtype", "float32", lambda image: image.astype(np.float32) / 255),
    ("16-bit RLE", "dtype", "float32", lambda image: image.astype(np.float32) / 65535),
)
_START_UP = """
import sys, time; times = [time.perf_counter()]
import numpy; times.append(time.perf_counter())
import sgi_fast; times.append(time.perf_counter())
sgi_fast.imread(sys.argv[1]); print(*times, time.perf_counter())
"""


def run_python(arguments: list[str | Path], package: Path | None = None) -> bytes:
    """Runs Python with cached bytecode, and by default on the sgi_fast that this process has."""
    folder = str(package or Path(sgi_fast.__file__).parents[1])
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPATH": folder}
    command = [sys.executable, "-P", *arguments]  # -P keeps the working folder off the path.
    return subprocess.run(command, check=True, capture_output=True, env=environment).stdout


def peak_mib(job: Callable[[], object]) -> float:
    tracemalloc.start()
    result = job()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    # tracemalloc does not see a kernel's scratch memory, which stays in the pool with the result.
    scratch = getattr(kernels.load(None), "spare_bytes", int)()
    del result
    return (peak + scratch) / 2**20


def _then_numpy(number: int, path: str) -> np.ndarray:
    return _CONVERSIONS[number][-1](sgi_fast.imread(path))


def conversions(bench: Bench) -> Iterator[Table]:
    table = Table("conversions", "converting in the same pass, against decoding and then numpy")
    by_name = {workload.name: workload for workload in bench.generated}
    for number, (name, option, value, convert) in enumerate(_CONVERSIONS):
        [path], [image] = by_name[name].paths, by_name[name].images
        fused, expected = partial(sgi_fast.imread, **{option: value}), convert(image)
        readers = {"ours": fused, "numpy": partial(_then_numpy, number)}
        jobs = {way: Loop(read, [path], [digest(expected)]) for way, read in readers.items()}
        workload = f"{name}, {option}={value}"
        times = bench.race(table, workload, jobs).against("ours")
        more = peak_mib(partial(fused, path)) - expected.nbytes / 2**20
        table.rows.append({"workload": workload, **times, "MiB beside the result": more})
    yield table


def _hash_together(data: bytes) -> None:
    helper = threading.Thread(target=hashlib.sha256, args=[data])
    helper.start()
    _hash(data)
    helper.join()


def _hash(data: bytes) -> None:
    hashlib.sha256(data)


def _codec(workload: Workload, **options: int) -> dict[str, Loop]:
    read, write = partial(sgi_fast.imread, **options), partial(sgi_fast.encode, **options)
    return {
        "decode": Loop(read, workload.paths, workload.digests),
        "encode": Loop(write, workload.images, workload.digests, sgi_fast.decode),
    }


def threads(bench: Bench) -> Iterator[Table]:
    """Hashing holds no lock, so its gain in the same rounds shows what the host gave."""
    table = Table("threads", "how many times as fast two threads are as one, inside one image")
    size, data = [2 * side for side in bench.size], bytes(2 << 20)
    for name, image in {
        "4K photograph": pictures.photograph(*size),
        "4K enlargement": pictures.enlargement(*size),
        "64x64 texture": pictures.texture(64),
    }.items():
        workload = stored(bench.folder, name, image)
        jobs = {"hash on 1": Loop(_hash, [data] * 2), "hash on 2": Loop(_hash_together, [data])}
        for count in 1, 2:
            jobs |= {
                f"{way} on {count}": job for way, job in _codec(workload, threads=count).items()
            }
        taken = bench.race(table, name, jobs, ["decode on 2", "encode on 2"])
        gains = {
            way: taken.ratio(f"{way} on 1", f"{way} on 2") for way in ("decode", "encode", "hash")
        }
        table.rows.append({"workload": name, **gains})
    yield table


def large_images(bench: Bench) -> Iterator[Table]:
    table = Table("scaling", "time and memory as a grainy RGB photograph grows")
    tile = pictures.photograph(1000 // bench.shrink, 2000 // bench.shrink)
    for down, across in (1, 1), (5, 2), (10, 5):
        workload = stored(bench.folder, "large", image := pictures.tiled(tile, down, across))
        [path], megapixels, jobs = workload.paths, image.size / 3e6, _codec(workload)
        taken = bench.race(table, f"{megapixels:.0f} megapixels", jobs, jobs, most=5)
        read, write = partial(sgi_fast.imread, path), partial(sgi_fast.encode, image)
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
    table = Table("import", "start-up in a new process, with cached bytecode, in milliseconds")
    arguments = ["-c", _START_UP, bench.generated[-1].paths[0]]
    versions = {"present": None} | ({"earlier": bench.earlier} if bench.earlier else {})
    runs = [
        [run_python(arguments, package).split() for package in versions.values()]
        for _ in range(bench.rounds + 1)
    ]
    medians = 1000 * np.median(np.diff(np.array(runs[1:], float)), axis=0)
    steps = "import numpy", "then import sgi_fast", "then the first imread"
    for version, times in zip(versions, medians.tolist(), strict=True):
        table.rows.append({"version": version, **dict(zip(steps, times, strict=True))})
    yield table
