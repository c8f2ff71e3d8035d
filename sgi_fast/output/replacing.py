"""The system calls that sync a new file and put it where an old one was, with its permissions.

Some file systems, such as mounted object stores, lack many of these calls. A missing call is
skipped wherever the write is still correct without it.
"""

import errno
import os
import stat
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache

_UNSUPPORTED = (errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)
_ACLS = ("system.posix_acl_access", "system.nfs4_acl")
# These attributes vouch for the old contents, so the new contents must not inherit them.
_NOT_CARRIED = ("security.capability", "security.ima", "security.evm")
_IN_USE = (5, 32, 33)  # Windows: access denied, sharing violation and lock violation
_RETRY_SECONDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8)
_AT_FDCWD, _RENAME_NOREPLACE = -100, 1  # Linux
_RENAME_EXCL = 4  # macOS


def carry_over(old_path: str, old: os.stat_result, new_path: str) -> None:
    """Gives the new file the owner, extended attributes, ACL and mode of the old one."""
    if hasattr(os, "chown"):
        with _unless(errno.EPERM, errno.EACCES, errno.EINVAL):  # Only root may give a file away.
            os.chown(new_path, -1, old.st_gid)
            os.chown(new_path, old.st_uid, -1)
    if hasattr(os, "listxattr"):
        with _unless():
            _carry_attributes(old_path, new_path)
    with _unless(errno.EPERM, errno.EACCES):  # Some file systems have no modes.
        os.chmod(new_path, stat.S_IMODE(old.st_mode))


def _carry_attributes(old_path: str, new_path: str) -> None:
    names = os.listxattr(old_path)
    for name in set(_ACLS).difference(names).intersection(os.listxattr(new_path)):
        os.removexattr(new_path, name)  # The new file inherited this ACL from its folder.
    # Copy the ACL last, because it may take away write access.
    for name in sorted(names, key=_ACLS.__contains__):
        if name in _ACLS:
            _carry_acl(old_path, name, new_path)
        elif name not in _NOT_CARRIED:
            # The system keeps some attributes to itself, such as SELinux labels.
            with _unless(errno.EPERM, errno.EACCES, errno.EINVAL):
                os.setxattr(new_path, name, os.getxattr(old_path, name))


def _carry_acl(old_path: str, name: str, new_path: str) -> None:
    """Failing here stops the write: without the ACL, the group would get the rights of its mask."""
    try:
        os.setxattr(new_path, name, os.getxattr(old_path, name))
    except OSError as error:
        is_unmapped = error.errno == errno.EINVAL  # as in a rootless container
        cause = "it names a user or group that is unknown here" if is_unmapped else error.strerror
        raise OSError(
            error.errno,
            f"The old file's ACL cannot be copied ({cause}), so replacing the file would change "
            "who may use it. Delete the old file first, or write to another name",
        ) from None


def start_sync(descriptor: int) -> None:
    """Sends a file on its way to the disk without waiting, so that a later `sync` is short.

    Linux starts to write a file's dirty pages when it is told that they are no longer needed.
    `syncfs` would be a little faster, but it waits for every other program's files too, and it
    does not reach every FUSE file system.
    """
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)


def sync(descriptor: int) -> None:
    """Waits until the file is on the disk."""
    if sys.platform == "darwin":  # On macOS, fsync leaves the data in the drive's cache.
        import fcntl

        with suppress(OSError):  # Not every file system has the stronger call.
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    with _unless(errno.EINVAL):
        os.fsync(descriptor)


def rename(old_path: str, new_path: str, *, replaces: bool = True) -> None:
    """Without `replaces`, raises FileExistsError if the new name is taken."""
    for seconds in (*_RETRY_SECONDS, None):
        try:
            (os.replace if replaces else _rename_unless_taken)(old_path, new_path)
            return
        except OSError as error:
            # On Windows, a virus scanner holds each new file open for a moment.
            if seconds and getattr(error, "winerror", None) in _IN_USE:
                time.sleep(seconds)
                continue
            if error.errno not in (*_UNSUPPORTED, errno.EXDEV, errno.EPERM):
                raise
            raise OSError(
                error.errno,
                f"The file system refuses to rename ({error.strerror}), and a file is written "
                "under a hidden name and then renamed. Write it elsewhere and copy it",
            ) from None


def _rename_unless_taken(old_path: str, new_path: str) -> None:
    """Uses the first way that the system has. Only the last leaves a moment for a race."""
    if sys.platform == "win32":
        os.rename(old_path, new_path)
        return
    if exclusive_rename := _exclusive_rename():
        # NFS answers EINVAL to the flag, and an old container's filter answers EPERM to the call.
        with _unless(errno.EINVAL, errno.EPERM):
            exclusive_rename(os.fsencode(old_path), os.fsencode(new_path))
            return
    with _unless(errno.EPERM, errno.EACCES, errno.EMLINK):  # The file system has no hard links.
        os.link(old_path, new_path)
        os.unlink(old_path)
        return
    if os.path.lexists(new_path):
        raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST))
    os.rename(old_path, new_path)


@cache
def _exclusive_rename() -> Callable[[bytes, bytes], None] | None:
    """The C library's rename that refuses to replace a file, which `os` does not offer."""
    try:
        import ctypes
    except ImportError:  # Python can be built without it.
        return None
    is_macos = sys.platform == "darwin"
    call = getattr(
        ctypes.CDLL(None, use_errno=True), "renamex_np" if is_macos else "renameat2", None
    )
    if call is None:
        return None

    def exclusive_rename(old: bytes, new: bytes) -> None:
        on_linux = _AT_FDCWD, old, _AT_FDCWD, new, _RENAME_NOREPLACE
        if call(*(old, new, _RENAME_EXCL) if is_macos else on_linux):
            raise OSError(number := ctypes.get_errno(), os.strerror(number))

    return exclusive_rename


@contextmanager
def _unless(*numbers: int) -> Iterator[None]:
    """Carries on if the file system lacks the call, or fails with one of these error numbers."""
    try:
        yield
    except OSError as error:
        if error.errno not in (*_UNSUPPORTED, *numbers):
            raise
