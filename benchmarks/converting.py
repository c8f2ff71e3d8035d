"""Converts a folder to PNG with the command and with a short Pillow script, including start-up.

The workloads are the real textures, and 4,000 small files, on which waiting for the disk weighs
most. The disk's speed varies from minute to minute, so the table also gives the worst round.
"""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from . import peers
from .tables import Row, Table
from .timing import Race, check
from .workloads import Bench, Workload

_SCRIPT = """
import multiprocessing, pathlib, sys
from PIL import Image

def convert(path):
    with Image.open(path) as image:
        image.save(pathlib.Path(sys.argv[2], path.stem + ".png"))

if __name__ == "__main__":
    pathlib.Path(sys.argv[2]).mkdir()
    with multiprocessing.Pool(2) as pool:
        pool.map(convert, sorted(pathlib.Path(sys.argv[1]).iterdir()), int(sys.argv[3]))
"""
_FLAGS = {"--no-sync": ["--no-sync"], "default": [], "--verify": ["--verify"]}
_MOST_ROUNDS = 5


def folders(bench: Bench) -> Iterator[Table]:
    table = Table("convert", "a Pillow script's time on two processes, as a multiple of ours")
    table.rows = [_folder(bench, corpus, chunk_size=1) for corpus in bench.corpora]
    table.rows.append(_folder(bench, bench.sprites, chunk_size=32))
    yield table


def _folder(bench: Bench, workload: Workload, chunk_size: int) -> Row:
    (script := bench.folder / "script.py").write_text(_SCRIPT)
    sources, out = bench.folder / "sources", bench.folder / "converted"
    convert = [sys.executable, "-m", "sgi_fast", "convert", sources, "-o", out, "--workers=2"]
    commands = {name: convert + flags for name, flags in _FLAGS.items()}
    commands["Pillow"] = [sys.executable, script, sources, out, str(chunk_size)]

    sources.mkdir()
    for number, path in enumerate(workload.paths):
        shutil.copyfile(path, sources / f"{number:06}.rgb")
    sizes, read = {}, peers.INSTALLED["Pillow"].read
    for name, command in commands.items():
        _run(command, out)
        for path, image in zip(sorted(out.iterdir()), workload.images, strict=True):
            check(np.array_equal(read(str(path)), image), f"{name}: {path}")
        sizes[name] = sum(path.stat().st_size for path in out.iterdir())
    taken = Race({name: {} for name in commands})
    for number in range(min(bench.rounds, _MOST_ROUNDS)):
        for name, command in commands.items():
            taken.samples[name][number] = _run(command, out)
    shutil.rmtree(sources)
    theirs, ours = taken.samples["Pillow"], taken.samples["default"]
    return {
        "workload": workload.name,
        "Pillow, s": taken.ms("Pillow") / 1000,
        **{name: taken.ratio("Pillow", name) for name in _FLAGS},
        "default, worst round": min(theirs[number] / ours[number] for number in ours),
        "our bytes / Pillow's": sizes["default"] / sizes["Pillow"],
    }


def _run(command: list[str | Path], out: Path) -> float:
    """Times one run into an empty folder, with cached bytecode, and returns the seconds."""
    shutil.rmtree(out, ignore_errors=True)
    if hasattr(os, "sync"):
        os.sync()  # A run that syncs must not wait for the files of an earlier run that did not.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, env=environment)
    return time.perf_counter() - start
