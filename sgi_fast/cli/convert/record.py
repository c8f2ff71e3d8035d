"""Counts what became of each input, says it with --verbose, and records it with --json."""

from argparse import Namespace
from collections import Counter
from typing import TextIO

from ... import __version__
from ...findings import counted
from ...streams.opening import PathOrMember
from ..inputs import Search
from ..terminal import complain, json_path, say, show_json
from . import foreign
from .outcomes import EXISTS, Outcome
from .outputs import Destination


class Ledger(Search):
    def __init__(self, given: Namespace, to: Destination, log: TextIO | None) -> None:
        super().__init__(
            given,
            log,
            # A folder's PNG files and the like are converted only to SGI or Img.
            also_takes=foreign.is_image if to.format.is_ours else None,
            output_folder=given.output,
            keeps_repeats=not to.is_folder,
        )
        self.counts: Counter[str] = Counter()
        self.size = 0
        self.has_other_formats = False

    def found_nothing(
        self, source: str, others: list[PathOrMember | bytes], has_archives: bool
    ) -> None:
        if not any(map(foreign.is_image, others)):
            super().found_nothing(source, others, has_archives)
            return
        self.has_other_formats = True
        complain(f"{source}: it has only images of other formats. --to sgi converts those.")

    def fail(self, name: str, cause: str) -> None:
        self.enter(name, Outcome(failure=cause))

    def pass_over(self, name: str, reason: str) -> None:
        super().pass_over(name, reason)
        if self.given.json:
            self._show(name, "passed-over", reason, Outcome())

    def enter(self, name: str, outcome: Outcome) -> None:
        self.counts[outcome.status] += 1
        self.size += outcome.size
        for output in outcome.outputs:
            if output.why_kept is None and self.given.dry_run:
                say(f"{name}: would be written to {output.path}", self.log)
            elif output.why_kept is None:
                self.tell(f"{name}: written to {output.path}")
            else:
                why = "exists" if output.why_kept == EXISTS else "has the same pixels"
                self.tell(f"{name}: skipped: {output.path} {why}")
        self.record(name, outcome)
        if outcome.failure is not None:
            super().fail(name, outcome.failure)

    def record(self, name: str, outcome: Outcome) -> None:
        if not self.given.json:
            return
        is_kept = outcome.status == "skipped" and outcome.outputs
        reason = outcome.outputs[0].why_kept if is_kept else outcome.failure
        self._show(name, outcome.status, reason, outcome)

    def record_unfinished(self) -> None:
        """After a stop, these lines show that the record does not list every image."""
        for name in self.unfinished:
            self.record(name, Outcome(failure="the run was stopped before all of it was searched."))

    def _show(self, name: str, status: str, reason: str | None, outcome: Outcome) -> None:
        given = self.given
        files = [{"path": json_path(path), "sha256": sum} for path, sum in outcome.sha256.items()]
        optional = {
            "reason": reason,
            "dry_run": given.dry_run,
            "sha256": outcome.sha256.get(name),
            "files": files if len(files) > 1 else None,
            "images": outcome.images,
            "warnings": outcome.warnings,
        }
        outputs = [
            {"path": json_path(path), "sha256": sha256, "pixels_sha256": pixels_sha256}
            for path, sha256, pixels_sha256, _ in outcome.outputs
        ]
        is_done = status in ("converted", "skipped") and not given.dry_run
        # An empty list would say that nothing was lost, so what was not examined is null.
        is_unread = status == "skipped" and not outcome.images
        has_kept = any(output.why_kept == EXISTS for output in outcome.outputs)
        is_uncompared = has_kept and not given.verify and not outcome.changes
        show_json(
            {
                "path": json_path(name),
                "status": status,
                **{key: value for key, value in optional.items() if value},
                "verified": given.verify and is_done,
                "findings": None if is_unread else list(dict.fromkeys(outcome.findings)),
                "changes": None if is_uncompared else list(dict.fromkeys(outcome.changes)),
                "outputs": outputs,
                "version": __version__,
            }
        )

    @property
    def is_success(self) -> bool:
        """A run that found only images of other formats was probably meant to go the other way."""
        return not self.failed and (bool(self.counts) or not self.has_other_formats)

    def sum_up(self, seconds: float) -> None:
        converted = self.counts["converted"]
        tally = (
            f"{counted(converted, 'file')}, {self.counts['skipped']} skipped, "
            f"{self.failed} failed, {self.passed_over} ignored"
        )
        rates = f"{converted / seconds:.0f} files/s, {self.size / 1e6 / seconds:.1f} MB/s"
        if self.given.dry_run:
            say(f"dry run: would convert {tally}{self.archives_note()}", self.log)
        else:
            speed = f"in {seconds:.2f} s: {rates} of pixels"
            say(f"converted {tally}, {speed}{self.archives_note()}", self.log)
