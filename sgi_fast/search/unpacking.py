"""Searches the archives that only the command takes: compressed tars, and those inside others."""

import os
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import chain
from zlib import crc32

from ..errors import LIFT_LIMIT, CorruptImageError, LimitError, SgiError, option
from ..findings import worded
from ..sources import Place, open_source
from ..sources.kinds import stream_ceiling
from . import kinds
from .archives import ArchiveSearch, Wanted
from .entries import Archive, Entries, Entry, Lost, Rules, SpoolFull
from .spool import Spool
from .tars import FILLING, TarLister
from .tree import File, Tree

_PIECE = 256 << 10
_PREVIEW = 1 << 20  # bzip2 needs almost this much of a member before it gives the first byte.
# An archive can hold a copy of itself, or millions of others, so both are limited.
_MOST_DEPTH = 4
_MOST_GROWTH = 100  # times the outermost's size, which inner archives may have beyond max_bytes
_LEAST_CHARGE = 64 << 10  # bytes that an inner archive counts for, however small it is


def opened_up(entry: Entry, rules: Rules, spool: Spool) -> Generator[Entry, None, None]:
    """The entries in an archive of any kind. Any other entry is passed on as it is."""
    if isinstance(entry, Archive):
        search = _CompressedTar if entry.kind == "compressed tar" else _Entering
        yield from search(entry, rules, spool).entries()
    else:
        yield entry


class _Stream:
    """The bytes of a member, or the contents of a compressed file.

    Going back means reading again from the start.
    """

    def __init__(self, place: Place) -> None:
        self.place, self.position = place, 0
        self.file = open_source(place, kinds.SETTINGS)
        self.close = self.file.close
        self.contents = kinds.contents_of(self.file) if isinstance(place, str) else self.file

    def pieces(self, size: int) -> Iterator[bytes]:
        while size > 0 and (piece := self.read(min(size, _PIECE))):
            size -= len(piece)
            yield piece

    def read(self, size: int) -> bytes:
        data = bytes(self.contents.read(0, size))
        self.contents.advance(len(data))
        self.position += len(data)
        return data

    def seek(self, offset: int) -> int:
        if offset < self.position:
            self.close()
            _Stream.__init__(self, self.place)
        deque(self.pieces(offset - self.position), maxlen=0)
        return self.position

    def tell(self) -> int:
        return self.position


class _Entering(ArchiveSearch):
    """Copies an archive that is inside this one to the spool, and searches the copy."""

    def __init__(self, archive: Archive, rules: Rules, spool: Spool) -> None:
        super().__init__(archive, rules)
        self.spool, self.limit = spool, stream_ceiling(rules.max_bytes)

    def inner_archive(self, name: str, members: tuple[str, ...]) -> Entries:
        archive, spool, file = self.archive, self.spool, self.files[name]
        shown, outer = archive.shown(name), (*archive.outer, archive.path)
        if len(outer) > _MOST_DEPTH:
            raise LimitError(
                f"{shown}: it is inside more than {_MOST_DEPTH} archives. "
                "Unpack the outermost first."
            )
        spool.charged[outer[0]] += max(file.size, _LEAST_CHARGE)
        if spool.charged[outer[0]] > self.limit + _MOST_GROWTH * os.path.getsize(outer[0]):
            cause = f"{shown}: the archives inside this one are too large or too many. "
            raise LimitError(cause + LIFT_LIMIT)
        if spool.size and not spool.has_room(file.size):
            yield SpoolFull()
            spool.empty()
        copy = spool.write(next(spool.names), self.pieces(file))
        if kind := kinds.kind_of(copy.path, name).archive:
            prefix = f"{archive.relatives(name)[0]}/" * self.rules.enters_archives
            inner = Archive(copy.path, kind, shown, prefix, members, outer)
            yield from opened_up(inner, self.rules, spool)
        spool.release(copy)
        if not kind:
            raise SgiError(f"{shown}: it is neither a zip nor a tar archive.")

    def pieces(self, file: File) -> Iterator[bytes]:
        with closing(_Stream(self.member(file.name, file))) as stream:
            yield from stream.pieces(file.size + 1)  # The checksum is verified at the end.
            if fault := stream.file.fault:
                raise CorruptImageError(f"{stream.place}: {worded(fault)}.")


class _CompressedTar(_Entering):
    """The first pass lists the whole archive and verifies its checksum.

    That pass also copies the images that it meets, for as long as they fit in the spool. Only an
    archive with more is read again.
    """

    def searched(self) -> Entries:
        self.named, self.copy_name = {*self.archive.members}, next(self.spool.names)
        with closing(_Stream(self.archive.path)) as self.stream:
            yield from super().searched()

    def listed(self) -> Tree:
        first_pass = self.stream.contents
        tree = TarLister(self.stream, self.archive.path, self._preview).listed()
        if fault := first_pass.fault:
            # Damage can spoil any byte before the checksum. A file that is only cut is exact.
            if fault.code == "truncated":
                tree.damage = f"{worded(fault)}."
            elif self.rules.salvages:
                tree.warnings.append(f"{worded(fault)}. Its images may be wrong or missing.")
                self.doubt = "its archive fails its checksum, so the pixels may be wrong."
            else:
                cause = f"{self.archive.name}: {worded(fault)}, so any member may be wrong. "
                raise CorruptImageError(f"{cause}{option('errors', 'salvage')} reads them.")
        elif getattr(first_pass, "pending", b"").strip(FILLING):
            tree.damage = "other data follows the compressed tar archive, so members may be lost."
        return tree

    def _preview(self, file: File, first: bytes) -> None:
        name, size = file.name, file.size
        start = first + self.stream.read(min(size, _PREVIEW) - len(first))
        file.kind = file.kind or kinds.kind_of(start, name, self.rules.also_takes)
        is_image = file.kind.format and not self.rules.why_not(*self.archive.relatives(name))
        is_wanted = name in self.named if self.named else is_image
        if is_wanted and size <= self.limit and self.spool.has_room(size):
            self._copy(file, chain([start], self.stream.pieces(size - len(start))))

    def images(self, wanted: Wanted) -> Entries:
        """Copies as many files at a time as the spool has room for, in the archive's order."""
        needs = {}
        for name, file in wanted:
            kind, shown = self.known_kind(name, file), self.archive.shown(name)
            is_read = not kind or kind.format or (self.named and not kind.archive)
            files = {file, *self.siblings(name).values()} if is_read and not file.problem else set()
            if any(each.size > self.limit for each in files):
                cause = f"{shown}: it has over {self.limit:,} bytes. {LIFT_LIMIT}"
                yield Lost(shown, LimitError(cause))
            else:
                needs[name] = files
        # Files that have their copies come first, and the parts of one image stay together.
        waiting = sorted(needs, key=lambda name: sorted(needs[name].difference(self.copies)))[::-1]
        while waiting:
            batch, missing, size = set(), set[File](), 0
            while waiting:
                more = needs[waiting[-1]].difference(self.copies) - missing
                size += sum(file.size for file in more)
                if more and not self.spool.has_room(size) and (missing or self.spool.size):
                    break
                batch.add(waiting.pop())
                missing |= more
            for file in sorted(missing):
                self._copy(file, self.pieces(file))
            yield from super().images([each for each in wanted if each[0] in batch])
            if waiting:
                yield SpoolFull()
                self.spool.empty()
                self.copies.clear()

    def _copy(self, file: File, pieces: Iterator[bytes]) -> None:
        self.copies[file] = self.spool.release(self.spool.write(self.copy_name, pieces))

    def pieces(self, file: File) -> Iterator[bytes]:
        self.stream.seek(file.extent.start)
        if crc32(self.stream.read(file.extent.header_size)) != file.extent.header_crc:
            raise SgiError(f"{self.archive.name}: the archive changed while it was being read.")
        return self.stream.pieces(file.size)
