"""gzip, bzip2, xz and Unix compress around a file, and the undoing of a save as UTF-8.

Each is unwrapped only as far as the reader asks, so a small file cannot fill memory.
"""

import codecs
import io
from collections.abc import Callable
from typing import Any

from ..arrays import Bytes
from ..errors import LimitError
from ..findings import damage
from .sources import CHUNK, SLACK, Source, StreamFault, StreamSource

_MAGICS = {b"\x1f\x8b": "gzip", b"\x1f\x9d": "compress", b"BZh": "bzip2", b"\xfd7zXZ\0": "xz"}
SUFFIXES = {".z": "compress", ".gz": "gzip", ".bz2": "bzip2", ".xz": "xz"}

_FEED_CHUNK = 1 << 16
_XZ_MEMORY = 128 << 20  # twice what `xz -9` needs; a header may ask for 4 GiB


def wrapper_of(head: Bytes) -> str | None:
    return next((name for magic, name in _MAGICS.items() if head[: len(magic)] == magic), None)


def split_suffix(path: str) -> tuple[str, str]:
    """The path without its wrapper's suffix, and that suffix, which may be empty."""
    stem, dot, suffix = path.rpartition(".")
    return (stem, dot + suffix) if (dot + suffix).lower() in SUFFIXES else (path, "")


def wrap(data: bytes, suffix: str) -> bytes:
    wrapper = SUFFIXES.get(suffix.lower())
    if wrapper == "compress":
        import ncompress

        return bytes(ncompress.compress(data))
    if wrapper == "gzip":
        import gzip

        return gzip.compress(data, compresslevel=6, mtime=0)
    if wrapper == "bzip2":
        import bz2

        return bz2.compress(data)
    if wrapper == "xz":
        import lzma

        return lzma.compress(data)
    return data


def unwrapped(source: Source, ceiling: float) -> Source:
    """What the source's wrapper holds, or else the source itself."""
    wrapper = wrapper_of(source.read(0, 8))
    return _Contents(source, wrapper, ceiling) if wrapper else source


class _Contents(StreamSource):
    def __init__(self, source: Source, wrapper: str, ceiling: float) -> None:
        feed = _Feed(source, wrapper)
        self.decoder = _Uncompress(feed) if wrapper == "compress" else _Members(feed)
        super().__init__(source.name, self.decoder.pull, ceiling)
        self.wrapper, self.live = wrapper, source.live
        self.is_stored = not source.live  # or as good as: `finish` waits for its end in any case

    def finish(self) -> None:
        """Goes on to the checksum. On a live stream, another member might never come."""
        self.decoder.last_member = self.live
        self.holds(self.size + CHUNK)  # kept, to tell whether another image follows
        passed = self.size
        while not self.ended:
            passed += len(self._next(passed, passed + CHUNK))


class _Feed:
    """The wrapped bytes in order, for as long as they keep producing something."""

    def __init__(self, source: Source, wrapper: str) -> None:
        self.source, self.wrapper = source, wrapper
        self.position = self.forgotten = self.produced = self.padding = 0

    def read(self, size: int) -> bytes:
        # No wrapper triples its contents, and bzip2 reads under 1 MiB before its first output.
        if self.position > 3 * self.produced + 2 * CHUNK + min(self.padding, SLACK):
            raise LimitError(
                f"{self.source.name}: the {self.wrapper} stream passes the limit on empty blocks: "
                f"{self.position:,} bytes gave only {self.produced:,}."
            )
        at = self.position - self.forgotten
        self.source.expect(at + size)
        chunk = bytes(self.source.read_some(at, size))
        self.position += len(chunk)
        if self.source.streamed and self.wrapper != "compress":  # which has to start again
            self.source.advance(len(chunk))
            self.forgotten = self.position
        return chunk

    def damaged(self, cause: Exception) -> StreamFault:
        place = f"after at least {self.produced:,} bytes"
        message = f"the {self.wrapper} stream is damaged {place} ({cause})"
        return StreamFault(damage("wrapper-damaged", message))


class _Members:
    """gzip, bzip2 and xz, each of which may be several members, with zeros between them."""

    def __init__(self, feed: _Feed) -> None:
        self.feed = feed
        self.begin, self.error = _decompressor(feed.wrapper)
        self.member = self.begin()
        self.pending = b""
        self.last_member = False

    def pull(self, size: int) -> bytes:
        # A call that meets a wrong checksum drops its output, so the last byte gets its own call.
        feed, most = self.feed, min(max(1, size - 1), CHUNK // 4)
        while not self.member.eof or self._next_member():
            try:
                chunk: bytes = self.member.decompress(self.pending, most)
            except self.error as cause:
                if "usage limit" in str(cause):  # lzma has one class for all its errors
                    raise LimitError(
                        f"{feed.source.name}: the xz stream's dictionary passes the limit of "
                        f"{_XZ_MEMORY >> 20} MiB. Unwrap the file with xz first."
                    ) from None
                raise feed.damaged(cause) from None
            self.pending = getattr(self.member, "unconsumed_tail", b"")  # the others keep theirs
            if chunk:
                feed.produced += len(chunk)
                return chunk
            if not self.member.eof:
                self.pending = feed.read(_FEED_CHUNK)
                if not self.pending:
                    message = f"the {feed.wrapper} stream ends early, at byte {feed.position}"
                    raise StreamFault(damage("truncated", message))
        return b""

    def _next_member(self) -> bool:
        if self.last_member:
            return False
        self.pending = self.member.unused_data.lstrip(b"\0")
        while len(self.pending) < 8 and (more := self.feed.read(_FEED_CHUNK)):
            self.feed.padding += len(more) - len(more.lstrip(b"\0"))
            self.pending = (self.pending + more).lstrip(b"\0")
        if wrapper_of(self.pending) != self.feed.wrapper:
            return False  # tapes and transfers add junk
        self.member = self.begin()
        return True


def _decompressor(wrapper: str) -> tuple[Callable[[], Any], type[Exception]]:
    if wrapper == "gzip":
        import zlib

        return lambda: zlib.decompressobj(16 + zlib.MAX_WBITS), zlib.error
    if wrapper == "bzip2":
        import bz2

        return bz2.BZ2Decompressor, OSError
    import lzma

    return lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ, _XZ_MEMORY), lzma.LZMAError


class _Enough(Exception):
    pass


class _Uncompress:
    """Unix compress. ncompress cannot pause, so each pull starts again, and reads well ahead."""

    def __init__(self, feed: _Feed) -> None:
        self.feed = feed
        self.delivered = self.goal = 0
        self.fresh = io.BytesIO()
        self.ended = self.last_member = False
        self.fault: StreamFault | None = None

    def pull(self, size: int) -> Bytes:
        import ncompress

        self.fresh = io.BytesIO()
        if not self.ended:
            self.goal = self.delivered + size + min(self.delivered, SLACK // 2) + _FEED_CHUNK
            self.feed.position = self.feed.produced = 0
            try:
                ncompress.decompress(self.feed, self)
                self.ended = True
            except _Enough:
                pass
            except LimitError:
                raise
            except (ValueError, RuntimeError) as cause:
                self.ended, self.fault = True, self.feed.damaged(cause)
        if self.fault and not self.fresh.tell():
            raise self.fault
        self.delivered += self.fresh.tell()
        return self.fresh.getvalue()

    def write(self, chunk: bytes) -> None:
        self.fresh.write(chunk[max(0, self.delivered - self.feed.produced) :])
        self.feed.produced += len(chunk)
        if self.feed.produced >= self.goal:
            raise _Enough


def undo_utf8(source: Source, ceiling: float) -> Source:
    """The bytes that a tool read as Latin-1, or as Windows' variant of it, and saved as UTF-8."""
    feed = _Feed(source, "UTF-8")
    decoder = codecs.getincrementaldecoder("utf-8-sig")("replace")
    windows = {ord(bytes([byte]).decode("cp1252", "replace")): byte for byte in range(0x80, 0xA0)}

    def pull(size: int) -> bytes:
        while chunk := feed.read(_FEED_CHUNK):
            if text := decoder.decode(chunk):
                feed.produced += len(text)
                return text.translate(windows).encode("latin-1", "replace")
        return b""

    return StreamSource(source.name, pull, ceiling)
