"""Temporary files for the images in a compressed tar, and for archives inside other archives."""

import errno
import itertools
import math
import os
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from functools import cached_property
from tempfile import TemporaryDirectory, gettempdir

from ..errors import SgiError
from ..kernels.jobs import Extent

ROOM = 256 << 20  # bytes. Only one image or one inner archive that is larger can pass it.
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Spool(ExitStack):
    """It makes its folder on first use, and `close` removes that with everything in it."""

    def __init__(self, has_limit: bool) -> None:
        super().__init__()
        self.room = ROOM if has_limit else math.inf
        self.size = 0
        self.names = map(str, itertools.count())  # for new files
        self.charged: Counter[str] = Counter()  # the inner archives' bytes, by the outermost's path
        self._released: set[str] = set()

    @cached_property
    def _folder(self) -> str:
        return self.enter_context(TemporaryDirectory("", "sgi-fast-", ignore_cleanup_errors=True))

    def has_room(self, size: int) -> bool:
        return self.size + size <= self.room

    def write(self, name: str, pieces: Iterable[bytes]) -> Extent:
        """Appends to a file. After an error the whole file goes, to leave room for others."""
        path = os.path.join(self._folder, name)
        try:
            with open(path, "ab") as file:
                start = file.tell()
                file.writelines(pieces)
                return Extent(path, start, file.tell() - start, 0, 0)
        except (OSError, SgiError) as error:
            _remove(path)
            if getattr(error, "errno", 0) in _NO_ROOM:
                raise SgiError(
                    f"the temporary folder {gettempdir()} is full. "
                    "Set TMPDIR to a folder with more room."
                ) from None
            raise

    def release(self, copy: Extent) -> Extent:
        """From now on the copy takes up room, and `empty` removes it."""
        self._released.add(copy.path)
        self.size += copy.size
        return copy

    def empty(self) -> None:
        self.size = 0
        while self._released:
            _remove(self._released.pop())


def _remove(path: str) -> None:
    with suppress(OSError):  # Windows keeps a file that is open, and `close` tries again.
        os.unlink(path)
