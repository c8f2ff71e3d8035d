"""The rules of a search, and the entries with which it accounts for everything that it meets."""

import fnmatch
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, product
from typing import Literal, NamedTuple

from ..errors import option
from ..options import DEFAULT_MAX_BYTES, FormatName
from ..sources import Place
from ..sources.members import Member
from .sequences import NUMBER, Frames, Numbered, composed

NEEDLESS = re.compile(r"(?<![^/])\./+|(?<=/)/+")  # a ./, or a second slash

ArchiveKind = Literal["zip", "tar", "compressed tar"]
# Picks among the files that are neither SGI nor Img, given a file or its start, and its name.
Picker = Callable[[Place | bytes, str], bool]


class Kind(NamedTuple):
    """What a file is."""

    format: FormatName | None  # if it is to be read
    description: str = ""  # Otherwise, this completes "the file is ...".
    archive: ArchiveKind | None = None
    parts: tuple[Place, ...] = ()  # the files of an Img RGB image


IMAGE = Kind("sgi")  # It is an image or may be one. Reading it says what is wrong, if anything.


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
    outer: tuple[str, ...] = ()  # the paths of the archives that it is inside, outermost first

    def shown(self, member: str) -> str:
        return f"{self.name}/{member}"

    def relatives(self, member: str) -> tuple[str, ...]:
        """The paths that `include` and `exclude` can match. The first is the mirrored one."""
        if self.members:  # A named member goes by its last part, as a named file does.
            return (member.rpartition("/")[2],)
        return self.relative + member, member


class SpoolFull(NamedTuple):
    """The images so far must be read now, because the next entry reuses their temporary files."""


Entry = Found | Ignored | Lost | Doubt | Archive | SpoolFull
Entries = Iterator[Entry]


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
    also_takes: Picker | None = None

    def why_not(self, *relatives: str, holds_files: bool = False) -> str | None:
        """Why `include` or `exclude` leaves out the file that has these paths, if one does.

        A pattern can match the file's name or its path, and `exclude` also those of its folders.
        `include` does not apply to something that holds files, because it is meant for the files.
        """
        if self.include and not holds_files and not _first_match(self.include, relatives, False):
            return f"it matches no {option('include')}"
        pattern = _first_match(self.exclude, relatives, True)
        return pattern and f"it matches {option('exclude', pattern)}"


def _first_match(patterns: Iterable[str], paths: Iterable[str], with_folders: bool) -> str | None:
    for pattern, path in product(patterns, paths):
        # A shell completes a folder's name as ./old/, and take[1] may be a real name.
        plain, path = (composed(tidy(each.replace(os.sep, "/"))) for each in (pattern, path))
        parts = path.split("/")
        names = [*parts, *accumulate(parts, "{}/{}".format)] if with_folders else [parts[-1], path]
        if path and (plain in names or fnmatch.filter(names, plain)):
            return pattern
    return None


def tidy(path: str) -> str:
    """A path without a leading slash, a doubled slash or a ./, as tar and unzip take it."""
    return NEEDLESS.sub("", f"{path}/").strip("/")


def number_order(name: str) -> tuple[list[str | int], str]:
    """Sorts names as people number their frames, so that frame2 comes before frame10."""
    parts: list[str | int] = [*NUMBER.split(composed(name))]
    parts[1::2] = map(int, parts[1::2])
    return parts, name


def identity(place: Place) -> str:
    """A name that is the same for different spellings of one path."""
    if isinstance(place, Member):  # Its name is no path on disk, so it must not be normalised.
        return f"{identity(place.archive)}/{place.name}"
    return os.path.normcase(os.path.abspath(place))
