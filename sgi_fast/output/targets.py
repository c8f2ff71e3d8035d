"""Writing that leaves a path with its old contents or its new ones, never a mix."""

import errno
import io
import os
import stat
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from ..errors import SgiError
from .sinks import Content, FileSink, as_bytes

PARTIAL_SUFFIX = ".sgi-fast-partial"  # what a killed process may leave behind
_WRITE_FLAGS = os.O_WRONLY | getattr(os, "O_BINARY", 0)
OPEN_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")


def write_stream(stream: Any, data: bytes) -> None:
    """A stream may take part of the data at a time."""
    done = 0
    while done < len(data):
        count = stream.write(memoryview(data)[done:] if done else data)
        # Only from a raw stream does None mean "try later". Many wrappers return no count.
        if type(count) is not int and not isinstance(stream, io.RawIOBase):
            return
        if not count:
            raise BlockingIOError(errno.EAGAIN, "the stream takes no more data")
        done += count


def write_files(
    files: Mapping[str, Content],
    outdated: Iterable[str] = (),
    sync: bool = False,
    check: Callable[[list[str]], None] | None = None,
) -> None:
    """Writes all the files and removes the outdated ones, or changes nothing.

    With `sync`, a file is on the disk before it takes its name. `check` is given the files,
    under their hidden names, and may raise to stop that.
    """
    staged: dict[str, str] = {}
    try:
        for path, content in files.items():
            with _blamed_on(path):
                _stage(path, content, staged, sync)
        if check:
            check(list(staged.values()))
        _commit(staged, list(outdated))
    except BaseException:
        for partial in staged.values():
            with suppress(OSError):
                os.unlink(partial)
        raise


def _stage(path: str, content: Content, staged: dict[str, str], sync: bool) -> None:
    try:
        old = os.stat(path)
    except FileNotFoundError:
        old = None
    if old and (not stat.S_ISREG(old.st_mode) or path.startswith(OPEN_DESCRIPTORS)):
        # A FIFO or a device is written to, not replaced.
        data = as_bytes(content)
        with open(path, "ab" if stat.S_ISREG(old.st_mode) else "wb", buffering=0) as device:
            write_stream(device, data)
        return
    if old and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))

    final = os.path.realpath(path) if os.path.islink(path) else path
    if any(os.path.realpath(other) == os.path.realpath(final) for other in staged):
        raise SgiError(f"{path}: a link makes it the same file as another of the image's files.")
    staged[final] = partial = _hidden_beside(final)
    descriptor = os.open(partial, _WRITE_FLAGS | os.O_CREAT | os.O_EXCL, 0o600 if old else 0o666)
    with io.FileIO(descriptor, "w") as file:
        if isinstance(content, bytes):
            write_stream(file, content)
        else:
            content(FileSink(file))
        if sync:
            _sync(descriptor)
    if old:
        if hasattr(os, "chown"):
            with suppress(OSError):  # only root may give a file away
                os.chown(partial, -1, old.st_gid)
                os.chown(partial, old.st_uid, -1)
        with suppress(PermissionError):  # some file systems have no modes
            os.chmod(partial, stat.S_IMODE(old.st_mode))


def _sync(descriptor: int) -> None:
    if sys.platform == "darwin":  # there fsync leaves the data in the drive's cache
        import fcntl

        with suppress(OSError):  # not every file system offers more
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some cannot sync at all
            raise


def _commit(staged: dict[str, str], outdated: list[str]) -> None:
    if len(staged) == 1 and not outdated:
        [(final, partial)] = staged.items()
        with _blamed_on(final):
            os.replace(partial, final)
        return

    # No system renames several files at once, so the old ones step aside until all is done.
    set_aside: dict[str, str] = {}
    placed = []
    try:
        for final in [*outdated, *staged]:
            with _blamed_on(final):
                if os.path.lexists(final):
                    os.rename(final, aside := _hidden_beside(final))
                    set_aside[final] = aside
                if final in staged:
                    os.replace(staged[final], final)
                    placed.append(final)
    except BaseException:
        for final in placed:
            os.unlink(final)
        for final, aside in set_aside.items():
            os.rename(aside, final)
        raise
    for aside in set_aside.values():
        os.unlink(aside)


def _hidden_beside(path: str) -> str:
    folder, name = os.path.split(path)
    return os.path.join(folder, f".{name[:40]}.{os.urandom(6).hex()}{PARTIAL_SUFFIX}")


@contextmanager
def _blamed_on(path: str) -> Iterator[None]:
    """An error names the caller's path, not a temporary one or none."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, path) from None
