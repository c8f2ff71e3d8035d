"""Decides whether an output is to be written, and writes and verifies its partial files."""

import os
from collections.abc import Iterable, Iterator
from itertools import chain, zip_longest
from typing import NamedTuple

from ... import output
from ...errors import SgiError
from ...formats import img_rgb
from ...formats.img_writer import old_files
from ...output import Change, sinks
from ...sources.compressed import split_suffix
from ...sources.members import Member
from ...writing import plan_write
from . import conforming, digests, outputs, stamps
from .destinations import Job
from .foreign.samples import Picture
from .outcomes import EXISTS, Outcome, Pending
from .runs import Run
from .updating import Update, unread_parts
from .verifying import Tally


class Store(NamedTuple):
    """Makes the outputs of one job, and notes them in its outcome."""

    run: Run
    job: Job
    outcome: Outcome

    def skips(self, target: str) -> bool:
        """Whether --skip-existing leaves the output alone without a look at it."""
        given = self.run.given
        if given.skip_existing and not given.verify and (present := self._present(target)):
            return self._keeps(present, EXISTS, Tally(given, self.job.format))
        return False

    def put(self, target: str, first: Picture, rest: Iterator[Picture] | None = None) -> None:
        """`rest` has the other pictures, if the file holds several."""
        if self.skips(target):
            return
        run, job, outcome = self
        given, present, update = run.given, self._present(target), None
        pictures: Iterator[Picture] = chain([first], rest or ())
        if present and (given.update or not given.overwrite):
            update = Update(present, job.format, run)
            if given.skip_existing:
                self._keeps(present, EXISTS, update.verified(pictures))
                return
            if not given.update:
                advice = " --update puts an edit back." * (not update.is_newer(self._modified_ns()))
                problem = f"{present[0]} exists. --overwrite replaces it; --skip-existing resumes."
                raise SgiError(problem + advice)
            pictures = update.pictures(pictures)
            if rest is None:  # Several pictures are not held in memory, so they are written first.
                [first] = pictures
                if self._keeps(present, update.why_kept, update.tally):
                    return
        elif given.update and job.format.is_ours and run.to.is_folder and not first.origin:
            outcome.warnings.append(f"it has no original to go back to, so {target} is new.")

        tally, staged = Tally(given, job.format), output.Staged()
        # A compression suffix that the old file lacks is a request for that compression.
        plain, suffix = split_suffix(target)
        follows_old = update and job.format.is_ours and (target in present or not suffix)
        change = self._change(plain if follows_old else target, first, rest and pictures, tally)
        if update and follows_old:
            change = conforming.compressed_like(present, update.old, change)
        is_in_place = (present or len(change.files) > 1) and self._is_in_place(target, change)
        try:
            if not given.dry_run:
                if not os.path.isdir(folder := os.path.dirname(target) or "."):
                    os.makedirs(folder, exist_ok=True)
                output.stage(change, staged, run.mark)
            elif callable(content := change.files.get(target)):  # Read all that a real run would.
                content(sinks.Sink())
            if update and self._keeps(present, update.why_kept, update.tally):
                return
            if is_in_place and (unread := unread_parts(outcome.findings, first)):
                raise SgiError(f"replacing it {unread[0]}. Choose another --output.")
            partials = dict(zip_longest(change.files, staged.values()))
            # Verify first, because --overwrite is no help for an output that would fail that.
            if given.verify and len(staged) == 1:
                tally.verify(target, *staged.values())
            elif given.verify and not given.dry_run:
                tally.verify_four(target, partials)
            if update:
                outcome.warnings += update.checked(self._modified_ns())
            for partial in staged.values():
                if update:
                    stamps.leave_receipt(partial, update.receipt)
                if given.keep_times and (modified_ns := self._modified_ns()) is not None:
                    os.utime(partial, ns=(modified_ns, modified_ns))
            made = tally.output({path: self._sha256(each) for path, each in partials.items()})
            outdated = [path for path in change.outdated if not run.claims.is_source(path)]
            outcome.waiting.append(
                Pending(made, staged, outdated, update.versions if update else {})
            )
            staged = {}
        finally:
            output.remove(staged.values())

    def _modified_ns(self) -> int | None:
        """Of the source. An image of four files was last changed when the newest of them was."""
        image = self.job.source
        if isinstance(image.place, Member):
            return image.modified_ns
        return max((os.stat(str(part)).st_mtime_ns for part in image.parts), default=None)

    def _keeps(self, paths: Iterable[str], why: str | None, tally: Tally) -> bool:
        if why:
            kept = tally.output({path: self._sha256(path) for path in paths}, why)
            self.outcome.waiting.append(Pending(kept, {}, (), {}))
        return bool(why)

    def _sha256(self, path: str | None) -> str | None:
        return digests.of_file(path) if path and self.run.given.json else None

    def _change(
        self, target: str, first: Picture, pictures: Iterator[Picture] | None, tally: Tally
    ) -> Change:
        """`pictures` has them all, if there are several."""
        format = self.job.format
        if pictures is None:
            # The library writes straight to the file, without a copy of it in memory.
            if format.is_ours and "old_header" not in first.fields:
                return plan_write(target, tally.add(first).samples, outputs.settings(first, format))
            tally.add(first, data := outputs.encode(first, format, target))
            return Change({target: data})
        if format.name == "tiff":
            return Change({target: outputs.encode_tiff(map(tally.add, pictures), first)})

        def write_in_turn(sink: sinks.Sink) -> None:
            sink.begin(size := 0)
            for picture in pictures:
                sink.extend(data := outputs.encode(tally.add(picture), format, target))
                sink.put(size, data)
                size += len(data)

        return Change({target: write_in_turn})

    def _present(self, target: str) -> list[str]:
        """The files that writing the target would replace or remove."""
        set_name = self.job.format.name == "img-rgb" and img_rgb.set_name_of(target)
        old = sorted(old_files(set_name, whole=True)) if set_name else []
        if target not in old:  # A source keeps its files beside a copy with another compression.
            old = [path for path in old if not self.run.claims.is_source(path)]
        return old or [target] * os.path.isfile(target)

    def _is_in_place(self, target: str, change: Change) -> bool:
        """Raises an error if a source would be replaced that is not being converted in place."""
        claims = self.run.claims
        sources = list(filter(claims.is_source, change.files))
        for path in sources:
            owners = {claims.sources.get(claims.identity(each)) for each in (path, target)}
            if owners != {self.job.source}:
                raise SgiError(f"{path} is a source, and would be replaced. Choose another output.")
        return bool(sources)
