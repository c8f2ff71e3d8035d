"""Turns the paths and URLs that Dask's `imread` is given into the files that they stand for.

A local path means what it means to `find`, with two differences. A list may hold a million names,
so most are not opened, and may be of files that do not exist yet. And a glob enters no folder that
it matches.
"""

import re
from errno import ENOENT
from functools import cache
from glob import has_magic
from os import fsdecode, getcwd, strerror, walk
from os.path import basename, dirname, exists, expanduser, isfile, join
from typing import Any
from uuid import uuid4

from fsspec.core import strip_protocol

from ..search import images_in
from ..search.entries import Rules, number_order
from ..search.kinds import is_named_as_archive
from ..sources import Path
from ..sources.members import Member
from .stores import Options, Remote, Store

# In simplecache::zip://a.rgb::s3://b/c.zip, this finds zip://a.rgb, which holds the file's path.
_LINK_WITH_PATH = re.compile(r"(?:\w+(?:://)?::)*(.*?)(?:::|$)")
# A name that has an image's suffix, and can be neither a glob nor a numbered pattern.
_IMAGE_NAME = re.compile(
    r"[^*?\[#%@$<]*\.(rgba?|bw|sgi|inta?|p|scmi|\d+)(\.gz|\.z|\.bz2|\.xz)?", re.I
)


class Locator:
    """Expands the paths of one call. Local ones become absolute, for workers that run elsewhere."""

    def __init__(self, options: Options, is_list: bool) -> None:
        self.options = options
        self.is_list = is_list
        self.here = getcwd()
        self.stores: dict[str, Store] = {}
        self.existing = cache(_existing)
        self.folders_or_members = cache(_folders_or_members)

    def files(self, given: Path | Member) -> list[Any]:
        if isinstance(given, Member):
            return [given]
        name = fsdecode(given)
        if name.startswith(("file:", "local:")):
            name = strip_protocol(name)
        elif "://" in name or "::" in name:
            return self._remote(name)
        path = join(self.here, expanduser(name))
        if self.is_list:
            special = self.folders_or_members(self.existing(dirname(path)))
            if path in special or _IMAGE_NAME.fullmatch(name):
                return special.get(path, [path]) or _found(path)
        try:
            return _found(path)
        except FileNotFoundError as error:
            is_absent = error.strerror == strerror(ENOENT)  # and no sequence with a gap
            if self.is_list and is_absent and _may_exist_later(name):
                return [path]
            raise

    def _remote(self, url: str) -> list[Remote]:
        """URLs that differ only in their paths share a store, so that an archive is listed once."""
        path = strip_protocol(_LINK_WITH_PATH.findall(url)[0])
        place = url.replace(path, "", 1)
        if place not in self.stores:
            self.stores[place] = Store(f"sgi-store-{uuid4().hex}", url, self.options)
        store, paths = self.stores[place], [path]
        # Only a web address keeps its protocol. There, ? begins the query.
        pattern = path.partition("?")[0] if "://" in path else path
        if has_magic(pattern) and not store.system.isfile(path):
            hidden = "" if basename(path).startswith(".") else "."
            paths = [
                name
                for name, info in store.system.glob(path, detail=True).items()
                # As in a shell, a hidden file matches only a pattern that begins with a dot.
                if info["type"] != "directory" and basename(name)[0] != hidden
            ]
        if not paths and not _may_exist_later(path):
            raise FileNotFoundError(ENOENT, "No file matches", url)
        return [Remote(store.key, each) for each in sorted(paths or [path], key=number_order)]


def _existing(path: str) -> str:
    """The longest start of the path that exists. For a member's name, that is its archive."""
    return path if exists(path) or path == dirname(path) else _existing(dirname(path))


def _folders_or_members(parent: str) -> dict[str, Any]:
    """The paths of a folder's subfolders, or an archive's members by their printed names."""
    if isfile(parent):
        return {str(member): [member] for member in _found(parent)}
    names = next(walk(parent), ("", []))[1]  # A folder may forbid listing.
    return {join(parent, name): None for name in names}


def _found(path: str) -> list[Any]:
    return [image.place for image in images_in([path], Rules(enters_matches=False))]


def _may_exist_later(path: str) -> bool:
    """Whether a listed name that matches nothing can be a file, such as take[1].rgb."""
    return "*" not in path and not is_named_as_archive(path)
