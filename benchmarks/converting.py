"""A folder to PNG: the command against a short Pillow script, start-up included."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np

from . import peers
from .tables import Table
from .timing import check
from .workloads import Workload

_PILLOW = "Pillow on two processes"
_SCRIPT = """
import multiprocessing, pathlib, sys
from PIL import Image

def convert(path):
    with Image.open(path) as image:
        image.save(pathlib.Path(sys.argv[2], path.stem + ".png"))

if __name__ == "__main__":
    pathlib.Path(sys.argv[2]).mkdir()
    with multiprocessing.Pool(2) as pool:
        pool.map(convert, sorted(pathlib.Path(sys.argv[1]).iterdir()), chunksize=1)
"""
_FLAGS = "", "--no-sync", "--verify", "--effort 4", "--to tiff"


def folders(corpora: list[Workload], rounds: int, folder: Path) -> Iterator[Table]:
    (script := folder / "script.py").write_text(_SCRIPT)
    sources, out = folder / "sources", folder / "converted"
    commands = {_PILLOW: [sys.executable, script, sources, out]}
    for flags in _FLAGS:
        convert = "-m", "sgi_fast", "convert", sources, "-o", out, "--workers=2", *flags.split()
        commands[f"sgi-fast convert {flags}".strip()] = [sys.executable, *convert]

    for corpus in corpora:
        sources.mkdir()
        for number, path in enumerate(corpus.paths):
            shutil.copyfile(path, sources / f"{number:06}.rgb")
        sizes, times = {}, {name: [] for name in commands}
        for name, command in commands.items():
            _run(command, out)
            for path, image in zip(sorted(out.iterdir()), corpus.images, strict=True):
                check(np.array_equal(peers.pillow_read(str(path)), image), f"{name}: {path}")
            sizes[name] = sum(path.stat().st_size for path in out.iterdir())
        for _ in range(min(rounds, 7)):
            for name, command in commands.items():
                times[name].append(_run(command, out))
        shutil.rmtree(sources)

        table = Table(f"A folder to PNG: {corpus.name}")
        for name in commands:
            table.rows.append(
                {
                    "command": name,
                    "seconds": median(times[name]),
                    "time: Pillow / this": median(times[_PILLOW]) / median(times[name]),
                    "bytes: this / Pillow": sizes[name] / sizes[_PILLOW],
                }
            )
        yield table


def _run(command: list, out: Path) -> float:
    """Seconds, into an empty folder and with cached bytecode."""
    shutil.rmtree(out, ignore_errors=True)
    if hasattr(os, "sync"):
        os.sync()  # or one that syncs would wait for the files of one that does not
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, env=environment)
    return time.perf_counter() - start
