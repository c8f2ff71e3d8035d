"""From the SOURCE arguments to the images that they name, with every other entry accounted for."""

import os
import re
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from typing import TextIO

from ..errors import SgiError
from ..formats.detect import open_source
from ..options import DEFAULT_MAX_BYTES, ReadSettings
from ..search import archives, spooling
from ..search.entries import CompressedTar, Entry, Found, Lost, PassedOver, Rules
from ..search.places import Repeats, expanded, search
from ..streams.lent import open_lent
from ..streams.members import Member
from ..streams.opening import Place
from ..streams.sources import Source
from .terminal import cause_of, complain, say, with_flags

STDIN = Found("-", "stdin", (), is_named=True)


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    kinds = "a file, a folder, a zip or tar, a glob, shot.%%04d.sgi, or - for standard input"
    add("sources", nargs="+", metavar="SOURCE", help=kinds)
    for flag, meaning in (
        ("--include", "take only files that match"),
        ("--exclude", "leave out files and folders that match"),
    ):
        add(flag, action="append", default=[], metavar="PATTERN", help=meaning)
    add("--frames", type=_frames, metavar="FIRST-LAST", help="of a numbered pattern")
    add("--follow-links", action="store_true", help="search the folders that links lead to")
    add("-v", "--verbose", action="store_true", help="say what becomes of each file, and why")


def _frames(text: str) -> range:
    if not (found := re.fullmatch(r"(-?[0-9]+)(?:-(-?[0-9]+)(?:x([1-9][0-9]*))?)?", text)):
        raise ArgumentTypeError(f"{text!r} should look like 7, 1-100 or 1-99x2")
    first, last, step = int(found[1]), int(found[2] or found[1]), int(found[3] or 1)
    return range(first, last + 1, step) if first <= last else range(first, last - 1, -step)


def is_one_file(given: Namespace) -> bool:
    try:
        paths = expanded(given.sources[0], given.frames)
    except (OSError, SgiError):  # it is standard input, or the search will say what is wrong
        return len(given.sources) == 1
    return (
        len(given.sources) == len(paths) == 1
        and not os.path.isdir(paths[0])
        and not archives.kind_of(paths[0])
    )


def opened(image: Found, settings: ReadSettings, header_only: bool = False) -> Source:
    if image.place != "-":
        return open_source(image.place, settings, header_only)
    if not sys.stdin:
        raise SgiError("standard input is closed.")
    return open_lent("-", sys.stdin.buffer, settings, in_part=False)


class Search:
    """Counts what it passes over, and what fails. A command that lists those too extends it."""

    def __init__(
        self,
        given: Namespace,
        log: TextIO | None,
        *,
        also_takes: Callable[[Place], bool] | None = None,
        output_folder: str | None = None,
        keeps_repeats: bool = False,
    ) -> None:
        self.given, self.log, self.keeps_repeats = given, log, keeps_repeats
        self.rules = Rules(
            include=tuple(given.include),
            exclude=tuple(given.exclude),
            frames=given.frames,
            follows_links=given.follow_links,
            output_folder=output_folder and os.path.realpath(output_folder),
            also_takes=also_takes,
        )
        self.repeats, self.seen = Repeats(), set[str]()
        self.found = self.passed_over = self.failed = 0

    def rounds(self, all_at_once: bool = False) -> Generator[list[Found], None, None]:
        """The images, which can be read until the next round is asked for.

        A compressed tar is unpacked to temporary files. Unless order matters, it comes last,
        a slice in each round, so that it takes little room.
        """
        max_bytes = getattr(self.given, "max_bytes", DEFAULT_MAX_BYTES)
        images: list[Found] = []
        later: list[str] = []
        with ExitStack() as spools:
            for source in self.given.sources:
                before = self.found, self.failed, len(later)
                for entry in [STDIN] if source == "-" else search(source, self.rules):
                    if not isinstance(entry, CompressedTar):
                        images += self._taken([entry])
                    elif all_at_once:
                        whole = spooling.slices(entry.path, self.rules, max_bytes, is_whole=True)
                        images += self._taken(next(spools.enter_context(closing(whole))))
                    else:
                        later.append(entry.path)
                if before == (self.found, self.failed, len(later)):
                    self.found_nothing(source)
            yield images
        for path in later:
            before_slices = self.found, self.failed
            with closing(spooling.slices(path, self.rules, max_bytes)) as slices:
                yield from map(self._taken, slices)
            if before_slices == (self.found, self.failed):
                self.found_nothing(path)

    def found_nothing(self, source: str) -> None:
        """A named file that a pattern leaves out needs no word."""
        if os.path.isdir(source) or archives.kind_of(source):
            complain(f"{source}: no image was found there. --verbose lists what was passed over.")

    def fail(self, name: str, cause: str) -> None:
        self.failed += 1
        complain(f"{name}: {cause}")

    def pass_over(self, name: str, reason: str) -> None:
        self.passed_over += 1
        self.tell(f"{name}: passed over: {reason}")

    def tell(self, line: str) -> None:
        if self.given.verbose:
            say(line, self.log)

    def _taken(self, entries: list[Entry]) -> list[Found]:
        images = []
        for entry in entries:
            match entry:
                case Found() if not self.repeats.is_another_name(entry):
                    self.found += 1
                    if self._is_new(entry):
                        images.append(entry)
                    else:
                        self.pass_over(str(entry.place), "it was named before")
                case PassedOver(name, reason, is_folder_link):
                    self.pass_over(name, with_flags(reason))
                    if is_folder_link:
                        complain(f"{name}: passed over: {reason}. --follow-links searches it.")
                case Lost(name, error):
                    self.fail(name, cause_of(name, error))
        return images

    def _is_new(self, image: Found) -> bool:
        if self.keeps_repeats and image is not STDIN:
            return True
        name = os.path.abspath(str(image.place))
        if isinstance(image.place, Member):  # its name may go up and down with ..
            name = f"{os.path.abspath(image.place.archive)}/{image.place.name}"
        is_new = name not in self.seen
        self.seen.add(name)
        return is_new
