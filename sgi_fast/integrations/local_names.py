"""Turns the local paths that Dask's `imread` is given into the files that they stand for.

They mean what they mean to `find`, with two differences. A list may hold a million names, so most
are not opened, and may be of files that do not exist yet. And a glob enters no folder that it
matches.
"""

import errno
import os
import re
from collections import Counter
from collections.abc import Sequence

from ..formats.sgi.header import SUFFIXES
from ..search import images_in
from ..search.entries import Rules
from ..search.kinds import is_named_as_archive
from ..search.paths import split_at_archive
from ..streams.opening import PathOrMember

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
        self.members_by_folder: dict[str, dict[str, PathOrMember]] = {}
        self.members_by_archive: dict[str, dict[str, PathOrMember]] = {}

    def files(self, path: str) -> Sequence[PathOrMember]:
        absolute = os.path.join(self.here, path)
        if self.is_list:
            parent, name = os.path.split(path)
            if member := self._members(parent).get(path):
                return [member]
            if self._is_one_image(path, parent, name):
                return [absolute]
        try:
            places = _found(path)
        except FileNotFoundError as error:
            if self.is_list and error.strerror == _NO_MATCH and may_exist_later(path):
                return [absolute]
            raise
        return [os.path.join(self.here, each) if isinstance(each, str) else each for each in places]

    def _members(self, folder: str) -> dict[str, PathOrMember]:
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


def _found(path: str) -> list[PathOrMember]:
    return [image.place for image in images_in(path, _RULES)]
