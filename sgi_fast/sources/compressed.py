"""Opens what is inside a compressed file, or inside a file that was saved as UTF-8 text.

The contents are decompressed only as far as they are read, so a small file cannot fill memory.
`bz2.open` and `lzma.open` would stop in silence at zeros between two parts, and `lzma.open` has no
memory limit. So there is one loop here over the standard library's decompressor objects.
"""

import codecs
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from .. import kernels
from ..arrays import Bytes
from ..errors import LimitError
from ..findings import damage
from ..options import ReadSettings
from .kinds import CHUNK, SLACK, InMemory, Sequential, Source

SUFFIXES = {".z": "compress", ".gz": "gzip", ".bz2": "bzip2", ".xz": "xz"}
XZ_MEMORY = 128 << 20  # twice what `xz -9` needs; a header may ask for 4 GiB
_MAGICS = {b"\x1f\x8b": "gzip", b"\x1f\x9d": "compress", b"BZh": "bzip2", b"\xfd7zXZ\0": "xz"}
_LONGEST_MAGIC = 6
_INPUT_PIECE = 1 << 16
_FROM_WINDOWS = {ord(str(bytes([byte]), "cp1252", "replace")): byte for byte in range(128, 160)}
_ERROR_MODULES = ("gzip", "zlib", "_lzma", "zipfile", "_zstd", "compression.zstd")


def split_suffix(path: str) -> tuple[str, str]:
    """The path without its compression suffix, and that suffix, which may be empty."""
    suffix = path[path.rfind(".") :]
    return (path.removesuffix(suffix), suffix) if suffix.lower() in SUFFIXES else (path, "")


def compression_of(head: Bytes) -> str | None:
    for magic, name in _MAGICS.items():
        if head[: len(magic)] == magic:
            return name
    return None


def decompressed(source: Source, settings: ReadSettings, header_only: bool = False) -> Source:
    """The contents of a compressed source, or else the source itself."""
    compression = compression_of(source.read(0, _LONGEST_MAGIC))
    if not compression:
        return source
    is_whole = compression == "gzip" and not (header_only or source.bookmark or source.fault)
    data = is_whole and type(source) is InMemory and source.contents
    if data and int.from_bytes(data[-4:], "little") <= CHUNK:
        # Small contents are quicker to inflate in one call. If anything is odd, start again.
        inflater = _new_decompressor(compression, settings)
        with suppress(zlib.error):
            contents = InMemory(source.name, inflater.decompress(data, CHUNK))
            if inflater.eof and not inflater.unused_data:
                contents.compression = compression
                return contents
    return Decompressed(source, compression, settings)


def is_damage(error: Exception) -> bool:
    """Whether a decompressor has refused its input. bz2 does that with a bare OSError."""
    is_bare = type(error) in (EOFError, OSError) and not getattr(error, "errno", None)
    return is_bare or type(error).__module__ in _ERROR_MODULES


class Decompressed(Sequential):
    """The contents of `outer`. They may be several parts, with zeros between them."""

    position = produced = padding = 0
    is_last_part = is_broken = False
    junk_start: int | None = None  # of other bytes that follow the last part

    def __init__(
        self, outer: Source, method: str, settings: ReadSettings, start: bytes = b""
    ) -> None:
        super().__init__(outer.name, settings.max_bytes)
        self.outer, self.method, self.settings = outer, method, settings
        self.compression, self.size_on_disk = method, outer.size_on_disk
        self.may_stay_open, self.fault = outer.may_stay_open, outer.fault
        # In a pipe, another part may never come. In a caller's file, it may be the next image.
        self.may_overread = not (outer.may_stay_open or outer.bookmark)
        self.pending = start  # input that the decompressor has not taken yet
        self._begin_part()

    @property
    def consumed(self) -> int:
        """How many bytes of the file have been decompressed."""
        if isinstance(self.outer, Decompressed):
            return self.outer.consumed
        return self.position - len(self.pending)

    def finish(self) -> None:
        self.is_last_part = self.is_last_part or not self.may_overread
        if not (self.may_stay_open and isinstance(self.part, _Unending)):
            self.read_to_end()
        if not self.outer.bookmark:
            self.outer.finish()
        self.fault = self.fault or self.outer.fault

    def pull(self, size: int) -> bytes:
        while not self.is_broken and (not self.part.eof or self._next_part()):
            try:
                piece: bytes = self.part.decompress(self.pending, size)
            except Exception as cause:
                return self._fail(cause)
            # zlib hands back the input that it has not used. The others keep theirs.
            rest = "unused_data" if self.part.eof else "unconsumed_tail"
            self.pending = getattr(self.part, rest, b"")
            if piece:
                self.produced += len(piece)
                self.twin_lag += len(piece)
                return piece
            if not self.part.eof and not self._read_more():
                self.is_broken = True
                if not isinstance(self.part, _Unending):
                    cut = f"the {self.method} stream ends early, at byte {self.position}"
                    self.fault = damage("truncated", cut)
        self.fault = self.fault or self.outer.fault
        return b""

    def _read_more(self) -> bool:
        # No compression triples its contents, and bzip2 reads under 1 MiB before its first output.
        if self.position > 3 * self.produced + 2 * CHUNK + min(self.padding, SLACK):
            raise LimitError(
                f"{self.name}: the {self.method} stream passes the limit on empty blocks: "
                f"{self.position:,} bytes gave only {self.produced:,}."
            )
        piece = bytes(self.outer.next_piece(self.position, _INPUT_PIECE))
        self.position += len(piece)
        self.pending += piece
        if self.twin and not self.part.eof:
            self.inputs.append(piece)
            if len(self.inputs) > SLACK // _INPUT_PIECE:
                deque(self._replay(self.inputs.popleft()), 0)
        return bool(piece)

    def _next_part(self) -> bool:
        while not self.is_last_part:
            rest = self.pending.lstrip(b"\0")
            self.padding, self.pending = self.padding + len(self.pending) - len(rest), rest
            if compression_of(rest) == self.method:
                self._begin_part()
                return True
            if len(rest) >= _LONGEST_MAGIC or not self._read_more():  # Tapes add junk.
                self.is_last_part, self.junk_start = True, self.consumed if rest else None
        return False

    def _begin_part(self) -> None:
        self.part = _new_decompressor(self.method, self.settings)
        # A decompressor that meets damage drops the output of that call. So a salvage keeps the
        # latest input for a twin, which can then approach the damage a byte at a time.
        salvages = self.settings.errors == "salvage"
        self.twin: Any = salvages and _new_decompressor(self.method, self.settings)
        self.inputs, self.twin_lag = deque([self.pending]), 0

    def _fail(self, cause: Exception) -> bytes:
        if "usage limit" in str(cause):  # lzma has one class for all its errors.
            raise LimitError(
                f"{self.name}: the {self.method} stream's dictionary passes the limit of "
                f"{XZ_MEMORY >> 20} MiB. Unpack the file first."
            ) from None
        if not is_damage(cause):
            raise cause
        rescued, last = bytearray(), self.inputs.pop()
        if self.twin:  # It gives every byte before the damage, however the input was cut.
            with suppress(type(cause)):
                for data in (*self.inputs, *(last[at : at + 1] for at in range(len(last))), b""):
                    for piece in self._replay(data):
                        rescued += piece
        good = self.produced + len(rescued)
        message = f"the {self.method} stream is damaged after at least {good:,} bytes ({cause})"
        self.fault, self.is_broken = damage("wrapper-damaged", message), True
        return bytes(rescued)

    def _replay(self, data: bytes) -> Iterator[bytes]:
        """Gives the twin this input, and yields the output that the first one has not given."""
        while piece := self.twin.decompress(data, min(self.twin_lag, CHUNK) or 1):
            yield piece[self.twin_lag :]
            self.twin_lag = max(0, self.twin_lag - len(piece))
            data = getattr(self.twin, "unconsumed_tail", b"")


def _new_decompressor(method: str, settings: ReadSettings) -> Any:
    if method in ("gzip", "deflate"):
        return zlib.decompressobj(16 + zlib.MAX_WBITS if method == "gzip" else -zlib.MAX_WBITS)
    if method == "compress":
        return _Lzw(settings.backend)
    if method == "UTF-8":
        return _Utf8()
    if method == "bzip2":
        import bz2  # Python can be built without this module and the next.

        return bz2.BZ2Decompressor()
    import lzma

    return lzma.LZMADecompressor(lzma.FORMAT_XZ if method == "xz" else lzma.FORMAT_ALONE, XZ_MEMORY)


class _Unending:
    """A decompressor whose data has no end marker, and so ends with the file."""

    eof = False


class _Lzw(_Unending):
    """Unix compress: a magic number, a byte of flags, and LZW codes."""

    decoder: Any = None

    def __init__(self, backend: str | None) -> None:
        self.new_decoder = kernels.load(backend).LzwDecoder

    def decompress(self, data: bytes, size: int) -> Any:
        try:
            # The first piece has all that was read to find the magic number, and so the flags too.
            if not self.decoder and len(data) > 2:
                self.decoder, data = self.new_decoder(data[2]), data[3:]
            return self.decoder.decode(data, max(size, 1 << 12)) if self.decoder else b""
        except ValueError as cause:
            raise OSError(cause) from None


class _Utf8(_Unending):
    """The bytes that a tool read as Latin-1, or as Windows' variant of it, and saved as UTF-8."""

    def __init__(self) -> None:
        self.decoder = codecs.getincrementaldecoder("utf-8-sig")("replace")

    def decompress(self, data: bytes, size: int) -> bytes:
        return self.decoder.decode(data).translate(_FROM_WINDOWS).encode("latin-1", "replace")
