"""Writing that leaves a path with its old contents or its new ones, never a mix."""

import errno
import io
import os
import stat
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Protocol

from ..errors import SgiError
from ..system.locks import Lock
from . import replacing
from .sinks import Content, FileSink, as_bytes

PARTIAL_SUFFIX = ".sgi-fast-partial"  # what a killed process may leave behind
OPEN_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")


class Writable(Protocol):
    def write(self, data: bytes | memoryview, /) -> object: ...


class Partials:
    """The hidden files that a run's threads are writing, so that it can remove them as it ends."""

    def __init__(self) -> None:
        self.lock = Lock()
        self.paths: set[str] = set()
        self.is_abandoned = False

    def abandon(self) -> None:
        with self.lock:
            self.is_abandoned = True
        self.remove(list(self.paths))

    def remove(self, paths: Iterable[str]) -> None:
        for path in paths:
            with suppress(OSError):
                os.unlink(path)
            self.paths.discard(path)

    def check(self) -> None:
        if self.is_abandoned:
            raise InterruptedError(errno.EINTR, "The run was stopped")


def write_stream(stream: Writable, data: bytes) -> None:
    """A stream may take part of the data at a time."""
    done = 0
    while done < len(data):
        count = stream.write(memoryview(data)[done:] if done else data)
        # Only from a raw stream does None mean "try later". Many wrappers return no count.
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
    finish: Callable[[list[str]], None] | None = None,
    partials: Partials | None = None,
) -> None:
    """Writes all the files and removes the outdated ones, or changes nothing.

    With `sync`, a file is on the disk before it takes its name. `finish` is given the files,
    under their hidden names, and may raise to stop that.
    """
    partials = partials or Partials()
    staged: dict[str, str] = {}
    try:
        for path, content in files.items():
            with _blamed_on(path):
                _stage(path, content, staged, sync, partials)
        if finish:
            finish(list(staged.values()))
        if len(staged) == 1 and not outdated:
            [(final, partial)] = staged.items()
            with _blamed_on(final):
                replacing.rename(partial, final)
        else:
            with partials.lock:  # a run does not end between these renames
                partials.check()
                _commit_several(staged, list(outdated))
        partials.paths.difference_update(staged.values())
    except BaseException:
        partials.remove(staged.values())
        raise


def _stage(
    path: str, content: Content, staged: dict[str, str], sync: bool, partials: Partials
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

    staged[final] = partial = _hidden_beside(final)
    with partials.lock:
        partials.check()
        partials.paths.add(partial)
        file = io.FileIO(partial, "x", opener=_open_private if old else None)
    with file:
        if isinstance(content, bytes):
            write_stream(file, content)
        else:
            content(FileSink(file))
        if sync:
            replacing.sync(file.fileno())
    if old:
        replacing.carry_over(final, old, partial)


def _status(path: str, follow: bool) -> os.stat_result | None:
    try:
        return os.stat(path, follow_symlinks=follow)
    except FileNotFoundError:
        return None


def _open_private(path: str, flags: int) -> int:
    """Until it has the old file's permissions, nobody else may open it."""
    return os.open(path, flags, 0o600)


def _commit_several(staged: dict[str, str], outdated: list[str]) -> None:
    """No system renames several files at once, so the old ones step aside until all is done."""
    set_aside: dict[str, str] = {}
    placed = []
    try:
        for final in [*outdated, *staged]:
            with _blamed_on(final):
                # Each step is noted first, since an interrupt can come just after it.
                if os.path.lexists(final):
                    set_aside[final] = _hidden_beside(final)
                    replacing.rename(final, set_aside[final])
                if final in staged:
                    placed.append(final)
                    replacing.rename(staged[final], final)
    except BaseException:
        for final in filter(os.path.lexists, placed):
            os.unlink(final)
        for final, aside in set_aside.items():
            if os.path.lexists(aside):
                replacing.rename(aside, final)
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
