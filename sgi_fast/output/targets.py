"""Writes files so that a path holds its old contents or its new ones, and never a mix.

A file is first staged: it is written in full beside its path, under a hidden name. Committing it
renames that partial file. `write_files` does both. A caller that writes many files can call
`stage`, `sync_staged` and `commit` itself, so that it waits for the disk once for a whole group.
"""

import errno
import io
import os
import stat
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Protocol, TypeAlias

from ..errors import SgiError
from ..system.locks import Lock
from . import replacing
from .sinks import Content, FileSink, as_bytes

PARTIAL_SUFFIX = ".sgi-fast-partial"  # A killed process may leave such a file behind.
OPEN_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")

Staged: TypeAlias = dict[str, str]  # each final path, with the path of its partial file


class Writable(Protocol):
    def write(self, data: bytes | memoryview, /) -> object: ...


class Partials:
    """The partial files of one run, so that the run can remove them if it ends early.

    Their names share a random mark. They can therefore be found even after the process that wrote
    them was killed, provided that `on_new_folder` told another process where to look.
    """

    def __init__(self, mark: str = "") -> None:
        self.mark = mark or os.urandom(4).hex()
        self.lock = Lock()
        self.folders: set[str] = set()
        self.on_new_folder: Callable[[str], None] | None = None
        self.is_abandoned = False

    def __reduce__(self) -> tuple[type["Partials"], tuple[str]]:
        return Partials, (self.mark,)

    def name_beside(self, path: str) -> str:
        folder = os.path.dirname(path)
        with self.lock:
            if folder not in self.folders and self.on_new_folder:
                self.on_new_folder(folder)
            self.folders.add(folder)
        return _hidden_beside(path, self.mark)

    def check(self) -> None:
        if self.is_abandoned:
            raise InterruptedError(errno.EINTR, "The run was stopped")

    def abandon(self) -> None:
        """Removes the partial files, and keeps every thread from making another."""
        with self.lock:
            self.is_abandoned = True
        self.sweep()

    def sweep(self) -> None:
        ending = self.mark + PARTIAL_SUFFIX
        for folder in list(self.folders):
            with suppress(OSError), os.scandir(folder or ".") as entries:
                remove([entry.path for entry in entries if entry.name.endswith(ending)])


def remove(paths: Iterable[str]) -> None:
    for path in paths:
        with suppress(OSError):
            os.unlink(path)


def write_stream(stream: Writable, data: bytes) -> None:
    """Writes all the data, even to a stream that takes only a part of it at a time."""
    done = 0
    while done < len(data):
        count = stream.write(memoryview(data)[done:] if done else data)
        # None means "try later" only from a raw stream. Many other streams return no count.
        if type(count) is not int and not isinstance(stream, io.RawIOBase):
            return
        if not isinstance(count, int) or not count:
            raise BlockingIOError(errno.EAGAIN, "the stream takes no more data")
        done += count


def write_files(
    files: Mapping[str, Content],
    outdated: Iterable[str] = (),
    *,
    sync: bool = False,
    replaces: bool = True,
    partials: Partials | None = None,
) -> None:
    """Writes all the files and removes the outdated ones, or changes nothing.

    With `sync`, each file is on the disk before it takes its name. Without `replaces`, a name
    that is taken raises FileExistsError.
    """
    partials = partials or Partials()
    staged: Staged = {}
    try:
        stage(files, staged, partials)
        if sync:
            sync_staged(staged)
        commit(staged, list(outdated), partials, replaces=replaces)
    except BaseException:
        remove(staged.values())
        raise


def stage(
    files: Mapping[str, Content], staged: Staged, partials: Partials, *, starts_sync: bool = False
) -> None:
    """Writes the partial files. Each enters `staged` first, so that the caller can remove it."""
    for path, content in files.items():
        with _blamed_on(path):
            _stage(path, content, staged, partials, starts_sync)


def _stage(
    path: str, content: Content, staged: Staged, partials: Partials, starts_sync: bool
) -> None:
    final, old = path, _status(path, follow=False)
    if old and stat.S_ISLNK(old.st_mode):
        final, old = os.path.realpath(path), _status(path, follow=True)
    if old and (not stat.S_ISREG(old.st_mode) or path.startswith(OPEN_DESCRIPTORS)):
        # A FIFO or a device is written to, not replaced.
        data = as_bytes(content)
        with open(path, "ab" if stat.S_ISREG(old.st_mode) else "wb", buffering=0) as device:
            write_stream(device, data)
        return
    if old and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    if any(os.path.realpath(other) == os.path.realpath(final) for other in staged):
        raise SgiError(f"{path}: a link makes it the same file as another of the image's files.")

    staged[final] = partial = partials.name_beside(final)
    with partials.lock:
        partials.check()
        file = io.FileIO(partial, "x", opener=_open_private if old else None)
    with file:
        if isinstance(content, bytes):
            write_stream(file, content)
        else:
            content(FileSink(file))
        if starts_sync:
            replacing.start_sync(file.fileno())
    if old:
        replacing.carry_over(final, old, partial)


def _status(path: str, follow: bool) -> os.stat_result | None:
    try:
        return os.stat(path, follow_symlinks=follow)
    except FileNotFoundError:
        return None


def _open_private(path: str, flags: int) -> int:
    """Keeps other users out of the new file until it has the old file's permissions."""
    return os.open(path, flags, 0o600)


def sync_staged(staged: Staged) -> None:
    """Waits until the partial files are on the disk."""
    for final, partial in staged.items():
        with _blamed_on(final):
            try:
                descriptor = os.open(partial, os.O_WRONLY)  # Windows needs write access to sync.
            except PermissionError:  # The umask made the file read-only.
                descriptor = os.open(partial, os.O_RDONLY)
            try:
                replacing.sync(descriptor)
            finally:
                os.close(descriptor)


def commit(
    staged: Staged, outdated: list[str], partials: Partials, *, replaces: bool = True
) -> None:
    """Gives the partial files their names and removes the outdated files, or changes nothing.

    Without `replaces`, raises FileExistsError if one of the names is taken, or a file is outdated.
    """
    if outdated and not replaces:
        raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), outdated[0])
    if len(staged) == 1 and not outdated:
        [(final, partial)] = staged.items()
        with _blamed_on(final):
            replacing.rename(partial, final, replaces=replaces)
        return
    with partials.lock:  # The lock keeps the run from ending between two of the renames.
        partials.check()
        _commit_several(staged, outdated, replaces)


def _commit_several(staged: Staged, outdated: list[str], replaces: bool) -> None:
    """No system renames several files at once, so the old files are kept until all is done."""
    set_aside: dict[str, str] = {}
    begun = []
    try:
        for final in [*outdated, *staged]:
            with _blamed_on(final):
                # Note each step before taking it, because an interrupt can come just after it.
                if replaces and os.path.lexists(final):
                    set_aside[final] = _hidden_beside(final)
                    replacing.rename(final, set_aside[final])
                if final in staged:
                    os.lstat(staged[final])  # From here on, a missing partial file was renamed.
                    begun.append(final)
                    replacing.rename(staged[final], final, replaces=replaces)
    except BaseException:
        remove(final for final in begun if not os.path.lexists(staged[final]))
        for final, aside in set_aside.items():
            if os.path.lexists(aside):
                replacing.rename(aside, final)
        raise
    for aside in set_aside.values():
        os.unlink(aside)


def _hidden_beside(path: str, mark: str = "") -> str:
    folder, name = os.path.split(path)
    return os.path.join(folder, f".{name[:40]}.{os.urandom(4).hex()}{mark}{PARTIAL_SUFFIX}")


@contextmanager
def _blamed_on(path: str) -> Iterator[None]:
    """Makes an OSError name the caller's path, instead of a partial file or no file at all."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, path) from None
