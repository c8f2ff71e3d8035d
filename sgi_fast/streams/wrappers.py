"""gzip, bzip2, xz and Unix compress around a file, and the undoing of a save as UTF-8.

Each is unwrapped only as far as the reader asks, so a small file cannot fill memory.
"""

import codecs
import io
from collections.abc import Callable
from typing import Any

from ..arrays import Buffer
from ..errors import LimitError
from ..findings import damage
from .sources import CHUNK, Source, StreamFault, StreamSource

_MAGICS = {b"\x1f\x8b": "gzip", b"\x1f\x9d": "compress", b"BZh": "bzip2", b"\xfd7zXZ\0": "xz"}
SUFFIXES = {".z": "compress", ".gz": "gzip", ".bz2": "bzip2", ".xz": "xz"}

_FEED_CHUNK = 1 << 16
_XZ_MEMORY = 128 << 20  # twice what `xz -9` needs; a header may ask for 4 GiB


def wrapper_of(head: bytes) -> str | None:
    return next((name for magic, name in _MAGICS.items() if head.startswith(magic)), None)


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


def unwrap(source: Source, wrapper: str, ceiling: float) -> Source:
    """The source's contents. Closing them closes the source."""
    feed = _Feed(source, wrapper)
    pull = _Uncompress(feed).pull if wrapper == "compress" else _Members(feed).pull
    contents = StreamSource(source.name, pull, ceiling, source.close)
    contents.wrapper = wrapper
    return contents


class _Feed:
    """The wrapped bytes in order, for as long as they keep producing something."""

    def __init__(self, source: Source, wrapper: str) -> None:
        self.source, self.wrapper = source, wrapper
        self.position = self.produced = 0

    def read(self, size: int) -> bytes:
        # No wrapper triples its contents, and bzip2 reads under 1 MiB before its first output.
        if self.position > 3 * self.produced + 2 * CHUNK:
            raise LimitError(
                f"{self.source.name}: the {self.wrapper} stream passes the limit on empty blocks: "
                f"{self.position:,} bytes gave only {self.produced:,}."
            )
        self.source.expect(self.position + size)
        chunk = self.source.read(self.position, size)
        self.position += len(chunk)
        return chunk

    def damaged(self, cause: Exception) -> StreamFault:
        message = f"the {self.wrapper} stream is damaged after {self.produced:,} bytes ({cause})"
        return StreamFault(damage("wrapper-damaged", message))


class _Members:
    """gzip, bzip2 and xz, each of which may be several members end to end."""

    def __init__(self, feed: _Feed) -> None:
        self.feed = feed
        self.begin, self.error = _decompressor(feed.wrapper)
        self.member = self.begin()
        self.pending = b""

    def pull(self, size: int) -> bytes:
        while not self.member.eof or self._next_member():
            try:
                chunk: bytes = self.member.decompress(self.pending, min(size, CHUNK // 4))
            except self.error as cause:
                raise self.feed.damaged(cause) from None
            self.pending = getattr(self.member, "unconsumed_tail", b"")  # the others keep theirs
            if chunk:
                self.feed.produced += len(chunk)
                return chunk
            if not self.member.eof:
                self.pending = self.feed.read(_FEED_CHUNK)
                if not self.pending:
                    message = (
                        f"truncated: the {self.feed.wrapper} stream ends early, "
                        f"at byte {self.feed.position}"
                    )
                    raise StreamFault(damage("truncated", message))
        return b""

    def _next_member(self) -> bool:
        self.pending = self.member.unused_data
        if len(self.pending) < 8:  # too few to hold a magic number
            self.pending += self.feed.read(_FEED_CHUNK)
        if wrapper_of(self.pending) != self.feed.wrapper:
            return False  # tapes and transfers add padding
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
    """Unix compress. ncompress cannot pause, so each pull starts again, and goes twice as far."""

    def __init__(self, feed: _Feed) -> None:
        self.feed = feed
        self.delivered = self.goal = 0
        self.fresh = io.BytesIO()
        self.ended = False
        self.fault: StreamFault | None = None

    def pull(self, size: int) -> Buffer:
        import ncompress

        self.fresh = io.BytesIO()
        if not self.ended:
            self.goal = 2 * self.delivered + size + _FEED_CHUNK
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

    return StreamSource(source.name, pull, ceiling, source.close)
