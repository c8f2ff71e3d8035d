"""Converts one input, as far as partial files. `committing.py` then gives them their names."""

import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain, islice
from typing import IO

from ...errors import SgiError, SgiWarning
from ...output import targets
from .. import inputs
from ..terminal import cause_of, noticing_closed_pipe
from . import digests, flags, loading, outputs, updating
from .destinations import Claims, ConvertJob, numbered
from .foreign.samples import Picture
from .outcomes import Outcome, Output
from .outputs import Destination
from .storing import Store, Tally


class Conversion:
    """What all the jobs of a run share."""

    def __init__(self, to: Destination, given: Namespace) -> None:
        self.to, self.given = to, given
        self.reading, writing = flags.options_of(given)
        self.claims, self.partials = Claims(), targets.Partials()
        if "palette" in given:
            self.claims.sources[self.claims.identity(given.palette)] = None
        is_compressed = writing.get("compression") != "none"
        style = outputs.Style(given.layout, given.effort, given.quality, is_compressed)
        self.encoder = outputs.Encoder(to.format, style, writing)
        self.store = Store(given, self.reading, self.encoder, self.claims, self.partials)
        self.pipe: IO[bytes] | None = None

    def steps(self, job: ConvertJob) -> Iterator[Outcome]:
        """Yields a step for each output. The last step comes once the source is closed."""
        run = _Run(self, job)
        try:
            with ExitStack() as files:
                for _ in run.convert(files):
                    step, run.step = run.step, Outcome()
                    yield step
        except BrokenPipeError:
            raise
        except Exception as error:
            run.step.failure = cause_of(run.name, error)
        run.step.is_last = True
        yield run.step

    def send(self, data: bytes) -> None:
        if not self.pipe:
            path = self.given.output
            if path == "-" and not sys.stdout:
                raise BrokenPipeError
            # With no buffer to flush, closing the pipe cannot wait for a reader that has stalled.
            self.pipe = sys.stdout.buffer if path == "-" else open(path, "ab", buffering=0)  # noqa: SIM115
        with noticing_closed_pipe():
            targets.write_stream(self.pipe, data)
            self.pipe.flush()

    def close(self) -> None:
        if self.pipe and self.given.output != "-":
            with noticing_closed_pipe():
                self.pipe.close()


class _Run:
    """One job. It notes what it does in `step`, and yields whenever a step can be handed on."""

    def __init__(self, conversion: Conversion, job: ConvertJob) -> None:
        self.conversion, self.job, self.step = conversion, job, Outcome()
        self.given, self.to, self.format = conversion.given, conversion.to, conversion.to.format
        self.store, self.name = conversion.store, str(job.source.place)

    def convert(self, files: ExitStack) -> Iterator[None]:
        job, to, given, store = self.job, self.to, self.given, self.store
        # Under an output pattern, the first output's presence says nothing about the others.
        may_go_unread = not given.verify and not to.is_pipe and not to.is_one_file
        if given.skip_existing and may_go_unread and store.skip_if_present(job.target, self.step):
            return
        origin = store.origin_of(job.source)
        each: Iterator[Picture] = map(self._fitting, self._pictures(files))
        if to.is_pipe and self.format.can_be_piped:
            yield from self._send(each)
            return
        first_two = list(islice(each, 2))
        each = chain(first_two, each)
        if len(first_two) == 1 and to.is_pipe:
            yield from self._send(each)
        elif len(first_two) == 1:
            store.put(job.target, next(each), None, origin, self.step)
        elif self._takes_numbers():
            for number, picture in enumerate(each, 1):
                store.put(self._numbered(number), picture, None, origin, self.step)
                yield
        elif self._takes_several():
            store.put(job.target, next(each), each, origin, self.step)
        else:
            raise SgiError(
                f"the file holds several images, and this {self.format.suffix} file holds one. "
                "With a folder as --output, each gets a numbered file."
            )

    def _takes_numbers(self) -> bool:
        return self.to.is_one_file or (self.to.is_folder and not self.given.drop_suffix)

    def _takes_several(self) -> bool:
        return not self.to.is_pipe and not self.to.numbers and self.format.holds_several

    def _pictures(self, files: ExitStack) -> Iterator[Picture]:
        image, to, settings = self.job.source, self.to, self.conversion.reading
        if self.given.json:
            source = digests.open_hashed(image, settings, files, lambda: self.step.sha256)
        else:
            source = inputs.opened(image, settings)
        files.callback(source.close)
        if image.doubt:
            self._warn(SgiWarning(image.doubt), ["wrapper-damaged"])
        is_stream = to.is_pipe and self.format.can_be_piped
        request = loading.Request(
            settings,
            self.given.layout,
            self.format.name,
            lists_changes=self.given.json,
            size=loading.size_on_disk(image.place),
            has_room_for_one=not is_stream and not self._takes_numbers(),
            warn=self._warn,
        )
        return loading.read(source, request)

    def _warn(self, warning: Warning, codes: Iterable[str]) -> None:
        self.step.warnings.append(cause_of(self.name, warning))
        self.step.findings += codes

    def _fitting(self, picture: Picture) -> Picture:
        if self.given.update and self.format.name in ("scmi", "img-rgb"):
            picture = updating.without_opaque_alpha(picture)
        outputs.check_fits(picture.samples, self.format)
        self.step.images += 1
        return picture

    def _send(self, each: Iterable[Picture]) -> Iterator[None]:
        given, encoder = self.given, self.conversion.encoder
        tally = Tally(given, encoder)
        sent = digests.Hash() if given.json and not given.dry_run else None
        for picture in each:
            data = encoder.encode(picture, self.format.suffix)
            tally.add(picture, data)
            if given.verify:
                tally.verify("the output", data)
            if not given.dry_run:
                self.conversion.send(data)
            if sent:
                sent.update(data)
            output = Output(self.job.target, sent.hex() if sent else None, tally.pixels_sha256())
            self.step.outputs.append(output)
            tally.move_to(self.step)
            yield

    def _numbered(self, number: int) -> str:
        numbers, claims = self.to.numbers, self.conversion.claims
        target = numbers.name(number) if numbers else numbered(self.job.target, number)
        if claims.targets.get(claims.identity(target), self.name) != self.name:
            raise SgiError(f"its image {number} and another source would both be {target}.")
        return target
