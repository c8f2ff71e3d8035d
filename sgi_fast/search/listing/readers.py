"""Reads a tar archive from its start to its end, whether or not it is compressed."""

import os
from collections.abc import Iterator

from ...findings import Finding, damage
from ...options import ReadSettings
from ...streams import compressed
from ...streams.decompressors import XZ_MEMORY
from ...streams.opening import open_path_or_member

LZMA_MAGIC = b"\x5d\0\0"  # of the .lzma format, which came before xz
_PIECE = 256 << 10


class TarReader:
    position = 0
    fault: Finding | None = None  # This says why the decompression stopped early, if it did.

    def read(self, size: int) -> bytes:
        """Returns fewer than `size` bytes only at the end."""
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError

    def pieces(self, end: float) -> Iterator[bytes]:
        """The bytes from the current position up to `end`."""
        while self.position < end and (piece := self.read(int(min(end - self.position, _PIECE)))):
            yield piece

    def skip_to(self, end: float) -> None:
        for _ in self.pieces(end):
            pass


class Plain(TarReader):
    def __init__(self, path: str) -> None:
        self.file = open(path, "rb")  # noqa: SIM115
        self.size = os.fstat(self.file.fileno()).st_size

    def read(self, size: int) -> bytes:
        data = self.file.read(size)
        self.position += len(data)
        return data

    def skip_to(self, end: float) -> None:
        self.position = self.file.seek(int(min(end, self.size)))

    def close(self) -> None:
        self.file.close()


class _Decompressing(TarReader):
    """Reads gzip, bzip2, xz or Unix compress."""

    def __init__(self, path: str) -> None:
        settings = ReadSettings()
        self.file = open_path_or_member(path, settings, in_part=True)
        self.contents = compressed.decompressed(self.file, settings, header_only=True)

    def read(self, size: int) -> bytes:
        data = bytes(self.contents.read(0, size))
        self.contents.advance(len(data))
        self.position += len(data)
        self.fault = self.contents.fault
        return data

    def close(self) -> None:
        self.file.close()


class _Lzma(TarReader):
    """Reads the .lzma format. LZMAFile would take a tape's padding for another stream."""

    def __init__(self, path: str) -> None:
        import lzma

        self.decompressor = lzma.LZMADecompressor(lzma.FORMAT_ALONE, XZ_MEMORY)
        self.file = open(path, "rb")  # noqa: SIM115

    def read(self, size: int) -> bytes:
        import lzma

        data, decompressor = b"", self.decompressor
        try:
            while len(data) < size and not decompressor.eof and not self.fault:
                more = b""
                if decompressor.needs_input and not (more := self.file.read(_PIECE)):
                    self.fault = damage("truncated", "the lzma stream ends early")
                data += decompressor.decompress(more, size - len(data))
        except lzma.LZMAError as cause:
            self.fault = damage("wrapper-damaged", f"the lzma stream is damaged ({cause})")
        self.position += len(data)
        return data

    def close(self) -> None:
        self.file.close()


def decompressing(path: str) -> TarReader:
    with open(path, "rb") as file:
        is_lzma = file.read(len(LZMA_MAGIC)) == LZMA_MAGIC
    return _Lzma(path) if is_lzma else _Decompressing(path)


def lzma_start(data: bytes, size: int) -> bytes:
    """The first bytes that a .lzma file holds, or none if `data` does not begin such a file."""
    import lzma

    try:
        return lzma.LZMADecompressor(lzma.FORMAT_ALONE, XZ_MEMORY).decompress(data, size)
    except lzma.LZMAError:
        return b""
