"""Lists a tar archive as GNU tar reads it: the V7, POSIX, GNU and pax formats.

Python's tarfile is not used here. It takes a damaged header for the end of the archive, trusts
every size, recurses once for each extended header, and reads a GNU header's times as a name.
"""

import math
from collections.abc import Callable
from zlib import crc32

from ...formats.signatures import is_tar_header
from ...kernels.jobs import Extent
from . import tar_headers as headers
from .readers import TarReader
from .records import (
    LONGEST_PATH,
    File,
    Folder,
    HardLink,
    Listing,
    NoFile,
    Record,
    RecordContent,
    SymbolicLink,
    Unreadable,
    decoded,
    tidy,
)
from .tar_endings import read_ending
from .tar_headers import BLOCK, ZEROS, BadHeader, in_blocks

_LARGEST_EXTENSION = 16 << 20  # A pax header can hold extended attributes, or a long sparse map.
_LONG_FIELDS = {b"L": b"path", b"K": b"linkpath"}
_SPARSE_KEYS = frozenset({b"GNU.sparse.major", b"GNU.sparse.numblocks", b"GNU.sparse.map"})
_PAX_KEYS = frozenset({b"path", b"linkpath", b"size", b"mtime", b"GNU.sparse.name", *_SPARSE_KEYS})
_MORE_MISSING = ", so later members may be missing"
_SPECIAL_FILES = {b"3": "a device", b"4": "a device", b"6": "a named pipe"}


def list_tar(reader: TarReader, path: str, on_record: Callable[[Record], None]) -> Listing:
    """Reads the archive to its very end, which verifies the checksum of a compressed one.

    `on_record` is called for each member while the reader stands at the start of its contents.
    """
    lister = _Lister(reader, path, on_record)
    lister.read_members()
    reader.skip_to(math.inf)
    return lister.listing


class _Lister:
    def __init__(self, reader: TarReader, path: str, on_record: Callable[[Record], None]) -> None:
        self.reader, self.path, self.on_record = reader, path, on_record
        self.listing = Listing()
        self.header_offsets: dict[int, list[int]] = {}  # by the CRC of the header
        # Extended headers override the fields of the next member, or of all that follow.
        self.long_fields: dict[bytes, bytes] = {}
        self.next_pax: dict[bytes, bytes] = {}
        self.global_pax: dict[bytes, bytes] = {}

    def read_members(self) -> None:
        while len(block := self.reader.read(BLOCK)) == BLOCK:
            at = self.reader.position - BLOCK
            if block == ZEROS:
                self._check_ending()
                return
            if not is_tar_header(block):
                # Like GNU tar, go on to look for the next header.
                self._damaged(f"the header at byte {at} has a wrong checksum")
                self.long_fields, self.next_pax = {}, {}
                continue
            self.header_offsets.setdefault(crc32(block), []).append(at)
            try:
                self._read_entry(block, at)
            except BadHeader as error:
                self._damaged(f"the header at byte {at} {error}")
                return
        if any(block) or self.long_fields or self.next_pax:
            self._damaged(f"it is cut off inside a header{_MORE_MISSING}")
        elif not self.listing.damage:
            self.listing.warnings.append(
                "the tar archive ends without its blocks of zeros, so members may be missing."
            )

    def _damaged(self, cause: str) -> None:
        self.listing.damage = self.listing.damage or f"the tar archive is damaged: {cause}."

    def _check_ending(self) -> None:
        listing, at = self.listing, self.reader.position - BLOCK
        if listing.damage:
            return
        if any(self.reader.read(BLOCK)):
            listing.warnings.append(
                f"the tar archive ends at a lone block of zeros at byte {at}, so members may be "
                "missing. `tar -x -i` unpacks any that follow."
            )
            return
        ending = read_ending(self.reader, self.header_offsets)
        if ending.next_archive is not None:
            listing.damage = (
                f"a second tar archive follows at byte {ending.next_archive}, and is not read. "
                "Two archives were joined, or this one is damaged. `tar -x -i` unpacks both."
            )
        elif ending.stray_header is not None:
            listing.warnings.append(
                f"a header follows the end of the tar archive, at byte {ending.stray_header}, and "
                "is ignored. It is either stale padding or a second tar archive, which "
                "`tar -x -i` unpacks."
            )
        elif ending.junk is not None:
            listing.warnings.append(
                f"what follows the end of the tar archive, from byte {ending.junk}, is ignored."
            )

    def _read_entry(self, header: bytes, at: int) -> None:
        kind = header[156:157]
        if kind in _LONG_FIELDS:
            self.long_fields[_LONG_FIELDS[kind]] = headers.text(self._extension(header))
        elif kind in b"xX":
            self.next_pax = self._pax_records(header, at)
        elif kind == b"g":
            self.global_pax = self._pax_records(header, at)
        else:
            pax = self.long_fields | self.global_pax | self.next_pax
            self.long_fields, self.next_pax = {}, {}
            self._read_member(header, at, pax)

    def _pax_records(self, header: bytes, at: int) -> dict[bytes, bytes]:
        if (records := headers.pax_records(self._extension(header), _PAX_KEYS)) is None:
            self._damaged(f"the header at byte {at} has a malformed pax record")
        return records or {}

    def _extension(self, header: bytes) -> bytes:
        if (size := headers.size_in(header, {})) > _LARGEST_EXTENSION:
            raise BadHeader(f"claims {size:,} bytes for a name or for attributes")
        if len(data := self.reader.read(in_blocks(size))) < size:
            raise BadHeader(f"is cut off{_MORE_MISSING}")
        return data[:size]

    def _read_member(self, header: bytes, at: int, pax: dict[bytes, bytes]) -> None:
        kind, reader = header[156:157], self.reader
        stored_name = pax.get(b"GNU.sparse.name") or pax.get(b"path") or headers.name_in(header)
        name = _path(stored_name)
        # Before POSIX, only a slash at the end of its name marked a folder.
        if kind == b"5" or (kind in (b"\0", b"0", b"7") and name.endswith("/")):
            self._add(name, Folder())
            return
        if kind in b"12":
            target = _path(pax.get(b"linkpath") or headers.text(header[157:257]))
            self._add(name, HardLink(tidy(target)) if kind == b"1" else SymbolicLink(target))
            return
        if kind in _SPECIAL_FILES:
            self._add(name, NoFile(_SPECIAL_FILES[kind]))
            return

        size = headers.size_in(header, pax)
        has_longer_map = kind == b"S" and header[482]
        while has_longer_map:
            has_longer_map = any(reader.read(BLOCK)[504:505])
        start, file = reader.position, None
        if kind == b"D":  # An incremental backup lists each folder's names as its contents.
            self._add(name, Folder())
        elif kind == b"M":
            self._add(name, Unreadable("the rest of a file that begins in another volume"))
        elif kind == b"S" or not _SPARSE_KEYS.isdisjoint(pax):
            first = self._start_of_sparse_file(start + size, b"GNU.sparse.major" in pax)
            self._add(name, Unreadable("a sparse file, which is not read. Unpack it first", first))
        elif kind != b"V":  # POSIX takes an unknown kind for a file. V is the label of a tape.
            extent = Extent(self.path, at, BLOCK + size, BLOCK, crc32(header))
            self._add(name, file := File(size, headers.modified_ns_in(header, pax), extent))
        reader.skip_to(start + in_blocks(size))
        if (present := reader.position - start) < size:
            self._damaged(f"it is cut off inside {tidy(name)}{_MORE_MISSING}")
            if file:
                file.size, file.is_cut = present, True
                file.extent = file.extent._replace(size=BLOCK + present)

    def _start_of_sparse_file(self, end: int, has_map_first: bool) -> bytes:
        """The first stored block. If a hole comes before it, the file is no image anyway."""
        block = self.reader.read(min(BLOCK, end - self.reader.position))
        count = block.partition(b"\n")[0]
        # The map is a count, and then an offset and a length for each part, each on its own line.
        lines = 1 + 2 * int(count) if has_map_first and count.isdigit() else 0
        while lines > 0 and block:
            lines -= block.count(b"\n")
            block = self.reader.read(min(BLOCK, end - self.reader.position))
        return block

    def _add(self, name: str, content: RecordContent) -> None:
        self.listing.records.append(record := Record(tidy(name), content))
        self.on_record(record)


def _path(stored: bytes) -> str:
    if len(stored) > LONGEST_PATH:
        raise BadHeader(f"has a name of {len(stored):,} bytes, which no file can have")
    return decoded(headers.text(stored))
