"""The rules of a search, and the entries with which it accounts for everything that it meets."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fnmatch import fnmatch
from itertools import accumulate
from typing import Literal, NamedTuple, TypeAlias

from ..errors import Message, Option
from ..options import DEFAULT_MAX_BYTES
from ..sources import Place
from ..sources.members import Member
from .sequences import NUMBER, Frames, Numbered, composed

ArchiveKind: TypeAlias = Literal["zip", "tar", "compressed tar"]
Key: TypeAlias = tuple[list[str | int], str]


class Found(NamedTuple):
    """An image."""

    place: Place
    relative: str  # its path in an output folder that mirrors the source
    parts: tuple[Place, ...]  # the files that it is read from, which are four for Img RGB
    is_named: bool = False  # The caller named it. It was not met in a folder or an archive.
    modified_ns: int | None = None  # of a member
    frame: Numbered | None = None  # if a numbered pattern matched it
    doubt: str | None = None  # why its pixels may be wrong although it decodes


class Ignored(NamedTuple):
    """Something that is no image, or that the rules leave out."""

    name: str
    reason: str
    archive: ArchiveKind | None = None  # if it is an archive that is not searched
    foreign: Place | bytes | None = None  # the file or its start, if it may be a picture


class Lost(NamedTuple):
    """Something that may be an image, or hold images, and cannot be read."""

    name: str
    error: Exception


class Doubt(NamedTuple):
    """A warning."""

    name: str
    message: str


class Archive(NamedTuple):
    """An archive that is still to be searched."""

    path: str
    kind: ArchiveKind
    name: str  # For an archive inside another, this differs from the path of its temporary copy.
    relative: str = ""  # the folder for its images in a mirrored tree, with a slash at the end
    members: tuple[str, ...] = ()  # If the caller named members, only these are taken.
    depth: int = 0  # how many archives it is inside

    def shown(self, member: str) -> str:
        return f"{self.name}/{member}"

    def relatives(self, member: str) -> tuple[str, ...]:
        """The paths that `include` and `exclude` can match. The first is the mirrored one."""
        return (self.relative + member, member) if self.relative else (member,)


class SpoolFull(NamedTuple):
    """The images so far must be read now, because the next entry reuses their temporary files."""


Entry: TypeAlias = Found | Ignored | Lost | Doubt | Archive | SpoolFull


@dataclass(frozen=True, kw_only=True)
class Rules:
    include: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    frames: Frames | None = None
    follows_links: bool = False
    enters_matches: bool = True  # the folders that a glob matches
    enters_archives: bool = False  # those in a folder, or in another archive
    salvages: bool = False  # whether to take members that may be damaged
    max_bytes: int | None = DEFAULT_MAX_BYTES
    output_folder: str | None = None  # as a real path. A search leaves it out.
    # Picks among the files that are neither SGI nor Img, given a file or its start, and its name.
    also_takes: Callable[[Place | bytes, str], bool] | None = None

    def why_not(self, *relatives: str, holds_files: bool = False) -> str | None:
        """Why `include` or `exclude` leaves out the file that has these paths, if one does.

        A pattern can match the file's name or its path, and `exclude` also those of its folders.
        `include` does not apply to something that holds files, because it is meant for the files.
        """
        if not self.include and not self.exclude:
            return None
        paths = [composed(each).replace(os.sep, "/").split("/") for each in relatives]
        own = [each for parts in paths for each in (parts[-1], "/".join(parts))]
        if self.include and not holds_files and not _first_match(self.include, own):
            return Message("it matches no ", Option("include"))
        above = [each for parts in paths for each in (*parts, *accumulate(parts, "{}/{}".format))]
        if pattern := _first_match(self.exclude, {*above} - {""}):
            return Message("it matches ", Option("exclude", pattern))
        return None


def _first_match(patterns: tuple[str, ...], names: Iterable[str]) -> str | None:
    for pattern in patterns:
        # A shell completes a folder's name as ./old/, and take[1] may be a real name.
        plain = composed(pattern).replace(os.sep, "/").removeprefix("./").rstrip("/")
        if any(name == plain or fnmatch(name, plain) for name in names):
            return pattern
    return None


def number_order(name: str) -> Key:
    """Sorts names as people number their frames, so that frame2 comes before frame10."""
    parts: list[str | int] = [*NUMBER.split(composed(name))]
    parts[1::2] = map(int, parts[1::2])
    return parts, name


def identity(place: Place) -> str:
    """A name that is the same for different spellings of one path."""
    if isinstance(place, Member):  # Its name is no path on disk, so it must not be normalised.
        return f"{identity(place.archive)}/{place.name}"
    return os.path.normcase(os.path.abspath(place))
