"""Turns what a caller passes into a Source."""

import copy
import os
from contextlib import AbstractContextManager, ExitStack
from typing import IO, Literal, Protocol, TypeAlias, TypeGuard, runtime_checkable

from .. import kernels
from ..arrays import Buffer
from ..kernels.jobs import Found
from ..options import ReadSettings
from .abilities import Stream
from .lent import open_lent
from .members import Member, open_member
from .naming import name_of, name_of_stream
from .sequential import PipeSource, stream_ceiling
from .sources import HAS_PREAD, SMALL_FILE, TINY_FILE, FileSource, MemorySource, Source, open_file


class ZipPath(Protocol):
    def open(self, mode: Literal["rb"], /) -> IO[bytes]: ...


@runtime_checkable
class FsspecFile(AbstractContextManager[Stream], Protocol):
    fs: object
    mode: str


Path: TypeAlias = str | os.PathLike[str]
Place: TypeAlias = str | Member  # it has a name, and nothing is open
Unopened: TypeAlias = ZipPath | FsspecFile
Readable: TypeAlias = Path | Member | Stream | Unopened | Buffer

_MOST_MS = 10  # on slow storage, for reading the files of one group


def read_places(
    places: list[Place], settings: ReadSettings, in_part: bool, budget: int = 0
) -> list[Found]:
    """Reads the first of them if it is small, and more like it for as long as `budget` lasts."""
    backend = kernels.load(settings.backend if HAS_PREAD else "python")
    return backend.read_files(places, TINY_FILE if in_part else SMALL_FILE, budget, _MOST_MS)


def open_place(place: Place, found: Found, settings: ReadSettings, in_part: bool) -> Source:
    """`found` is what `read_places` has made of it."""
    if type(place) is Member:
        return open_member(place, found, settings, in_part)
    if type(found) is memoryview:
        return MemorySource(place, found)
    file = found or open_file(place, settings.backend)
    if not file.size:
        return PipeSource(place, file, stream_ceiling(settings.max_bytes))
    return FileSource(place, file, 0, file.size)


def open_object(source: object, settings: ReadSettings, in_part: bool) -> Source:
    """Anything but a Place. `in_part` says that little of it will be needed."""
    if type(source) is bytes:
        return MemorySource("<bytes>", source)
    if is_stream(source):
        return open_lent(name_of_stream(source), source, settings, in_part)
    if not is_unopened(source):
        return MemorySource("<bytes>", byte_view(source))
    with ExitStack() as files:
        name = name_of(source)
        opened = open_lent(name, files.enter_context(_opened(name, source)), settings, in_part)
        opened.owned = files.pop_all()
    return opened


def is_stream(source: object) -> TypeGuard[Stream]:
    return hasattr(source, "read")


def is_unopened(source: object) -> TypeGuard[Unopened]:
    return hasattr(source, "open") and not hasattr(source, "read")


def _opened(name: str, source: Unopened) -> AbstractContextManager[Stream]:
    if not isinstance(source, FsspecFile):
        return source.open("rb")
    if source.mode != "rb":  # opening it to write would empty it
        raise TypeError(f'{name}: the file has the mode {source.mode!r}; give it "rb"')
    return copy.copy(source)  # it keeps what it opens, so each read has its own


def byte_view(data: object) -> memoryview:
    try:
        view = memoryview(data)  # type: ignore[arg-type]
    except TypeError:
        kind = type(data).__name__
        raise TypeError(f"expected a path, a binary file or bytes, not {kind}") from None
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())
