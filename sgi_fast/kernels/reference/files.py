"""Opens a group of files, and reads the small ones."""

import os
import stat
import time
from collections.abc import Sequence
from zlib import crc32

from ..jobs import Found, Part

_READ_FLAGS = os.O_RDONLY | getattr(os, "O_BINARY", 0)
# Without this, opening a FIFO would wait for its writer, and hold up the other files.
_AT_ONCE = getattr(os, "O_NONBLOCK", 0)


class OpenFile:
    number = -1

    def __init__(self, path: str) -> None:
        self.number = os.open(path, _READ_FLAGS | _AT_ONCE)
        status = os.fstat(self.number)
        self.size = status.st_size if stat.S_ISREG(status.st_mode) else 0

    def close(self) -> None:
        number, self.number = self.number, -1
        if number >= 0:
            os.close(number)

    __del__ = close


def read_files(places: Sequence[str | Part], small: int, budget: int, most_ms: int) -> list[Found]:
    """Reads files or parts of files of up to `small` bytes in turn, while they fit in `budget`
    bytes and, on slow storage, in `most_ms` milliseconds. The first is always taken.

    Any other place ends the call, which so leaves one descriptor at most. A pipe is given open,
    and so is a larger file that comes first. None says that the caller must open the path itself,
    to learn why that fails.

    A part is given without its header. One that fails a checksum is treated as a larger file is.
    """
    results: list[Found] = []
    deadline = time.monotonic() + most_ms / 1000
    for place in places:
        if results and (budget <= 0 or time.monotonic() >= deadline):
            break
        try:
            file = OpenFile(place if isinstance(place, str) else place.extent.path)
        except (OSError, ValueError):
            return [*results, None]
        size = file.size if isinstance(place, str) else place.extent.size
        most = min(small, budget) if results else small
        contents = _contents(file, place) if 0 < size <= most else None
        if contents is None and size and results:
            file.close()
            break
        if contents is None:
            return [*results, file]
        file.close()
        results.append(contents)
        budget -= size
    return results


def _contents(file: OpenFile, place: str | Part) -> memoryview | None:
    if isinstance(place, str):
        return _read(file, 0, file.size)
    extent = place.extent
    if not (whole := _read(file, extent.start, extent.size)):
        return None
    header, contents = whole[: extent.header_size], whole[extent.header_size :]
    has_its_crc = extent.crc is None or crc32(contents) == extent.crc
    return contents if has_its_crc and crc32(header) == extent.header_crc else None


def _read(file: OpenFile, start: int, size: int) -> memoryview | None:
    try:
        os.lseek(file.number, start, os.SEEK_SET)
        contents = os.read(file.number, size)
    except OSError:
        return None
    return memoryview(contents) if len(contents) == size else None
