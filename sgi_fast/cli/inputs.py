"""Turns the SOURCE arguments into images, and accounts for every other file that they hold."""

import os
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Generator
from contextlib import closing
from typing import BinaryIO, TextIO

from ..errors import SgiError
from ..findings import counted
from ..options import DEFAULT_MAX_BYTES, ReadSettings
from ..search import paths, unpacking
from ..search.entries import Archive, Doubt, Entry, Found, Ignored, Lost, Rules, SpoolFull, identity
from ..search.kinds import archive_kind
from ..search.sequences import Frames, parse_frames
from ..search.spool import Spool
from ..sources import Place, open_source
from ..sources.kinds import Source
from ..sources.members import Member
from .terminal import cause_of, complain, say, with_flags

STDIN = Found("-", "stdin", (), is_named=True)


def add_arguments(parser: ArgumentParser, how_many_sources: str) -> None:
    parser.add_argument(
        "sources",
        nargs=how_many_sources,
        metavar="SOURCE",
        help="a file, a folder, a glob, a zip or tar archive, a numbered pattern such as "
        "shot.%%04d.sgi, or - for standard input",
    )
    parser.add_argument(
        "-v", "--verbose", action="store_true", help="say what becomes of each file, and why"
    )
    add = parser.add_argument_group("choosing files").add_argument
    for flag, meaning in (
        ("--include", "take only the files whose name or path matches, such as '*.rgb'"),
        ("--exclude", "leave out the files and folders that match"),
    ):
        add(flag, action="append", default=[], metavar="PATTERN", help=meaning)
    frames = "the frames to take from a numbered pattern, such as 1-100 or 1,5,10-20"
    add("--frames", type=_frames, metavar="LIST", help=frames)
    inside = "also search the zip and tar archives inside folders and inside other archives"
    add("--enter-archives", action="store_true", help=inside)
    add("--follow-links", action="store_true", help="also search the folders that links lead to")


def _frames(text: str) -> Frames:
    if (frames := parse_frames(text)) is None:
        raise ArgumentTypeError(f"{text!r} should look like 7, 1-100, 1-99x2 or 1,5,10-20")
    return frames


def size_on_disk(place: Place) -> int | None:
    """None for a pipe, which can be read only once."""
    if isinstance(place, Member):
        return place.extent.size
    return os.path.getsize(place) if place != "-" and os.path.isfile(place) else None


def opened(image: Found, settings: ReadSettings, header_only: bool = False) -> Source:
    if image.place == "-":
        (source := open_source(standard_input(), settings)).name = "-"
        return source
    return open_source(image.place, settings, header_only)


def standard_input() -> BinaryIO:
    if not sys.stdin:
        raise SgiError("standard input is closed.")
    return sys.stdin.buffer


class Search:
    """Counts the files that are ignored and those that fail. A subclass can list them too."""

    def __init__(
        self,
        given: Namespace,
        log: TextIO | None,
        *,
        also_takes: Callable[[Place | bytes, str], bool] | None = None,
        output_folder: str | None = None,
        keeps_repeats: bool = False,
    ) -> None:
        self.given, self.log, self.keeps_repeats = given, log, keeps_repeats
        self.rules = Rules(
            include=tuple(given.include),
            exclude=tuple(given.exclude),
            frames=given.frames,
            follows_links=given.follow_links,
            enters_archives=given.enter_archives,
            salvages=getattr(given, "errors", None) == "salvage",
            max_bytes=getattr(given, "max_bytes", DEFAULT_MAX_BYTES),
            output_folder=output_folder and os.path.realpath(output_folder),
            also_takes=also_takes,
        )
        self.repeats, self.seen = paths.Repeats(), set[str]()
        self.unfinished: list[str] = given.sources  # whose images have not all been yielded yet
        self.advice = ""  # what the command adds if a source has no image
        self.found = self.passed_over = self.failed = 0
        self.unsearched: list[str] = []  # for each archive that was ignored, the source it is in

    @property
    def is_success(self) -> bool:
        """A run that finds nothing, as in an empty mount point, has not done its job."""
        return self.found > 0 and not self.failed

    def rounds(self, all_at_once: bool = False) -> Generator[list[Found], None, None]:
        """Yields lists of images. Each list can be read until the next one is asked for.

        There is more than one only if the images of compressed archives need more temporary files
        than the spool has room for. With `all_at_once`, the room has no limit.
        """
        barren: dict[str, None] = {}  # the sources that have given no image and no error so far
        listed: list[tuple[str, Entry]] = []
        for source, entries in paths.search(self.given.sources, self.rules):
            barren[source] = None
            listed += ((source, entry) for entry in ([STDIN] if source == "-" else entries))
        if not all_at_once:
            # Every file on disk must be in the first round, so that no output can replace it.
            listed.sort(key=lambda each: self._may_fill_spool(each[1]))

        images: list[Found] = []
        with closing(Spool(has_limit=not all_at_once)) as spool:
            for number, (source, outer) in enumerate(listed):
                with closing(unpacking.opened_up(outer, self.rules, spool)) as entries:
                    for entry in entries:
                        if isinstance(entry, Found | Lost):
                            barren.pop(source, None)
                        if isinstance(entry, SpoolFull):
                            rest = (each for _, each in listed[number:])
                            self.unfinished = [each.name for each in rest if type(each) is Archive]
                            yield images
                            images = []
                        elif image := self._taken(entry, source):
                            images.append(image)
                            self.found += 1
            for source in barren:
                self.found_nothing(source)
            self.unfinished = []
            yield images

    def found_nothing(self, source: str) -> None:
        # A shell may have expanded a glob, and then each excluded file needs no word.
        if not self.found or os.path.isdir(source) or archive_kind(source):
            advice = "--verbose lists what was ignored."
            if source in self.unsearched:
                advice = f"--enter-archives searches the archives in it, and {advice}"
            complain(f"{source}: no image was found there. {advice}{self.advice}")

    def fail(self, name: str, cause: str) -> None:
        self.failed += 1
        complain(f"{name}: {cause}")

    def pass_over(self, name: str, reason: str) -> None:
        self.passed_over += 1
        self.tell(f"{name}: ignored: {reason}")

    def tell(self, line: str) -> None:
        if self.given.verbose:
            say(line, self.log)

    def archives_note(self) -> str:
        """What a command adds to the end of its summary. As a rule it is empty."""
        count = len(self.unsearched)
        verb, them = ("was", "it") if count == 1 else ("were", "them")
        note = f"{counted(count, 'archive')} {verb} not searched: --enter-archives searches {them}"
        return f"; {note}" if count else ""

    def _may_fill_spool(self, entry: Entry) -> bool:
        return isinstance(entry, Archive) and (
            self.rules.enters_archives or entry.kind == "compressed tar"
        )

    def _taken(self, entry: Entry, source: str) -> Found | None:
        """Accounts for an entry. Returns it if it is an image that is to be read."""
        match entry:
            case Found() if not self.repeats.is_another_name(entry):
                name = identity(entry.place)
                if name not in self.seen or (self.keeps_repeats and entry is not STDIN):
                    self.seen.add(name)
                    return entry
                self.pass_over(str(entry.place), "it was named before")
            case Ignored(name, reason, archive):
                self.pass_over(name, with_flags(reason))
                if archive:
                    self.unsearched.append(source)
            case Doubt(name, message):
                complain(f"warning: {name}: {message}")
            case Lost(name, error):
                self.fail(name, cause_of(name, error))
        return None
