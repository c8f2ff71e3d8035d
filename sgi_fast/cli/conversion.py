"""One source, from its bytes to its target, or to a numbered target for each image in it."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import chain, islice
from typing import IO, Any, NamedTuple

from ..errors import SgiError
from ..formats.img import names
from ..formats.img.replacing import outdated_files
from ..options import write_settings
from ..output import sinks, targets
from ..output.wrapping import wrap
from ..streams import wrappers
from ..streams.sources import Source
from ..writing import Change, encode, plan_write
from . import flags, outputs, pictures, verifying
from .destinations import Destination, Job, identity, numbered
from .foreign.samples import Picture
from .terminal import as_flags, complain


class Done(NamedTuple):
    written: list[str]
    skipped: list[str]
    size: int = 0  # of the pixels that were written


class Conversion:
    def __init__(self, to: Destination, given: Namespace) -> None:
        self.to, self.format, self.given = to, to.format, given
        self.reading, self.writing = flags.options_of(given)
        is_compressed = self.writing.get("compression") != "none"
        self.style = outputs.Style(given.layout, given.effort, given.quality, is_compressed)
        self.sources: set[str] = set()
        self.targets: set[str] = set()
        self.pipe: IO[bytes] | None = None

    def prepare(self, jobs: list[Job], files: ExitStack) -> None:
        """Notes the files that no job may touch, and opens a pipe that all of them write to."""
        palette = [self.given.palette] if "palette" in self.given else []
        self.sources = {identity(file) for job in jobs for file in job.source.files}
        self.sources.update(map(identity, palette))
        self.targets = {identity(job.target) for job in jobs}
        if self.to.is_pipe and not self.given.dry_run:
            path = self.given.output
            self.pipe = sys.stdout.buffer if path == "-" else files.enter_context(open(path, "ab"))  # noqa: SIM115

    def is_finished(self, job: Job) -> bool:
        """Whether --skip-existing can leave the source unread."""
        may_skip = self.given.skip_existing and not self.given.verify and not self.to.is_pipe
        return may_skip and None not in self._present(job.target)

    def run(self, job: Job, source: Source) -> Done:
        def warn(warning: Warning) -> None:
            complain(f"warning: {as_flags(job.source.name, str(warning))}")

        done, sizes = Done([], []), []

        def fitting(picture: Picture) -> Picture:
            outputs.check_fits(picture.samples, self.format)
            sizes.append(picture.samples.nbytes)
            return picture

        found = pictures.read(source, self.reading, self.style.layout, self.format.name, warn)
        first_two = list(islice(found, 2))
        each = map(fitting, chain(first_two, found))
        if len(first_two) > 1:
            self._check_holds_several()
        if self.to.is_pipe:
            self._send(each)
            done.written.append(job.target)
        elif len(first_two) > 1 and self.to.is_folder and not self.given.drop_suffix:
            for number, picture in enumerate(each, 1):
                if identity(target := numbered(job.target, number)) in self.targets:
                    raise SgiError(f"its image {number} and another source would both be {target}.")
                self._store(job, target, picture, None, done)
        else:
            self._store(job, job.target, next(each), each if len(first_two) > 1 else None, done)
        return done._replace(size=sum(sizes) if done.written else 0)

    def _check_holds_several(self) -> None:
        if self.to.is_pipe:
            holds = self.format.can_be_piped
        else:
            is_numbered = self.to.is_folder and not self.given.drop_suffix
            holds = is_numbered or self.format.can_be_joined or self.format.name == "tiff"
        if not holds:
            raise SgiError(
                f"the file holds several images, and a {self.format.suffix} file holds one. "
                "With a folder as --output, each gets a numbered file."
            )

    def _send(self, each: Iterable[Picture]) -> None:
        for picture in each:
            data = self._encoded(picture, self.format.suffix)
            if self.given.verify:
                self._verify("the output", data, picture, [verifying.digest(picture.samples)])
            if self.pipe:
                targets.write_stream(self.pipe, data)
                self.pipe.flush()

    def _store(
        self, job: Job, target: str, first: Picture, rest: Iterator[Picture] | None, done: Done
    ) -> None:
        digests = []

        def noted(picture: Picture) -> Picture:
            if self.given.verify:
                digests.append(verifying.digest(picture.samples))
            return picture

        each = map(noted, chain([first], rest or ()))
        present = self._present(target)
        if self.given.skip_existing and None not in present:
            if self.given.verify:
                expected = [verifying.digest(picture.samples) for picture in each]
                self._verify(target, [target], first, expected)
            done.skipped.append(target)
            return
        if any(present) and not self.given.overwrite:
            existing = next(filter(None, present))
            raise SgiError(f"{existing} exists. --overwrite replaces it; --skip-existing resumes.")

        change = self._change(target, each, is_single=rest is None)
        self._check_spares_sources(job, target, change.files)
        if not self.given.dry_run:
            os.makedirs(os.path.dirname(target) or ".", exist_ok=True)
            outdated = [path for path in change.outdated if identity(path) not in self.sources]
            check = partial(self._verify, target, picture=first, digests=digests)
            sync, verify = not self.given.no_sync, self.given.verify
            targets.write_files(change.files, outdated, sync, check if verify else None)
        done.written.append(target)

    def _present(self, target: str) -> list[str | None]:
        """For each of the target's files, the one that it would replace or remove, if any."""
        set_name = names.parse(target) if self.format.name == "img-rgb" else None
        if not set_name:
            return [target if os.path.isfile(target) else None]
        old = [path for path in outdated_files(set_name) if identity(path) not in self.sources]
        doomed = {*old, *map(set_name.sibling, names.LETTERS)}
        found = (
            filter(doomed.__contains__, set_name.spellings(letter)) for letter in names.LETTERS
        )
        return [next(paths, None) for paths in found]

    def _check_spares_sources(self, job: Job, target: str, files: Iterable[str]) -> None:
        own = set(map(identity, job.source.files))
        spared = own if identity(target) in own else set()  # it is converted in place, as asked
        for path in files:
            if identity(path) in self.sources and identity(path) not in spared:
                raise SgiError(f"{path} is a source, and would be replaced. Choose another output.")

    def _change(self, target: str, each: Iterator[Picture], is_single: bool) -> Change:
        if is_single and self.format.is_ours:
            picture = next(each)
            return plan_write(target, picture.samples, write_settings(self._options(picture)))
        if self.format.name == "tiff" and not is_single:
            from .foreign import tiff

            return Change(
                {target: tiff.encode(each, self.style.effort, self.style.is_compressed)}, []
            )

        def write(sink: sinks.Sink) -> None:
            sink.begin(size := 0)
            for picture in each:
                sink.extend(data := self._encoded(picture, target))
                sinks.put(sink, size, data)
                size += len(data)

        return Change({target: self._encoded(next(each), target) if is_single else write}, [])

    def _options(self, picture: Picture) -> Any:
        return {**picture.fields, **self.writing, "format": self.format.name}

    def _encoded(self, picture: Picture, name: str) -> bytes:
        if self.format.is_ours:
            data = encode(picture.samples, **self._options(picture))
            return wrap(data, wrappers.split_suffix(name)[1])
        picture = picture._replace(fields=self._options(picture))
        return outputs.encode_foreign(picture, self.format, self.style)

    def _verify(
        self, target: str, stored: list[str] | bytes, picture: Picture, digests: list[bytes]
    ) -> None:
        raw = self.format.name == "sgi" or "palette" in picture.fields
        verifying.check(target, stored, digests, raw, self.style.layout)
