"""Matches globs. Each folder counts once, however many links lead to it.

The standard `glob` module would list a folder again under every link to it, go round a loop of
links, and say nothing about a folder that it cannot read.
"""

import fnmatch
import glob
import os
from heapq import heappop, heappush

from .entries import Lost, number_order
from .sequences import composed


class Glob:
    """It has the matching `paths` in number order, and the folders that are `lost`."""

    def __init__(self, pattern: str) -> None:
        # The folders that exist at the start are no globs, even if they have brackets.
        top, *parts = os.path.split(pattern)
        while top != os.path.dirname(top) and not os.path.isdir(top):
            top, parts[:0] = os.path.dirname(top), [os.path.basename(top)]
        self.top = os.path.join(top, "")
        self.lost: dict[str, Lost] = {}
        paths, seen = set(), set()
        # Of two paths to one folder, the one that goes through fewer links comes out first.
        waiting = [(0, top, 0)]
        while waiting:
            links, folder, step = heappop(waiting)
            if (key := (os.path.realpath(folder), step)) in seen:
                continue
            seen.add(key)
            if step == len(parts):
                paths.add(folder)
                continue
            if (part := parts[step]) in ("", "**"):  # Both can match the folder itself.
                heappush(waiting, (links, os.path.join(folder, ""), step + 1))
            for name, has_files in self._names(folder, "*" if part == "**" else part):
                path = os.path.join(folder, name)
                if has_files:
                    heappush(waiting, (links + os.path.islink(path), path, step + (part != "**")))
                elif step == len(parts) - 1:
                    paths.add(path)
        self.paths = sorted(paths - {""}, key=number_order)

    def _names(self, folder: str, part: str) -> list[tuple[str, bool]]:
        """The names in a folder that match a part of the glob, each with whether it is a folder."""
        try:
            if part and part.isascii() and not glob.has_magic(part):
                os.lstat(path := os.path.join(folder, part))
                return [(part, os.path.isdir(path))]
            with os.scandir(folder or ".") as listing:
                entries = [each for each in listing if part[:1] == "." or each.name[0] != "."]
        except OSError as error:
            if not isinstance(error, FileNotFoundError | NotADirectoryError):
                self.lost[folder.rstrip(os.sep)] = Lost(folder, error)
            return []
        part = composed(part)
        # As in a shell, a part such as take[1] stands for itself if it matches nothing.
        names = set(fnmatch.filter((composed(each.name) for each in entries), part) or [part])
        return [(each.name, is_folder(each)) for each in entries if composed(each.name) in names]


def is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError as error:  # It is a loop of links, or a link to something that we may not see.
        return isinstance(error, PermissionError)
