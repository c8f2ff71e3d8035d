"""Check SGI and Img files for damage, or a conversion against its record."""

import sys
from argparse import ArgumentParser, Namespace
from collections import Counter
from contextlib import closing
from dataclasses import asdict

from ..findings import Finding, counted
from ..formats.detect import parse
from ..inspection import SETTINGS, report_on
from ..search.entries import Found
from . import audit
from .inputs import Search, opened
from .ordered import images_in_order
from .terminal import UsageError, cause_of, json_path, say, show, show_json, with_flags

EXAMPLES = """
  sgi-fast check archive/
  sgi-fast check archive.zip --damage-only --exclude '*.bak'
  sgi-fast check --json --verbose archive/ > report.jsonl
  sgi-fast check --record record.jsonl"""


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--json", action="store_true", help="print one line of JSON for each file")
    add("--damage-only", action="store_true", help="leave out the notes on harmless oddities")
    add("--record", metavar="FILE", help="check the files that a record of convert --json lists")


class _JsonSearch(Search):
    def fail(self, name: str, cause: str) -> None:
        self.failed += 1
        error = f"{name}: {cause}"
        show_json({**json_path(name), "status": "unreadable", "findings": [], "error": error})

    def pass_over(self, name: str, reason: str) -> None:
        super().pass_over(name, reason)
        if self.given.verbose:
            show_json(
                {**json_path(name), "status": "passed-over", "findings": [], "reason": reason}
            )


def run(given: Namespace) -> bool:
    if given.record is not None:
        if given.sources or given.include or given.exclude or given.frames:
            raise UsageError("--record checks all that it lists, so it takes no SOURCE or filter")
        return audit.run(given)
    if not given.sources:
        raise UsageError("give a SOURCE, or --record")
    search = _JsonSearch(given, sys.stderr) if given.json else Search(given, sys.stdout)
    counts, unlisted = Counter[str](), Counter[str]()
    with closing(search.rounds()) as rounds:
        for images in rounds:
            with closing(images_in_order(_inspected, images)) as results:
                for image, found in zip(images, results, strict=True):
                    if isinstance(found, str):
                        search.fail(str(image.place), found)
                    else:
                        counts[_status(found)] += 1
                        unlisted.update(note.code for note in _show(image, found, given))
    if unlisted:
        notes = ", ".join(f"{code} {count:,}" for code, count in unlisted.most_common())
        show(f"harmless notes, which --verbose lists: {notes}")
    summary = (
        f"checked {counted(counts.total() + search.failed, 'file')}: "
        f"{counts['clean'] + counts['odd']} ok, {counts['damaged']} damaged, "
        f"{search.failed} unreadable; {search.passed_over} ignored{search.archives_note()}"
    )
    say(summary, search.log, is_result=not given.json)
    return search.is_success and not counts["damaged"]


def _inspected(image: Found) -> list[Finding] | str:
    """The file's findings, or why it cannot be read."""
    try:
        with closing(opened(image, SETTINGS)) as source:
            return list(report_on(parse(source, SETTINGS)).findings)
    except Exception as error:
        return cause_of(str(image.place), error)


def _status(findings: list[Finding]) -> str:
    severities = {finding.severity for finding in findings}
    return "damaged" if "damage" in severities else "odd" if severities else "clean"


def _show(image: Found, findings: list[Finding], given: Namespace) -> list[Finding]:
    """Prints a file's findings, and returns the notes that are only to be counted."""
    name = str(image.place)
    damage = [finding for finding in findings if finding.severity == "damage"]
    if given.json:
        listed = map(asdict, damage if given.damage_only else findings)
        show_json({**json_path(name), "status": _status(findings), "findings": [*listed]})
        return []
    lists_notes = (image.is_named or given.verbose) and not given.damage_only
    shown = findings if lists_notes else damage
    for finding in shown:
        show(f"{name}: {finding.severity} [{finding.code}] {with_flags(finding.message)}")
    if given.verbose and not shown:
        show(f"{name}: ok")
    return [] if lists_notes or given.damage_only else findings[len(damage) :]
