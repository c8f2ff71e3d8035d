"""Makes the files of an archive readable: in place where that is possible, or else as copies."""

import itertools
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import NamedTuple, TypeAlias

from ..errors import CorruptImageError, LimitError, SgiError
from ..findings import worded
from ..formats.img import names
from ..kernels.jobs import Extent
from ..options import ReadSettings
from ..streams.members import Member
from ..streams.opening import open_path_or_member
from ..streams.sequential import stream_ceiling
from .entries import Archive, Ignored, Rules, SpoolFull
from .kinds import Kind, ignored, kind_of, kind_of_start
from .listing import readers
from .listing.records import File, Record
from .listing.tars import list_tar
from .listing.zips import list_zip
from .sequences import stem_of
from .spool import Spool

Files: TypeAlias = dict[str, File]  # by their names in the archive
Batch: TypeAlias = dict[str, Member]  # members that can be read until the next SpoolFull

_PIECE = 256 << 10
_PREVIEW = 1 << 20  # bzip2 needs almost this much of a member before it gives the first byte.
_KEPT_START = 512
_MOST_ALIKE = 16  # names with one stem that are kept in one batch
# A small compressed tar can hold any number of headers. Each costs about this much memory, as
# does each folder in a name, so the limit allows several million members.
_ENTRY_BYTES, _LISTING_BYTES = 512, 2 << 30


class InPlace:
    """A zip or an uncompressed tar. Each member is a range of its file."""

    checksum_fault = None  # A zip has one for each member, which reading the member verifies.

    def __init__(self, archive: Archive) -> None:
        self.archive = archive
        path = os.path.realpath(archive.path)  # A member must stay readable after os.chdir.
        if archive.kind == "zip":
            self.listing = list_zip(path)
        else:
            with closing(readers.Plain(path)) as reader:
                self.listing = list_tar(reader, path, on_record=lambda record: None)

    def kind_of(self, name: str, file: File) -> Kind:
        return kind_of(_member(self.archive, name, file, file.extent))

    def ruled_out(self, name: str, file: File) -> Ignored | None:
        """Why a file need not be opened. Here the listing has not looked at any file."""
        return None

    def size_limit(self) -> float:
        return float("inf")

    def batches(self, files: Files) -> Iterator[Batch | SpoolFull]:
        yield {name: _member(self.archive, name, file, file.extent) for name, file in files.items()}

    def pieces(self, name: str, file: File) -> Iterator[bytes]:
        member = _member(self.archive, name, file, file.extent)
        with closing(open_path_or_member(member, ReadSettings(), in_part=False)) as source:
            while piece := bytes(source.read(0, _PIECE)):
                source.advance(len(piece))
                yield piece
            source.finish()
            if source.fault:
                raise CorruptImageError(f"{member}: {worded(source.fault)}.")

    def close(self) -> None:
        pass


class _Preview(NamedTuple):
    kind: Kind
    is_wanted_foreign: bool
    start: bytes


class Compressed:
    """A compressed tar, which can only be read from its start.

    The first pass lists the whole archive and verifies its checksum. It also copies the images
    that it meets for as long as they fit in the spool. Only an archive with more is read again.
    """

    def __init__(self, archive: Archive, rules: Rules, spool: Spool) -> None:
        self.archive, self.rules, self.spool = archive, rules, spool
        self.named = frozenset(archive.members)
        self.previews: dict[File, _Preview] = {}
        self.folders: set[str] = set()
        self.listing_bytes = 0
        self.version = _version(archive.path)
        self.reader = readers.decompressing(archive.path)
        with closing(self.reader), spool.undone_on_error():
            self.listing = list_tar(self.reader, archive.path, self._on_record)
        # Damage can spoil any byte before the checksum. A file that is only cut short is exact.
        self.checksum_fault: str | None = None
        if fault := self.reader.fault:
            self.listing.warnings = []
            if fault.code == "truncated":
                self.listing.damage = f"{worded(fault)}."
            else:
                self.checksum_fault = f"{worded(fault)}."

    def kind_of(self, name: str, file: File) -> Kind:
        return self.previews[file].kind.named(name)

    def ruled_out(self, name: str, file: File) -> Ignored | None:
        """Why a file need not be copied, going by its first bytes."""
        preview, shown = self.previews[file], self.archive.shown(name)
        kind = self.kind_of(name, file)
        relatives = self.archive.relatives(name)
        if reason := self.rules.why_not(*relatives, holds_files=bool(kind.archive)):
            return Ignored(shown, reason)
        if kind.format or (kind.may_be_foreign and preview.is_wanted_foreign):
            return None
        return ignored(shown, kind, preview.start)

    def size_limit(self) -> float:
        return stream_ceiling(self.rules.max_bytes)

    def batches(self, files: Files) -> Iterator[Batch | SpoolFull]:
        """Copies as many files at a time as the spool has room for."""

        def order(group: Files) -> tuple[bool, bool, int]:
            # The files of a group may lie far apart, and going back means starting again.
            start = min(file.extent.start for file in group.values())
            return bool(self._missing(group)), len(group) > 1, start

        batch: Files = {}
        planned: set[File] = set()
        size = 0
        for group in sorted(_groups(files), key=order):
            more = sum(file.size for file in self._missing(group) - planned)
            if more and not self.spool.has_room(size + more) and (planned or self.spool.size):
                yield self._copied(batch)
                yield SpoolFull()
                self.spool.empty()
                batch, planned, size = {}, set(), 0
            size += sum(file.size for file in self._missing(group) - planned)
            planned |= self._missing(group)
            batch |= group
        yield self._copied(batch)

    def pieces(self, name: str, file: File) -> Iterator[bytes]:
        start = file.extent.start + file.extent.header_size
        if self.reader.position > start:
            self.reader.close()
            self.reader = readers.decompressing(self.archive.path)
        self.reader.skip_to(start)
        yield from self.reader.pieces(start + file.size)
        is_short = self.reader.position < start + file.size and not file.is_cut
        if is_short or _version(self.archive.path) != self.version:
            raise SgiError(f"{self.archive.name}: the archive changed while it was being read.")

    def close(self) -> None:
        self.reader.close()

    def _on_record(self, record: Record) -> None:
        name, file = record
        self._count(name)
        if not isinstance(file, File):
            return
        start = self.reader.read(min(file.size, _PREVIEW))
        kind, also_takes = kind_of_start(start), self.rules.also_takes
        is_wanted_foreign = bool(kind.may_be_foreign and also_takes and also_takes(start))
        kept = start[:_KEPT_START] if kind.may_be_foreign else b""
        self.previews[file] = _Preview(kind, is_wanted_foreign, kept)
        if self._is_worth_copying(name, file):
            end = file.extent.start + file.extent.size
            self.spool.add(file, itertools.chain([start], self.reader.pieces(end)))

    def _count(self, name: str) -> None:
        folder = name.rpartition("/")[0]
        entries = 1 if folder in self.folders else 1 + name.count("/")
        self.folders.add(folder)
        self.listing_bytes += entries * _ENTRY_BYTES + len(name)
        if self.listing_bytes > _LISTING_BYTES:
            raise LimitError(
                f"{self.archive.name}: the list of its members passes the limit of "
                f"{_LISTING_BYTES >> 30} GiB. Decompress the archive first."
            )

    def _is_worth_copying(self, name: str, file: File) -> bool:
        is_wanted = name in self.named if self.named else not self.ruled_out(name, file)
        return is_wanted and file.size <= self.size_limit() and self.spool.has_room(file.size)

    def _missing(self, files: Files) -> set[File]:
        return {file for file in files.values() if file not in self.spool.extents}

    def _copied(self, files: Files) -> Batch:
        with self.spool.undone_on_error():
            for name, file in sorted(files.items(), key=lambda each: each[1].extent.start):
                if file not in self.spool.extents:
                    self.spool.add(file, self.pieces(name, file))
        extents = self.spool.extents
        return {
            name: _member(self.archive, name, file, extents[file]) for name, file in files.items()
        }


MemberStore: TypeAlias = InPlace | Compressed


def _member(archive: Archive, name: str, file: File, extent: Extent) -> Member:
    return Member(archive.name, name, file.size, extent, file.method, file.crc)


def _version(path: str) -> tuple[int, int, int]:
    status = os.stat(path)
    return status.st_ino, status.st_size, status.st_mtime_ns


def _groups(files: Files) -> Iterable[Files]:
    """Files that belong in one batch, because their names differ only in their suffixes.

    They may be the parts of an Img RGB image. Or they may get the same output name, and then
    `convert` has to see both to refuse both.
    """
    counts = Counter(map(stem_of, files))
    groups: dict[str, Files] = defaultdict(dict)
    for name, file in files.items():
        is_grouped = counts[stem := stem_of(name)] <= _MOST_ALIKE or names.parse(name)
        groups[stem if is_grouped else name][name] = file
    return groups.values()
