"""Searches the disk for what a path stands for: a file, folder, member, pattern or glob."""

import errno
import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import chain, groupby, islice
from pathlib import PurePath

from ..errors import SgiError, option
from ..formats import img_rgb
from . import kinds
from .entries import (
    IMAGE,
    Archive,
    Doubt,
    Entries,
    Entry,
    Found,
    Ignored,
    Kind,
    Lost,
    Rules,
    identity,
    number_order,
)
from .globs import Glob, is_folder
from .sequences import INPUT_MARK, Frames, Numbered, sequence_of

_OTHER_PADDING = "files whose numbers have another padding are left out"
_NOT_FETCHED = "A URL is never fetched. Pass it to fsspec.open_files, and read what that returns"


def search(paths: Sequence[str], rules: Rules) -> Iterator[tuple[str, Iterable[Entry]]]:
    """Each path with its entries. An archive is one entry, which is still to be searched.

    Members of one archive that are named in a row make one entry, so that it is listed only once.
    """
    disk = _DiskSearch(rules, paths)
    for archive, group in groupby(paths, lambda path: (split_at_archive(path) or [""])[0]):
        if archive and rules.frames is None and (kind := kinds.archive_kind(archive)):
            members = tuple(path[len(archive) + 1 :] for path in group)
            yield archive, [Archive(archive, kind, archive, members=members)]
        else:
            yield from ((path, disk.entries(path)) for path in group)


def split_at_archive(path: str) -> tuple[str, str] | None:
    """Splits a path that leads through a file, as a member's name does, at that file."""
    if not os.path.isfile(path):
        for separator in re.finditer(f"[{re.escape(os.sep)}/]", path):
            if os.path.isfile(file := path[: separator.start()]):
                return file, path[separator.end() :]
    return None


def is_one_file(path: str, frames: Frames | None) -> bool:
    """Whether the path stands for a single file. The search reports a path that stands for none."""
    if split := split_at_archive(path):
        return not kinds.is_named_as_archive(split[1])
    if os.path.isdir(path):
        return False
    entries = _DiskSearch(Rules(frames=frames), []).entries(path)
    match [*islice((each for each in entries if not isinstance(each, Doubt)), 2)]:
        case [Found(is_named=True) | Lost()]:
            return True
    return False


class _DiskSearch:
    """A file that is named is always taken. Files in a folder are chosen by their contents."""

    def __init__(self, rules: Rules, paths: Iterable[str]) -> None:
        self.rules = rules
        self.tops = _real_folders(paths)  # A link to a folder in one of these hides nothing.

    def entries(self, path: str) -> Entries:
        frames, exists = self.rules.frames, os.path.lexists(path)
        folder, name = os.path.split(path)
        try:
            if INPUT_MARK.search(name) and not exists:
                # The folder's name may have an accent that is stored in another way.
                for stored in Glob(f"{glob.escape(folder)}/").paths if folder else [""]:
                    numbered, left_out = sequence_of(stored, name, frames)
                    if left_out:
                        yield Doubt(path, f"{_OTHER_PADDING}: {left_out}.")
                    for match, frame in numbered:
                        yield from self._at(match, frame)
                    if numbered:
                        return
            elif frames is not None:
                problem = "picks from a numbered pattern, such as shot.%04d.sgi or shot.####.sgi."
                raise SgiError(f"{path}: {option('frames')} {problem}")
            yield from self._at(path, is_match=False) if exists else self._glob(path)
        except (OSError, SgiError) as error:
            yield Lost(path, error)

    def _glob(self, pattern: str) -> Entries:
        """Applies `exclude` as if the search had begun at the folder before the wildcards."""
        found, real_path, seen = Glob(pattern), cache(os.path.realpath), set()
        if self.rules.frames or not (found.paths or found.lost):
            cause = _NOT_FETCHED if "://" in pattern else os.strerror(errno.ENOENT)
            raise FileNotFoundError(errno.ENOENT, cause, pattern)
        self.tops |= _real_folders(found.paths)
        for entry in chain(found.lost.values(), *map(self._at, found.paths)):
            folder, name = os.path.split(path := str(entry[0]))  # type: ignore[misc]
            # A glob can match both a folder and what is in it.
            if (key := (type(entry), real_path(folder), name)) not in seen:
                seen.add(key)
                yield self._unless_excluded(entry, path.removeprefix(found.top))

    def _unless_excluded(self, entry: Entry, relative: str) -> Entry:
        reason = self.rules.why_not(relative, holds_files=True)
        return Ignored(str(entry[0]), reason) if reason else entry  # type: ignore[misc]

    def _at(self, path: str, frame: Numbered | None = None, is_match: bool = True) -> Entries:
        name, rules = os.path.basename(path), self.rules
        if os.path.isdir(path):
            if rules.enters_matches or not is_match:
                yield from self._walk(path)
            return
        # A glob may match a great many frames, so they are not all opened. If one of them is an
        # archive after all, reading it says so.
        has_odd_name = kinds.is_named_as_archive(name) or img_rgb.set_name_of(name)
        is_opened = not is_match or rules.enters_archives or has_odd_name
        kind = kinds.kind_of(path) if is_opened and os.path.isfile(path) else IMAGE
        if kind.archive:
            yield Archive(path, kind.archive, path, f"{name}/" * rules.enters_archives)
        elif reason := rules.why_not(name):
            yield Ignored(path, reason)
        else:
            yield Found(path, name, kind.parts or (path,), is_named=True, frame=frame)

    def _walk(self, top: str) -> Entries:
        """First a folder's own files and then its subfolders, in number order."""
        rules, seen, waiting = self.rules, _real_folders([top]), [(top, "")]
        while waiting:
            folder, inside = waiting.pop()
            try:
                with os.scandir(folder) as listing:
                    entries = sorted(listing, key=lambda entry: number_order(entry.name))
            except OSError as error:
                yield self._unless_excluded(Lost(folder, error), inside)
                continue
            below = []
            for entry in entries:
                path, relative = entry.path, inside + entry.name
                if not is_folder(entry):
                    yield self._file(entry, relative)
                    continue
                real = PurePath(os.path.realpath(path))
                if str(real) == rules.output_folder:
                    yield Ignored(path, "it is the output folder")
                elif real in seen or (entry.is_symlink() and self.tops & {real, *real.parents}):
                    yield Ignored(path, "it leads to a folder that is searched anyway")
                elif entry.is_symlink() and not rules.follows_links:
                    cause = (
                        f"{path}: it is a link to a folder, which may hold images. Pass the link "
                        "as a path too, or give the command --follow-links. "
                    )
                    refusal = SgiError(f"{cause}{option('exclude', entry.name)} skips it.")
                    yield self._unless_excluded(Lost(path, refusal), relative)
                else:
                    seen.add(real)
                    below.append((path, relative + os.sep))
            waiting += reversed(below)

    def _file(self, entry: os.DirEntry[str], relative: str) -> Entry:
        path, rules = entry.path, self.rules
        if reason := kinds.why_unopened(rules, relative):
            return Ignored(path, reason)
        if entry.is_symlink() and not os.path.exists(path):
            kind = kinds.kind_of(b"", path)._replace(description="a broken link")
        elif entry.is_file():
            kind = kinds.kind_of(path, also_takes=rules.also_takes)
        else:
            kind = Kind(None, "not a regular file")
        if reason := kinds.why_ignored(kind, rules, relative):
            return Ignored(path, reason, kind.archive)
        if kind.archive:
            return Archive(path, kind.archive, path, relative + "/")
        return Found(path, relative, kind.parts or (path,))


def _real_folders(paths: Iterable[str]) -> set[PurePath]:
    return {PurePath(os.path.realpath(path)) for path in paths if os.path.isdir(path)}


class Repeats(dict[str, str]):
    """Counts the four files of an Img RGB image as one image, under the name that comes first."""

    def is_another_name(self, image: Found) -> bool:
        if len(image.parts) < 2:
            return False
        return self.setdefault(identity(image.parts[0]), name := identity(image.place)) != name
