"""Decides whether an output is to be written, and writes and verifies its partial files."""

import os
from argparse import Namespace
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from ...errors import SgiError
from ...formats.img import names
from ...formats.img_writer import outdated_files
from ...options import ReadSettings
from ...output import sinks, targets
from ...search.entries import Found
from ...streams.members import Member
from ...writing import Change, plan_write
from . import changes, digests, updating, verifying
from .destinations import Claims
from .foreign.samples import Picture
from .outcomes import EXISTS, IS_EQUAL, Outcome, Output, Pending
from .outputs import Encoder


class Provenance(NamedTuple):
    image: Found
    modified_ns: int | None  # None for a pipe, or if no flag needs it


def _modified_ns(image: Found) -> int | None:
    """An image of four files was last changed when the newest of them was."""
    if isinstance(image.place, Member):
        return image.modified_ns
    return max((os.stat(str(part)).st_mtime_ns for part in image.parts), default=None)


class Tally:
    """Collects what the record, --verify and --update need to know of an output's pictures."""

    def __init__(self, given: Namespace, encoder: Encoder) -> None:
        self.given, self.encoder = given, encoder
        self.pixels = digests.Hash() if given.json and not given.dry_run else None
        self.fingerprints: list[bytes] = []
        self.outlines: list[Picture] = []
        self.changes: list[str] = []
        self.size = 0

    def add(self, picture: Picture, data: bytes | None = None) -> None:
        """`data` is the encoded picture, which is needed if its format may have altered it."""
        self.size += picture.samples.nbytes
        if self.given.verify or self.given.update:
            self.fingerprints.append(verifying.fingerprint(picture))
        if self.given.json:
            stored = self.encoder.samples_in(picture, data)
            written = self.encoder.header_fields(picture)
            self.changes += changes.of_output(picture, stored, written, self.encoder)
            if self.given.update:
                self.outlines.append(changes.outline(picture))
            if stored is None:
                self.pixels = None
            elif self.pixels:
                self.pixels.update_samples(self.encoder.in_file_order(stored))

    def pixels_sha256(self) -> str | None:
        return self.pixels.hex() if self.pixels else None

    def verify(self, target: str, stored: list[str] | bytes) -> None:
        verifying.check(target, stored, self.fingerprints, self.encoder)

    def move_to(self, step: Outcome) -> None:
        step.changes += self.changes
        step.size += self.size
        self.fingerprints, self.changes, self.size = [], [], 0


class Store:
    def __init__(
        self,
        given: Namespace,
        reading: ReadSettings,
        encoder: Encoder,
        claims: Claims,
        partials: targets.Partials,
    ) -> None:
        self.given, self.reading, self.encoder = given, reading, encoder
        self.format, self.claims, self.partials = encoder.format, claims, partials
        self.folders: set[str] = set()  # those that are known to exist

    def origin_of(self, image: Found) -> Provenance:
        needs_time = self.given.keep_times or self.given.update
        return Provenance(image, _modified_ns(image) if needs_time else None)

    def skip_if_present(self, target: str, step: Outcome) -> bool:
        if None in (present := self._present(target)):
            return False
        self._keep(present, EXISTS, None, step)
        return True

    def put(
        self,
        target: str,
        first: Picture,
        rest: Iterator[Picture] | None,
        origin: Provenance,
        step: Outcome,
    ) -> None:
        """Notes the output in `step`. `rest` has the other pictures, if the file holds several."""
        given, present = self.given, self._present(target)
        if given.skip_existing and None not in present:
            self._skip(target, chain([first], rest or ()), present, step)
            return
        old, encoder, warnings = None, self.encoder, list[str]()
        if any(present) and given.update:
            old = updating.read_old(present, self.reading, encoder)
            if rest is None and old.has_pixels_of(first, encoder, is_exact=given.verify):
                self._keep_equal(present, old, step, old.changes_of(first, encoder))
                return
            first, rest, encoder = updating.like_the_old(old, first, rest, encoder, given, warnings)
        elif any(present) and not given.overwrite:
            raise SgiError(self._refusal(list(filter(None, present)), origin.image))

        tally = Tally(given, encoder)
        staged: targets.Staged = {}
        try:
            change = self._change(target, first, rest, encoder, tally)
            if old:
                change = updating.stored_as_before(old, target, change, first, encoder)
            if any(present) or len(change.files) > 1:
                self._check_spares_sources(target, change.files, origin.image)
            self._stage(target, change, staged)
            # Several pictures are not held in memory, so only now can they be compared.
            # The fingerprints are of colours, so they would miss an edit of the indices alone.
            if old and old.indices is None and old.fingerprints == tally.fingerprints:
                targets.remove(staged.values())
                losses = changes.of_kept(tally.outlines, old.outlines, encoder)
                self._keep_equal(present, old, step, losses)
                return
            # Verify first, because --overwrite is no help for an output that would fail that.
            outputs = self._finish(target, change, staged, tally, origin)
            if old and not given.overwrite:
                old.check_is_older(origin.modified_ns)
        except BaseException:
            targets.remove(staged.values())
            raise
        step.outputs += outputs
        step.warnings += warnings
        tally.move_to(step)
        if staged:
            outdated = [path for path in change.outdated if not self.claims.is_source(path)]
            versions = old.versions if old and not given.overwrite else {}
            step.pending = Pending(staged, outdated, given.overwrite or bool(old), versions)

    def _refusal(self, existing: list[str], image: Found) -> str:
        """Advises --update only if the source is new enough for it."""
        message = f"{existing[0]} exists. --overwrite replaces it; --skip-existing resumes."
        source_ns = _modified_ns(image)
        if source_ns is not None and any(
            os.stat(path).st_mtime_ns > source_ns for path in existing
        ):
            return message
        keeps = ", and keeps its storage and header" * (self.format.name == "sgi")
        return f"{message} --update replaces it if its pixels differ{keeps}."

    def _skip(
        self, target: str, each: Iterable[Picture], present: list[str | None], step: Outcome
    ) -> None:
        if not self.given.verify:
            self._keep(present, EXISTS, None, step)
            return
        expected, sources = [], []
        for picture in each:
            expected.append(verifying.fingerprint(picture))
            sources.append(changes.outline(picture))
        pixels = digests.Hash() if self.given.json else None
        kept = verifying.check(target, [target], expected, self.encoder, pixels)
        losses = changes.of_kept(sources, kept, self.encoder)
        self._keep(present, EXISTS, pixels.hex() if pixels else None, step, losses)

    def _keep_equal(
        self, paths: list[str | None], old: updating.Old, step: Outcome, losses: Iterable[str]
    ) -> None:
        if self.given.verify:
            step.warnings += old.damage_warnings()
        self._keep(paths, IS_EQUAL, old.pixels_sha256, step, losses)

    def _keep(
        self,
        paths: list[str | None],
        why: str,
        pixels_sha256: str | None,
        step: Outcome,
        losses: Iterable[str] = (),
    ) -> None:
        if self.given.json:
            step.changes += losses
        for path in filter(None, paths):
            step.outputs.append(Output(path, self._sha256(path), pixels_sha256, why))

    def _sha256(self, path: str | None) -> str | None:
        return digests.of_file(path) if path and self.given.json else None

    def _change(
        self,
        target: str,
        first: Picture,
        rest: Iterator[Picture] | None,
        encoder: Encoder,
        tally: Tally,
    ) -> Change:
        if rest is None and self.format.is_ours and not encoder.old_header:
            tally.add(first)
            return plan_write(target, first.samples, encoder.settings(first))
        if rest is None:
            tally.add(first, data := encoder.encode(first, target))
            return Change({target: data}, [])

        def tallied() -> Iterator[Picture]:
            for picture in chain([first], rest):
                tally.add(picture)
                yield picture

        def write_in_turn(sink: sinks.Sink) -> None:
            sink.begin(size := 0)
            for picture in tallied():
                sink.extend(data := encoder.encode(picture, target))
                sinks.put(sink, size, data)
                size += len(data)

        if self.format.name == "tiff":
            return Change({target: encoder.encode_pages(tallied())}, [])
        return Change({target: write_in_turn}, [])

    def _stage(self, target: str, change: Change, staged: targets.Staged) -> None:
        if self.given.dry_run:
            for content in change.files.values():  # This reads all that a real run would read.
                if callable(content):
                    content(sinks.NullSink())
            return
        if (folder := os.path.dirname(target) or ".") not in self.folders:
            os.makedirs(folder, exist_ok=True)
            self.folders.add(folder)
        targets.stage(change.files, staged, self.partials, starts_sync=not self.given.no_sync)

    def _finish(
        self, target: str, change: Change, staged: targets.Staged, tally: Tally, origin: Provenance
    ) -> list[Output]:
        if self.given.verify and not self.given.dry_run:
            if not staged:
                raise SgiError(f"--verify cannot read {target} back, because it is not a file.")
            tally.verify(target, list(staged.values()))
        outputs = []
        for path in change.files:
            partial = staged.get(path) or staged.get(os.path.realpath(path))
            outputs.append(Output(path, self._sha256(partial), tally.pixels_sha256()))
            if partial and self.given.keep_times and origin.modified_ns is not None:
                os.utime(partial, ns=(os.stat(partial).st_atime_ns, origin.modified_ns))
        return outputs

    def _present(self, target: str) -> list[str | None]:
        """For each of the target's files, the existing file that it would replace or remove."""
        set_name = names.parse(target) if self.format.name == "img-rgb" else None
        if not set_name:
            return [target if os.path.isfile(target) else None]
        old = [path for path in outdated_files(set_name) if not self.claims.is_source(path)]
        doomed = {*old, *map(set_name.sibling, names.LETTERS)}
        found = (filter(doomed.__contains__, set_name.spellings(each)) for each in names.LETTERS)
        return [next(paths, None) for paths in found]

    def _check_spares_sources(self, target: str, files: Iterable[str], image: Found) -> None:
        """An input file is overwritten only when it is converted in place."""
        identity = self.claims.identity
        own = {identity(part) for part in image.parts if isinstance(part, str)}
        in_place = own if identity(target) in own else set()
        for path in files:
            if self.claims.is_source(path) and identity(path) not in in_place:
                raise SgiError(f"{path} is a source, and would be replaced. Choose another output.")
