"""Check SGI and Img files for damage."""

import os
import sys
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Generator
from contextlib import closing
from dataclasses import asdict

from ..batch.results import failed
from ..findings import Finding, counted
from ..formats.detect import parse
from ..inspection import SETTINGS, Report, report_on
from ..search.entries import Found
from ..streams.members import Member
from ..system.threads import STUCK_SECONDS, ordered_map
from ..threads import usable_cores
from .inputs import Search, opened
from .terminal import cause_of, json_path, say, show, show_json, with_flags

_LARGE_BYTES = 256 << 10
EXAMPLES = """
  sgi-fast check archive/
  sgi-fast check archive.zip --damage-only --exclude '*.bak'
  sgi-fast check --json --verbose archive/ > report.jsonl"""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one line of JSON for each file")
    parser.add_argument(
        "--damage-only", action="store_true", help="leave out the notes on harmless oddities"
    )


class _JsonSearch(Search):
    def fail(self, name: str, cause: str) -> None:
        self.failed += 1
        error = f"{name}: {cause}"
        show_json({"path": json_path(name), "status": "unreadable", "findings": [], "error": error})

    def pass_over(self, name: str, reason: str) -> None:
        super().pass_over(name, reason)
        if self.given.verbose:
            show_json(
                {"path": json_path(name), "status": "passed-over", "findings": [], "reason": reason}
            )


def run(given: Namespace) -> bool:
    search = _JsonSearch(given, sys.stderr) if given.json else Search(given, sys.stdout)
    counts: Counter[str] = Counter()
    unlisted: Counter[str] = Counter()
    with closing(_reports(search)) as reports:
        for image, report in reports:
            if isinstance(report, Exception):
                search.fail(name := str(image.place), cause_of(name, report))
            else:
                counts[_status(report)] += 1
                unlisted.update(finding.code for finding in _show(image, report, given))
    if unlisted:
        notes = ", ".join(f"{code} {count:,}" for code, count in unlisted.most_common())
        show(f"harmless notes, which --verbose lists: {notes}")
    summary = (
        f"checked {counted(counts.total() + search.failed, 'file')}: "
        f"{counts['clean'] + counts['odd']} ok, {counts['damaged']} damaged, "
        f"{search.failed} unreadable; {search.passed_over} ignored{search.archives_note()}"
    )
    say(summary, search.log, is_result=not given.json)
    return not counts["damaged"] and not search.failed


def _reports(search: Search) -> Generator[tuple[Found, Report | Exception], None, None]:
    with closing(search.rounds()) as rounds:
        for images in rounds:
            workers = _workers(images)
            ahead = 1 if workers == 1 else len(images)
            reports = ordered_map(_inspect, images, workers, ahead=ahead, patience=STUCK_SECONDS)
            with closing(reports):
                yield from zip(images, reports, strict=True)


def _workers(images: list[Found]) -> int:
    """Checking a small file is mostly Python, in which threads would only wait for each other."""
    parts = [part for image in images for part in image.parts]
    sizes = [
        part.size if isinstance(part, Member) else os.path.getsize(part)
        for part in parts
        if isinstance(part, Member) or os.path.isfile(part)
    ]
    return usable_cores() if sum(sizes) > _LARGE_BYTES * len(sizes) else 1


def _inspect(image: Found) -> Report | Exception:
    try:
        with closing(opened(image, SETTINGS)) as source:
            return report_on(parse(source, SETTINGS))
    except Exception as error:
        kept: Exception = failed(str(image.place), error).surface()
        return kept


def _status(report: Report) -> str:
    severities = {finding.severity for finding in report.findings}
    return "damaged" if "damage" in severities else "odd" if severities else "clean"


def _show(image: Found, report: Report, given: Namespace) -> list[Finding]:
    """Prints a file's findings, and returns the notes that are only to be counted."""
    name, findings = str(image.place), list(report.findings)
    damage = [finding for finding in findings if finding.severity == "damage"]
    if given.json:
        listed = map(asdict, damage if given.damage_only else findings)
        show_json({"path": json_path(name), "status": _status(report), "findings": [*listed]})
        return []
    lists_notes = (image.is_named or given.verbose) and not given.damage_only
    shown = findings if lists_notes else damage
    for finding in shown:
        show(f"{name}: {finding.severity} [{finding.code}] {with_flags(finding.message)}")
    if given.verbose and not shown:
        show(f"{name}: ok")
    return [] if lists_notes or given.damage_only else findings[len(damage) :]
