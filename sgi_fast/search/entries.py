"""What a search is told, and what it makes of each entry that it meets."""

from collections.abc import Callable
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import PurePath
from typing import NamedTuple, TypeAlias

from ..messages import Message, Option
from ..streams.opening import Place


class Found(NamedTuple):
    place: Place
    relative: str  # its place in a mirrored tree
    parts: tuple[Place, ...]  # all that it is read from: four for Img RGB
    is_named: bool = False  # by the caller, rather than met in a folder or an archive
    modified_ns: int | None = None  # of a member


class PassedOver(NamedTuple):
    name: str
    reason: str
    is_folder_link: bool = False  # so it may hide any number of images


class Lost(NamedTuple):
    """What may be an image, or hold some, and cannot be read."""

    name: str
    error: Exception


class CompressedTar(NamedTuple):
    path: str


Entry: TypeAlias = Found | PassedOver | Lost | CompressedTar


@dataclass(frozen=True, kw_only=True)
class Rules:
    include: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    frames: range | None = None
    follows_links: bool = False
    enters_matches: bool = True  # the folders that a glob matches
    output_folder: str | None = None  # as a real path. It is left out of a search
    also_takes: Callable[[Place], bool] | None = None  # of the files that are no image of ours

    def why_not(self, relative: str) -> str | None:
        """A pattern matches a file's name, or its path inside the folder."""
        if not self.include and not self.exclude:
            return None
        path = PurePath(relative)
        own = [path.name, path.as_posix()]
        folders = [*path.parts[:-1], *(parent.as_posix() for parent in path.parents[:-1])]
        if self.include and not _first_match(self.include, own):
            return Message("it matches no ", Option("include"))
        if pattern := _first_match(self.exclude, own + folders):
            return Message("it matches ", Option("exclude", pattern))
        return None


def _first_match(patterns: tuple[str, ...], spellings: list[str]) -> str | None:
    matching = (pattern for pattern in patterns for each in spellings if fnmatch(each, pattern))
    return next(matching, None)
