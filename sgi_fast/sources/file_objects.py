"""A binary file object as a source. It is read from its position, and is not closed."""

import io
import os
import stat
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

from ..errors import LimitError, printable
from ..findings import damage
from ..kernels.jobs import SMALL_FILE
from ..options import ReadSettings
from .compressed import is_damage
from .kinds import CANNOT_SEEK, SLACK, Bookmark, FileRange, InMemory, Sequential, Source

_DECOMPRESSING = ("_compression", "compression.", "zipfile")  # the starts of modules' names
# A subclass of these may read in its own way, so only these very types get any shortcut.
_BUFFERED = (io.BufferedReader, io.BufferedRandom)


def open_file_object(name: str, file: Any, settings: ReadSettings, in_part: bool) -> Source:
    """`in_part` says that little of the file will be needed, so that seeking pays."""
    if type(file) is io.BytesIO:  # getvalue shares the bytes, and copies nothing.
        source: Source = InMemory(name, memoryview(file.getvalue())[(start := file.tell()) :])
        source.bookmark = Bookmark(file, start)
        return source
    if hasattr(file, "encoding") and isinstance(file, io.TextIOBase):
        raise TypeError(f'{printable(name)}: the file is open as text; open it with "rb"')

    raw = getattr(file, "raw", file)
    below = getattr(raw, "fileobj", raw)  # GzipFile says that it can seek, even over a pipe.
    status = os.fstat(below.fileno()) if type(below) is io.FileIO else None
    is_pipe = status and not (stat.S_ISREG(status.st_mode) and status.st_size)
    bookmark = None if is_pipe else _bookmark(file, below)
    if status and bookmark and raw is below and (file is raw or type(file) in _BUFFERED):
        file.flush()
        whole = FileRange(name, file, bookmark.start, status.st_size - bookmark.start)
        # In a pack of many images, the rest of the file would be read again for each image.
        source = whole if bookmark.start else whole.or_in_memory(in_part)
        source.bookmark = bookmark
        return source

    kind = _TheirDecompressor if _decompresses(raw.__class__) else FileStream
    stream = kind(name, file, settings.max_bytes)
    stream.bookmark = bookmark
    if status and bookmark:
        stream.size_on_disk = status.st_size
    stream.may_stay_open = not bookmark and isinstance(file, (io.RawIOBase, *_BUFFERED))
    # Bytes that were read too far must be given back, and a decompressor does that by starting
    # again. For each image of a long file, that would take longer than it saves.
    seeks_slowly = kind is _TheirDecompressor or _decompresses(below.__class__)
    stream.may_overread = bool(bookmark and not (seeks_slowly and bookmark.start))
    if in_part and not seeks_slowly:
        return stream.by_seeking() or stream
    if stream.may_overread and seeks_slowly and not in_part:
        stream.holds(SMALL_FILE)  # One large read is quicker than several small ones.
    return stream


def _bookmark(file: Any, below: Any) -> Bookmark | None:
    try:
        # Before Python 3.13, an mmap can seek but has no method that says so.
        if not hasattr(file, "seekable") or (file.seekable() and below.seekable()):
            file.seek(start := file.tell())
            return Bookmark(file, start)
    except CANNOT_SEEK:
        pass
    return None


@lru_cache
def _decompresses(kind: type) -> bool:
    """The file objects of gzip, bz2, lzma and zstd share a base class."""
    return any(each.__module__.startswith(_DECOMPRESSING) for each in kind.__mro__)


class FileStream(Sequential):
    def __init__(self, name: str, file: Any, max_bytes: int | None) -> None:
        super().__init__(name, max_bytes)
        self.file, self.pull, self.buffered = file, file.read, type(file) in _BUFFERED and file

    def by_seeking(self, most: int | None = None) -> Source | None:
        """Random access to the same bytes, if the file can seek.

        `most` bounds the search for the end, which a decompressor finds only by reading.
        """
        if not self.bookmark:
            return None
        file, start = self.bookmark
        with suppress(*CANNOT_SEEK):
            if most and _decompresses(self.file.__class__):
                file.seek(start + most + SLACK)
            else:
                file.seek(0, os.SEEK_END)
            source = FileRange(self.name, file, start, file.tell() - start, is_regular=False)
            source.bookmark = self.bookmark
            return source
        return None


class _TheirDecompressor(FileStream):
    """A file object such as `gzip.open` gives, which verifies a checksum at its end."""

    def __init__(self, name: str, file: Any, max_bytes: int | None) -> None:
        Sequential.__init__(self, name, max_bytes)
        self.file, self.is_broken = file, False

    def pull(self, size: int) -> bytes:
        return self._guarded(self.file.read1, size)  # On an error, `read` would drop good bytes.

    def finish(self) -> None:
        """A checksum that is too far away, or behind the next image, is left unverified."""
        with suppress(LimitError):
            if self.may_overread:
                self.read_to_end()
            # After the last image, passing the zeros that follow it reaches the checksum.
            while not self.has_ended and (ahead := self._guarded(self.file.peek, 1))[:1] == b"\0":
                self.holds(self.size + len(ahead) - len(ahead.lstrip(b"\0")))

    def _guarded(self, read: Callable[[int], bytes], size: int) -> bytes:
        try:
            return b"" if self.is_broken else read(size)
        except Exception as cause:
            if not is_damage(cause):
                raise
            self.is_broken = True
            # Tapes and transfers add junk after a checksum that was right.
            if not (str(cause).startswith("Not a gzipped file") and self.file.tell()):
                self.fault = damage("wrapper-damaged", f"the stream is damaged ({cause})")
            return b""
