"""Decompresses gzip, bzip2, xz and Unix compress a piece at a time, as a Reader asks."""

import codecs
from collections.abc import Iterator
from typing import Protocol

from .. import kernels
from ..arrays import Bytes
from ..errors import LimitError
from ..findings import Finding, damage
from ..kernels.reference import LzwDecoder
from .data import MOST_PIECE
from .inputs import CHUNK, SLACK, Input
from .sequential import Reader, Supply

MAGICS = {b"\x1f\x8b": "gzip", b"\x1f\x9d": "compress", b"BZh": "bzip2", b"\xfd7zXZ\0": "xz"}
XZ_MEMORY = 128 << 20  # twice what `xz -9` needs; a header may ask for 4 GiB
_ALL_MAGICS = tuple(MAGICS)
_FEED_CHUNK = 1 << 16
_LEAST_LZW_PIECE = 1 << 12


def compression_of(head: Bytes) -> str | None:
    head = bytes(head[:8])
    if not head.startswith(_ALL_MAGICS):
        return None
    return next(name for magic, name in MAGICS.items() if head.startswith(magic))


class Feed:
    """The compressed bytes in order, for as long as they keep producing some output."""

    def __init__(self, source: Input, compression: str) -> None:
        self.source, self.compression = source, compression
        self.position = self.produced = self.padding = 0
        self.fault: Finding | None = None

    def read(self) -> bytes:
        # No compression triples its contents, and bzip2 reads under 1 MiB before its first output.
        if self.position > 3 * self.produced + 2 * CHUNK + min(self.padding, SLACK):
            raise LimitError(
                f"{self.source.name}: the {self.compression} stream passes the limit on "
                f"empty blocks: {self.position:,} bytes gave only {self.produced:,}."
            )
        if type(self.source) is Reader:  # It must not keep what has been decompressed.
            chunk = bytes(self.source.read_some(0, _FEED_CHUNK))
            self.source.advance(len(chunk))
        else:
            chunk = bytes(self.source.read(self.position, _FEED_CHUNK))
        self.position += len(chunk)
        return chunk

    def fail(self, cause: object) -> None:
        place = f"after at least {self.produced:,} bytes"
        message = f"the {self.compression} stream is damaged {place} ({cause})"
        self.fault = damage("wrapper-damaged", message)


class Decompressor(Supply):
    has_checksum = True
    has_no_end = False  # Only the end of the file ends the data.
    is_last_part = False  # This is set to stop at the next checksum.

    def __init__(self, feed: Feed) -> None:
        self.feed, outer = feed, feed.source
        self.may_stay_open = isinstance(outer, Reader) and outer.supply.may_stay_open
        # In a pipe, another part may never come. In a caller's file, it may be the next image.
        self.may_overread = not self.may_stay_open and not outer.bookmark

    @property
    def fault(self) -> Finding | None:  # type: ignore[override]
        return self.feed.fault or self.feed.source.fault

    def up_to_checksum(self, room: float) -> Iterator[Bytes]:
        self.is_last_part = not self.may_overread
        if not (self.may_stay_open and self.has_no_end):
            yield from super().up_to_checksum(room)
        if not self.feed.source.bookmark:
            self.feed.source.finish()

    def pull(self, size: int) -> bytes:
        """About `size` bytes, or none at the end. Damage is an end, which the feed keeps."""
        chunk = b"" if self.feed.fault else self._decompress(size)
        self.feed.produced += len(chunk)
        return chunk

    def used(self) -> int:
        outer = self.feed.source
        return (isinstance(outer, Reader) and outer.supply.used()) or (
            self.feed.position - self._unused()
        )

    def _unused(self) -> int:
        return 0

    def _decompress(self, size: int) -> bytes:
        raise NotImplementedError


class Codec(Protocol):
    """A decompressor of zlib, bz2 or lzma."""

    @property
    def eof(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: bytes, max_length: int, /) -> bytes: ...


class Parts(Decompressor):
    """gzip, bzip2 and xz, each of which may be several parts, with zeros between them."""

    def __init__(self, feed: Feed) -> None:
        super().__init__(feed)
        self.part, self.error = self._new_part()
        self.pending = b""
        self.has_ended = False

    def _unused(self) -> int:
        return len(self.pending or self.part.unused_data)

    def _decompress(self, size: int) -> bytes:
        # A call that meets a wrong checksum drops its output, so the last byte gets its own call.
        feed, most = self.feed, min(max(1, size - 1), MOST_PIECE)
        while not self.part.eof or self._next_part():
            try:
                chunk = self.part.decompress(self.pending, most)
            except self.error as cause:
                if "usage limit" in str(cause):  # lzma has one class for all its errors
                    raise LimitError(
                        f"{feed.source.name}: the {feed.compression} stream's dictionary passes "
                        f"the limit of {XZ_MEMORY >> 20} MiB. Unpack the file first."
                    ) from None
                feed.fail(cause)
                break
            # zlib hands back the input that it has not used. The others keep theirs.
            self.pending = b"" if self.part.eof else getattr(self.part, "unconsumed_tail", b"")
            if chunk:
                return chunk
            if not self.part.eof:
                self.pending = feed.read()
                if not self.pending:
                    message = f"the {feed.compression} stream ends early, at byte {feed.position}"
                    feed.fault = damage("truncated", message)
                    break
        return b""

    def _next_part(self) -> bool:
        if self.is_last_part or self.has_ended:
            return False
        self.pending = self.part.unused_data.lstrip(b"\0")
        while len(self.pending) < 8 and (more := self.feed.read()):
            self.feed.padding += len(more) - len(more.lstrip(b"\0"))
            self.pending = (self.pending + more).lstrip(b"\0")
        self.has_ended = compression_of(self.pending) != self.feed.compression  # Tapes add junk.
        if not self.has_ended:
            self.part, self.error = self._new_part()
        elif self.pending:
            self.junk_start = self.feed.position - len(self.pending)
        return not self.has_ended

    def _new_part(self) -> tuple[Codec, type[Exception]]:
        """Returns a decompressor for one part, and the class of its errors."""
        if self.feed.compression == "gzip":
            import zlib

            return zlib.decompressobj(16 + zlib.MAX_WBITS), zlib.error
        if self.feed.compression == "bzip2":
            import bz2

            return bz2.BZ2Decompressor(), OSError
        import lzma

        return lzma.LZMADecompressor(lzma.FORMAT_XZ, XZ_MEMORY), lzma.LZMAError


class Compress(Decompressor):
    """Unix compress: a magic number, a byte of flags, and LZW codes."""

    has_no_end = True

    def __init__(self, feed: Feed, backend: str | None) -> None:
        super().__init__(feed)
        self.backend = kernels.load(backend)
        self.decoder: LzwDecoder | None = None

    def _decompress(self, size: int) -> bytes:
        # The first piece has all that was read to find the magic number, and so the flags too.
        more = b"" if self.decoder else self.feed.read()
        while self.decoder or len(more) > 2:
            try:
                if not self.decoder:
                    self.decoder, more = self.backend.LzwDecoder(more[2]), more[3:]
                if chunk := self.decoder.decode(more, max(size, _LEAST_LZW_PIECE)):
                    return chunk
            except ValueError as cause:
                self.feed.fail(cause)
                break
            if not (more := self.feed.read()):
                break
        return b""


class Utf8(Decompressor):
    """The bytes that a tool read as Latin-1, or as Windows' variant of it, and saved as UTF-8."""

    has_no_end = True

    def __init__(self, feed: Feed) -> None:
        super().__init__(feed)
        self.decoder = codecs.getincrementaldecoder("utf-8-sig")("replace")
        high = range(0x80, 0xA0)
        self.windows = {ord(bytes([byte]).decode("cp1252", "replace")): byte for byte in high}

    def _decompress(self, size: int) -> bytes:
        while chunk := self.feed.read():
            if text := self.decoder.decode(chunk):
                return text.translate(self.windows).encode("latin-1", "replace")
        return b""
