"""Lists an archive with tarfile or zipfile, and notices lost members, which those modules do not."""

import io
import os
import re
import stat
import struct
import sys
import tarfile
import time
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import IO, NamedTuple, Protocol, TypeAlias

from ..formats.sgi import MAGICS
from ..formats.signatures import is_tar_header
from ..kernels.jobs import Extent
from ..sources.members import STORED, ZIP_METHODS
from .kinds import IMAGE, UNSEEN, ZIP_END, ZIP_ERRORS, ZIP_MEMBER, ZIP_SPLIT, Kind, kind_of_start

_LONGEST_PATH = 4096  # in bytes, as on Linux. No longer name can be unpacked.


@dataclass(eq=False, slots=True)
class File:
    """The contents of a regular file. Links can give one File several names."""

    size: int
    modified_ns: int | None
    extent: Extent  # In a compressed tar, its offsets count decompressed bytes.
    method: str = STORED
    crc: int | None = None
    kind: Kind | None = None  # if the listing has seen that
    start: bytes = b""  # the first bytes of a file that is no image and cannot be opened in place


class Link(NamedTuple):
    target: str  # A hard link's counts from the top of the archive.
    is_hard: bool = False


class Unreadable(NamedTuple):
    reason: str  # This completes "the member is ...".
    kind: Kind = IMAGE


Content: TypeAlias = File | Link | Unreadable | None  # A folder has None.


class Record(NamedTuple):
    name: str
    content: Content
    stored_name: str  # Two of these can give one name.


@dataclass
class Listing:
    records: list[Record] = field(default_factory=list)  # in the order of the archive
    warnings: list[str] = field(default_factory=list)
    damage: str | None = None  # The first thing that is wrong. Members may be missing for it.


def tidy(name: str) -> str:
    """A path without a leading slash, a doubled slash or a ./, as tar and unzip take it."""
    return "/".join([part for part in name.split("/") if part not in ("", ".")])


_BLOCK = 512
_USUAL_RECORD = 20 * _BLOCK
_LARGEST_RECORD = 4 << 20  # This is more than any tape drive took.
_LARGEST_HEADERS = 16 << 20  # A pax header can hold extended attributes, or a long sparse map.
_MOST_GLOBAL_FIELDS = 256  # tarfile copies them for each member.
_LATEST_SECOND = 2**63 // 10**9  # The operating system takes no later time.
_FILLING = b"\0\x1a\r\n"  # what a tape or a transfer adds to a file
_PAX_RECORD = re.compile(rb"([0-9]{1,9}) [^=]+=")
_LONG_NUMBER = re.compile(rb"(?<![0-9])[0-9]{256}")


class Stream(Protocol):
    def read(self, size: int, /) -> bytes: ...
    def seek(self, offset: int, /) -> int: ...
    def tell(self) -> int: ...


class TarLister:
    """Reads a tar as `tar -i` does, so it goes on after damage and into a second archive.

    This object is also the file that tarfile reads headers from, because tarfile needs guarding.
    `on_file` is called while the stream stands after a file's first block, which it is given.
    """

    def __init__(
        self,
        stream: Stream,
        path: str,
        size: int = sys.maxsize,
        on_file: Callable[[str, Content, bytes], None] = lambda name, content, start: None,
    ) -> None:
        self.stream, self.path, self.size, self.on_file = stream, path, size, on_file
        self.tell = stream.tell
        self.listing = Listing()
        self.offsets: dict[int, int] = {}  # of the headers, by their CRCs
        self.block = b""  # the last that was read
        self.is_unread = False  # by tarfile
        self.room = 0  # for the headers of one member
        # This mode reads nothing by itself, and TarFile.next would take damage for the end.
        self.tar = tarfile.TarFile(fileobj=self, mode="w")  # type: ignore[arg-type]

    def list(self, keeps_cut_file: bool) -> Listing:
        """Reads to the very end, which verifies the checksum of a compressed archive."""
        stream, stale = self.stream, set[int]()
        while block := stream.read(_BLOCK):
            at = stream.tell() - len(block)
            if is_tar_header(block):
                if zlib.crc32(block) not in stale:
                    self._read_member(block, keeps_cut_file)
            elif self.listing.damage:
                continue
            elif len(block) < _BLOCK:
                break
            elif any(block):
                self._damaged(f"the header at byte {at} has a wrong checksum")
            elif self._has_only_padding(at):
                return self.listing
            else:
                self.listing.damage = (
                    f"the tar archive ends at byte {at}, and what follows is no padding. Either "
                    "a second tar archive follows, or a header was zeroed, so members may be lost."
                )
                stale = set(self.offsets)  # Such a header may have the wrong contents after it.
                stream.seek(at + _BLOCK)
        self._damaged("it ends without its blocks of zeros")
        return self.listing

    def read(self, size: int) -> bytes:
        self.room -= size
        if size < 0 or self.room < 0:
            raise ValueError(f"it claims {size:,} bytes for a name or for attributes")
        is_pax = self.block[156:157] in (b"x", b"X", b"g")
        data = self.block if self.is_unread else self.stream.read(size)
        is_header = self.is_unread or is_tar_header(data)
        self.block, self.is_unread = data * is_header, False
        if not is_header:
            return _checked_pax(data) if is_pax else data
        self.offsets[zlib.crc32(data)] = self.tell()
        if data[257:263] == b"ustar\0" or data[156:157] == b"S" or data.count(0, 329) == 183:
            return data
        # tarfile would read POSIX's fields here, where GNU tar keeps times and V7 left junk.
        data = data[:148] + b" " * 8 + data[156:329] + bytes(183)
        return data[:148] + b"%07o\0" % sum(data) + data[156:]

    def _damaged(self, cause: str) -> None:
        message = f"the tar archive is damaged: {cause}, so members may be missing."
        self.listing.damage = self.listing.damage or message

    def _read_member(self, block: bytes, keeps_cut_file: bool) -> None:
        stream, tar, at = self.stream, self.tar, self.tell() - _BLOCK
        self.block, self.is_unread, self.room = block, True, _LARGEST_HEADERS
        try:
            info = tarfile.TarInfo.fromtarfile(tar)
            if info.size < 0 or tar.offset < self.tell():
                raise ValueError("it has a size that is negative")
            if (length := max(len(info.name), len(info.linkname))) > _LONGEST_PATH:
                raise ValueError(f"it has a name of {length:,} bytes")
            if len(tar.pax_headers) > _MOST_GLOBAL_FIELDS:
                raise ValueError("it has too many global pax records")
        except (tarfile.TarError, ValueError, IndexError, RecursionError) as error:
            tar.pax_headers = {}
            self._damaged(f"the header at byte {at} is invalid or cut off ({error})")
            return
        name, start = info.name.partition("\0")[0], self.tell()
        # Before POSIX, only a slash at the end of its name marked a folder.
        is_folder = info.isdir() or (info.isreg() and name.endswith("/"))
        end = start if is_folder else tar.offset
        first = stream.read(min(_BLOCK, end - start))[: info.size]
        content = None if is_folder else self._content(info, first)
        self.on_file(tidy(name), content, first)
        present = stream.seek(min(end, self.size)) - start
        if present < min(info.size, end - start):
            self._damaged(f"it is cut off inside {tidy(name)}")
            if isinstance(content, File) and keeps_cut_file:
                content.size = present
                content.extent = content.extent._replace(size=_BLOCK + present)
            else:
                content = Unreadable("cut off by the end of the archive", UNSEEN)
        if info.type != b"V":  # That is the label of a tape.
            self.listing.records.append(Record(name, content, name))

    def _content(self, info: tarfile.TarInfo, first: bytes) -> Content:
        if info.type == b"D":  # An incremental backup lists each folder's names as its contents.
            return None
        if info.islnk() or info.issym():
            return Link(info.linkname, info.islnk())
        if info.isdev():
            return Unreadable("a device or a named pipe", Kind(None))
        if info.type == b"M":
            return Unreadable("the rest of a file that begins in another volume")
        if info.issparse():  # If a hole comes before its first block, it is no image anyway.
            reason = "a sparse file, which is not read. Unpack it first"
            return Unreadable(reason, kind_of_start(first))
        size, crc = _BLOCK + info.size, zlib.crc32(self.block)
        extent = Extent(self.path, info.offset_data - _BLOCK, size, _BLOCK, crc)
        is_sgi = first.startswith(MAGICS)  # This saves opening most members.
        return File(info.size, _tar_time(info), extent, kind=IMAGE if is_sgi else None)

    def _has_only_padding(self, end: int) -> bool:
        """Whether no member can be in what follows the first block of zeros, which is at `end`.

        A tar is written in records of a size that it does not state. Old programs did not clear
        their buffer, so the rest of the last record repeats an earlier record, headers included.
        In an archive of a single record, the rest is whatever the memory held.
        """
        stream = self.stream
        second, tail = stream.read(_BLOCK), stream.read(_LARGEST_RECORD)
        while more := stream.read(_LARGEST_RECORD):
            if more.strip(_FILLING):
                return False
        if any(second) or not (stale := tail.rstrip(_FILLING)):
            return not any(second)
        blocks = (tail[at : at + _BLOCK] for at in range(0, len(stale), _BLOCK))
        if not (header := next(filter(is_tar_header, blocks), b"")):
            # The contents of a last member whose header was zeroed have the end blocks after them.
            is_whole = len(stale) <= len(tail) // _BLOCK * _BLOCK
            is_closed = len(tail) % _BLOCK == 0 and len(tail) - len(stale) >= 2 * _BLOCK
            if is_whole and (not is_closed or end + 2 * _BLOCK + len(stale) <= _USUAL_RECORD):
                return True
        # BSD tar wrote a large file past its buffer, so the repeated record can be far back.
        near = self.offsets.get(zlib.crc32(header), end)
        start = stream.seek(max(0, near - _LARGEST_RECORD))
        return stale in stream.read(min(end, near + _LARGEST_RECORD) - start)


def _checked_pax(data: bytes) -> bytes:
    """Older versions of tarfile accept broken records, and take quadratic time over long numbers."""
    at = 0
    while (record := _PAX_RECORD.match(data, at)) and (end := at + int(record[1])) > record.end():
        if data[end - 1 : end] != b"\n":
            break
        at = end
    if any(data[at : at + 1]) or _LONG_NUMBER.search(data):
        raise ValueError("it has a malformed pax record")
    return data


def _tar_time(info: tarfile.TarInfo) -> int | None:
    """Returns None for a time that makes no sense, since the member can be read without it."""
    if not abs(info.mtime) < _LATEST_SECOND:
        return None
    # tarfile makes a float of a pax time, which loses the nanoseconds.
    exact = re.fullmatch(r"(-?[0-9]+)\.([0-9]{0,9})[0-9]*", info.pax_headers.get("mtime", ""))
    return int(exact[1] + exact[2].ljust(9, "0")) if exact else int(info.mtime) * 10**9


_ENCRYPTED, _UTF8 = 1, 1 << 11  # flags
_DOS, _OS2, _NTFS = 0, 6, 11  # systems that make archives
_VOLUME_LABEL = 8  # an attribute on those systems
_UNICODE_NAME, _TIMES, _INFO_ZIP_UNIX, _PKWARE_UNIX = 0x7075, 0x5455, 0x5855, 0x000D  # extra fields
_LOCAL_HEADER = struct.Struct("<4s22xHH")  # the sizes of the name and the extras that follow it
_END_RECORD = struct.Struct("<4xH4xH10x")  # the number of this part, and how many members there are
_LONGEST_FIELD = _SEE_ZIP64 = 0xFFFF
_MOST_JOINED = 100  # zips that are read from one file
_OTHER_METHODS = {1: "shrink", 6: "implode", 9: "deflate64", 93: "zstd", 95: "xz", 98: "PPMd"}


class _Beginning(io.FileIO):
    """A file that seems to stop at `end`, so that zipfile finds the zip that ends there."""

    end = 0

    def seek(self, offset: int, whence: int = 0, /) -> int:
        return super().seek(self.end + offset) if whence == 2 else super().seek(offset, whence)

    def read(self, size: int | None = -1, /) -> bytes:
        left = max(0, self.end - self.tell())
        return super().read(left if size is None or size < 0 else min(size, left))

    def before(self, end: int, size: int) -> bytes:
        return self.read(end - self.seek(max(0, end - size)))


def list_zip(path: str) -> Listing:
    listing = Listing()
    with _Beginning(path) as file, open(path, "rb") as contents:
        file.end, magic = os.path.getsize(path), contents.read(len(ZIP_SPLIT))
        tail = file.before(file.end, _LONGEST_FIELD + _END_RECORD.size)
        ending = tail[tail.rfind(ZIP_END) :] if ZIP_END in tail else b""
        part, count = _END_RECORD.unpack_from(ending.ljust(_END_RECORD.size, b"\0"))
        if 0 < part < _SEE_ZIP64 or (magic == ZIP_SPLIT and not ending):
            listing.damage = (
                "it is one part of a split zip archive, which is not read. Join the parts with "
                "`zip -FF NAME.zip --out whole.zip`."
            )
            return listing
        cause = "it is cut off, after a zip that is inside it or joined to it"
        try:
            members, start = _members(file)
            if count not in (len(members) % 0x10000, _SEE_ZIP64):
                cause = f"its directory lists {len(members):,} of its {count:,} members"
            elif _is_start_of_member(file, start):
                members = []
            elif earlier := _joined_before(file, start):
                members, cause = earlier + members, "several zip archives were joined in it"
            elif start > 0 and magic.startswith(ZIP_MEMBER):
                cause = "it starts with a member that its directory does not list"
            elif ZIP_MEMBER not in ending:
                cause = ""
        except ZIP_ERRORS as error:
            members, cause = [], f"its directory is invalid or cut off ({error})"
        if cause:
            listing.damage = f"the zip archive is damaged: {cause}, so members may be missing."
        size = os.path.getsize(path)
        for info in members:
            if info.create_system == _DOS and info.external_attr & _VOLUME_LABEL:
                if not info.file_size:
                    continue
            parts = (name := _zip_name(info)).split("/")
            inside = "/".join([part for part in parts if part != ".."])
            if ".." in parts:
                listing.warnings.append(f"{name} leads outside, so it is taken as {tidy(inside)}.")
            content = None if name.endswith("/") else _zip_content(info, contents, path, size)
            listing.records.append(Record(inside, content, info.orig_filename))
    return listing


def _members(file: _Beginning) -> tuple[list[zipfile.ZipInfo], int]:
    """The members of the last zip in the file, and the offset at which that zip starts."""
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        return members, min([archive.start_dir, *(each.header_offset for each in members)])


def _joined_before(file: _Beginning, start: int) -> list[zipfile.ZipInfo]:
    members: list[zipfile.ZipInfo] = []
    with suppress(*ZIP_ERRORS):
        for _ in range(_MOST_JOINED):
            file.end = start
            earlier, start = _members(file)
            members[:0] = earlier
    return members


def _is_start_of_member(file: _Beginning, offset: int) -> bool:
    """Whether the header of a member ends exactly at that offset."""
    before = file.before(max(0, offset), _LOCAL_HEADER.size + 2 * _LONGEST_FIELD)
    return any(
        found.end() + _LOCAL_HEADER.size + sum(_LOCAL_HEADER.unpack(found[1])[1:]) == len(before)
        for found in re.finditer(rb"(?s)(?=(PK\x03\x04.{26}))", before)
    )


def _zip_name(info: zipfile.ZipInfo) -> str:
    """zipfile takes every name without the UTF-8 flag for one in the code page of DOS."""
    name = info.orig_filename
    if not info.flag_bits & _UTF8:
        raw, unicode = name.encode("cp437"), _extra_fields(info.extra).get(_UNICODE_NAME, b"")
        # The CRC shows that no older program has renamed the member since the field was written.
        if unicode[5:] and unicode[:5] == struct.pack("<BI", 1, zlib.crc32(raw)):
            name = unicode[5:].decode("utf-8", "surrogateescape")
        elif info.create_system not in (_DOS, _OS2, _NTFS):
            name = raw.decode(sys.getfilesystemencoding(), "surrogateescape")
    if info.create_system == _DOS and "/" not in name:
        name = name.replace("\\", "/")
    return name.partition("\0")[0]


def _zip_content(info: zipfile.ZipInfo, file: IO[bytes], path: str, archive_size: int) -> Content:
    if info.flag_bits & _ENCRYPTED:
        return Unreadable("encrypted. Unpack it first")
    if not (method := ZIP_METHODS.get(info.compress_type)):
        other = _OTHER_METHODS.get(info.compress_type, f"method {info.compress_type}")
        return Unreadable(f"compressed with {other}, which is not read. Unpack it first")
    # The header before the member's bytes can have other extra fields than the directory has.
    offset = info.header_offset
    file.seek(offset if 0 <= offset < archive_size else archive_size)
    header = file.read(_LOCAL_HEADER.size).ljust(_LOCAL_HEADER.size)
    magic, name_size, extras_size = _LOCAL_HEADER.unpack(header)
    header += file.read(name_size + extras_size)
    length = _LOCAL_HEADER.size + name_size + extras_size + info.compress_size
    sizes_differ = method == STORED and info.compress_size != info.file_size
    if magic != ZIP_MEMBER or offset + length > archive_size or sizes_differ:
        return Unreadable("not as the archive's directory says, so one of them is damaged")
    if stat.S_ISLNK(info.external_attr >> 16) and info.file_size:
        target = file.read(min(info.compress_size, _LONGEST_PATH))
        with suppress(zlib.error):
            if method != STORED:
                target = zlib.decompressobj(-zlib.MAX_WBITS).decompress(target, _LONGEST_PATH)
            if zlib.crc32(target) == info.CRC:
                return Link(target.decode(sys.getfilesystemencoding(), "surrogateescape"))
        return Unreadable("a link whose target cannot be read. Unpack it first")
    stored_crc = info.CRC if method == STORED else None
    extent = Extent(path, offset, length, len(header), zlib.crc32(header), stored_crc)
    modified_ns = _zip_time(info, header[_LOCAL_HEADER.size + name_size :])
    return File(info.file_size, modified_ns, extent, method, info.CRC)


def _zip_time(info: zipfile.ZipInfo, extras: bytes) -> int | None:
    """The time in UTC, if an extra field has it. The other is in the packer's unknown time zone."""
    fields = _extra_fields(extras)
    if times := fields.get(_TIMES):
        field = times[1:5] if times[0] & 1 else b""
    else:
        field = (fields.get(_INFO_ZIP_UNIX) or fields.get(_PKWARE_UNIX, b""))[4:8]
    seconds = int.from_bytes(field, "little")
    # The top bit can mean a time before 1970 or after 2038. Like unzip, trust only the latter.
    if len(field) == 4 and (seconds < 2**31 or info.date_time >= (2038, 1, 18)):
        return seconds * 10**9
    with suppress(OverflowError):  # A 32-bit system may have no time after 2038.
        return int(time.mktime((*info.date_time, 0, 0, -1))) * 10**9
    return None


def _extra_fields(extras: bytes) -> dict[int, bytes]:
    fields, at = {}, 0
    while at + 4 <= len(extras):
        tag, size = struct.unpack_from("<HH", extras, at)
        fields[tag] = extras[at + 4 : at + 4 + size]
        at += 4 + size
    return fields
