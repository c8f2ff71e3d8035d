"""Lists the members of a zip or tar archive. zipfile and tarfile parse the directories."""

import os
import posixpath
import stat
import struct
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from typing import IO, TYPE_CHECKING, Literal, NamedTuple, TypeAlias

from .. import kernels
from ..errors import CorruptImageError, SgiError
from ..formats import signatures
from ..formats.detect import MAGICS
from ..formats.img import names
from ..kernels.jobs import Extent
from ..options import ReadSettings
from ..streams import wrappers
from ..streams.members import STORED, ZIP_METHODS, Member
from ..streams.opening import open_place
from ..streams.sources import CHUNK
from .entries import CompressedTar, Entry, Found, Lost, PassedOver, Rules
from .kinds import chosen, is_named_as_image
from .ordering import tree_order

if TYPE_CHECKING:
    import tarfile
    import zipfile

ArchiveKind: TypeAlias = Literal["zip", "tar", "compressed tar"]

_SUFFIXES = (".zip", ".tar", ".tgz", ".tbz", ".tbz2", ".txz", ".taz")
SPARSE = "stored as a sparse file, which is not read. Unpack it first"
_TAR_BLOCK = 512
_ZIP_HEADER = struct.Struct("<4s22xHH")  # its magic number, and the lengths of what follows it
_ENCRYPTED = 1
_MOST_LINKS = 40  # in a chain, as on Linux


class Link(NamedTuple):
    target: str  # a name in the archive


class Unreadable(NamedTuple):
    reason: str
    may_be_image: bool = True


class Listed(NamedTuple):
    name: str
    content: Member | Link | Unreadable
    modified_ns: int


def is_named_as_one(name: str) -> bool:
    return wrappers.split_suffix(name)[0].lower().endswith(_SUFFIXES)


def kind_of(path: str) -> ArchiveKind | None:
    if not os.path.isfile(path):
        return None
    settings = ReadSettings()
    with suppress(SgiError, OSError), closing(open_place(path, None, settings, True)) as file:
        contents = wrappers.unwrapped(file, settings, header_only=True)
        head = bytes(contents.read(0, _TAR_BLOCK))
        if head.startswith(MAGICS):
            return None
        if signatures.is_tar(head):
            return "compressed tar" if contents.wrapper else "tar"
        if head.startswith((b"PK\3\4", b"PK\5\6")) and not contents.wrapper:
            return "zip"
    return None


def search(path: str, kind: ArchiveKind, rules: Rules, shown_as: str = "") -> Iterator[Entry]:
    """`shown_as` names the archive that this one is a copy of a part of."""
    import tarfile
    import zipfile

    if kind == "compressed tar":
        yield CompressedTar(path)
        return
    archive, listed = shown_as or path, []
    failure: Exception | None = None
    try:
        with open(path, "rb") as file:
            for each in (_in_zip if kind == "zip" else _in_tar)(
                file, os.path.realpath(path), archive
            ):
                listed.append(each)  # so what comes before any damage is kept
    except OSError as error:
        failure = error
    except (tarfile.TarError, zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        failure = CorruptImageError(f"{archive}: the {kind} archive is damaged: {error}.")
    yield from _entries(archive, listed, rules)
    if failure:
        yield Lost(archive, failure)


def _entries(archive: str, listed: list[Listed], rules: Rules) -> Iterator[Entry]:
    latest = {each.name: each for each in listed}
    contents = {name: _followed(each, latest) for name, each in latest.items()}
    sets = _sets(each for each in contents.values() if isinstance(each, Member))
    for each in sorted(listed, key=lambda each: tree_order(each.name)):
        name, content = f"{archive}/{each.name}", contents[each.name]
        if reason := rules.why_not(each.name):
            yield PassedOver(name, reason)
        elif each is not latest[each.name]:
            yield PassedOver(name, "a later member of the same name replaces it")
        elif isinstance(content, Member):
            entry = chosen(sets.get(each.name, content), each.name, rules)
            yield (
                entry._replace(modified_ns=each.modified_ns) if isinstance(entry, Found) else entry
            )
        elif content.may_be_image:
            yield Lost(name, SgiError(f"{name}: the member is {content.reason}."))
        else:
            yield PassedOver(name, f"the member is {content.reason}")


def _followed(start: Listed, by_name: dict[str, Listed]) -> Member | Unreadable:
    """A link is followed inside the archive, and never to the disk."""
    content = start.content
    for _ in range(_MOST_LINKS):
        if isinstance(content, Link) and content.target in by_name:
            content = by_name[content.target].content
    if isinstance(content, Link):
        return Unreadable("a link to no file of the archive", is_named_as_image(start.name))
    is_linked = isinstance(content, Member) and content is not start.content
    return (
        replace(content, name=start.name) if isinstance(content, Member) and is_linked else content
    )


def _sets(members: Iterable[Member]) -> dict[str, Member]:
    """Those whose names could make an Img RGB image, each with the others of its stem."""
    by_stem: dict[str, list[Member]] = defaultdict(list)
    for member in members:
        if set_name := names.parse(member.name):
            by_stem[set_name.stem].append(member)
    return {
        member.name: replace(member, _siblings=tuple(alike))
        for alike in by_stem.values()
        for member in alike
    }


def tidy(name: str) -> str:
    """Without a leading slash or ./, as tar unpacks it."""
    return "/".join(part for part in name.split("/") if part not in ("", "."))


def _symbolic(name: str, target: str) -> Link:
    return Link(posixpath.normpath(posixpath.join(posixpath.dirname(name), target)))


def _in_tar(file: IO[bytes], path: str, archive: str) -> Iterator[Listed]:
    import tarfile

    size, crc32 = os.fstat(file.fileno()).st_size, kernels.load(None).crc32
    with tarfile.open(fileobj=file, mode="r:") as tar:
        for info in tar:
            name, start = tidy(info.name), info.offset_data - _TAR_BLOCK
            content: Member | Link | Unreadable
            if info.isdir():
                continue
            if not (odd := _odd_in_tar(name, info, size)):
                file.seek(start)
                header_crc = crc32(file.read(_TAR_BLOCK))
                extent = Extent(path, start, _TAR_BLOCK + info.size, _TAR_BLOCK, header_crc)
                content = Member(archive, name, info.size, extent)
            else:
                content = odd
            yield Listed(name, content, int(info.mtime) * 10**9)
        file.seek(end := tar.offset)
    # tarfile takes a damaged header for the end, and stops at the first of two joined archives.
    while chunk := file.read(CHUNK):
        if chunk.strip(b"\0"):
            raise ValueError(f"what follows byte {end} is neither a member nor padding")


def _odd_in_tar(name: str, info: "tarfile.TarInfo", size: int) -> Link | Unreadable | None:
    if info.islnk():
        return Link(tidy(info.linkname))
    if info.issym():
        return _symbolic(name, info.linkname)
    if not info.isreg():
        return Unreadable("not a regular file", may_be_image=False)
    if info.issparse():
        return Unreadable(SPARSE)
    if not 0 <= info.size <= size - info.offset_data:
        return Unreadable("cut off by the end of the archive")
    return None


def _in_zip(file: IO[bytes], path: str, archive: str) -> Iterator[Listed]:
    import zipfile

    size, crc32 = os.fstat(file.fileno()).st_size, kernels.load(None).crc32
    with zipfile.ZipFile(file) as zipped:
        for info in zipped.infolist():
            if info.filename.endswith("/"):
                continue
            name, start = tidy(info.filename), info.header_offset
            header = _zip_header(file, start) if 0 <= start < size else b""
            content: Member | Link | Unreadable | None = _odd_in_zip(info, header, size)
            if not content and stat.S_ISLNK(info.external_attr >> 16):
                is_plain = info.compress_type == 0 or info.compress_size < 1024
                content = _symbolic(
                    name, os.fsdecode(zipped.open(info).read(4096)) if is_plain else "/"
                )
            if not content:
                method, length = ZIP_METHODS[info.compress_type], len(header) + info.compress_size
                stored_crc = info.CRC if method == STORED else None
                extent = Extent(path, start, length, len(header), crc32(header), stored_crc)
                content = Member(archive, name, info.file_size, extent, method, info.CRC)
            yield Listed(name, content, int(time.mktime((*info.date_time, 0, 0, -1))) * 10**9)


def _zip_header(file: IO[bytes], start: int) -> bytes:
    """The one before a member's bytes, whose extra field can differ from the directory's."""
    file.seek(start)
    fixed = file.read(_ZIP_HEADER.size)
    if len(fixed) < _ZIP_HEADER.size:
        return b""
    magic, name_size, extra_size = _ZIP_HEADER.unpack(fixed)
    return fixed + file.read(name_size + extra_size) if magic == b"PK\3\4" else b""


def _odd_in_zip(info: "zipfile.ZipInfo", header: bytes, size: int) -> Unreadable | None:
    import zipfile

    if info.flag_bits & _ENCRYPTED:
        return Unreadable("encrypted. Unpack it first")
    if info.compress_type not in ZIP_METHODS:
        names = getattr(zipfile, "compressor_names", {}) | {93: "zstd"}
        method = names.get(info.compress_type, f"method {info.compress_type}")
        return Unreadable(f"compressed with {method}, which is not read. Unpack it first")
    is_stored = ZIP_METHODS[info.compress_type] == STORED
    fits = info.header_offset + len(header) + info.compress_size <= size
    if not header or not fits or (is_stored and info.compress_size != info.file_size):
        return Unreadable("not as the archive's directory says, so one of them is damaged")
    return None
