"""List what is odd or damaged in each image."""

import json
import os
import sys
from argparse import ArgumentParser, Namespace
from collections import Counter
from contextlib import closing
from dataclasses import asdict

from ..batch.tasks import for_each
from ..cores import usable_cores
from ..findings import counted
from ..formats.detect import parse
from ..inspection import SETTINGS, Report, report_on
from ..streams.sources import Source
from .inputs import Input, Search
from .terminal import as_flags, complain, explain, say

_LARGE_BYTES = 256 << 10
EXAMPLES = """
  sgi-fast check archive/
  sgi-fast check archive/ --damage-only --exclude '*.bak'
  sgi-fast check --json archive/ > report.jsonl"""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="one JSON object a line")
    parser.add_argument("--damage-only", action="store_true", help="leave out the notes")


def run(given: Namespace) -> bool:
    search = Search(given)
    search.log = sys.stderr if given.json else sys.stdout
    images = list(search)
    sources = [image.source(SETTINGS.max_bytes) for image in images]
    reports = for_each(_inspect, sources, SETTINGS, _workers(images))
    with closing(reports):
        pairs = zip(images, reports, strict=True)
        counts = Counter(_show(image.name, report, given) for image, report in pairs)
    counts["unreadable"] += search.failed
    say(
        f"checked {counted(counts.total(), 'file')}: {counts['clean']} clean, "
        f"{counts['odd']} odd but whole, {counts['damaged']} damaged, "
        f"{counts['unreadable']} unreadable; {search.passed_over} passed over",
        search.log,
    )
    return not counts["damaged"] and not counts["unreadable"]


def _workers(images: list[Input]) -> int:
    """A small file's findings take mostly Python, and threads would only wait for each other."""
    files = [file for image in images for file in image.files if os.path.isfile(file)]
    are_large = sum(map(os.path.getsize, files)) > _LARGE_BYTES * len(files)
    return usable_cores() if are_large else 1


def _inspect(number: int, source: Source) -> Report:
    return report_on(parse(source, SETTINGS))


def _show(name: str, report: Report | Exception, given: Namespace) -> str:
    """Returns the file's status."""
    if isinstance(report, Exception):
        message = explain(name, report)
        if given.json:
            print(
                json.dumps({"path": name, "status": "unreadable", "findings": [], "error": message})
            )
        else:
            complain(message)
        return "unreadable"

    damage = [finding for finding in report.findings if finding.severity == "damage"]
    status = "damaged" if damage else "odd" if report.findings else "clean"
    shown = damage if given.damage_only else report.findings
    if given.json:
        print(json.dumps({"path": name, "status": status, "findings": [*map(asdict, shown)]}))
        return status
    for finding in shown:
        say(as_flags(name, f"{finding.severity} [{finding.code}] {finding.message}"))
    if given.verbose and not shown:
        say(f"{name}: {'whole' if report.findings else 'clean'}")
    return status
