"""Lists a zip archive, with the names and times that Info-ZIP's unzip gives its members.

Python's zipfile parses the directory. Its own names and times are not used, because they differ
from unzip's, and from one Python version or operating system to the next.
"""

import os
import re
import stat
import struct
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, TYPE_CHECKING
from zlib import crc32

from ...kernels.jobs import Extent
from ...streams.members import STORED, ZIP_METHODS
from .records import (
    LONGEST_PATH,
    Content,
    File,
    Folder,
    Listing,
    Record,
    SymbolicLink,
    Unreadable,
    decoded,
    tidy,
)

if TYPE_CHECKING:
    import zipfile

# The first member, the end of an empty archive, and the two markers of a spanned one.
MAGICS = (b"PK\3\4", b"PK\5\6", b"PK\7\10PK", b"PK00PK")

_LOCAL_HEADER = struct.Struct("<4s22xHH")  # the magic number, and the sizes of the name and extras
_ENCRYPTED, _UTF8 = 1, 1 << 11  # flags
_DOS, _OS2, _NTFS = 0, 6, 11  # systems that make archives
_SYSTEMS_WITH_LINKS = (2, 3, 5, 16, 30)  # VMS, Unix, Atari, BeOS and AtheOS
_UNICODE_NAME, _TIMES, _INFO_ZIP_UNIX, _PKWARE_UNIX = 0x7075, 0x5455, 0x5855, 0x000D  # extra fields
_DROPPED_FROM_NAMES = re.compile(r"[\x01-\x1f\x7f\udcff]|;[0-9]*\Z")  # controls, a VMS version
_NOT_AS_LISTED = Unreadable("not as the archive's directory says, so one of them is damaged")


def has_directory(path: str) -> bool:
    """A zip is recognised by its end, since anything can come first, such as a self-extractor."""
    import zipfile

    with suppress(OSError, *_errors()), zipfile.ZipFile(path) as archive:
        return bool(archive.infolist())
    return False


def list_zip(path: str) -> Listing:
    import zipfile

    listing = Listing()
    with open(path, "rb") as file:
        try:
            archive = zipfile.ZipFile(file)
        except _errors() as error:
            return Listing(damage=f"the zip archive is damaged: {error}.")
        size = os.fstat(file.fileno()).st_size
        for info in archive.infolist():
            name = _name(info)
            inside = tidy("/".join(part for part in name.split("/") if part != ".."))
            if ".." in name.split("/"):
                listing.warnings.append(f"{name} leads outside, so it is taken as {inside}.")
            content = Folder() if name.endswith("/") else _content(info, file, path, size)
            listing.records.append(Record(inside, content))
    return listing


def _errors() -> tuple[type[Exception], ...]:
    """What zipfile raises for a damaged directory."""
    import zipfile

    return zipfile.BadZipFile, NotImplementedError, ValueError, OverflowError, struct.error


def _name(info: "zipfile.ZipInfo") -> str:
    name = info.orig_filename.partition("\0")[0]
    if not info.flag_bits & _UTF8:
        stored = name.encode("cp437")  # This undoes zipfile's decoding.
        unicode = dict(_extra_fields(info.extra)).get(_UNICODE_NAME, b"")
        # The CRC shows that no older program has renamed the member since the field was written.
        if unicode[:5] == struct.pack("<BI", 1, crc32(stored)):
            name = (unicode[5:] or stored).decode("utf-8", "surrogateescape").partition("\0")[0]
        elif info.create_system not in (_DOS, _OS2, _NTFS):
            name = decoded(stored)
    if info.create_system == _DOS and "/" not in name:
        name = name.replace("\\", "/")
    return _DROPPED_FROM_NAMES.sub("", name)


def _extra_fields(extras: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at + 4 <= len(extras):
        tag, size = struct.unpack_from("<HH", extras, at)
        yield tag, extras[at + 4 : at + 4 + size]
        at += 4 + size


def _content(info: "zipfile.ZipInfo", file: IO[bytes], path: str, archive_size: int) -> Content:
    import zipfile

    if info.flag_bits & _ENCRYPTED:
        return Unreadable("encrypted. Unpack it first")
    if not (method := ZIP_METHODS.get(info.compress_type)):
        names = getattr(zipfile, "compressor_names", {}) | {93: "zstd"}
        unknown = names.get(info.compress_type, f"method {info.compress_type}")
        return Unreadable(f"compressed with {unknown}, which is not read. Unpack it first")
    if not 0 <= info.header_offset <= archive_size - _LOCAL_HEADER.size:
        return _NOT_AS_LISTED

    # The header before the member's bytes can have other extra fields than the directory has.
    file.seek(info.header_offset)
    fixed = file.read(_LOCAL_HEADER.size).ljust(_LOCAL_HEADER.size)
    magic, name_size, extras_size = _LOCAL_HEADER.unpack(fixed)
    header = fixed + file.read(name_size + extras_size)
    length = len(fixed) + name_size + extras_size + info.compress_size
    sizes_differ = method == STORED and info.compress_size != info.file_size
    if magic != MAGICS[0] or info.header_offset + length > archive_size or sizes_differ:
        return _NOT_AS_LISTED

    is_link = info.create_system in _SYSTEMS_WITH_LINKS and stat.S_ISLNK(info.external_attr >> 16)
    if is_link and info.file_size:
        return _link(file.read(min(info.compress_size, LONGEST_PATH)), method, info.CRC)
    stored_crc = info.CRC if method == STORED else None
    extent = Extent(path, info.header_offset, length, len(header), crc32(header), stored_crc)
    modified_ns = _modified_ns(info, header[len(fixed) + name_size :])
    return File(info.file_size, modified_ns, extent, method, info.CRC)


def _link(stored: bytes, method: str, crc: int) -> SymbolicLink | Unreadable:
    """A link's target is stored as its contents."""
    import zlib

    with suppress(zlib.error):
        inflater = zlib.decompressobj(-zlib.MAX_WBITS)
        target = stored if method == STORED else inflater.decompress(stored, LONGEST_PATH)
        if crc32(target) == crc:
            return SymbolicLink(decoded(target))
    return Unreadable("a link whose target cannot be read. Unpack it first")


def _modified_ns(info: "zipfile.ZipInfo", extras: bytes) -> int | None:
    """The time in UTC, if an extra field has it. The other is in the packer's unknown time zone."""
    fields = dict(_extra_fields(extras))
    if times := fields.get(_TIMES):
        field = times[1:5] if times[0] & 1 else b""
    else:
        field = (fields.get(_INFO_ZIP_UNIX) or fields.get(_PKWARE_UNIX, b""))[4:8]
    seconds = int.from_bytes(field, "little")
    # The top bit can mean a time before 1970 or after 2038. Like unzip, trust only the latter.
    if len(field) == 4 and (seconds < 2**31 or info.date_time >= (2038, 1, 18)):
        return seconds * 10**9
    try:
        return int(time.mktime((*info.date_time, 0, 0, -1))) * 10**9
    except OverflowError:  # A 32-bit system may have no time after 2038.
        return None
