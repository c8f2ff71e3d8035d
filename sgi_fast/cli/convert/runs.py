"""What all the jobs of one run share."""

import errno
import io
import os
import sys
from argparse import Namespace
from contextlib import suppress
from typing import IO

from ... import output
from ..unattended import signals_held
from . import flags, outputs
from .destinations import Claims, destination


class Run:
    def __init__(self, given: Namespace) -> None:
        self.given, self.to, self.claims = given, destination(given), Claims()
        flags.check(given, self.to)
        self.reading, self.writing = flags.options_of(given)
        if "palette" in given:
            self.claims.sources[self.claims.identity(given.palette)] = None
        self.process = os.getpid()
        self.mark = os.urandom(4).hex()  # ends the names of the run's partial files
        self.pipe: IO[bytes] | None = None
        with signals_held():  # An interrupted import would end in an ImportError.
            outputs.load_libraries(self.to.format)

    def send(self, data: bytes) -> None:
        """Writes to an output that is a pipe."""
        if self.given.output == "-":
            pipe = sys.stdout and sys.stdout.buffer
        else:  # With no buffer to flush, closing it cannot wait for a reader that has stalled.
            pipe = self.pipe = self.pipe or io.FileIO(self.given.output, "a")
        if not pipe:
            raise BrokenPipeError
        try:
            output.write_stream(pipe, data)
            pipe.flush()
        except OSError as error:  # Windows says EINVAL where other systems say EPIPE.
            raise BrokenPipeError if error.errno == errno.EINVAL else error from None

    def close(self) -> None:
        """Also removes the partial files that a killed worker could not report."""
        with signals_held():
            if self.pipe:
                self.pipe.close()
            ending = self.mark + output.PARTIAL_SUFFIX
            for folder in set(map(os.path.dirname, self.claims.targets)):
                with suppress(OSError), os.scandir(folder) as entries:
                    output.remove(entry.path for entry in entries if entry.name.endswith(ending))
