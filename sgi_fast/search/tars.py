"""Lists a tar archive with tarfile, and notices lost members, which tarfile does not."""

import os
import re
import sys
import tarfile
from collections.abc import Callable
from functools import partial
from typing import Any
from zlib import crc32

from ..errors import LimitError, SgiError
from ..formats import img_rgb
from ..formats.sgi import MAGICS
from ..kernels.jobs import Extent
from ..output import PARTIAL_SUFFIX
from .entries import IMAGE, tidy
from .kinds import is_tar_header
from .tree import LONGEST_PATH, File, Folder, Link, Node, Tree, unreadable

_BLOCK = 512
_USUAL_RECORD = 10240
_LARGEST_RECORD = 4 << 20  # This is more than any tape drive took.
_LARGEST_HEADERS = 16 << 20  # A pax header can hold extended attributes, or a long sparse map.
# tarfile copies the pax records so far for each header of a member, and the global ones for each
# member.
_MOST_HEADERS, _MOST_GLOBALS = 8, 256
_LISTING_BYTES = 2 << 30  # A small compressed tar can hold any number of headers.
_LATEST_SECOND = 9e9  # Later times have too many nanoseconds for the operating system.
FILLING = b"\0\x1a\r\n"  # what a tape or a transfer adds to a file
# The versions of tarfile that read a pax header in pieces also check its records themselves.
_PAX_TYPES = b"" if hasattr(tarfile, "_safe_read") else b"xXg"
_PAX_RECORD = re.compile(rb"([0-9]{1,9}) [^=]+=")


class TarLister:
    """Reads a tar as `tar -i` does, so it goes on after damage and into a second archive.

    This object is also the file that tarfile reads headers from, because tarfile needs guarding.
    A compressed tar has a `preview`, which gets each file with its first block while the stream
    stands after that block.
    """

    def __init__(
        self, stream: Any, path: str, preview: Callable[[File, bytes], None] | None = None
    ) -> None:
        self.stream, self.path, self.preview, self.tell = stream, path, preview, stream.tell
        self.size = sys.maxsize if preview else os.path.getsize(path)
        self.tree = Tree()
        self.offsets: dict[int, int] = {}  # of the members, by the CRCs of their headers
        # This mode reads nothing by itself, and TarFile.next would take damage for the end.
        self.tar = tarfile.TarFile(fileobj=self, mode="w")  # type: ignore[arg-type]

    def listed(self) -> Tree:
        """Reads to the very end, which verifies the checksum of a compressed archive."""
        has_ended = False
        while len(block := self.stream.read(_BLOCK)) == _BLOCK:
            at, has_ended = self.tell() - _BLOCK, has_ended or not any(block)
            # After the end, a header that comes again may be stale, and have the wrong contents.
            if is_tar_header(block) and not (has_ended and crc32(block) in self.offsets):
                try:
                    self._read_member(block)
                except SgiError:  # It is a ValueError too, but says nothing about the header.
                    raise
                except (tarfile.TarError, ValueError, IndexError) as error:
                    self.tar.pax_headers = {}
                    self._damaged(f"the header at byte {at} is invalid or cut off ({error})")
            elif self.tree.damage or any(block):
                self._damaged(f"the header at byte {at} has a wrong checksum")
            elif self._has_only_padding(at):
                return self.tree
            else:
                self.tree.damage = (
                    f"the tar archive ends at byte {at}, and what follows is no padding. Either "
                    "a second tar archive follows, or a header was zeroed, so members may be lost."
                )
                self.stream.seek(at + _BLOCK)
        self._damaged("it ends without its blocks of zeros")
        return self.tree

    def read(self, size: int) -> bytes:
        self.room -= size
        is_slow = len(self.headers) > _MOST_HEADERS or len(self.tar.pax_headers) > _MOST_GLOBALS
        if size < 0 or self.room < 0 or is_slow:
            raise ValueError("its extended headers pass the limit")
        data: bytes = self.stream.read(size) if self.headers else self.first_header
        if self.headers and not is_tar_header(data):
            return _checked_pax(data) if self.headers[-1][156] in _PAX_TYPES else data
        self.headers.append(data)
        if data[257:263] == b"ustar\0" or data[156] in b"S" or data.endswith(bytes(183)):
            return data
        # tarfile would read POSIX's fields here, where GNU tar keeps times and V7 left junk.
        data = data[:148] + b" " * 8 + data[156:329] + bytes(183)
        return data[:148] + b"%07o\0" % sum(data) + data[156:]

    def _damaged(self, cause: str) -> None:
        if not self.tree.damage:
            self.tree.damage = f"the tar archive is damaged: {cause}, so members may be missing."

    def _read_member(self, header: bytes) -> None:
        self.first_header, self.headers, self.room = header, list[bytes](), _LARGEST_HEADERS
        info = tarfile.TarInfo.fromtarfile(self.tar)
        name, start, end = info.name, self.tell(), self.tar.offset
        if info.size < 0 or end < start:
            raise ValueError("it has a size that is negative")
        if max(len(name), len(info.linkname)) > LONGEST_PATH:
            raise ValueError(f"it has a name of over {LONGEST_PATH:,} bytes")
        # Before POSIX, only a slash at the end of its name marked a folder.
        if name.endswith("/"):  # In an incremental backup, a folder has its list as contents.
            info.type, end = tarfile.DIRTYPE, start if info.isreg() else end
        self.offsets[crc32(self.headers[-1])] = start
        size = min(info.size, end - start)
        first = self.stream.read(min(_BLOCK, end - start))[:size]
        node = self._node(tidy(name), info, first, min(size, self.size - start))
        if self.preview and isinstance(node, File) and not node.problem:
            self.preview(node, first)
        if info.type != b"V":  # That is the label of a tape.
            self.tree.add(name, node, name.rstrip("/"))
        if self.preview and self.tree.memory > _LISTING_BYTES:
            raise LimitError(
                f"{self.path}: the list of its members passes the limit of "
                f"{_LISTING_BYTES >> 30} GiB. Decompress the archive first."
            )
        if self.stream.seek(min(end, self.size)) < start + size:
            self._damaged(f"it is cut off inside {name}")

    def _node(self, name: str, info: tarfile.TarInfo, first: bytes, size: int) -> Node:
        if info.isdir():
            return Folder()
        if info.islnk() or info.issym():
            return Link(info.linkname, info.islnk())
        if info.type == b"M":
            return unreadable("the rest of a file that begins in another volume")
        if info.issparse():  # Its first block shows what it is, but an Img plane has no header.
            reason = "a sparse file, which is not read. Unpack it first"
            return unreadable(reason, MAGICS[0] if img_rgb.set_name_of(name) else first)
        start, crc = info.offset_data - _BLOCK, crc32(self.headers[-1])
        file = File(name, size, _time(info), Extent(self.path, start, _BLOCK + size, _BLOCK, crc))
        if first.startswith(MAGICS) and not name.endswith(PARTIAL_SUFFIX):
            file.kind = IMAGE  # This saves opening most members.
        return file

    def _has_only_padding(self, end: int) -> bool:
        """Whether no member can be in what follows the first block of zeros, which is at `end`.

        A tar is written in records of a size that it does not state. Old programs did not clear
        their buffer, so the rest of the last record repeats an earlier record, headers included.
        In an archive of a single record, the rest is whatever the memory held.
        """
        read = self.stream.read
        second, tail = read(_BLOCK), read(_LARGEST_RECORD)
        rest = iter(partial(read, _LARGEST_RECORD), b"")
        if sum(len(more.strip(FILLING)) for more in rest) or any(second):
            return False
        stale = tail.rstrip(FILLING)
        blocks = (tail[at : at + _BLOCK] for at in range(0, len(stale), _BLOCK))
        header = next(filter(is_tar_header, blocks), b"")
        # The contents of a last member whose header was zeroed have the end blocks after them.
        is_closed = tail.endswith(bytes(2 * _BLOCK)) and not len(tail) % _BLOCK
        most = _USUAL_RECORD - end - 2 * _BLOCK if is_closed else len(tail) // _BLOCK * _BLOCK
        if not header and len(stale) <= max(0, most):
            return True
        # BSD tar wrote a large file past its buffer, so the repeated record can be far back.
        near = self.offsets.get(crc32(header), end)
        start = self.stream.seek(max(0, near - _LARGEST_RECORD))
        return stale in read(min(end, near + _LARGEST_RECORD) - start)


def _checked_pax(data: bytes) -> bytes:
    """Older versions of tarfile accept broken records, and take quadratic time on long numbers."""
    at = 0
    while record := _PAX_RECORD.match(data, at):
        if not data.endswith(b"\n", record.end(), end := at + int(record[1])):
            break
        at = end
    if any(data[at:]) or re.search(rb"(?<![0-9])[0-9]{256}", data):
        raise ValueError("it has a malformed pax record")
    return data


def _time(info: tarfile.TarInfo) -> int | None:
    """Returns None for a time that makes no sense, since the member can be read without it."""
    if not abs(info.mtime) < _LATEST_SECOND:
        return None
    # tarfile makes a float of a pax time, which loses the nanoseconds.
    exact = re.fullmatch(r"(-?[0-9]+)\.([0-9]{0,9})[0-9]*", info.pax_headers.get("mtime", ""))
    return int(exact[1] + exact[2].ljust(9, "0")) if exact else int(info.mtime) * 10**9
