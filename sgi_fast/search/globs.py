"""Matches globs such as shots/**/*.rgb, and takes each folder once, however many links lead to it.

The standard `glob` module would list a folder again under every link to it, go round a loop of
links, and say nothing about a folder that it cannot read.
"""

import fnmatch
import heapq
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

from .entries import Archive, Doubt, Entry, Found, Ignored
from .ordering import Key, number_order

WILDCARD = re.compile(r"[*?\[]")


class _Directory(NamedTuple):
    """Of two paths to one folder, the one that is preferred sorts first."""

    links: int  # how many links its path goes through
    order: Key
    path: str
    real: str

    def below(self, name: str) -> "_Directory":
        path = os.path.join(self.path, name)
        real = os.path.realpath(path)
        is_link = real != os.path.join(self.real, name)  # This also sees a junction on Windows.
        return _Directory(self.links + is_link, number_order(path), path, real)


def matches_of(pattern: str) -> tuple[list[str], list[Doubt]]:
    """The matching paths in number order, and a warning for each folder that cannot be searched."""
    # The folders that exist at the start of the pattern are no globs, even if they have brackets.
    top, last = os.path.split(pattern)
    parts: list[str] = []
    while top != os.path.dirname(top) and not os.path.isdir(top):
        top, part = os.path.split(top)
        parts.insert(0, part)
    if not any(map(WILDCARD.search, [*parts, last])):
        return [], []

    search = _GlobSearch()
    folders = [_Directory(0, number_order(top), top, os.path.realpath(top))]
    for part in parts:
        folders = search.trees(folders) if part == "**" else search.step(folders, part)[0]
    paths = []
    if last in ("", "**"):  # Both shots/ and shots/** match the folder shots itself.
        paths += [os.path.join(folder.path, "") for folder in folders if folder.path]
    if last == "**":
        folders, last = search.trees(folders), "*"
    if last:
        folders, files = search.step(folders, last)
        paths += files + [folder.path for folder in folders]
    return sorted(paths, key=number_order), list(search.doubts.values())


class _GlobSearch:
    def __init__(self) -> None:
        self.doubts: dict[str, Doubt] = {}

    def step(self, folders: list[_Directory], part: str) -> tuple[list[_Directory], list[str]]:
        """The subfolders and the files that one part of the glob matches in these folders."""
        below: list[_Directory] = []
        files: list[str] = []
        for folder in folders:
            for name, is_folder in self._names(folder.path, part):
                if is_folder:
                    below.append(folder.below(name))
                else:
                    files.append(os.path.join(folder.path, name))
        by_real_path = {folder.real: folder for folder in sorted(below, reverse=True)}
        return sorted(by_real_path.values()), files

    def trees(self, tops: list[_Directory]) -> list[_Directory]:
        """The folders that ** matches. Each is listed once, so a loop of links ends."""
        by_real_path: dict[str, _Directory] = {}
        waiting = sorted(tops)
        while waiting:
            folder = heapq.heappop(waiting)
            if folder.real not in by_real_path:
                by_real_path[folder.real] = folder
                for below in self.step([folder], "*")[0]:
                    heapq.heappush(waiting, below)
        return list(by_real_path.values())

    def _names(self, folder: str, part: str) -> list[tuple[str, bool]]:
        """The matching names in one folder, each with whether it leads to a folder."""
        path = os.path.join(folder, part)
        names = []
        with self._searching(folder or os.curdir):
            if WILDCARD.search(part):
                with os.scandir(folder or os.curdir) as listing:
                    entries = {entry.name: entry for entry in listing}
                for name in fnmatch.filter(entries, part):
                    if part.startswith(".") or not name.startswith("."):
                        names.append((name, self._is_folder(entries[name])))
                # As in a shell, a part such as take[1] stands for itself if it matches nothing.
                if not names and part in entries:
                    names.append((part, self._is_folder(entries[part])))
            else:
                os.lstat(path)
                names.append((part, os.path.isdir(path)))
        return names

    def _is_folder(self, entry: os.DirEntry[str]) -> bool:
        with self._searching(entry.path):
            return entry.is_dir()
        return False

    @contextmanager
    def _searching(self, path: str) -> Iterator[None]:
        """A folder such as lost+found must not stop the search, so an error becomes a warning."""
        try:
            yield
        except (FileNotFoundError, NotADirectoryError):
            pass
        except OSError as error:
            message = f"it cannot be searched ({error.strerror}), so images may be missing."
            self.doubts[path] = Doubt(path, message)


def without_repeats(entries: Iterable[Entry], matches: list[str]) -> Iterator[Entry]:
    """Takes each image once from the entries of a glob's matches.

    A glob can match both a folder and what is in it, or all four files of an Img RGB image.
    """
    real_path = cache(os.path.realpath)
    seen: set[tuple[str, str]] = set()
    links: dict[str, Ignored] = {}
    for entry in entries:
        if isinstance(entry, Found | Archive):
            file = entry.parts[0] if isinstance(entry, Found) else entry.path
            folder, name = os.path.split(str(file))
            if (key := (real_path(folder), name)) not in seen:
                seen.add(key)
                yield entry
        elif isinstance(entry, Ignored) and entry.is_folder_link:
            links.setdefault(real_path(entry.name), entry)
        else:
            yield entry
    if links:  # A link that was not followed hides nothing if the glob matches its folder too.
        searched = set(map(real_path, filter(os.path.isdir, matches)))
        yield from (link for real, link in links.items() if real not in searched)
