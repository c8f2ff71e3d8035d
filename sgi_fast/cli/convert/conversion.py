"""Reads one input, and decides which outputs its pictures go to."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain, islice

from ...errors import SgiError, SgiWarning
from ...sources.compressed import split_suffix
from .. import inputs
from ..terminal import cause_of
from . import digests, loading, outputs
from .destinations import Job
from .foreign.samples import Picture
from .outcomes import Outcome
from .preparing import prepared
from .runs import Run
from .storing import Store
from .verifying import Tally

# With these findings, some of a picture's samples do not come from its file.
_FILLING = {"truncated", "row-missing", "row-short", "index-past-palette", "picture-damaged"}


class Conversion:
    def __init__(self, run: Run, job: Job, outcome: Outcome) -> None:
        self.run, self.job, self.outcome = run, job, outcome
        has_own_name = run.given.drop_suffix or job.is_put_back
        self.takes_numbers = run.to.is_one_file or (run.to.is_folder and not has_own_name)
        self.is_stream = run.to.is_pipe and job.format.can_be_piped
        self.is_filled = False  # of the picture that is being read

    def steps(self) -> Iterator[None]:
        """Converts as far as partial files, and pauses after each output that may have a next."""
        job, to = self.job, self.run.to
        store = Store(self.run, job, self.outcome)
        # Under an output pattern, the first output's presence says nothing about the others.
        if not to.is_pipe and not to.is_one_file and store.skips(job.target):
            return
        with ExitStack() as files:
            pictures = self._pictures(files)
            if self.is_stream:
                yield from self._send(pictures)
                return
            first, *second = islice(pictures, 2)
            rest = chain(second, pictures)
            if not second and to.is_pipe:
                yield from self._send([first])
            elif not second:
                store.put(job.target, first)
            elif self.takes_numbers:
                for number, picture in enumerate(chain([first], rest), 1):
                    store.put(self._numbered(number), picture)
                    yield
            elif (
                not to.is_pipe
                and not to.numbers
                and (job.format.can_be_joined or job.format.name == "tiff")
            ):
                store.put(job.target, first, rest)
            else:
                raise SgiError(
                    f"the file holds several images, and this {job.format.suffix} file holds one. "
                    "With a folder as --output, each gets a numbered file."
                )

    def _pictures(self, files: ExitStack) -> Iterator[Picture]:
        run, image, format = self.run, self.job.source, self.job.format
        if run.given.json:
            source = digests.open_hashed(image, run.reading, files, self.outcome.sha256)
        else:
            source = inputs.opened(image, run.reading)
        files.enter_context(source)
        if image.doubt:
            self._warn(SgiWarning(image.doubt), ["wrapper-damaged"])
        request = loading.Request(
            run.reading,
            run.given.layout,
            format.name,
            lists_changes=run.given.json,
            size=inputs.size_on_disk(image.place),
            has_room_for_one=not self.is_stream and not self.takes_numbers,
            warn=self._warn,
        )
        for picture in loading.read(source, request):
            picture = prepared(picture, format, run, self.is_filled)
            self.is_filled = False
            self.outcome.images += 1
            yield picture

    def _warn(self, warning: Warning, codes: Iterable[str]) -> None:
        self.outcome.warnings.append(cause_of(self.job.name, warning))
        self.outcome.findings += (codes := list(codes))
        self.is_filled |= not _FILLING.isdisjoint(codes)

    def _send(self, pictures: Iterable[Picture]) -> Iterator[None]:
        given, format = self.run.given, self.job.format
        tally, sent, sha256 = Tally(given, format), hashlib.sha256(), None
        for picture in pictures:
            tally.add(picture, data := outputs.encode(picture, format, format.suffix))
            if given.verify:
                tally.verify("the output", data)
            if not given.dry_run:
                self.run.send(data)
                if given.json:
                    sent.update(data)
                    sha256 = sent.hexdigest()
            # A pipe is one output, whose hashes change with each picture.
            self.outcome.outputs = [tally.output({self.job.target: sha256})]
            yield

    def _numbered(self, number: int) -> str:
        """The name for one image of several. In a folder, shot.png gives shot.0001.png."""
        plain, compression = split_suffix(self.job.target)
        stem, suffix = os.path.splitext(plain)
        pattern, claims = self.run.to.numbers, self.run.claims
        target = pattern.name(number) if pattern else f"{stem}.{number:04}{suffix}{compression}"
        if claims.targets.get(claims.identity(target), self.job.source) != self.job.source:
            raise SgiError(f"its image {number} and another source would both be {target}.")
        return target
