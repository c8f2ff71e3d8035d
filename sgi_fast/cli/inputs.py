"""Turns the SOURCE arguments into images, and accounts for every other file that they hold."""

import os
import sys
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field
from typing import TextIO

from ..errors import SgiError
from ..findings import counted
from ..formats.detect import Opened, open_source
from ..options import DEFAULT_MAX_BYTES, ReadSettings
from ..search import paths, unpacking
from ..search.entries import Archive, Doubt, Entry, Found, Ignored, Lost, Rules, SpoolFull, identity
from ..search.kinds import archive_kind
from ..search.sequences import Frames, parse_frames
from ..search.spool import Spool
from ..streams.lent import open_lent
from ..streams.opening import PathOrMember
from .terminal import cause_of, complain, say, with_flags

STDIN = Found("-", "stdin", (), is_named=True)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "sources",
        nargs="*" if parser.prog.endswith("check") else "+",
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
    # Scripts could shorten --exclude to this before --enter-archives existed.
    add("--e", dest="exclude", action="append", default=[], help=SUPPRESS)
    frames = "the frames to take from a numbered pattern, such as 1-100 or 1,5,10-20"
    add("--frames", type=_frames, metavar="LIST", help=frames)
    inside = "also search the zip and tar archives inside folders and inside other archives"
    add("--enter-archives", action="store_true", help=inside)
    add("--follow-links", action="store_true", help="also search the folders that links lead to")


def _frames(text: str) -> Frames:
    if (frames := parse_frames(text)) is None:
        raise ArgumentTypeError(f"{text!r} should look like 7, 1-100, 1-99x2 or 1,5,10-20")
    return frames


def is_one_file(given: Namespace) -> bool:
    if len(given.sources) > 1:
        return False
    return given.sources == ["-"] or paths.is_one_file(given.sources[0], given.frames)


def opened(image: Found, settings: ReadSettings, header_only: bool = False) -> Opened:
    if image.place != "-":
        return open_source(image.place, settings, header_only)
    if not sys.stdin:
        raise SgiError("standard input is closed.")
    return open_lent("-", sys.stdin.buffer, settings, in_part=False)


@dataclass
class _Argument:
    """One SOURCE, and what the search has made of it so far."""

    path: str
    has_result: bool = False  # an image, or an error
    has_archives: bool = False  # that were not searched
    others: list[PathOrMember | bytes] = field(default_factory=list)  # perhaps of other formats


class Search:
    """Counts the files that are ignored and those that fail. A subclass can list them too."""

    def __init__(
        self,
        given: Namespace,
        log: TextIO | None,
        *,
        also_takes: Callable[[PathOrMember | bytes, str], bool] | None = None,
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
        self.passed_over = self.failed = self.unsearched_archives = 0

    def rounds(self, all_at_once: bool = False) -> Generator[list[Found], None, None]:
        """Yields lists of images. Each list can be read until the next one is asked for.

        There is more than one only if the images of compressed archives need more temporary files
        than the spool has room for. With `all_at_once`, the room has no limit.
        """
        arguments: list[_Argument] = []
        listed: list[tuple[_Argument, Entry]] = []
        for path, entries in paths.search(self.given.sources, self.rules):
            arguments.append(argument := _Argument(path))
            listed += ((argument, entry) for entry in ([STDIN] if path == "-" else entries))
        if not all_at_once:
            # Every file on disk must be in the first round, so that no output can replace it.
            listed.sort(key=lambda each: self._may_fill_spool(each[1]))

        images: list[Found] = []
        with closing(Spool(has_limit=not all_at_once)) as spool:
            for number, (argument, outer) in enumerate(listed):
                with closing(unpacking.opened_up(outer, self.rules, spool)) as entries:
                    for entry in entries:
                        if isinstance(entry, SpoolFull):
                            rest = (each for _, each in listed[number:])
                            self.unfinished = [each.name for each in rest if type(each) is Archive]
                            yield images
                            images = []
                        elif image := self._taken(entry, argument):
                            images.append(image)
            for argument in arguments:
                if not argument.has_result:
                    self.found_nothing(argument.path, argument.others, argument.has_archives)
            self.unfinished = []
            yield images

    def found_nothing(
        self, source: str, others: list[PathOrMember | bytes], has_archives: bool
    ) -> None:
        """`others` may be images of other formats. A named file that is excluded needs no word."""
        if os.path.isdir(source) or archive_kind(source):
            advice = "--verbose lists what was ignored."
            if has_archives:
                advice = f"--enter-archives searches the archives in it, and {advice}"
            complain(f"{source}: no image was found there. {advice}")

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
        if not (count := self.unsearched_archives):
            return ""
        verb, them = ("was", "it") if count == 1 else ("were", "them")
        return (
            f"; {counted(count, 'archive')} {verb} not searched: --enter-archives searches {them}"
        )

    def _may_fill_spool(self, entry: Entry) -> bool:
        if not isinstance(entry, Archive):
            return False
        return self.rules.enters_archives or entry.kind == "compressed tar"

    def _taken(self, entry: Entry, argument: _Argument) -> Found | None:
        """Accounts for an entry. Returns it if it is an image that is to be read."""
        argument.has_result |= isinstance(entry, Found | Lost)
        match entry:
            case Found() if not self.repeats.is_another_name(entry):
                if self._is_new(entry):
                    return entry
                self.pass_over(str(entry.place), "it was named before")
            case Ignored(name, reason, archive, foreign):
                self.pass_over(name, with_flags(reason))
                self.unsearched_archives += bool(archive)
                argument.has_archives |= bool(archive)
                if foreign and not argument.has_result:
                    argument.others.append(foreign)
            case Doubt(name, message):
                complain(f"warning: {name}: {message}")
            case Lost(name, error):
                self.fail(name, cause_of(name, error))
        return None

    def _is_new(self, image: Found) -> bool:
        if self.keeps_repeats and image is not STDIN:
            return True
        is_new = (name := identity(image.place)) not in self.seen
        self.seen.add(name)
        return is_new
