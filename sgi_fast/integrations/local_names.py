"""Turns the local paths that Dask's `imread` is given into the files that they stand for.

They mean what they mean to `find`, with two differences. A list may hold a million names, so most
are not opened, and may be of files that do not exist yet. And no frame comes twice through a link.
"""

import errno
import glob
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import PurePath

from ..errors import SgiWarning
from ..formats.sgi.header import SUFFIXES
from ..search import images_in
from ..search.entries import Rules
from ..search.kinds import is_named_as_archive
from ..search.ordering import number_order
from ..search.paths import Repeats, split_at_archive
from ..streams.opening import Place

GLOB = re.compile(r"[*?\[]")
_MAY_BE_PATTERN = re.compile(r"[*?\[#%@$<]")
_IMAGE_SUFFIX = re.compile(
    rf"(?:{'|'.join(map(re.escape, SUFFIXES))}|\.p|\.scmi|\.[0-9]+)(?:\.gz|\.z|\.bz2|\.xz)?$", re.I
)
_RULES = Rules(enters_matches=False)
_NO_MATCH = os.strerror(errno.ENOENT)
_MOST_STATS = 100  # Beyond this many names in one folder, listing it is quicker.


class LocalNames:
    """Expands the paths of one call. The results are absolute, for workers that run elsewhere."""

    def __init__(self, is_list: bool) -> None:
        self.is_list, self.here = is_list, os.getcwd()
        self.stats: Counter[str] = Counter()
        self.subfolders: dict[str, set[str]] = {}
        self.members_by_folder: dict[str, dict[str, Place]] = {}
        self.members_by_archive: dict[str, dict[str, Place]] = {}

    def files(self, path: str) -> Sequence[Place]:
        absolute = os.path.join(self.here, path)
        if self.is_list:
            parent, name = os.path.split(path)
            if member := self._members(parent).get(path):
                return [member]
            if self._is_one_image(path, parent, name):
                return [absolute]
        try:
            places = _through_folders(absolute) if _has_folder_glob(path) else _found(path)
        except FileNotFoundError as error:
            if self.is_list and error.strerror == _NO_MATCH and may_exist_later(path):
                return [absolute]
            raise
        return [os.path.join(self.here, each) if isinstance(each, str) else each for each in places]

    def _members(self, folder: str) -> dict[str, Place]:
        """If the folder is inside an archive, that archive's images by their printed names."""
        if folder not in self.members_by_folder:
            archive, _ = split_at_archive(os.path.join(folder, "")) or ("", "")
            if archive not in self.members_by_archive:
                images = _found(archive) if archive else []
                self.members_by_archive[archive] = {str(image): image for image in images}
            self.members_by_folder[folder] = self.members_by_archive[archive]
        return self.members_by_folder[folder]

    def _is_one_image(self, path: str, parent: str, name: str) -> bool:
        if not _IMAGE_SUFFIX.search(name) or self._is_folder(parent, name):
            return False
        return not _MAY_BE_PATTERN.search(path) or os.path.lexists(path)

    def _is_folder(self, parent: str, name: str) -> bool:
        if parent not in self.subfolders:
            self.stats[parent] += 1
            if self.stats[parent] <= _MOST_STATS:
                return os.path.isdir(os.path.join(parent, name))
            _, subfolders, _ = next(os.walk(parent or "."), ("", [], []))
            self.subfolders[parent] = set(subfolders)
        return name in self.subfolders[parent]


def may_exist_later(path: str) -> bool:
    """Whether a listed name that matches nothing can be a file, such as take[1].rgb."""
    return "*" not in path and not is_named_as_archive(path)


def _found(path: str) -> list[Place]:
    return [image.place for image in images_in(path, _RULES)]


def _has_folder_glob(path: str) -> bool:
    folder, name = os.path.split(path)
    return name == "**" or bool(GLOB.search(folder) and not os.path.isdir(folder))


def _through_folders(pattern: str) -> list[Place]:
    """The matches of an absolute glob that has wildcards in its folders."""
    *parts, last = PurePath(pattern).parts
    if last == "**":
        parts, last = [*parts, last], "*"
    by_real_path: dict[str, str] = {}
    for folder in sorted(_matching_folders("", parts), key=_count_links):
        by_real_path.setdefault(os.path.realpath(folder), folder)
    matches = (path for folder in by_real_path.values() for path in _matches(folder, last))
    places: list[Place] = []
    repeats = Repeats()
    for path in sorted(matches, key=number_order):
        if os.path.isdir(path):
            continue
        if _IMAGE_SUFFIX.search(path):
            places.append(path)
        else:
            images = images_in(path, _RULES)
            places += (image.place for image in images if not repeats.is_another_name(image))
    if not places:
        raise FileNotFoundError(errno.ENOENT, _NO_MATCH, pattern)
    return places


def _count_links(folder: str) -> int:
    return sum(map(os.path.islink, (PurePath(folder), *PurePath(folder).parents)))


def _matching_folders(base: str, parts: list[str]) -> Iterator[str]:
    if not parts:
        yield base
        return
    part, *rest = parts
    for folder in _tree(base) if part == "**" else filter(os.path.isdir, _matches(base, part)):
        yield from _matching_folders(folder, rest)


def _matches(folder: str, part: str) -> list[str]:
    """A name that exists stands for itself, even if it has brackets."""
    if os.path.lexists(literal := os.path.join(folder, part)):
        return [literal]
    return sorted(glob.glob(os.path.join(glob.escape(folder), part)), key=number_order)


def _tree(top: str) -> Iterator[str]:
    """The folders that ** matches. As in a shell, it skips hidden folders and links."""
    real_top = os.path.realpath(top)
    for folder, names, _ in os.walk(top):
        yield folder
        names[:] = [name for name in names if not name.startswith(".")]
        for link in filter(os.path.islink, (os.path.join(folder, name) for name in names)):
            if not PurePath(os.path.realpath(link)).is_relative_to(real_top):
                advice = "To read it, add a glob that names the link to the list."
                message = f"{link}: ** does not enter a link to a folder. {advice}"
                warnings.warn(SgiWarning(message), stacklevel=2)
