"""Temporary files for members that cannot be read where they are.

Those are the images in a compressed tar, and archives inside other archives.
"""

import itertools
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO
from zlib import crc32

from ..errors import SgiError
from ..kernels.jobs import Extent
from .listing.records import File

ROOM = 256 << 20  # bytes. Only one image or one inner archive that is larger can pass it.


class Spool:
    """It makes its folder on first use, and `close` removes that with everything in it."""

    def __init__(self, has_limit: bool) -> None:
        self.has_limit = has_limit
        self.size = 0
        self.extents: dict[File, Extent] = {}
        self._numbers = itertools.count()
        self._cleanup = ExitStack()
        self._folder: str | None = None
        self._file: IO[bytes] | None = None  # All images go into this one.
        self._finished: list[str] = []  # Files that `empty` removes.

    def has_room(self, size: int) -> bool:
        return not self.has_limit or self.size + size <= ROOM

    def add(self, file: File, pieces: Iterable[bytes]) -> None:
        if not self._file:
            self._file = self._create()
            self._finished.append(self._file.name)
        # A member checks its header when it is read, so it can never get another file's bytes.
        header, start = next(self._numbers).to_bytes(8), self._file.tell()
        self._write(self._file, itertools.chain([header], pieces))
        size = self._file.tell() - start
        self.size += size
        self.extents[file] = Extent(self._file.name, start, size, len(header), crc32(header))

    @contextmanager
    def undone_on_error(self) -> Iterator[None]:
        """What was added for an archive that then fails must not take the room of the next one."""
        start, size = self._file.tell() if self._file else 0, self.size
        try:
            yield
        except SgiError:
            if self._file:
                self._file.truncate(self._file.seek(start))
            self.size = size
            raise

    @contextmanager
    def copy(self, pieces: Iterable[bytes]) -> Iterator[str]:
        """Gives the path of a file of its own, which lasts until the first `empty` afterwards."""
        with self._create() as file:
            try:
                try:
                    self._write(file, pieces)
                except SgiError:
                    file.truncate(0)
                    raise
                file.close()
                yield file.name
            finally:
                self._finished.append(file.name)
                self.size += os.path.getsize(file.name)

    def empty(self) -> None:
        if self._file:
            self._file.close()
        while self._finished:
            with suppress(OSError):  # Windows keeps a file that is open, and `close` tries again.
                os.unlink(self._finished.pop())
        self._file, self.size, self.extents = None, 0, {}

    def close(self) -> None:
        self.empty()
        self._cleanup.close()

    def _create(self) -> IO[bytes]:
        import tempfile

        try:
            if not self._folder:
                folder = tempfile.TemporaryDirectory(prefix="sgi-fast-", ignore_cleanup_errors=True)
                self._folder = self._cleanup.enter_context(folder)
            return open(os.path.join(self._folder, str(next(self._numbers))), "wb", buffering=0)
        except OSError as error:
            raise _no_room(error, tempfile.tempdir) from None

    def _write(self, file: IO[bytes], pieces: Iterable[bytes]) -> None:
        for piece in pieces:  # An error in reading the pieces is not the temporary folder's fault.
            try:
                while piece:
                    piece = piece[file.write(piece) :]
            except OSError as error:
                raise _no_room(error, self._folder and os.path.dirname(self._folder)) from None


def _no_room(error: OSError, folder: str | None) -> SgiError:
    return SgiError(
        f"the temporary folder {folder + ' ' if folder else ''}is full, or cannot be written "
        f"({error.strerror}). Set TMPDIR to a folder with more room."
    )
