"""Waits until partial files are on the disk."""

import ctypes
import os
import sys
from contextlib import suppress
from errno import EINVAL, ENOSYS, ENOTSUP
from io import FileIO

from ... import output

_MANY = 32  # Fewer files are not worth waiting for what other programs have written.


def sync(staged: output.Staged) -> None:
    if sys.platform == "linux" and len(staged) >= _MANY and _synced_at_once(staged):
        return
    # Linux starts to write a file when it is told that its pages are no longer needed. Starting
    # them all first makes each wait short.
    for hidden in staged.values():
        with suppress(OSError, AttributeError), FileIO(hidden) as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    for final, hidden in staged.items():
        # Windows needs write access to sync.
        with output.blamed_on(final), FileIO(hidden, "r+" if os.name == "nt" else "r") as file:
            try:
                os.fsync(file.fileno())
            except OSError as error:  # A mounted object store may lack the call.
                if error.errno not in (ENOSYS, ENOTSUP, EINVAL):
                    raise


def _synced_at_once(staged: output.Staged) -> bool:
    """Syncs their whole file system, if it is on a disk. FUSE would not pass that request on."""
    folders = {os.path.dirname(hidden) or "." for hidden in staged.values()}
    device, *others = {os.stat(folder).st_dev for folder in folders}
    with FileIO(min(staged.values())) as file:
        return not others and os.major(device) > 0 and not ctypes.CDLL(None).syncfs(file.fileno())
