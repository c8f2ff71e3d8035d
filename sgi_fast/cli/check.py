"""List what is odd or damaged in each image."""

import json
import sys
from argparse import ArgumentParser, Namespace
from collections import Counter
from dataclasses import asdict

from ..findings import counted
from ..inspection import inspect
from .inputs import Input, Search
from .terminal import as_flags, complain, explain, say


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="one JSON object a line")
    parser.add_argument("--damage-only", action="store_true", help="leave out the notes")


def run(given: Namespace) -> bool:
    search = Search(given.sources)
    counts = Counter(_check(image, given) for image in search)
    counts["unreadable"] += search.failed
    say(
        f"checked {counted(counts.total(), 'file')}: {counts['clean']} clean, "
        f"{counts['odd']} odd but whole, {counts['damaged']} damaged, "
        f"{counts['unreadable']} unreadable; {search.passed_over} passed over",
        sys.stderr if given.json else sys.stdout,
    )
    return not counts["damaged"] and not counts["unreadable"]


def _check(image: Input, given: Namespace) -> str:
    try:
        findings = inspect(image.open()).findings
    except Exception as error:
        message = explain(image.name, error)
        if given.json:
            record = {"path": image.name, "status": "unreadable", "findings": [], "error": message}
            print(json.dumps(record))
        else:
            complain(message)
        return "unreadable"

    damage = [finding for finding in findings if finding.severity == "damage"]
    status = "damaged" if damage else "odd" if findings else "clean"
    shown = damage if given.damage_only else findings
    if given.json:
        print(json.dumps({"path": image.name, "status": status, "findings": [*map(asdict, shown)]}))
    else:
        for finding in shown:
            say(as_flags(image.name, f"{finding.severity} [{finding.code}] {finding.message}"))
    return status
