"""The open stage: turns a path, an archive member, a file object or bytes into a Source."""

import copy
import io
import os
import select
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, Protocol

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


class Openable(Protocol):
    """A zipfile.Path, or an OpenFile of fsspec."""

    open: Callable[..., Any]


Path = str | os.PathLike[str]
Place = str | Member  # a file that has a name and is not open yet
Direct = Place | bytes | memoryview  # what a native kernel can read without Python
Readable = Path | Member | Stream | Openable | Buffer | Source
# What a native kernel hands back of a file that it has opened: its contents, or the open file.
Fetched = memoryview | io.FileIO | None


def open_source(
    given: Readable, settings: ReadSettings, in_part: bool = False, fetched: Fetched = None
) -> Source:
    """`in_part` says that little of the file will be needed, so that it is not read whole."""
    if isinstance(given, Source):
        return given
    direct = as_direct(given)
    if isinstance(direct, (bytes, memoryview)):
        return InMemory(BYTES, direct)
    name, read = name_of(direct or given), kernels.load(settings.backend).read
    if direct is None and hasattr(given, "read"):
        return open_file_object(name, given, settings, in_part)
    if read and direct and not fetched:  # A kernel needs fewer system calls.
        fetched = read(direct, in_part)
    if isinstance(fetched, memoryview):
        source: Source = InMemory(name, fetched)
    else:
        with ExitStack() as files:
            file = files.enter_context(fetched or _open(name, direct or given, in_part))
            if fetched and hasattr(select, "poll"):
                # A kernel opens without waiting, and a FIFO reads as empty until a writer comes.
                (waiting := select.poll()).register(file, select.POLLIN)
                waiting.poll()
            if type(direct) is Member:
                source = stored_bytes(direct, file, settings, in_part)
            elif isinstance(file, io.BytesIO):  # In fsspec's memory, all readers share one.
                source = InMemory(name, file.getvalue())
            else:
                source = open_file_object(name, file, settings, in_part)
            source.bookmark, source.owned = None, (files.pop_all(),)
    if type(direct) is Member and direct.method != STORED:
        source = Unzipped(source, direct, settings)
    source.place = direct
    return source


def _open(name: str, given: Any, in_part: bool) -> Any:
    if isinstance(given, str | Member):
        return _open_path(given if isinstance(given, str) else given.extent.path, name)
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


def as_direct(given: Any) -> Direct | None:
    """None for a source that only Python can open or read, such as a file object."""
    if type(given) in (str, bytes, Member):
        return given  # type: ignore[no-any-return]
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


def is_fsspec_file(given: object) -> bool:
    """Whether this is an fsspec OpenFile, which despite its name is not open yet."""
    return hasattr(given, "fs") and hasattr(given, "open") and not hasattr(given, "read")


def path_of(path: str | os.PathLike[str] | os.PathLike[bytes]) -> str:
    """The path as a plain str. For an enum's member, `str` would give its name, not its value."""
    return str.__str__(os.fsdecode(path))


def name_of(given: Any) -> str:
    """What messages call a source or a target."""
    if type(given) in (str, Member) or hasattr(given, "read_bytes"):  # as a zipfile.Path has
        return str(given)
    if isinstance(given, str) or hasattr(given, "__fspath__"):
        return path_of(given)
    name = getattr(given, "name", None) or getattr(given, "path", None)  # fsspec uses `path`.
    if not name or not isinstance(name, str | os.PathLike):
        return "<stream>" if hasattr(given, "read") or hasattr(given, "write") else BYTES
    if type(given).__module__ == "tarfile" and name == getattr(given.raw.fileobj, "name", None):
        # Python 3.11 gives an open member its archive's name, and no way to find its own.
        return f"{name}, the member at byte {given.raw.offset}"
    return os.fsdecode(name)
