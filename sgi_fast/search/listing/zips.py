"""Lists a zip archive, with the names and times that Info-ZIP's unzip gives its members."""

import os
import re
import stat
import struct
import time
import zlib
from contextlib import suppress
from typing import IO

from ...kernels.jobs import Extent
from ...streams.members import STORED, ZIP_METHODS
from .records import (
    LONGEST_PATH,
    File,
    Folder,
    Listing,
    Record,
    RecordContent,
    SymbolicLink,
    Unreadable,
    decoded,
    tidy,
)
from .zip_directory import (
    LOCAL_HEADER,
    LOCAL_MAGIC,
    BadDirectory,
    Stored,
    extra_fields,
    read_directory,
)

# The first member, the end of an empty archive, and the two markers of a spanned one.
MAGICS = (LOCAL_MAGIC, b"PK\5\6", b"PK\7\10PK", b"PK00PK")

_ENCRYPTED, _UTF8 = 1, 1 << 11  # flags
_DOS, _ATARI, _OS2, _NTFS = 0, 5, 6, 11  # systems that make archives
_VOLUME_LABEL = 8  # an attribute on those systems
_SYSTEMS_WITH_LINKS = (2, 3, 5, 16, 30)  # VMS, Unix, Atari, BeOS and AtheOS
_UNICODE_NAME, _TIMES, _INFO_ZIP_UNIX, _PKWARE_UNIX = 0x7075, 0x5455, 0x5855, 0x000D  # extra fields
_DROPPED_FROM_NAMES = re.compile(r"[\x01-\x1f\x7f\udcff]|;[0-9]*\Z")  # controls, a VMS version
_OTHER_METHODS = {
    1: "shrink",
    **dict.fromkeys(range(2, 6), "reduce"),
    6: "implode",
    9: "deflate64",
    93: "zstd",
    95: "xz",
    98: "PPMd",
}
_NOT_AS_LISTED = Unreadable("not as the archive's directory says, so one of them is damaged")


def has_directory(path: str) -> bool:
    """A zip is recognised by its end, since anything can come first, such as a self-extractor."""
    with suppress(OSError, BadDirectory), open(path, "rb") as file:
        return any(read_directory(file))
    return False


def list_zip(path: str) -> Listing:
    listing = Listing()
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        has_unlisted_start = file.read(len(LOCAL_MAGIC)) == LOCAL_MAGIC
        try:
            for stored in read_directory(file):
                has_unlisted_start &= stored.offset != 0
                if _is_volume_label(stored):
                    continue
                parts = (name := _name(stored)).split("/")
                inside = tidy("/".join(part for part in parts if part != ".."))
                if ".." in parts:
                    listing.warnings.append(f"{name} leads outside, so it is taken as {inside}.")
                content = Folder() if name.endswith("/") else _content(stored, file, path, size)
                listing.records.append(Record(inside, content))
        except BadDirectory as error:
            listing.damage = f"the zip archive is damaged: {error}."
    if has_unlisted_start and not listing.damage:
        listing.warnings.append(
            "the zip archive starts with a member that its directory does not list, so members "
            "may be missing. Two archives were joined, or this one is cut off."
        )
    return listing


def _is_volume_label(stored: Stored) -> bool:
    has_labels = stored.system in (_DOS, _ATARI, _OS2, _NTFS)
    return has_labels and bool(stored.attributes & _VOLUME_LABEL) and not stored.size


def _name(stored: Stored) -> str:
    raw, unicode = stored.name.partition(b"\0")[0], stored.extras.get(_UNICODE_NAME, b"")
    if stored.flags & _UTF8:
        name = raw.decode("utf-8", "surrogateescape")
    # The CRC shows that no older program has renamed the member since the field was written.
    elif unicode[:5] == struct.pack("<BI", 1, zlib.crc32(raw)):
        name = (unicode[5:].partition(b"\0")[0] or raw).decode("utf-8", "surrogateescape")
    else:
        name = raw.decode("cp437") if stored.system in (_DOS, _OS2, _NTFS) else decoded(raw)
    if stored.system == _DOS and "/" not in name:
        name = name.replace("\\", "/")
    return _DROPPED_FROM_NAMES.sub("", name)


def _content(stored: Stored, file: IO[bytes], path: str, archive_size: int) -> RecordContent:
    if stored.flags & _ENCRYPTED:
        return Unreadable("encrypted. Unpack it first")
    if not (method := ZIP_METHODS.get(stored.method)):
        other = _OTHER_METHODS.get(stored.method, f"method {stored.method}")
        return Unreadable(f"compressed with {other}, which is not read. Unpack it first")
    if not 0 <= stored.offset <= archive_size - LOCAL_HEADER.size:
        return _NOT_AS_LISTED

    # The header before the member's bytes can have other extra fields than the directory has.
    file.seek(stored.offset)
    fixed = file.read(LOCAL_HEADER.size).ljust(LOCAL_HEADER.size)
    magic, name_size, extras_size = LOCAL_HEADER.unpack(fixed)
    header = fixed + file.read(name_size + extras_size)
    length = len(fixed) + name_size + extras_size + stored.stored_size
    sizes_differ = method == STORED and stored.stored_size != stored.size
    if magic != LOCAL_MAGIC or stored.offset + length > archive_size or sizes_differ:
        return _NOT_AS_LISTED

    is_link = stored.system in _SYSTEMS_WITH_LINKS and stat.S_ISLNK(stored.attributes >> 16)
    if is_link and stored.size:
        return _link(file.read(min(stored.stored_size, LONGEST_PATH)), method, stored.crc)
    stored_crc = stored.crc if method == STORED else None
    extent = Extent(path, stored.offset, length, len(header), zlib.crc32(header), stored_crc)
    modified_ns = _modified_ns(stored, header[len(fixed) + name_size :])
    return File(stored.size, modified_ns, extent, method, stored.crc)


def _link(data: bytes, method: str, crc: int) -> SymbolicLink | Unreadable:
    """A link's target is stored as its contents."""
    with suppress(zlib.error):
        inflater = zlib.decompressobj(-zlib.MAX_WBITS)
        target = data if method == STORED else inflater.decompress(data, LONGEST_PATH)
        if zlib.crc32(target) == crc:
            return SymbolicLink(decoded(target))
    return Unreadable("a link whose target cannot be read. Unpack it first")


def _modified_ns(stored: Stored, extras: bytes) -> int | None:
    """The time in UTC, if an extra field has it. The other is in the packer's unknown time zone."""
    fields = extra_fields(extras)
    if times := fields.get(_TIMES):
        field = times[1:5] if times[0] & 1 else b""
    else:
        field = (fields.get(_INFO_ZIP_UNIX) or fields.get(_PKWARE_UNIX, b""))[4:8]
    seconds = int.from_bytes(field, "little")
    # The top bit can mean a time before 1970 or after 2038. Like unzip, trust only the latter.
    if len(field) == 4 and (seconds < 2**31 or stored.local_time >= (2038, 1, 18)):
        return seconds * 10**9
    try:
        return int(time.mktime((*stored.local_time, 0, 0, -1))) * 10**9
    except OverflowError:  # A 32-bit system may have no time after 2038.
        return None
