"""Searches the archives that only the command takes: compressed tars, and those inside others."""

import itertools
import lzma
import os
from collections import Counter, defaultdict
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass

from ..errors import LIFT_LIMIT, CorruptImageError, LimitError, Message, Option, SgiError
from ..findings import Finding, damage, worded
from ..formats import img_rgb
from ..kernels.jobs import Extent
from ..options import ReadSettings
from ..sources import compressed, open_source
from ..sources.compressed import XZ_MEMORY
from ..sources.kinds import stream_ceiling
from . import kinds
from .archives import ArchiveSearch, listed
from .entries import Archive, Doubt, Entry, Found, Lost, Rules, SpoolFull
from .listing import Content, File, Listing, TarLister
from .sequences import stem_of
from .spool import Spool

_PIECE = 256 << 10
_PREVIEW = 1 << 20  # bzip2 needs almost this much of a member before it gives the first byte.
_MOST_ALIKE = 16  # names with one stem that are kept in one batch
# A small compressed tar can hold any number of headers. Each costs about this much memory, as
# does each folder in a name, so the limit allows several million members.
_ENTRY_BYTES, _LISTING_BYTES = 512, 2 << 30
# An archive can hold a copy of itself, or millions of others, so both are limited.
_MOST_DEPTH = 4
_MOST_GROWTH = 100  # times the outermost's size, which inner archives may have beyond max_bytes
_LEAST_CHARGE = 64 << 10  # bytes that an inner archive counts for, however small it is


@dataclass
class _Room:
    """What one archive on disk shares with all the archives inside it."""

    spool: Spool
    left: float  # how many more bytes of inner archives may be copied


def opened_up(entry: Entry, rules: Rules, spool: Spool) -> Generator[Entry, None, None]:
    """The entries in an archive of any kind. Any other entry is passed on as it is."""
    if not isinstance(entry, Archive):
        yield entry
        return
    try:
        most = stream_ceiling(rules.max_bytes) + _MOST_GROWTH * os.path.getsize(entry.path)
        yield from _entries(entry, rules, _Room(spool, most))
    except (OSError, SgiError) as error:
        yield Lost(entry.name, error)


def _entries(archive: Archive, rules: Rules, room: _Room) -> Iterator[Entry]:
    if archive.kind != "compressed tar":
        yield from _Entering(archive, rules, listed(archive, rules), room).entries()
        return
    with closing(_Decompressed(archive.path)) as stream:
        yield from _CompressedTar(archive, rules, stream, room).entries()


class _Entering(ArchiveSearch):
    """Copies an archive that is inside this one to the spool, and searches the copy."""

    def __init__(self, archive: Archive, rules: Rules, listing: Listing, room: _Room) -> None:
        super().__init__(archive, rules, listing)
        self.room = room

    def inner_archive(self, name: str, members: tuple[str, ...]) -> Iterator[Entry]:
        archive, room, spool = self.archive, self.room, self.room.spool
        shown, size = archive.shown(name), self.files[name].size
        if archive.depth == _MOST_DEPTH:
            raise LimitError(
                f"{shown}: it is inside more than {_MOST_DEPTH} archives. "
                "Unpack the outermost first."
            )
        if (charge := max(size, _LEAST_CHARGE)) > room.left:
            cause = f"{shown}: the archives inside this one are too large or too many. "
            raise LimitError(Message(cause, LIFT_LIMIT))
        room.left -= charge
        if spool.size and not spool.has_room(size):
            yield SpoolFull()
            spool.empty()
        with spool.copy(self.pieces(name)) as path:
            if not (kind := kinds.kind_of(path, name).archive):
                raise SgiError(f"{shown}: it is neither a zip nor a tar archive.")
            relative = name.rpartition("/")[2] if archive.members else archive.relatives(name)[0]
            prefix = f"{relative}/" * self.rules.enters_archives
            inner = Archive(path, kind, shown, prefix, members, archive.depth + 1)
            yield from _entries(inner, self.rules, room)

    def pieces(self, name: str) -> Iterator[bytes]:
        member = self.member(name, {})
        with open_source(member, ReadSettings(), in_part=False) as source:
            while piece := bytes(source.read(0, _PIECE)):
                source.advance(len(piece))
                yield piece
            source.finish()
            if source.fault:
                raise CorruptImageError(f"{member}: {worded(source.fault)}.")


class _Decompressed:
    """The contents of a compressed file. Going back means decompressing it again from its start."""

    fault: Finding | None = None  # This says why the decompression stopped early, if it did.

    def __init__(self, path: str) -> None:
        self.path, self.version = path, _version(path)
        self._open()

    def _open(self) -> None:
        self.file = open_source(self.path, ReadSettings(), in_part=True)
        self.contents = compressed.decompressed(self.file, ReadSettings(), header_only=True)
        self.position = self.used = 0
        self.lzma = None
        if bytes(self.file.read(0, 3)) == kinds.LZMA_MAGIC:
            self.lzma = lzma.LZMADecompressor(lzma.FORMAT_ALONE, XZ_MEMORY)

    def read(self, size: int) -> bytes:
        if self.lzma:
            data = self._read_lzma(self.lzma, size)
        else:
            data = bytes(self.contents.read(0, size))
            self.contents.advance(len(data))
            self.fault = self.fault or self.contents.fault
        self.position += len(data)
        return data

    def _read_lzma(self, decompressor: lzma.LZMADecompressor, size: int) -> bytes:
        """LZMAFile has no limit on memory, and would take a tape's padding for another stream."""
        data = b""
        try:
            while len(data) < size and not decompressor.eof:
                more = bytes(self.file.read(self.used, _PIECE)) if decompressor.needs_input else b""
                if decompressor.needs_input and not more:
                    self.fault = self.fault or damage("truncated", "the lzma stream ends early")
                    break
                self.used += len(more)
                data += decompressor.decompress(more, size - len(data))
        except lzma.LZMAError as cause:
            self.fault = damage("wrapper-damaged", f"the lzma stream is damaged ({cause})")
        return data

    def pieces(self, end: int) -> Iterator[bytes]:
        while self.position < end and (piece := self.read(min(end - self.position, _PIECE))):
            yield piece

    def seek(self, offset: int) -> int:
        if offset < self.position:
            self.close()
            self._open()
        for _ in self.pieces(offset):
            pass
        return self.position

    def tell(self) -> int:
        return self.position

    def close(self) -> None:
        self.file.close()


class _CompressedTar(_Entering):
    """The first pass lists the whole archive and verifies its checksum.

    That pass also copies the images that it meets, for as long as they fit in the spool. Only an
    archive with more is read again.
    """

    def __init__(self, archive: Archive, rules: Rules, stream: _Decompressed, room: _Room) -> None:
        self.archive, self.rules, self.stream, self.spool = archive, rules, stream, room.spool
        self.named = frozenset(archive.members)
        self.limit = stream_ceiling(rules.max_bytes)
        self.number = next(self.spool.numbers)  # of the file that takes the copies
        self.copies: dict[File, Extent] = {}
        self.folders: set[str] = set()
        self.listing_bytes = 0
        listing = TarLister(stream, archive.path, on_file=self._on_file).list(rules.salvages)
        super().__init__(archive, rules, listing, room)

    def entries(self) -> Iterator[Entry]:
        name, fault = self.archive.name, self.stream.fault
        # Damage can spoil any byte before the checksum. A file that is only cut short is exact.
        if fault and fault.code == "truncated":
            self.listing.damage, fault = f"{worded(fault)}.", None
        if fault and not self.rules.salvages:
            cause = f"{name}: {worded(fault)}. Any of its members may be wrong, so none is read. "
            advice = Option("errors", "salvage"), " reads them all the same."
            raise CorruptImageError(Message(cause, *advice))
        if fault:
            yield Doubt(name, f"{worded(fault)}. Its images may be wrong, and some may be missing.")
        doubt = "its archive fails its checksum, so the pixels may be wrong."
        for entry in super().entries():
            yield entry._replace(doubt=doubt) if fault and isinstance(entry, Found) else entry

    def images(self, wanted: list[str], copies: dict[File, Extent]) -> Iterator[Entry]:
        """Copies as many files at a time as the spool has room for."""
        order: dict[str, int] = {}
        for name in wanted:
            # The other parts of an Img RGB image are needed even if the rules leave them out.
            size = max(self.files[part].size for part in self.sets.get(name, [name]))
            if size <= self.limit:
                order[name] = len(order)
            else:
                cause = Message(f"{self.archive.shown(name)}: it has {size:,} bytes. ", LIFT_LIMIT)
                yield Lost(self.archive.shown(name), LimitError(cause))
        needed = {part: None for name in order for part in self.sets.get(name, [name])}
        groups = sorted(_groups(needed), key=self._cost, reverse=True)
        while groups:
            batch = self._copied(groups)
            taken = sorted(filter(order.__contains__, batch), key=order.__getitem__)
            yield from super().images(taken, self.copies)
            if groups:
                yield SpoolFull()
                self.spool.empty()
                self.number, self.copies = next(self.spool.numbers), {}

    def _cost(self, group: list[str]) -> tuple[bool, bool, int]:
        """The files of a group may lie far apart, and going back means starting again."""
        start = min(self.files[name].extent.start for name in group)
        return any(self.files[name] not in self.copies for name in group), len(group) > 1, start

    def _copied(self, groups: list[list[str]]) -> list[str]:
        """Takes groups from the end of the list while they fit, and returns their names."""
        batch: list[str] = []
        missing: dict[File, str] = {}
        size = 0
        while groups:
            files = ((self.files[name], name) for name in groups[-1])
            more = {
                file: name for file, name in files if not (file in self.copies or file in missing)
            }
            size += sum(file.size for file in more)
            if more and not self.spool.has_room(size) and (missing or self.spool.size):
                break
            missing |= more
            batch += groups.pop()
        for file in sorted(missing, key=lambda file: file.extent.start):
            self.copies[file] = self.spool.add(self.number, self.pieces(missing[file]))
        return batch

    def pieces(self, name: str) -> Iterator[bytes]:
        extent = self.files[name].extent
        self.stream.seek(extent.start + extent.header_size)
        yield from self.stream.pieces(extent.start + extent.size)
        if _version(self.archive.path) != self.stream.version:
            raise SgiError(f"{self.archive.name}: the archive changed while it was being read.")

    def _on_file(self, name: str, file: Content, first: bytes) -> None:
        self._count(name)
        if not isinstance(file, File):
            return
        rules, end = self.rules, file.extent.start + file.extent.size
        start = first + self.stream.read(min(file.size, _PREVIEW) - len(first))
        file.kind = file.kind or kinds.kind_of_start(start)
        if kinds.is_also_taken(name, file.kind, start, rules):
            file.kind = kinds.IMAGE
        elif file.kind.may_be_foreign:
            file.start = first
        is_image = file.kind.named(name).format and not rules.why_not(*self.archive.relatives(name))
        is_wanted = name in self.named if self.named else is_image
        if is_wanted and file.size <= self.limit and self.spool.has_room(file.size):
            pieces = itertools.chain([start], self.stream.pieces(end))
            self.copies[file] = self.spool.add(self.number, pieces)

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


def _version(path: str) -> tuple[int, int, int]:
    status = os.stat(path)
    return status.st_ino, status.st_size, status.st_mtime_ns


def _groups(files: Iterable[str]) -> Iterable[list[str]]:
    """Files that belong in one batch, because their names differ only in their suffixes.

    They may be the parts of an Img RGB image. Or they may get the same output name, and then
    `convert` has to see both to refuse both.
    """
    counts = Counter(map(stem_of, files))
    groups: dict[str, list[str]] = defaultdict(list)
    for name in files:
        is_grouped = counts[stem := stem_of(name)] <= _MOST_ALIKE or img_rgb.set_name_of(name)
        groups[stem if is_grouped else name].append(name)
    return groups.values()
