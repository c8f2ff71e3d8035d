"""Times sgi-fast's back ends against each other, and against Pillow, OpenImageIO and FFmpeg."""

import argparse
import platform
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

import sgi_fast

from . import (
    archives,
    bulk,
    cluster,
    cold,
    converting,
    crops,
    decoding,
    earlier,
    encoding,
    options,
    peers,
    scaling,
    sequences,
    sources,
    workloads,
)
from .tables import Run, Table


class Section(NamedTuple):
    run: Callable[[workloads.Bench], Iterator[Table]]
    needs: tuple[str, ...] = ()  # packages, by the names that import them


SECTIONS = {
    "decode": Section(decoding.decode),
    "encode": Section(encoding.encode),
    "planar": Section(decoding.planar, ("av",)),
    "write": Section(encoding.write, ("av",)),
    "write-dtype": Section(encoding.conversions),
    "write-batch": Section(sequences.writing),
    "sizes": Section(encoding.sizes, ("av",)),
    "options": Section(options.alone),
    "pairs": Section(options.pairs),
    "conversions": Section(scaling.conversions),
    "sources": Section(sources.kinds, ("av",)),
    "lzw": Section(sources.lzw, ("ncompress",)),
    "batches": Section(bulk.batches),
    "pools": Section(bulk.pools, ("av", "PIL")),
    "cold-files": Section(cold.files, ("av", "PIL")),
    "cold-bytes": Section(cold.in_memory, ("av", "PIL")),
    "crops": Section(crops.batch, ("av", "PIL")),
    "gil": Section(bulk.gil),
    "archives": Section(archives.members),
    "convert": Section(converting.folders, ("PIL", "imagecodecs", "tifffile", "tqdm")),
    "dask": Section(cluster.graphs, ("distributed", "fsspec")),
    "threads": Section(scaling.threads),
    "scaling": Section(scaling.large_images),
    "import": Section(scaling.importing),
}
_QUICK_SECTIONS, _QUICK_ROUNDS, _FULL_ROUNDS = ["decode", "encode"], 7, 9


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("--full", action="store_true", help="run every section, not only decode and encode")
    add("--only", nargs="+", choices=SECTIONS, help="the sections to run")
    add("--corpus", type=Path, action="append", default=[], help="a folder of SGI files to add")
    add("--against", metavar="COMMIT", help="run an earlier commit of this clone in the same races")
    add("--rounds", type=positive, help="samples behind each median (default: 7; with --full, 9)")
    add(
        "--shrink", type=positive, default=1, help="divide the generated sides by this, for a trial"
    )
    add("--json", type=Path, help="save the run here")
    add("--chart", type=Path, help="draw the decode and encode results here (.svg or .png)")
    add("--show", type=Path, metavar="JSON", help="print a saved run, and time nothing")
    arguments = parser.parse_args()
    arguments.only = arguments.only or (list(SECTIONS) if arguments.full else _QUICK_SECTIONS)
    arguments.rounds = arguments.rounds or (_FULL_ROUNDS if arguments.full else _QUICK_ROUNDS)
    return arguments


def check_what_is_needed(arguments: argparse.Namespace) -> None:
    """Before any minutes are spent."""
    outputs = [path.parent for path in (arguments.json, arguments.chart) if path]
    for folder in arguments.corpus + outputs:
        if not folder.is_dir():
            raise SystemExit(f"{folder}: there is no such folder")
    if arguments.show and not arguments.show.is_file():
        raise SystemExit(f"{arguments.show}: there is no such file")
    if arguments.chart and not (peers.INSTALLED and {"decode", "encode"} & set(arguments.only)):
        raise SystemExit("--chart needs the decode or the encode section, and a peer to draw")
    needed = {package for name in arguments.only for package in SECTIONS[name].needs}
    needed |= {"matplotlib"} if arguments.chart else set()
    if missing := sorted(package for package in needed if not find_spec(package)):
        raise SystemExit(f'this run needs {", ".join(missing)}: pip install -e ".[bench,cli]"')


def describe_machine() -> dict[str, str]:
    cpuinfo = Path("/proc/cpuinfo")
    model = cpuinfo.exists() and re.search(r"model name\s*: (.*)", cpuinfo.read_text())
    has_gil = getattr(sys, "_is_gil_enabled", lambda: True)()
    absent = 'not installed (pip install -e ".[bench]")'
    return {
        "processor": model[1] if model else platform.processor(),
        "system": f"{platform.system()} {platform.machine()}",
        "Python": platform.python_version() + ("" if has_gil else ", free-threaded"),
        "numpy": np.__version__,
        "sgi-fast": f"{sgi_fast.__version__}, on its {sgi_fast.backends()[0]} back end",
        **dict.fromkeys(peers.PACKAGES, absent),
        **{name: peer.version for name, peer in peers.INSTALLED.items()},
    }


def show(setting: dict[str, str]) -> None:
    print("\n".join(f"{key}: {value}" for key, value in setting.items()))
    print("\nA ratio is a median over the rounds. Half of the rounds lie within about its ±.")


def measure(arguments: argparse.Namespace, folder: Path) -> Run:
    before = earlier.build(arguments.against) if arguments.against else None
    corpora = [workloads.corpus(path) for path in arguments.corpus]
    bench = workloads.Bench(folder, arguments.rounds, arguments.shrink, corpora, before)
    run = Run(describe_machine() | {corpus.name: corpus.note for corpus in corpora})
    if before:
        run.setting["earlier"] = arguments.against
    show(run.setting)
    for table in tables(bench, arguments.only):
        print(f"\n{table}", flush=True)
        run.tables.append(table)
    return run


def tables(bench: workloads.Bench, sections: list[str]) -> Iterator[Table]:
    for name in sections:
        yield from SECTIONS[name].run(bench)
    if bench.against_earlier:
        caption = "the earlier commit's time as a multiple of ours, so below 1 we have lost speed"
        yield Table("against", caption, bench.against_earlier)


def main(arguments: argparse.Namespace) -> None:
    check_what_is_needed(arguments)
    if arguments.show:
        run = Run.load(arguments.show)
        show(run.setting)
        print("", *run.tables, sep="\n\n")
    else:
        with tempfile.TemporaryDirectory() as scratch:
            run = measure(arguments, Path(scratch))
    if arguments.json:
        run.save(arguments.json)
    if arguments.chart:
        from .chart import draw

        draw(run, arguments.chart)


if __name__ == "__main__":
    main(parse_arguments())
