"""Converts a folder to PNG with the command and with a short Pillow script, including start-up.

The workloads are the real textures, and 4,000 small files, on which waiting for the disk weighs
most. The disk's speed varies from minute to minute, so the table also gives the worst round.
"""

import os
import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from . import peers
from .jobs import Loop
from .scaling import run_python
from .tables import Row, Table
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
_FLAGS = {"default": [], "--no-sync": ["--no-sync"], "--verify": ["--verify"]}
_MOST_ROUNDS = 5


def folders(bench: Bench) -> Iterator[Table]:
    table = Table("convert", "a Pillow script's time on two processes, as a multiple of ours")
    table.rows = [_folder(bench, table, corpus, chunk_size=1) for corpus in bench.corpora]
    table.rows.append(_folder(bench, table, bench.sprites, chunk_size=32))
    yield table


def _folder(bench: Bench, table: Table, workload: Workload, chunk_size: int) -> Row:
    (script := bench.folder / "script.py").write_text(_SCRIPT)
    (sources := bench.folder / "sources").mkdir()
    for number, path in enumerate(workload.paths):
        shutil.copyfile(path, sources / f"{number:06}.rgb")

    outs = {name: bench.folder / f"png {name}" for name in [*_FLAGS, "Pillow"]}
    convert = ["-m", "sgi_fast", "convert", sources, "--workers=2", "-o"]
    commands = {name: [*convert, outs[name], *flags] for name, flags in _FLAGS.items()}
    commands["Pillow"] = [script, sources, outs["Pillow"], str(chunk_size)]
    expected = [tuple(workload.digests)]
    jobs = {
        name: Loop(
            run_python, [commands[name]], expected, partial(_read, out), partial(_clear, out)
        )
        for name, out in outs.items()
    }
    taken = bench.race(table, workload.name, jobs, ["default"], most=_MOST_ROUNDS)
    # The folder of the default run may hold an earlier commit's files.
    sizes = {name: sum(map(os.path.getsize, out.iterdir())) for name, out in outs.items()}
    for folder in sources, *outs.values():
        shutil.rmtree(folder)
    theirs, ours = taken.samples["Pillow"], taken.samples["default"]
    return {
        "workload": f"{len(workload.paths)} of {workload.name}",
        "Pillow, s": taken.ms("Pillow") / 1000,
        **{name: taken.ratio("Pillow", name) for name in _FLAGS},
        "default, worst round": min(theirs[number] / ours[number] for number in ours),
        "our bytes / Pillow's": sizes["--no-sync"] / sizes["Pillow"],
    }


def _clear(out: Path) -> None:
    shutil.rmtree(out, ignore_errors=True)
    if hasattr(os, "sync"):
        os.sync()  # A run that syncs must not wait for the files of an earlier run that did not.


def _read(out: Path, printed: bytes) -> list[np.ndarray]:
    return [peers.INSTALLED["Pillow"].read(str(path)) for path in sorted(out.iterdir())]
