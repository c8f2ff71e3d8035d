"""What an archive stores, in a form that is the same for tar and zip."""

import sys
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from ...kernels.jobs import Extent
from ...streams.members import STORED

LONGEST_PATH = 4096  # in bytes, as on Linux. No longer name can be unpacked.


@dataclass(eq=False, slots=True)
class File:
    """The contents of a regular file. Links can give one File several names."""

    size: int
    modified_ns: int | None
    extent: Extent  # In a compressed tar, its offsets count decompressed bytes.
    method: str = STORED
    crc: int | None = None
    is_cut: bool = False  # The archive ends inside the file, and `size` is what is left of it.


class HardLink(NamedTuple):
    target: str  # from the top of the archive


class SymbolicLink(NamedTuple):
    target: str  # from the link's own folder


class Folder(NamedTuple):
    pass


class NoFile(NamedTuple):
    """Something that has no contents, such as a device."""

    description: str


class Unreadable(NamedTuple):
    """A file whose contents we cannot give."""

    reason: str  # This completes "the member is ...".
    start: bytes | None = None  # Its first bytes, if they are known, may show that it is no image.


RecordContent: TypeAlias = File | HardLink | SymbolicLink | Folder | NoFile | Unreadable


class Record(NamedTuple):
    name: str
    content: RecordContent


@dataclass
class Listing:
    records: list[Record] = field(default_factory=list)  # in the order of the archive
    warnings: list[str] = field(default_factory=list)
    damage: str | None = None  # The first thing that is wrong. Members may be missing for it.


def decoded(name: bytes) -> str:
    """The name that a file would have on disk, if it were created with these bytes."""
    return name.decode(sys.getfilesystemencoding(), "surrogateescape")


def tidy(name: str) -> str:
    """A path without a leading slash, a doubled slash or a ./, as tar and unzip take it."""
    return "/".join(part for part in name.split("/") if part not in ("", "."))
