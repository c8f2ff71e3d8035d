"""Counts what became of each input, says it with --verbose, and records it with --json."""

import sys
import time
from argparse import Namespace
from collections import Counter

from ... import __version__
from ...findings import counted
from ..inputs import Search
from ..terminal import json_path, say, show_json
from . import foreign
from .destinations import Destination
from .outcomes import EXISTS, IS_UNEDITED, Outcome


class Ledger(Search):
    def __init__(self, given: Namespace, to: Destination) -> None:
        # With --update, lines about skipped files would bury the few files that have changed.
        given.verbose |= given.dry_run and not given.update
        super().__init__(
            given,
            sys.stderr if to.is_pipe or given.json else sys.stdout,
            # A folder's PNG files and the like are converted only to SGI or Img.
            also_takes=foreign.is_image if to.format.is_ours or to.puts_back else None,
            output_folder=given.output,
            keeps_repeats=not to.is_folder,
        )
        self.counts: Counter[str] = Counter()
        self.size = 0
        if not self.rules.also_takes:
            self.advice = (
                " PNG files and the like go back with --update, or become new files with --to sgi."
            )

    def fail(self, name: str, cause: str) -> None:
        self.enter(Outcome(name, cause))

    def pass_over(self, name: str, reason: str) -> None:
        super().pass_over(name, reason)
        self.record(Outcome(name), reason)

    def enter(self, outcome: Outcome) -> None:
        name = outcome.name
        self.counts[outcome.status] += 1
        for output in outcome.outputs:
            self.size += output.size
            for path in output.files:
                if output.why_kept:
                    self.tell(f"{name}: skipped: {path} {output.why_kept}")
                elif self.given.dry_run:
                    say(f"{name}: would be written to {path}", self.log)
                else:
                    self.tell(f"{name}: written to {path}")
        self.record(outcome)
        if outcome.failure:
            super().fail(name, outcome.failure)

    def record(self, outcome: Outcome, why_ignored: str | None = None) -> None:
        given, name, outputs = self.given, outcome.name, outcome.outputs
        if not given.json:
            return
        status = "passed-over" if why_ignored else outcome.status
        reason = why_ignored or outcome.failure
        whys = [output.why_kept for output in outputs]
        files = [json_path(path) | {"sha256": sum} for path, sum in outcome.sha256.items()]
        optional = {
            "reason": f"its output {whys[0]}" if status == "skipped" else reason,
            "dry_run": given.dry_run,
            "sha256": outcome.sha256.get(name),
            "files": len(files) > 1 and files,
            "images": outcome.images,
            "warnings": outcome.warnings,
        }
        is_done = status in ("converted", "skipped") and not given.dry_run
        # An empty list would say that nothing was lost, so what was not examined is null.
        is_unread = status == "skipped" and not outcome.images
        is_uncompared = IS_UNEDITED in whys or (EXISTS in whys and not given.verify)
        changes = list(dict.fromkeys(change for output in outputs for change in output.changes))
        show_json(
            {
                **json_path(name),
                "status": status,
                **{key: value for key, value in optional.items() if value},
                "verified": given.verify and is_done and not is_uncompared,
                "findings": None if is_unread else list(dict.fromkeys(outcome.findings)),
                "changes": None if is_uncompared and not changes else changes,
                "outputs": [
                    json_path(path) | {"sha256": sum, "pixels_sha256": output.pixels_sha256}
                    for output in outputs
                    for path, sum in output.files.items()
                ],
                "version": __version__,
                "time": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
                "options": given.flags,
            }
        )

    def sum_up(self, seconds: float) -> None:
        converted = self.counts["converted"]
        tally = (
            f"{counted(converted, 'file')}, {self.counts['skipped']} skipped, "
            f"{self.failed} failed, {self.passed_over} ignored"
        )
        rates = f"{converted / seconds:.0f} files/s, {self.size / 1e6 / seconds:.1f} MB/s"
        summary = f"converted {tally}, in {seconds:.2f} s: {rates} of pixels"
        if self.given.dry_run:
            summary = f"dry run: would convert {tally}"
        say(summary + self.archives_note(), self.log)
