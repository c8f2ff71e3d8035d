"""One source, from its bytes to its target, or to a numbered target for each image in it."""

import io
import os
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from itertools import chain, islice
from typing import IO

from ...errors import SgiError
from ...formats.detect import Opened
from ...formats.img import names
from ...formats.img.replacing import outdated_files
from ...options import WriteSettings, write_settings
from ...output import sinks, targets
from ...output.wrapping import wrap
from ...streams import wrappers
from ...streams.lent import open_lent
from ...streams.members import Member
from ...writing import Change, encoded, plan_write
from .. import inputs
from ..terminal import cause_of, complain
from . import flags, loading, outputs, verifying
from .destinations import Claims, Job, numbered
from .foreign.samples import Picture
from .outputs import Destination
from .record import Outcome, Output


class Conversion:
    """What all the jobs of a run share."""

    def __init__(self, to: Destination, given: Namespace) -> None:
        self.to, self.format, self.given = to, to.format, given
        self.reading, self.writing = flags.options_of(given)
        is_compressed = self.writing.get("compression") != "none"
        self.style = outputs.Style(given.layout, given.effort, given.quality, is_compressed)
        self.claims, self.partials = Claims(), targets.Partials()
        if "palette" in given:
            self.claims.sources[self.claims.identity(given.palette)] = None
        self.folders: set[str] = set()  # that are known to exist
        self.pipe: IO[bytes] | None = None

    def run(self, job: Job) -> Outcome:
        self.partials.check()
        outcome, name = Outcome(), str(job.source.place)
        try:
            with ExitStack() as files:
                _Run(self, job, outcome).convert(files)
        except BrokenPipeError:
            raise
        except Exception as error:
            outcome.failure = cause_of(name, error)
        return outcome

    def send(self, data: bytes) -> None:
        if not self.pipe:
            path = self.given.output
            if path == "-" and not sys.stdout:
                raise BrokenPipeError
            self.pipe = sys.stdout.buffer if path == "-" else open(path, "ab")  # noqa: SIM115
        targets.write_stream(self.pipe, data)
        self.pipe.flush()

    def close(self) -> None:
        self.partials.abandon()
        if self.pipe and self.given.output != "-":
            self.pipe.close()


class _Run:
    """One job, which notes what it does in its outcome as it goes."""

    def __init__(self, conversion: Conversion, job: Job, outcome: Outcome) -> None:
        self.conversion, self.job, self.outcome = conversion, job, outcome
        self.given, self.to, self.format = conversion.given, conversion.to, conversion.format
        self.claims, self.style = conversion.claims, conversion.style
        self.name = str(job.source.place)
        self.modified_ns: int | None = None  # to give the outputs

    def convert(self, files: ExitStack) -> None:
        job, to, given = self.job, self.to, self.given
        # Under a pattern, a film's first output says nothing of the others.
        may_go_unread = not given.verify and not to.is_pipe and not to.is_one_file
        if given.skip_existing and may_go_unread and None not in (old := self._present(job.target)):
            self._note(old, is_new=False)
            return
        self.modified_ns = self._modified_ns() if given.keep_times else None
        source = files.enter_context(closing(self._open(files)))
        settings = self.conversion.reading
        found = loading.read(source, settings, given.layout, self.format.name, self._warn)
        each: Iterator[Picture] = map(self._fitting, found)
        if to.is_pipe and self.format.can_be_piped:
            self._send(each)
            return
        first_two = list(islice(each, 2))
        each = chain(first_two, each)
        if len(first_two) == 1 and to.is_pipe:
            self._send(each)
        elif len(first_two) == 1:
            self._store(job.target, next(each), None)
        elif to.is_one_file or (to.is_folder and not given.drop_suffix):
            self._store_numbered(each)
        elif not to.is_pipe and not to.numbers and self.format.holds_several:
            self._store(job.target, next(each), each)
        else:
            raise SgiError(
                f"the file holds several images, and this {self.format.suffix} file holds one. "
                "With a folder as --output, each gets a numbered file."
            )

    def _open(self, files: ExitStack) -> Opened:
        image, settings = self.job.source, self.conversion.reading
        if not self.given.json:
            return inputs.opened(image, settings)
        from . import digests

        if isinstance(image.place, Member) or os.path.isfile(image.place):
            for part in image.parts:  # now, since it may be converted in place
                if digest := digests.of_place(part, settings):
                    self.outcome.sha256[str(part)] = digest
            return inputs.opened(image, settings)
        pipe: IO[bytes] = sys.stdin.buffer if image is inputs.STDIN else open(self.name, "rb")  # noqa: SIM115
        if image is not inputs.STDIN:
            files.enter_context(pipe)
        tee = digests.Tee(pipe)

        def note_digest(error_kind: object, *_: object) -> None:
            if not error_kind and (digest := tee.of_all()):
                self.outcome.sha256[self.name] = digest

        buffered = files.enter_context(io.BufferedReader(tee))
        files.push(note_digest)
        return open_lent(self.name, buffered, settings, in_part=False)

    def _modified_ns(self) -> int | None:
        image = self.job.source
        if isinstance(image.place, Member):
            return image.modified_ns
        return max((os.stat(str(part)).st_mtime_ns for part in image.parts), default=None)

    def _warn(self, warning: Warning) -> None:
        self.outcome.warnings.append(message := cause_of(self.name, warning))
        complain(f"warning: {self.name}: {message}")

    def _fitting(self, picture: Picture) -> Picture:
        outputs.check_fits(picture.samples, self.format)
        self.outcome.images += 1
        return picture

    def _send(self, each: Iterable[Picture]) -> None:
        digest = None
        if self.given.json and not self.given.dry_run:
            import hashlib

            digest = hashlib.sha256()
        for picture in each:
            data = self._encoded(picture, self.format.suffix)
            if self.given.verify:
                self._verify("the output", data, picture, [verifying.digest(picture.samples)])
            if not self.given.dry_run:
                self.conversion.send(data)
            if digest:
                digest.update(data)
            self.outcome.size += picture.samples.nbytes
            so_far = digest.hexdigest() if digest else None
            self.outcome.outputs[:] = [Output(self.job.target, so_far, is_new=True)]

    def _store_numbered(self, each: Iterable[Picture]) -> None:
        for number, picture in enumerate(each, 1):
            numbers = self.to.numbers
            target = numbers.name(number) if numbers else numbered(self.job.target, number)
            if self.claims.targets.get(self.claims.identity(target), self.name) != self.name:
                raise SgiError(f"its image {number} and another source would both be {target}.")
            self._store(target, picture, None)

    def _store(self, target: str, first: Picture, rest: Iterator[Picture] | None) -> None:
        given, digests, sizes = self.given, [], []

        def noted(picture: Picture) -> Picture:
            sizes.append(picture.samples.nbytes)
            if given.verify:
                digests.append(verifying.digest(picture.samples))
            return picture

        each = map(noted, chain([first], rest or ()))
        present = self._present(target)
        if given.skip_existing and None not in present:
            if given.verify:
                expected = [verifying.digest(picture.samples) for picture in each]
                self._verify(target, [target], first, expected)
            self._note(present, is_new=False)
            return
        if any(present) and not given.overwrite:
            existing = next(filter(None, present))
            raise SgiError(f"{existing} exists. --overwrite replaces it; --skip-existing resumes.")

        def finish(staged: list[str]) -> None:
            if given.verify:
                self._verify(target, staged, first, digests)
            for path in staged if self.modified_ns is not None else ():
                os.utime(path, ns=(os.stat(path).st_atime_ns, self.modified_ns or 0))

        change = self._change(target, each, is_single=rest is None)
        if any(present) or len(change.files) > 1:
            self._check_spares_sources(target, change.files)
        if given.dry_run:
            for _ in each:  # which a real run would read
                pass
        else:
            self._make_folder(os.path.dirname(target) or ".")
            targets.write_files(
                change.files,
                [path for path in change.outdated if not self.claims.is_source(path)],
                sync=not given.no_sync,
                finish=finish,
                partials=self.conversion.partials,
            )
        self.outcome.size += sum(sizes)
        self._note(change.files, is_new=True)

    def _make_folder(self, folder: str) -> None:
        if folder not in self.conversion.folders:
            os.makedirs(folder, exist_ok=True)
            self.conversion.folders.add(folder)

    def _note(self, paths: Iterable[str | None], is_new: bool) -> None:
        for path in filter(None, paths):
            digest = None
            if self.given.json and not (self.given.dry_run and is_new) and os.path.isfile(path):
                from . import digests

                digest = digests.of_place(path, self.conversion.reading)
            self.outcome.outputs.append(Output(path, digest, is_new))

    def _present(self, target: str) -> list[str | None]:
        """For each of the target's files, the one that it would replace or remove, if any."""
        set_name = names.parse(target) if self.format.name == "img-rgb" else None
        if not set_name:
            return [target if os.path.isfile(target) else None]
        old = [path for path in outdated_files(set_name) if not self.claims.is_source(path)]
        doomed = {*old, *map(set_name.sibling, names.LETTERS)}
        found = (filter(doomed.__contains__, set_name.spellings(each)) for each in names.LETTERS)
        return [next(paths, None) for paths in found]

    def _check_spares_sources(self, target: str, files: Iterable[str]) -> None:
        identity = self.claims.identity
        own = {identity(part) for part in self.job.source.parts if isinstance(part, str)}
        spared = own if identity(target) in own else set()  # it is converted in place, as asked
        for path in files:
            if self.claims.is_source(path) and identity(path) not in spared:
                raise SgiError(f"{path} is a source, and would be replaced. Choose another output.")

    def _change(self, target: str, each: Iterator[Picture], is_single: bool) -> Change:
        if is_single and self.format.is_ours:
            picture = next(each)
            return plan_write(target, picture.samples, self._settings(picture))
        if self.format.name == "tiff" and not is_single:
            from .foreign import tiff

            pages = tiff.encode(each, self.style.effort, self.style.is_compressed)
            return Change({target: pages}, [])

        def write(sink: sinks.Sink) -> None:
            sink.begin(size := 0)
            for picture in each:
                sink.extend(data := self._encoded(picture, target))
                sinks.put(sink, size, data)
                size += len(data)

        return Change({target: self._encoded(next(each), target) if is_single else write}, [])

    def _settings(self, picture: Picture) -> WriteSettings:
        options = {**picture.fields, **self.conversion.writing, "format": self.format.name}
        return write_settings(options)

    def _encoded(self, picture: Picture, name: str) -> bytes:
        if self.format.is_ours:
            data = encoded(picture.samples, self._settings(picture))
            return wrap(data, wrappers.split_suffix(name)[1])
        picture = Picture(picture.samples, {**picture.fields, **self.conversion.writing})
        return outputs.encode_foreign(picture, self.format, self.style)

    def _verify(
        self, target: str, stored: list[str] | bytes, picture: Picture, digests: list[bytes]
    ) -> None:
        raw = self.format.name == "sgi" or "palette" in picture.fields
        verifying.check(target, stored, digests, raw, self.style.layout or "hwc")
