"""Check SGI and Img files for damage, or a conversion against its record."""

import re
import sys
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import asdict

from ..errors import MARK
from ..findings import Finding, counted
from ..inspection import SETTINGS, inspect
from ..search.entries import Found
from . import audit
from .inputs import Search, opened
from .terminal import UsageError, cause_of, json_path, say, show, show_json, with_flags
from .workers import in_parallel

_OPTION_IN_NOTE = re.compile(r'(levels|alpha)="auto"(?= would)|palette=(?=$|, not a picture)')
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


def _show_line(name: str, status: str, findings: Iterable[Finding] = (), **more: str) -> None:
    show_json({**json_path(name), "status": status, "findings": [*map(asdict, findings)], **more})


class _JsonSearch(Search):
    def fail(self, name: str, cause: str) -> None:
        self.failed += 1
        _show_line(name, "unreadable", error=f"{name}: {cause}")

    def pass_over(self, name: str, reason: str) -> None:
        super().pass_over(name, reason)
        if self.given.verbose:
            _show_line(name, "passed-over", reason=reason)


def run(given: Namespace) -> bool:
    has_inputs = given.sources or given.include or given.exclude or given.frames
    if given.record and not has_inputs:
        return audit.run(given)
    if given.record or not given.sources:
        raise UsageError("give a SOURCE, or else --record with no SOURCE and no filter")
    search = _JsonSearch(given, sys.stderr) if given.json else Search(given, sys.stdout)
    statuses, unlisted = Counter[str](), Counter[str]()
    with closing(search.rounds()) as rounds:
        for images in rounds:
            with closing(in_parallel(_inspected, images, [x.place for x in images])) as results:
                for index, found in results:
                    if isinstance(found, tuple):
                        statuses[_show(images[index], found, given, unlisted)] += 1
                    else:
                        search.fail(str(images[index].place), str(found))
    if unlisted:
        notes = ", ".join(f"{code} {count:,}" for code, count in unlisted.most_common())
        show(f"harmless notes, which --verbose lists: {notes}")
    summary = (
        f"checked {counted(statuses.total() + search.failed, 'file')}: "
        f"{statuses['clean'] + statuses['odd']} ok, {statuses['damaged']} damaged, "
        f"{search.failed} unreadable; {search.passed_over} ignored{search.archives_note()}"
    )
    say(summary, search.log, is_result=not given.json)
    return search.is_success and not statuses["damaged"]


def _inspected(image: Found) -> tuple[Finding, ...] | str:
    """The file's findings, or why it cannot be read."""
    try:
        findings = inspect(opened(image, SETTINGS)).findings
    except Exception as error:
        return cause_of(str(image.place), error)
    # A file that was not wholly checked must not pass for a sound one.
    for each in findings:
        if each.code == "over-limit" and findings[0].severity != "damage":
            return f"{each.message}. convert with --dry-run and --max-bytes none reads it all."
    return findings


def _show(
    image: Found, findings: Sequence[Finding], given: Namespace, unlisted: Counter[str]
) -> str:
    """Prints a file's findings, counts the notes that it leaves out, and returns its status."""
    name = str(image.place)
    damage = [finding for finding in findings if finding.severity == "damage"]
    status = "damaged" if damage else "odd" if findings else "clean"
    if given.damage_only:
        findings = damage
    if given.json:
        _show_line(name, status, findings)
        return status
    for finding in findings:
        if finding in damage or image.is_named or given.verbose:
            text = _OPTION_IN_NOTE.sub(rf"{MARK}\g<0>{MARK}", finding.message)
            show(f"{name}: {finding.severity} [{finding.code}] {with_flags(text)}")
        else:
            unlisted[finding.code] += 1
    if given.verbose and not findings:
        show(f"{name}: ok")
    return status
