"""Searches the disk for what a path stands for: a file, folder, member, numbered pattern or glob."""

import errno
import fnmatch
import glob
import heapq
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property
from itertools import chain, groupby
from pathlib import PurePath
from typing import NamedTuple

from ..errors import Message, Option, SgiError
from ..formats import img_rgb
from . import kinds, sequences
from .entries import Archive, Doubt, Entry, Found, Ignored, Key, Lost, Rules, identity, number_order
from .sequences import Frames, Numbered, composed

WILDCARD = re.compile(r"[*?\[]")
_SEPARATOR = re.compile(f"[{re.escape(os.sep)}/]")
_URL = re.compile(r"[A-Za-z][\w+.:-]+://")
_NOT_FETCHED = "A URL is not fetched. Pass it to fsspec.open_files, and read what that returns"


def search(paths: Sequence[str], rules: Rules) -> Iterator[tuple[str, Iterable[Entry]]]:
    """Each path with its entries. An archive is one entry, which `archives.opened_up` opens up.

    Members of one archive that are named in a row make one entry, so that it is listed only once.
    """
    disk = _DiskSearch(rules, paths)
    splits = ((path, split_at_archive(path)) for path in paths)
    for archive, group in groupby(splits, key=lambda each: each[1] and each[1][0]):
        row = list(group)
        if archive and rules.frames is None and (kind := kinds.archive_kind(archive)):
            members = tuple(split[1] for _, split in row if split)
            yield row[0][0], [Archive(archive, kind, archive, members=members)]
        else:
            yield from ((path, disk.entries(path)) for path, _ in row)


def split_at_archive(path: str) -> tuple[str, str] | None:
    """Splits a path that leads through a file, as a member's name does, at that file."""
    if not os.path.isfile(path):
        for separator in _SEPARATOR.finditer(path):
            if os.path.isfile(file := path[: separator.start()]):
                return file, path[separator.end() :]
    return None


def is_one_file(path: str, frames: Frames | None) -> bool:
    """Whether the path stands for a single file. The search reports a path that stands for none."""
    if split := split_at_archive(path):
        return not kinds.is_named_as_archive(split[1])
    try:
        matches = _expanded(path, frames).matches
    except (OSError, SgiError):
        return True
    return all(
        len(matches) == 1 and not os.path.isdir(only) and not kinds.archive_kind(only)
        for only, _ in matches
    )


class _Expansion(NamedTuple):
    matches: Sequence[tuple[str, Numbered | None]]
    problems: Iterable[Lost | Doubt] = ()
    top: str | None = None  # for a glob, the folder that comes before its wildcards


def _expanded(path: str, frames: Frames | None) -> _Expansion:
    if sequences.is_input_pattern(path):
        folder, name = os.path.split(path)
        # The folder's name may have an accent that is stored in another way.
        others = [] if os.path.isdir(folder or ".") else _Glob(glob.escape(folder)).paths
        stored = os.path.join(others[0], name) if others else path
        if sequence := sequences.sequence_of(stored, frames):
            warning = f"files whose numbers have another padding are left out: {sequence.left_out}."
            return _Expansion(sequence.frames, [Doubt(path, warning)] * bool(sequence.left_out))
    elif frames is not None:
        problem = " picks from a numbered pattern, such as shot.%04d.sgi or shot.####.sgi."
        raise SgiError(Message(f"{path}: ", Option("frames"), problem))
    elif os.path.lexists(path):
        return _Expansion([(path, None)])
    if path and frames is None and ((found := _Glob(path)).paths or found.lost):
        return _Expansion([(each, None) for each in found.paths], found.lost.values(), found.top)
    cause = _NOT_FETCHED if _URL.match(path) else os.strerror(errno.ENOENT)
    raise FileNotFoundError(errno.ENOENT, cause, path)


class _DiskSearch:
    """A file that is named is always taken. Files in a folder are chosen by their contents."""

    def __init__(self, rules: Rules, tops: Iterable[str]) -> None:
        self.rules, self.tops = rules, tops

    @cached_property
    def real_tops(self) -> set[PurePath]:
        """All that is searched. A link to a folder in there hides nothing."""
        return {PurePath(os.path.realpath(top)) for top in self.tops}

    def entries(self, path: str) -> Iterator[Entry]:
        try:
            matches, problems, top = _expanded(path, self.rules.frames)
            disk = self if top is None else _DiskSearch(self.rules, [*self.tops, *dict(matches)])
            found = (entry for each in matches for entry in disk._at(*each, each[0] != path))
            entries = chain(problems, found)
            yield from entries if top is None else self._under_glob(entries, top)
        except (OSError, SgiError) as error:
            yield Lost(path, error)

    def _under_glob(self, entries: Iterable[Entry], top: str) -> Iterator[Entry]:
        """Applies `exclude` as if the search had begun at the top, and takes each image once.

        A glob can match both a folder and what is in it, or all four files of an Img RGB image.
        """
        real_path = cache(os.path.realpath)
        seen: set[tuple[str, str]] = set()
        for entry in entries:
            assert isinstance(entry, Found | Archive | Ignored | Lost)
            path = str(entry.place if isinstance(entry, Found) else entry.name)
            folder, name = os.path.split(str(entry.parts[0]) if isinstance(entry, Found) else path)
            if reason := self.rules.why_not(path.removeprefix(top), holds_files=True):
                entry, (folder, name) = Ignored(path, reason), os.path.split(path)
            if isinstance(entry, Ignored):
                yield entry
            elif (key := (real_path(folder), name)) not in seen:
                seen.add(key)
                yield entry

    def _at(self, path: str, frame: Numbered | None, is_match: bool) -> Iterator[Entry]:
        name, rules = os.path.basename(path), self.rules
        if os.path.isdir(path):
            if rules.enters_matches or not is_match:
                yield from self._walk(path)
            return
        reason = rules.why_not(name)
        # A glob may match a great many frames, so they are not all opened. If one of them is an
        # archive after all, reading it says so.
        may_be_archive = not is_match or rules.enters_archives or kinds.is_named_as_archive(name)
        if (may_be_archive or reason) and (archive := kinds.archive_kind(path)):
            yield Archive(path, archive, path, f"{name}/" * rules.enters_archives)
        elif reason:
            yield Ignored(path, reason)
        else:
            kind = kinds.kind_of(path) if img_rgb.set_name_of(path) else kinds.IMAGE
            yield kinds.found(path, name, kind, is_named=True)._replace(frame=frame)

    def _walk(self, top: str) -> Iterator[Entry]:
        """First a folder's own files and then its subfolders, in number order."""
        rules, real_top = self.rules, PurePath(os.path.realpath(top))
        seen, waiting = {real_top}, [(top, "")]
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
                if not _is_folder(entry):
                    yield self._file(entry, relative)
                    continue
                real = PurePath(os.path.realpath(path))
                if str(real) == rules.output_folder:
                    yield Ignored(path, "it is the output folder")
                elif real in seen or (entry.is_symlink() and self._is_searched(real, real_top)):
                    yield Ignored(path, "it leads to a folder that is searched anyway")
                elif entry.is_symlink() and not rules.follows_links:
                    yield self._unless_excluded(_unfollowed(path), relative)
                else:
                    seen.add(real)
                    below.append((path, relative + os.sep))
            waiting += reversed(below)

    def _is_searched(self, real: PurePath, real_top: PurePath) -> bool:
        tops = {real_top} if self.rules.follows_links else self.real_tops
        return not tops.isdisjoint([real, *real.parents])

    def _unless_excluded(self, lost: Lost, relative: str) -> Entry:
        reason = self.rules.why_not(relative, holds_files=True)
        return Ignored(lost.name, reason) if reason else lost

    def _file(self, entry: os.DirEntry[str], relative: str) -> Entry:
        path, rules = entry.path, self.rules
        if reason := kinds.why_unopened(rules, relative):
            return Ignored(path, reason)
        if entry.is_symlink() and not os.path.exists(path):
            kind = kinds.UNSEEN._replace(description="a link that leads nowhere").named(path)
        else:
            kind = kinds.kind_of(path) if entry.is_file() else kinds.Kind(None, "no regular file")
        if kind.archive and rules.enters_archives:
            return Archive(path, kind.archive, path, relative + "/")
        ignored = kinds.passed_over(path, kind, path, rules, relative)
        return ignored or kinds.found(path, relative, kind)


def _unfollowed(link: str) -> Lost:
    cause = f"{link}: it is a link to a folder, which may hold images. Pass the link as a path too"
    flag = ", or give the command --follow-links. "
    advice = Option("exclude", os.path.basename(link)), " leaves it out."
    return Lost(link, SgiError(Message(cause, flag, *advice)))


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError as error:  # It is a loop of links, or a link to something that we may not see.
        return isinstance(error, PermissionError)


class _Folder(NamedTuple):
    """Of two paths to one folder, the one that is preferred sorts first."""

    links: int  # how many links its path goes through
    order: Key
    path: str
    real: str

    def below(self, name: str) -> "_Folder":
        path = os.path.join(self.path, name)
        real = os.path.realpath(path)
        is_link = real != os.path.join(self.real, name)  # This also sees a junction on Windows.
        return _Folder(self.links + is_link, number_order(path), path, real)


class _Glob:
    """The matches of a glob in number order. Each folder counts once, however many links it has.

    The standard `glob` module would list a folder again under every link to it, go round a loop of
    links, and say nothing about a folder that it cannot read.
    """

    def __init__(self, pattern: str) -> None:
        self.lost: dict[str, Lost] = {}
        # The folders that exist at the start are no globs, even if they have brackets.
        top, last = os.path.split(pattern)
        parts: list[str] = []
        while top != os.path.dirname(top) and not os.path.isdir(top):
            top, part = os.path.split(top)
            parts.insert(0, part)
        self.top = os.path.join(top, "")
        folders = [_Folder(0, number_order(top), top, os.path.realpath(top))]
        for part in parts:
            folders = self._trees(folders) if part == "**" else self._step(folders, part)[0]
        paths = []
        if last in ("", "**"):  # Both shots/ and shots/** match the folder shots itself.
            paths += [os.path.join(folder.path, "") for folder in folders if folder.path]
        if last == "**":
            folders, last = self._trees(folders), "*"
        if last:
            folders, files = self._step(folders, last)
            paths += files + [folder.path for folder in folders]
        self.paths = sorted(paths, key=number_order)

    def _step(self, folders: list[_Folder], part: str) -> tuple[list[_Folder], list[str]]:
        """The subfolders and the files that one part of the glob matches in these folders."""
        below: list[_Folder] = []
        files: list[str] = []
        for folder in folders:
            try:
                for name, is_folder in _names(folder.path or os.curdir, part):
                    if is_folder:
                        below.append(folder.below(name))
                    else:
                        files.append(os.path.join(folder.path, name))
            except (FileNotFoundError, NotADirectoryError):
                pass
            except OSError as error:
                self.lost[folder.path] = Lost(folder.path, error)
        by_real_path = {folder.real: folder for folder in sorted(below, reverse=True)}
        return sorted(by_real_path.values()), files

    def _trees(self, tops: list[_Folder]) -> list[_Folder]:
        """The folders that ** matches. Each is listed once, so a loop of links ends."""
        by_real_path: dict[str, _Folder] = {}
        waiting = sorted(tops)
        while waiting:
            folder = heapq.heappop(waiting)
            if folder.real not in by_real_path:
                by_real_path[folder.real] = folder
                for below in self._step([folder], "*")[0]:
                    heapq.heappush(waiting, below)
        return list(by_real_path.values())


def _names(folder: str, part: str) -> list[tuple[str, bool]]:
    """The names in a folder that match one part of a glob, each with whether it is a folder."""
    if part.isascii() and not WILDCARD.search(part):
        os.lstat(path := os.path.join(folder, part))
        return [(part, os.path.isdir(path))]
    with os.scandir(folder) as listing:
        entries = [each for each in listing if part[0] == "." or each.name[0] != "."]
    part = composed(part)
    matching = set(fnmatch.filter((composed(each.name) for each in entries), part))
    # As in a shell, a part such as take[1] stands for itself if it matches nothing.
    matching = matching or {part}
    return [(each.name, _is_folder(each)) for each in entries if composed(each.name) in matching]


class Repeats:
    """Counts the four files of an Img RGB image as one image, under the name that comes first."""

    def __init__(self) -> None:
        self.names: dict[str, str] = {}

    def is_another_name(self, image: Found) -> bool:
        if len(image.parts) < 2:
            return False
        name = identity(image.place)
        return self.names.setdefault(identity(image.parts[0]), name) != name
