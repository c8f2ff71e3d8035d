"""Opens a file, and reads it whole if it is small."""

import os
import stat
import sys
from zlib import crc32

from ...system.locks import Lock
from ..jobs import SMALL_FILE, TINY_FILE, Archived, Fetched

# Without O_NONBLOCK, opening a FIFO would wait for its writer, and hold up the other files.
_READ_FLAGS = os.O_RDONLY | getattr(os, "O_BINARY", 0) | getattr(os, "O_NONBLOCK", 0)
HAS_PREAD = hasattr(os, "pread")  # Windows has none.
_SEEKING = Lock()


class PythonFile:
    """An open file that closes when it is dropped."""

    number = -1

    def __init__(self, path_or_number: str | int) -> None:
        is_open = isinstance(path_or_number, int)
        self.number = int(path_or_number) if is_open else os.open(str(path_or_number), _READ_FLAGS)
        status = os.fstat(self.number)
        self.size = status.st_size if stat.S_ISREG(status.st_mode) else 0

    def close(self) -> None:
        number, self.number = self.number, -1
        if number >= 0:
            os.close(number)

    __del__ = close


def fetch(source: str | Archived, in_part: bool) -> Fetched:
    """The contents of a small file, or else the open file. `in_part` makes "small" smaller.

    None says that the caller must open the path itself, to learn why that fails. A member's
    contents come without its header. If it fails a checksum, it is treated as a large one is.
    """
    try:
        file = PythonFile(source if isinstance(source, str) else source.extent.path)
    except (OSError, ValueError):
        return None
    start, size = (0, file.size) if isinstance(source, str) else source.extent[1:3]
    if not 0 < size <= (TINY_FILE if in_part else SMALL_FILE):
        return file
    try:
        contents = memoryview(read_at("", file.number, size, start))
    except OSError:
        return file
    if len(contents) < size:
        return file
    if not isinstance(source, str):
        extent = source.extent
        header, contents = contents[: extent.header_size], contents[extent.header_size :]
        if crc32(header) != extent.header_crc or extent.crc not in (None, crc32(contents)):
            return file
    file.close()
    return contents


def read_at(name: str, number: int, size: int, offset: int) -> bytes:
    """Several threads can call this on one descriptor. An error names the file."""
    try:
        if HAS_PREAD:
            return os.pread(number, size, offset)
        with _SEEKING:
            os.lseek(number, offset, os.SEEK_SET)
            return os.read(number, size)
    except OSError as error:
        raise OSError(error.errno, error.strerror, name) from None


if sys.platform == "win32":  # There the native kernels work with handles, not with descriptors.
    import msvcrt

    windows_handle = msvcrt.get_osfhandle

    def from_windows_handle(handle: int) -> PythonFile:
        return PythonFile(msvcrt.open_osfhandle(handle, os.O_RDONLY | os.O_NOINHERIT))
