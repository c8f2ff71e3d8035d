"""Gives a new file an old one's place and permissions, on file systems that can do little too."""

import errno
import os
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# What mounted object stores answer to calls that they lack.
_UNSUPPORTED = (errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)
_ACCESS_LISTS = ("system.posix_acl_access", "system.nfs4_acl")
# These vouch for the old contents.
_NOT_CARRIED = ("security.capability", "security.ima", "security.evm")
_IN_USE = (5, 32, 33)  # Windows' access denied, sharing violation and lock violation
_RETRY_SECONDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8)


def carry_over(old_path: str, old: os.stat_result, new_path: str) -> None:
    if hasattr(os, "chown"):
        with _unless(errno.EPERM, errno.EACCES, errno.EINVAL):  # only root may give a file away
            os.chown(new_path, -1, old.st_gid)
            os.chown(new_path, old.st_uid, -1)
    if hasattr(os, "listxattr"):
        with _unless():
            _carry_attributes(old_path, new_path)
    with _unless(errno.EPERM, errno.EACCES):  # some file systems have no modes
        os.chmod(new_path, stat.S_IMODE(old.st_mode))


def _carry_attributes(old_path: str, new_path: str) -> None:
    names = os.listxattr(old_path)
    for name in set(_ACCESS_LISTS).difference(names).intersection(os.listxattr(new_path)):
        os.removexattr(new_path, name)  # it came from the folder's default
    for name in sorted(names, key=_ACCESS_LISTS.__contains__):  # a list may forbid the rest
        if name in _ACCESS_LISTS:  # without it, the group would get the rights of its mask
            os.setxattr(new_path, name, os.getxattr(old_path, name))
        elif name not in _NOT_CARRIED:
            with _unless(errno.EPERM, errno.EACCES):  # some are the system's own
                os.setxattr(new_path, name, os.getxattr(old_path, name))


def sync(descriptor: int) -> None:
    if sys.platform == "darwin":  # there fsync leaves the data in the drive's cache
        import fcntl

        with suppress(OSError):  # not every file system offers more
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    with _unless(errno.EINVAL):
        os.fsync(descriptor)


def rename(old_path: str, new_path: str) -> None:
    """On Windows, a virus scanner holds each new file open for a moment."""
    for seconds in (*_RETRY_SECONDS, None):
        try:
            os.replace(old_path, new_path)
            return
        except OSError as error:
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


@contextmanager
def _unless(*numbers: int) -> Iterator[None]:
    """Goes on where the file system lacks the call, or gives one of these errors."""
    try:
        yield
    except OSError as error:
        if error.errno not in (*_UNSUPPORTED, *numbers):
            raise
