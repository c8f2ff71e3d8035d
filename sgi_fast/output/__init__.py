"""Writes files so that a path holds its old contents or its new ones, and never a mix.

A file is first staged: it is written in full beside its path, under a hidden name. Committing it
renames that partial file. `write` does both. A caller with many files can `stage` them on its
workers, and `commit` them in order.
"""

import os
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from errno import EACCES, EEXIST, EPERM
from io import FileIO
from os.path import commonprefix, islink, join, lexists, realpath, split
from stat import S_ISREG
from typing import NamedTuple

from ..errors import SgiError
from .sinks import Content, FileSink, as_bytes
from .sinks import write_stream as write_stream

PARTIAL_SUFFIX = ".sgi-fast-partial"  # A killed process may leave such a file behind.
OPEN_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")
_ACL = "system.posix_acl_access"
_IF_POSSIBLE = suppress(OSError, AttributeError)  # A file system or a platform may lack a call.
_IN_USE = (5, 32, 33)  # Windows: access denied, sharing violation and lock violation

Staged = dict[str, str]  # each final path, with the path of its partial file


class Change(NamedTuple):
    """The files that a write will create and remove. Nothing has been touched yet."""

    files: Mapping[str, Content]
    outdated: Sequence[str] = ()


def write(change: Change, *, replaces: bool = True) -> None:
    """Makes the whole change or none of it. `commit` explains `replaces`."""
    staged: Staged = {}
    try:
        stage(change, staged)
        commit(staged, change.outdated, replaces=replaces)
    except BaseException:
        remove(staged.values())
        raise


def stage(change: Change, staged: Staged, mark: str = "") -> None:
    """Writes the partial files, whose names end in `mark` and PARTIAL_SUFFIX.

    Each file enters `staged` before it is created, so the caller can remove it after any error.
    """
    for path, content in change.files.items():
        with blamed_on(path):
            final = realpath(path) if islink(path) else path
            olds = [old for old in (*change.files, *change.outdated) if os.access(old, os.F_OK)]
            old_path = path
            if path not in olds:  # It replaces the file that is named most like it, if any.
                old_path = max(olds, key=lambda old: len(commonprefix([old, path])), default="")  # noqa: RUF071
            old = old_path and os.stat(old_path)
            if old and (not S_ISREG(old.st_mode) or path.startswith(OPEN_DESCRIPTORS)):
                # A FIFO or a device is written to, not replaced.
                data = as_bytes(content)
                with FileIO(path, "a" if S_ISREG(old.st_mode) else "w") as device:
                    write_stream(device, data)
                continue
            if old and not os.access(old_path, os.W_OK):
                raise PermissionError(EACCES, "Permission denied")
            if staged and realpath(final) in map(realpath, staged):
                raise SgiError(f"{path}: a link makes it the same file as another of the image's.")
            staged[final] = partial = _hidden_beside(final, mark + PARTIAL_SUFFIX)
            # Other users are kept out until the file has the old one's permissions.
            opener = (lambda name, flags: os.open(name, flags, 0o600)) if old else None
            with FileIO(partial, "x", opener=opener) as file:
                if old:  # Writing afterwards renews the time of change, which this copies too.
                    _copy_permissions(old_path, old, partial)
                if callable(content):
                    content(FileSink(file))
                else:
                    write_stream(file, content)


def _copy_permissions(old_path: str, old: os.stat_result, path: str) -> None:
    """Gives a new file the owner, mode, ACL and extended attributes of the old one."""
    if is_foreign := os.stat(path)[4:6] != old[4:6]:  # the owner and the group
        with _IF_POSSIBLE:
            os.chown(path, -1, old.st_gid)
            os.chown(path, old.st_uid, -1)  # Only root may give a file away.
    if _has_acl(path):
        os.removexattr(path, _ACL)  # The new file inherited this ACL from its folder.
    with _IF_POSSIBLE:  # Otherwise the file stays private.
        shutil.copystat(old_path, path)
        # Another group gets no more rights than everybody had.
        if is_foreign and os.stat(path).st_gid != old.st_gid:
            os.chmod(path, old.st_mode & (~0o070 | old.st_mode << 3))
    if _has_acl(old_path) and not _has_acl(path):  # as in a rootless container
        raise OSError(
            EPERM,
            "The old file's ACL cannot be copied, perhaps since it names a user who is unknown "
            "here. Delete the old file first, or write to another name",
        )


def _has_acl(path: str) -> bool:
    with _IF_POSSIBLE:
        return _ACL in os.listxattr(path)
    return False


def commit(staged: Staged, outdated: Sequence[str] = (), *, replaces: bool = True) -> None:
    """Gives the partial files their names and removes the outdated files, or changes nothing.

    Without `replaces`, raises FileExistsError if one of the names is taken, or a file is outdated.
    """
    if len(staged) == 1 and not outdated:
        [(final, partial)] = staged.items()
        _rename(partial, final, replaces)
        return
    # No system renames several files at once. All the old files leave before any new one comes, so
    # a kill leaves an image that lacks a file, and never a mix.
    olds = sorted(filter(lexists, [*staged, *outdated]))
    if olds and not replaces:
        raise FileExistsError(EEXIST, "File exists", olds[0])
    asides = {old: _hidden_beside(old, ".sgi-fast-old") for old in olds}
    begun = []
    try:
        for old, aside in asides.items():
            _rename(old, aside)
        for final, partial in staged.items():
            begun.append(final)  # An interrupt can come just after the rename.
            _rename(partial, final, replaces)
    except BaseException:
        remove(final for final in begun if not lexists(staged[final]))
        for old, aside in reversed(asides.items()):
            if lexists(aside):
                _rename(aside, old)
        raise
    remove(asides.values())


def _rename(source: str, target: str, replaces: bool = True) -> None:
    if not replaces:
        with _IF_POSSIBLE:  # Some file systems have no hard links.
            os.link(source, target)  # Unlike a rename, this fails if the name is taken.
            os.unlink(source)
            return
        if lexists(target):
            raise FileExistsError(EEXIST, "File exists", target)
    for tries in range(9):
        try:
            os.replace(source, target)
            return
        except OSError as error:
            # On Windows, a virus scanner holds each new file open for a moment.
            if tries == 8 or getattr(error, "winerror", None) not in _IN_USE:
                cause = f"The file system refuses to rename ({error.strerror})"
                raise OSError(error.errno, cause, target) from None
        time.sleep(0.006 * 2**tries)


def remove(paths: Iterable[str]) -> None:
    for path in paths:
        with _IF_POSSIBLE:
            os.unlink(path)


def _hidden_beside(path: str, ending: str) -> str:
    folder, name = split(path)
    return join(folder, f".{name[:40]}.{os.urandom(4).hex()}{ending}")


@contextmanager
def blamed_on(path: str) -> Iterator[None]:
    """Makes an OSError name the caller's path, instead of a partial file or no file at all."""
    try:
        yield
    except OSError as error:
        if error.errno:
            error.filename = path
        raise
