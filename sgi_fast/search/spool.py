"""Temporary files for members that cannot be read where they are.

Those are the images in a compressed tar, and archives inside other archives.
"""

import itertools
import os
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from ..errors import SgiError
from ..kernels.jobs import Extent

ROOM = 256 << 20  # bytes. Only one image or one inner archive that is larger can pass it.


class Spool:
    """It makes its folder on first use, and `close` removes that with everything in it."""

    def __init__(self, has_limit: bool) -> None:
        self.has_limit = has_limit
        self.size = 0
        self._sizes: Counter[int] = Counter()  # of the files that `empty` removes, by their numbers
        # No number is used twice, so a member can never get another file's bytes.
        self.numbers = itertools.count()
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def has_room(self, size: int) -> bool:
        return not self.has_limit or self.size + size <= ROOM

    def add(self, number: int, pieces: Iterable[bytes]) -> Extent:
        """Appends to the file of that number, which one of `numbers` must have given."""
        extent = self._appended(number, pieces)
        self._count(number, extent.size)
        return extent

    @contextmanager
    def copy(self, pieces: Iterable[bytes]) -> Iterator[str]:
        """Gives the path of a file of its own, which lasts until the first `empty` afterwards."""
        extent = self._appended(number := next(self.numbers), pieces)
        try:
            yield extent.path
        finally:
            self._count(number, extent.size)

    def empty(self) -> None:
        for number in list(self._sizes):
            self._remove(number)

    def close(self) -> None:
        if self._folder:
            self._folder.cleanup()

    def _path(self, number: int) -> str:
        if not self._folder:
            self._folder = tempfile.TemporaryDirectory("", "sgi-fast-", ignore_cleanup_errors=True)
        return os.path.join(self._folder.name, str(number))

    def _count(self, number: int, size: int) -> None:
        self._sizes[number] += size
        self.size += size

    def _remove(self, number: int) -> None:
        self.size -= self._sizes.pop(number, 0)
        with suppress(OSError):  # Windows keeps a file that is open, and `close` tries again.
            os.unlink(self._path(number))

    def _appended(self, number: int, pieces: Iterable[bytes]) -> Extent:
        """After an error the whole file goes, so that it does not take the next archive's room."""
        try:
            with _blaming_the_folder():
                file = open(self._path(number), "ab", buffering=0)  # noqa: SIM115
            with file:
                start = file.tell()
                for piece in pieces:  # An error in reading these is not the folder's fault.
                    with _blaming_the_folder():
                        while piece:
                            piece = piece[file.write(piece) :]
                return Extent(file.name, start, file.tell() - start, 0, 0)
        except (OSError, SgiError):
            self._remove(number)
            raise


@contextmanager
def _blaming_the_folder() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SgiError(
            f"the temporary folder {tempfile.tempdir or ''} is full, or cannot be written "
            f"({error.strerror}). Set TMPDIR to a folder with more room."
        ) from None
