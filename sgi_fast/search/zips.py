"""Lists a zip archive with zipfile, and notices lost members, which zipfile does not."""

import io
import os
import re
import stat
import struct
import sys
import time
import zlib
from contextlib import suppress
from typing import IO
from zipfile import (  # type: ignore[attr-defined]
    ZIP_DEFLATED,
    BadZipFile,
    ZipExtFile,
    ZipFile,
    ZipInfo,
    compressor_names,
)

from ..kernels.jobs import Extent
from ..sources.members import STORED
from .entries import tidy
from .tree import LONGEST_PATH, File, Folder, Link, Node, Tree, unreadable

_METHODS = {0: STORED, 8: "deflate", 12: "bzip2", 14: "LZMA"}
_MEMBER, _END, _SPLIT = b"PK\3\4", b"PK\5\6", b"PK\7\10"
# zipfile raises the others for a name that is not UTF-8, and for a version that it does not know.
_ERRORS = (BadZipFile, ValueError, NotImplementedError)
_ENCRYPTED, _UTF8 = 0x1, 0x800  # flags
_DOS, _OS2, _NTFS = 0, 6, 11  # systems that make archives
_LABEL = 8  # On those systems, this attribute marks the name of a disk.
_UNICODE_NAME, _TIMES, _INFO_ZIP_UNIX, _PKWARE_UNIX = 0x7075, 0x5455, 0x5855, 0x000D  # extra fields
_HEADER_SIZE = 30
_LONGEST_HEADER = _HEADER_SIZE + 2 * 0xFFFF  # The end record with its comment is shorter.
_SEE_ZIP64 = 0xFFFF


class _Beginning(io.FileIO):
    """A file that seems to stop at `end`, so that zipfile finds the zip that ends there."""

    end: int

    def seek(self, offset: int, whence: int = 0, /) -> int:
        return super().seek(self.end + offset) if whence == 2 else super().seek(offset, whence)

    def read(self, size: int = sys.maxsize, /) -> bytes:  # type: ignore[override]
        return super().read(min(size, max(0, self.end - self.tell())))

    def tail(self) -> bytes:
        self.seek(max(0, self.end - _LONGEST_HEADER))
        return self.read()

    def members(self) -> list[ZipInfo]:
        """Lists the last zip, and then makes the file stop where that zip starts."""
        with ZipFile(self) as archive:
            members = archive.infolist()
            self.end = min([archive.start_dir, *(each.header_offset for each in members)])
        return members


def has_members(path: str) -> bool:
    with suppress(OSError, *_ERRORS), ZipFile(path) as archive:
        return bool(archive.infolist())
    return False


def listed(path: str) -> Tree:
    tree, size = Tree(), os.path.getsize(path)
    with _Beginning(path) as beginning, open(path, "rb") as file:
        beginning.end = size
        members, tree.damage = _directory(beginning, file.read(len(_MEMBER)))
        for info in members:
            if info.create_system == _DOS and info.external_attr & _LABEL and not info.file_size:
                continue
            name = _name(info)
            if (inside := re.sub(r"(?<![^/])\.\.(?![^/])", "", name)) != name:
                tree.warnings.append(f"{name} leads outside, so it is taken as {tidy(inside)}.")
            node = Folder() if name.endswith("/") else _node(inside, info, file, size)
            tree.add(inside, node, info.orig_filename)
    return tree


def _directory(file: _Beginning, magic: bytes) -> tuple[list[ZipInfo], str]:
    """The members, and the sign that some may be missing, if there is one."""
    _, has_end, ending = file.tail().rpartition(_END)
    part, count = struct.unpack_from("<H4xH", ending + bytes(8))
    if 0 < part < _SEE_ZIP64 if has_end else magic == _SPLIT:
        return [], (
            "it is one part of a split zip archive, which is not read. Join the parts with "
            "`zip -FF NAME.zip --out whole.zip`."
        )
    damage = "the zip archive is damaged: {}, so members may be missing.".format
    cut = damage("it is cut off, after a zip that is inside it or joined to it")
    try:
        members = file.members()
    except _ERRORS as error:
        return [], damage(f"its directory is invalid or cut off ({error})")
    if count not in (len(members) % 0x10000, _SEE_ZIP64):
        return members, damage(f"its directory lists {len(members):,} of its {count:,} members")
    if _ends_with_a_header(file.tail()):
        return [], cut
    start = file.end
    with suppress(*_ERRORS):
        while True:
            members[:0] = file.members()
    if start > 0 and (magic == _MEMBER or file.end < start):
        return members, damage("its directory leaves out its start, as when two zips are joined")
    return members, cut * (_MEMBER in ending)


def _ends_with_a_header(data: bytes) -> bool:
    return any(
        found.end() + _HEADER_SIZE + sum(struct.unpack("<HH", found[1])) == len(data)
        for found in re.finditer(rb"(?s)(?=PK\x03\x04.{22}(.{4}))", data)
    )


def _name(info: ZipInfo) -> str:
    """zipfile takes every name without the UTF-8 flag for one in the code page of DOS."""
    name = info.orig_filename
    if not info.flag_bits & _UTF8:
        raw, unicode = name.encode("cp437"), _fields(info.extra).get(_UNICODE_NAME, b"")
        # The CRC shows that no older program has renamed the member since the field was written.
        if unicode[5:] and unicode[:5] == struct.pack("<BI", 1, zlib.crc32(raw)):
            name = unicode[5:].decode("utf-8", "surrogateescape")
        elif info.create_system not in (_DOS, _OS2, _NTFS):
            name = raw.decode(sys.getfilesystemencoding(), "surrogateescape")
    if info.create_system == _DOS and "/" not in name:
        name = name.replace("\\", "/")
    return name


def _node(name: str, info: ZipInfo, file: IO[bytes], archive_size: int) -> Node:
    if info.flag_bits & _ENCRYPTED:
        return unreadable("encrypted. Unpack it first")
    if not (method := _METHODS.get(info.compress_type)):
        other = compressor_names.get(info.compress_type, f"method {info.compress_type}")
        return unreadable(f"compressed with {other}, which is not read. Unpack it first")
    # The header before the member's bytes can have other extra fields than the directory has.
    offset = file.seek(min(max(0, info.header_offset), archive_size))
    header = file.read(_HEADER_SIZE).ljust(_HEADER_SIZE)
    magic, name_size, extras_size = struct.unpack("<4s22xHH", header)
    header += file.read(name_size) + (extras := file.read(extras_size))
    length, is_stored = len(header) + info.compress_size, method == STORED
    is_there = (magic, offset) == (_MEMBER, info.header_offset) and offset + length <= archive_size
    if not is_there or (is_stored and info.compress_size != info.file_size):
        return unreadable("not as the archive's directory says, so one of them is damaged")
    if stat.S_ISLNK(info.external_attr >> 16) and info.file_size:
        with suppress(*_ERRORS, zlib.error, EOFError):
            if info.compress_type <= ZIP_DEFLATED:  # zipfile puts no limit on the others' output.
                return Link(os.fsdecode(ZipExtFile(file, "r", info).read(LONGEST_PATH)))
        return unreadable("a link whose target cannot be read. Unpack it first")
    crc = info.CRC if is_stored else None
    extent = Extent(file.name, offset, length, len(header), zlib.crc32(header), crc)
    return File(name, info.file_size, _time(info, _fields(extras)), extent, method, info.CRC)


def _time(info: ZipInfo, fields: dict[int, bytes]) -> int | None:
    """The time in UTC, if an extra field has it. The other is in the packer's unknown time zone."""
    if times := fields.get(_TIMES):
        field = times[1:5] * (times[0] & 1)
    else:
        field = (fields.get(_INFO_ZIP_UNIX) or fields.get(_PKWARE_UNIX, b""))[4:8]
    seconds = int.from_bytes(field, "little")
    # The top bit can mean a time before 1970 or after 2038. Like unzip, trust only the latter.
    if len(field) == 4 and (seconds < 2**31 or info.date_time >= (2038, 1, 18)):
        return seconds * 10**9
    with suppress(OverflowError):  # A 32-bit system may have no time after 2038.
        return int(time.mktime((*info.date_time, 0, 0, -1))) * 10**9
    return None


def _fields(extras: bytes) -> dict[int, bytes]:
    fields, file = {}, io.BytesIO(extras)
    while len(start := file.read(4)) == 4:
        tag, size = struct.unpack("<HH", start)
        fields[tag] = file.read(size)
    return fields
