"""Seeded calls that every release takes. Prints what each gives, as JSON.

The arguments are a folder for its files, and the number of calls.
"""

import bz2
import enum
import gzip
import hashlib
import io
import json
import random
import sys
import tarfile
import tempfile
import warnings
import zipfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import unix_compress
from handmade import Counting, Trickle, noise, picture, scmi, sgi, tar_of

import sgi_fast

RGB, DEEP = picture(6, 20), picture(6, 20, 4, np.uint16)
FILES = {
    "rle": sgi(RGB),
    "verbatim": sgi(RGB, False),
    "deep": sgi(DEEP >> 6, pixmax=1023, shuffle=True),
    "little": sgi(DEEP, order="<", end=()),
    "film": sgi(RGB) + sgi(~RGB),
    "clear": sgi(picture(6, 20, 4) * np.uint8([1, 1, 1, 0])),
    "dithered": sgi(RGB[:, :, 0], colormap=1),
    "screen": sgi(DEEP[:, :, 0] >> 8, colormap=2),
    "scmi": scmi(RGB[:, :, 0], noise(200, 3)),
    "short": sgi(RGB, replace={3: [2, 9, 0]}),
    "cut": sgi(RGB)[:-30],
    "junk": b"not an image",
    "gzip": gzip.compress(sgi(RGB), mtime=0),
    "bzip2": bz2.compress(sgi(DEEP)),
    "compress": unix_compress.compress(sgi(RGB)),
    "large": sgi(np.tile(noise(5, 2000, 4), (60, 1, 1)), False),
}
OPTIONS = {
    "layout": ["chw"],
    "origin": ["bottom"],
    "rows": [slice(1, 4), slice(None, None, -2), slice(0)],
    "columns": [slice(2, 9), slice(None, None, -1)],
    "channels": [[0], [2, 0], [-1]],
    "mode": ["L", "LA", "RGB", "RGBA"],
    "dtype": ["uint8", "uint16", "float32"],
    "raw": [True],
    "palette": [noise(99, 3)],
    "levels": ["header", "auto"],
    "alpha": ["auto"],
    "errors": ["strict", "salvage"],
    "max_bytes": [200, 600_000, None],
    "threads": [2, None],
}
SOURCES = ["str", "Path", "enum", "bytes", "bytearray", "BytesIO", "file", "temporary"]
SOURCES += ["seekable", "bare", "gzip.open", "zip", "tar"]
FUNCTIONS = ["imread", "imread", "read_header", "iter_images", "generator", "growing", "batch"]


def source_of(kind, name, files):
    data, path = FILES[name], Path(sys.argv[1], name)
    if kind == "temporary":
        files.enter_context(file := tempfile.NamedTemporaryFile()).write(data)  # noqa: SIM115
        file.seek(0)
        return file
    if kind == "zip":
        files.enter_context(archive := zipfile.ZipFile(io.BytesIO(), "w")).writestr(name, data)
        return files.enter_context(archive.open(name))
    return {
        "str": lambda: str(path),
        "Path": lambda: path,
        "enum": lambda: enum.Enum("Names", {"ONE": str(path)}, type=str).ONE,
        "bytes": lambda: data,
        "bytearray": lambda: bytearray(data),
        "BytesIO": lambda: io.BytesIO(data),
        "file": lambda: files.enter_context(path.open("rb")),
        "seekable": lambda: Counting(data),
        "bare": lambda: Trickle(data, 1 << 16),
        "gzip.open": lambda: gzip.GzipFile(fileobj=io.BytesIO(gzip.compress(data, 1))),
        "tar": lambda: tarfile.TarFile(fileobj=io.BytesIO(tar_of([data]))).extractfile("0.rgb"),
    }[kind]()


def called(function, make, workers, options):
    if function == "imread":
        return [sgi_fast.imread(make(), **options)]
    if function == "read_header":
        return [repr(sgi_fast.read_header(make()).shape)]
    if function == "batch":
        return [sgi_fast.imread_batch([make(), make(), make()], workers=workers, **options)]
    sources = (make() for _ in range(3)) if function == "generator" else [make(), make()]
    results = []
    for result in sgi_fast.iter_images(sources, workers=workers, on_error="yield", **options):
        if result.error:
            raise result.error
        results.append(result.image)
        if function == "growing" and workers == 1 and len(sources) < 4:
            sources.append(make())
    return results


def described(value):
    if isinstance(value, str):
        return value
    return f"{value.shape} {value.dtype} {hashlib.sha256(value.tobytes()).hexdigest()[:16]}"


def one_call(rng):
    case = {
        "function": rng.choice(FUNCTIONS),
        "source": rng.choice(SOURCES),
        "file": rng.choice(list(FILES)),
        "workers": rng.choice([1, 1, 3, None]),
    }
    options = {
        name: rng.choice(OPTIONS[name]) for name in rng.sample(list(OPTIONS), rng.randrange(4))
    }
    if case["file"] == "large":
        options |= {"max_bytes": 600_000, "channels": [0]}
    with ExitStack() as files, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            results = called(
                case["function"],
                lambda: source_of(case["source"], case["file"], files),
                case["workers"],
                options,
            )
            warns = any(each.category is sgi_fast.SgiWarning for each in caught)
            outcome = {"results": list(map(described, results)), "warns": warns}
        except Exception as error:
            outcome = {"error": type(error).__name__}
    shown = {name: "array" if name == "palette" else repr(value) for name, value in options.items()}
    return {**case, "options": shown, "outcome": outcome}


for name, data in FILES.items():
    Path(sys.argv[1], name).write_bytes(data)
calls = [one_call(random.Random(seed)) for seed in range(int(sys.argv[2]))]
print(json.dumps({"package": sgi_fast.__file__, "calls": calls}))
