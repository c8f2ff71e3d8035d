"""Turns what a caller passes into an Input."""

import copy
import os
from contextlib import AbstractContextManager, ExitStack
from typing import IO, Literal, Protocol, TypeAlias, TypeGuard, cast, runtime_checkable

from .. import kernels
from ..arrays import Buffer
from ..kernels.jobs import Fetched
from ..kernels.reference.files import PythonFile
from ..options import ReadSettings
from .abilities import Stream
from .data import FileRange, InMemory
from .inputs import Cursor, Input
from .lent import open_lent
from .members import Member, open_member
from .naming import is_buffer, name_of, name_of_stream, path_of
from .sequential import Pipe, Reader, stream_ceiling


class ZipPath(Protocol):
    def open(self, mode: Literal["rb"], /) -> IO[bytes]: ...


@runtime_checkable
class FsspecFile(AbstractContextManager[Stream], Protocol):
    fs: object
    mode: str


Path: TypeAlias = str | os.PathLike[str]
PathOrMember: TypeAlias = str | Member  # a file that has a name and is not open yet
Unopened: TypeAlias = ZipPath | FsspecFile
Readable: TypeAlias = Path | Member | Stream | Unopened | Buffer


def as_path_or_member(source: object) -> PathOrMember | None:
    if type(source) is str or type(source) is Member:
        return source
    is_path = isinstance(source, str) or hasattr(source, "__fspath__")
    return path_of(cast(Path, source)) if is_path else None


def open_path_or_member(
    place: PathOrMember, settings: ReadSettings, in_part: bool = False
) -> Input:
    """`in_part` says that little of the file will be needed, so it is not read whole."""
    fetched = kernels.load(settings.backend).read(place, in_part, None, None)
    return open_fetched(place, cast(Fetched, fetched), settings, in_part)


def open_fetched(
    place: PathOrMember, fetched: Fetched, settings: ReadSettings, in_part: bool
) -> Input:
    """Goes on from where the kernel stopped."""
    if type(place) is Member:
        return open_member(place, fetched, settings, in_part)
    if type(fetched) is memoryview:
        return Cursor(InMemory(place, fetched))
    try:
        file = fetched or PythonFile(place)  # If the kernel could not open it, this says why.
    except NotADirectoryError as error:
        advice = "For a file inside an archive, read what sgi_fast.find gives for this path"
        raise NotADirectoryError(error.errno, f"{error.strerror}. {advice}", place) from None
    if file.size:
        return Cursor(FileRange(place, file, 0, file.size), owned=file)
    reader = Reader(place, Pipe(place, file), stream_ceiling(settings.max_bytes))
    reader.owned = file
    return reader


def open_object(source: object, settings: ReadSettings, in_part: bool) -> Input:
    """Opens anything that is not a path or a member."""
    if type(source) is bytes:
        return Cursor(InMemory("<bytes>", source))
    if hasattr(source, "read"):
        return open_lent(name_of_stream(source), source, settings, in_part)
    if not is_unopened(source):
        return Cursor(InMemory("<bytes>", byte_view(source)))
    with ExitStack() as files:
        name = name_of(source)
        opened = open_lent(name, files.enter_context(_opened(name, source)), settings, in_part)
        opened.owned = files.pop_all()
    return opened


def is_stream(source: object) -> TypeGuard[Stream]:
    return hasattr(source, "read")


def is_unopened(source: object) -> TypeGuard[Unopened]:
    """Whether this is something like a `zipfile.Path`. Bytes may have a method `open` too."""
    return hasattr(source, "open") and not hasattr(source, "read") and not is_buffer(source)


def _opened(name: str, source: Unopened) -> AbstractContextManager[Stream]:
    if not isinstance(source, FsspecFile):
        return source.open("rb")
    if source.mode != "rb":  # Opening it for writing would empty the file.
        raise TypeError(f'{name}: the file has the mode {source.mode!r}; give it "rb"')
    return copy.copy(source)  # An OpenFile remembers what it opened, so each read needs its own.


def byte_view(data: object) -> memoryview:
    try:
        view = memoryview(data)  # type: ignore[arg-type]
    except TypeError:
        kind = type(data).__name__
        raise TypeError(f"expected a path, a binary file or bytes, not {kind}") from None
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())
