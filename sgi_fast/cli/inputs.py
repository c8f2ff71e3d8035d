"""From the SOURCE arguments to the images that they name."""

import glob
import os
import sys
from argparse import Action, ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from fnmatch import fnmatch
from pathlib import PurePath
from typing import Any, NamedTuple

from ..formats.img import names
from ..options import ReadSettings
from ..search.ordering import number_order
from ..streams.lent import open_lent
from ..streams.sources import Source
from .kinds import kind_of
from .terminal import complain, explain, say


class Input(NamedTuple):
    name: str
    relative: str  # its place in a mirrored tree
    files: tuple[str, ...]  # all that it is read from: none for a pipe, four for Img RGB

    def source(self, max_bytes: int | None) -> str | Source:
        if self.name != "-":
            return self.name
        return open_lent("-", sys.stdin.buffer, ReadSettings(max_bytes=max_bytes), in_part=False)


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    kinds = "a file, a folder, a pattern, or - for standard input"
    add("sources", nargs="+", action=_ExpandPatterns, metavar="SOURCE", help=kinds)
    patterns: dict[str, Any] = {"action": "append", "default": [], "metavar": "PATTERN"}
    add("--include", **patterns, help="take only files that match")
    add("--exclude", **patterns, help="leave out files and folders that match")
    add("-v", "--verbose", action="store_true", help="say what becomes of each file, and why")


class _ExpandPatterns(Action):
    """As a POSIX shell does and a Windows one does not. What matches nothing stays, and fails."""

    def __call__(self, _: ArgumentParser, given: Namespace, sources: Any, flag: Any = None) -> None:
        given.sources = []
        for source in sources:
            matches = [] if os.path.lexists(source) else glob.glob(source, recursive=True)
            given.sources += sorted(matches, key=number_order) or [source]


class Search:
    """Yields each image once. Named files are always tried; a folder's are chosen by content."""

    def __init__(
        self,
        given: Namespace,
        also: Callable[[str], bool] = lambda path: False,
        skipped_folder: str | None = None,
    ) -> None:
        self.given, self.also = given, also
        self.skipped_folder = skipped_folder and os.path.realpath(skipped_folder)
        self.log = sys.stdout  # for --verbose
        self.passed_over = self.failed = 0

    def __iter__(self) -> Iterator[Input]:
        seen = set()
        for source in self.given.sources:
            for found in self._in_folder(source) if os.path.isdir(source) else self._named(source):
                identity = os.path.abspath(found.files[0] if found.files else found.name)
                if identity not in seen:
                    seen.add(identity)
                    yield found

    def fail(self, name: str, error: Exception) -> None:
        self.failed += 1
        complain(explain(name, error))

    def pass_over(self, name: str, why: str) -> None:
        self.passed_over += 1
        self.tell(f"{name}: passed over: {why}")

    def tell(self, line: str) -> None:
        if self.given.verbose:
            say(line, self.log)

    def _named(self, path: str) -> Iterator[Input]:
        if path == "-":
            yield Input("-", "stdin", ())
        elif self._is_wanted(path, os.path.basename(path)):
            format = kind_of(path).format if names.parse(path) else None
            yield Input(path, os.path.basename(path), _files(path, format))

    def _in_folder(self, top: str) -> Iterator[Input]:
        for folder, folders, files in os.walk(top, onerror=lambda e: self.fail(e.filename, e)):
            folders[:] = [
                name
                for name in sorted(folders, key=number_order)
                if os.path.realpath(os.path.join(folder, name)) != self.skipped_folder
            ]
            inside = os.path.relpath(folder, top)
            for name in sorted(files, key=number_order):
                path = os.path.join(folder, name)
                relative = os.path.normpath(os.path.join(inside, name))
                if not self._is_wanted(path, relative):
                    continue
                kind = kind_of(path)
                if kind.format or (kind.may_be_foreign and self.also(path)):
                    yield Input(path, relative, _files(path, kind.format))
                else:
                    self.pass_over(path, f"the file is {kind.description}")

    def _is_wanted(self, path: str, relative: str) -> bool:
        """A pattern matches a file's name, or its path inside the folder."""
        include, exclude = self.given.include, self.given.exclude
        if not include and not exclude:
            return True
        place = PurePath(relative)
        own = [place.name, place.as_posix()]
        folders = [*place.parts[:-1], *(parent.as_posix() for parent in place.parents[:-1])]
        if include and not _first_match(include, own):
            self.pass_over(path, "it matches no --include")
        elif pattern := _first_match(exclude, own + folders):
            self.pass_over(path, f"it matches --exclude {pattern}")
        else:
            return True
        return False


def _first_match(patterns: list[str], spellings: list[str]) -> str | None:
    matching = (pattern for pattern in patterns for each in spellings if fnmatch(each, pattern))
    return next(matching, None)


def _files(path: str, format: str | None) -> tuple[str, ...]:
    member = names.parse(path) if format == "img-rgb" else None
    return tuple(filter(None, map(member.find, names.LETTERS))) if member else (path,)
