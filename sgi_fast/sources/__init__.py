"""The open stage: turns a path, an archive member, a file object or bytes into a Source."""

import copy
import io
import os
import select
from contextlib import ExitStack
from typing import IO, Any, Literal, Protocol, TypeAlias

from .. import kernels
from ..arrays import Buffer
from ..errors import printable
from ..options import ReadSettings
from .file_objects import open_file_object
from .kinds import InMemory, Source
from .members import STORED, Member, Unzipped, stored_bytes

BYTES = "<bytes>"  # what messages call a source that has no name


class Stream(Protocol):
    def read(self, size: int, /) -> bytes | None: ...


class ZipPath(Protocol):
    def open(self, mode: Literal["rb"], /) -> IO[bytes]: ...


class FsspecFile(Protocol):
    fs: Any
    path: str


Path: TypeAlias = str | os.PathLike[str]
Place: TypeAlias = str | Member  # a file that has a name and is not open yet
Direct: TypeAlias = Place | bytes | memoryview  # what a native kernel can read without Python
Readable: TypeAlias = Path | Member | Stream | ZipPath | FsspecFile | Buffer | Source
# What a native kernel hands back of a file that it has opened: its contents, or the open file.
Fetched: TypeAlias = memoryview | io.FileIO | None


def open_source(
    given: Readable, settings: ReadSettings, in_part: bool = False, fetched: Fetched = None
) -> Source:
    """`in_part` says that little of the file will be needed, so that it is not read whole."""
    if isinstance(given, Source):
        return given
    direct = as_direct(given)
    if isinstance(direct, (bytes, memoryview)):
        return InMemory(BYTES, direct)
    if direct is None and hasattr(given, "read"):
        return open_file_object(name_of(given), given, settings, in_part)
    name = name_of(given) if direct is None else str(direct)
    if type(fetched) is memoryview and type(direct) is str:  # the quick case of the next one
        source: Source = InMemory(name, fetched)
    else:
        source = _open_own(name, direct or given, settings, in_part, fetched)
    source.place = direct
    return source


def _open_own(
    name: str, given: Any, settings: ReadSettings, in_part: bool, fetched: Fetched
) -> Source:
    with ExitStack() as files:
        source: Source
        if type(given) is Member:
            if isinstance(fetched, memoryview):
                source = InMemory(name, fetched)
            else:
                archive = files.enter_context(fetched or _open_path(given.extent.path, name))
                source = stored_bytes(given, archive, settings, in_part)
            source = source if given.method == STORED else Unzipped(source, given, settings)
        else:
            file = files.enter_context(fetched or _open(name, given, in_part))
            if isinstance(fetched, io.FileIO):
                _make_ready(fetched)
            source = open_file_object(name, file, settings, in_part)
        source.bookmark, source.owned = None, (files.pop_all(),)
    return source


def _open(name: str, given: Any, in_part: bool) -> Any:
    if type(given) is str:
        return _open_path(given, name)
    if not is_fsspec_file(given):
        return given.open("rb")
    if given.mode != "rb":  # Opening it for writing would empty the file.
        raise TypeError(f'{printable(name)}: the file has the mode {given.mode!r}; give it "rb"')
    if in_part and not given.compression:  # By default, fsspec fetches 5 to 50 MiB ahead.
        return given.fs.open(given.path, "rb", cache_type="none")
    return copy.copy(given)  # An OpenFile remembers what it opened, so each read needs its own.


def _open_path(path: str, name: str) -> io.FileIO:
    try:
        return io.FileIO(path)
    except OSError as error:
        advice = ""
        if "://" in path:
            advice = ". A URL is never fetched: pass fsspec.open(url) or fsspec.open_files(url)"
        elif isinstance(error, NotADirectoryError):
            advice = ". For a file inside an archive, read what sgi_fast.find gives for this path"
        if error.errno:
            error.strerror, error.filename = f"{error.strerror}{advice}", name
        raise


def _make_ready(file: io.FileIO) -> None:
    """A kernel has sought the file's end. It does not wait for a FIFO's writer, as Python would."""
    if file.seekable():
        file.seek(0)
    elif hasattr(select, "poll"):
        waiting = select.poll()
        waiting.register(file, select.POLLIN)
        waiting.poll()
    if os.name != "nt":
        os.set_blocking(file.fileno(), True)


def as_direct(given: Any) -> Direct | None:
    """None for a source that only Python can open or read, such as a file object."""
    if type(given) is str or type(given) is bytes or type(given) is Member:
        return given
    if isinstance(given, str) or hasattr(given, "__fspath__"):
        return path_of(given)
    if hasattr(given, "read"):
        return None
    try:
        return byte_view(given)
    except TypeError:
        if hasattr(given, "open"):
            return None
        raise


def byte_view(data: Any) -> memoryview:
    try:
        view = memoryview(data)
    except TypeError:
        kind = type(data).__name__
        raise TypeError(f"expected a path, a binary file or bytes, not {kind}") from None
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())


def read_ahead(place: Place) -> None:
    """Asks the system to start reading a file that will be needed soon. It never waits for that."""
    if backend := kernels.native(None):
        backend.read_ahead(place)


def is_fsspec_file(given: object) -> bool:
    """Whether this is an fsspec OpenFile, which despite its name is not open yet."""
    return hasattr(given, "fs") and hasattr(given, "open") and not hasattr(given, "read")


def path_of(path: str | os.PathLike[str] | os.PathLike[bytes]) -> str:
    """The path as a plain str. For an enum's member, `str` would give its name, not its value."""
    return str.__str__(os.fsdecode(path))


def name_of(given: Any) -> str:
    """What messages call a source or a target."""
    if isinstance(given, str | os.PathLike):
        return path_of(given)
    if type(given) is Member or hasattr(given, "read_bytes"):  # A zipfile.Path has that.
        return str(given)
    name = getattr(given, "name", None) or getattr(given, "path", None)  # fsspec uses `path`.
    if not name or not isinstance(name, (str, os.PathLike)):
        return "<stream>" if hasattr(given, "read") or hasattr(given, "write") else BYTES
    if type(given).__module__ == "tarfile" and name == getattr(given.raw.fileobj, "name", None):
        # Python 3.11 gives an open member its archive's name, and no way to find its own.
        return f"{name}, the member at byte {given.raw.offset}"
    return path_of(name)
