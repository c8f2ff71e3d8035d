"""Times sgi-fast against Pillow, OpenImageIO and FFmpeg, and its back ends against each other."""

import argparse
import json
import platform
import re
import tempfile
from dataclasses import asdict
from pathlib import Path

import numpy as np

import sgi_fast

from . import (
    against_peers,
    bulk,
    converting,
    earlier,
    peers,
    pictures,
    pipelines,
    sources,
    workloads,
)

SECTIONS = (
    *("decode", "planar", "sources", "batches", "convert", "encode", "write", "sizes"),
    *("conversions", "threads", "scaling", "import"),
)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("--corpus", type=Path, action="append", default=[], help="a folder of SGI files to add")
    add("--only", nargs="+", choices=SECTIONS, default=SECTIONS, help="the sections to run")
    add("--against", metavar="COMMIT", help="race an earlier commit of this clone too")
    add("--rounds", type=int, default=15, help="samples behind each median (default: 15)")
    add("--shrink", type=int, default=1, help="divide the generated sides by this, for a trial")
    add("--json", type=Path, help="write the results here too")
    add("--chart", type=Path, help="draw the decode and encode results here (.svg or .png)")
    arguments = parser.parse_args()
    if arguments.chart and not {"decode", "encode"} & set(arguments.only):
        parser.error("--chart needs the decode or the encode section")
    return arguments


def describe_machine() -> dict[str, str]:
    cpuinfo = Path("/proc/cpuinfo")
    model = cpuinfo.exists() and re.search(r"model name\s*: (.*)", cpuinfo.read_text())
    return {
        "processor": model[1] if model else platform.processor(),
        "system": f"{platform.system()} {platform.machine()}",
        "Python": platform.python_version(),
        "numpy": np.__version__,
        "sgi-fast": sgi_fast.__version__,
        **peers.VERSIONS,
    }


def main(arguments: argparse.Namespace, folder: Path) -> None:
    rounds, shrink = arguments.rounds, arguments.shrink
    before = earlier.load(arguments.against) if arguments.against else None
    corpora = [workloads.corpus(path) for path in arguments.corpus]
    generated = list(workloads.generated(folder, shrink))
    everything = generated + corpora

    def large() -> workloads.Workload:
        image = pictures.tiled(pictures.photograph(1000 // shrink, 2000 // shrink), 5, 2)
        return workloads.stored(folder, "20 megapixels", image)

    sections = {
        "decode": lambda: against_peers.decode(everything, rounds, before),
        "planar": lambda: against_peers.planar(everything, rounds),
        "sources": lambda: sources.kinds([generated[-1], *corpora], rounds, before),
        "encode": lambda: against_peers.encode(everything, rounds, folder, before),
        "write": lambda: against_peers.write([*everything, large()], rounds, folder, before),
        "convert": lambda: converting.folders(corpora, rounds, folder),
        "sizes": lambda: against_peers.sizes(everything, rounds, folder),
        "conversions": lambda: pipelines.conversions(generated, rounds),
        "threads": lambda: pipelines.threads(rounds, folder, shrink),
        "batches": lambda: bulk.batches(corpora, rounds, folder, shrink),
        "scaling": lambda: pipelines.scaling(rounds, folder, shrink),
        "import": lambda: pipelines.importing(rounds, generated[-1].paths[0]),
    }
    setting = describe_machine() | {corpus.name: corpus.note for corpus in corpora}
    if before:
        setting["earlier"] = arguments.against
    print("\n".join(f"{key}: {value}" for key, value in setting.items()))
    tables = []
    for name in arguments.only:
        for table in sections[name]():
            print(f"\n{table.markdown()}", flush=True)
            tables.append(table)
    if arguments.json:
        results = {"setting": setting, "tables": [asdict(table) for table in tables]}
        arguments.json.write_text(json.dumps(results, indent=1) + "\n")
    if arguments.chart:
        from .chart import draw

        draw(tables, arguments.chart)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(parse_arguments(), Path(scratch))
