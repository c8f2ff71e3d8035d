"""Takes a caller's sources, in the caller's thread, so that no worker ever touches them.

Members of an archive share one file position, and a generator may close a file or refill a
buffer as soon as it is advanced.
"""

import os
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from itertools import islice
from typing import Generic, NamedTuple, TypeAlias, TypeVar

from ..decoding import stages
from ..decoding.plan import make_plan
from ..formats import frames
from ..formats.detect import parse
from ..options import ReadSettings
from ..streams.members import Member
from ..streams.naming import name_of, path_of
from ..streams.opening import Readable, byte_view, is_stream, is_unopened, open_object
from ..streams.sources import SLACK, MemorySource, Source
from .items import Decoded, Item, Untouched, failed, size_of

Clock: TypeAlias = Callable[[], float]
Given = TypeVar("Given")

# One pull ends at either, so that finished results do not wait for it.
PULL_BYTES = 4 << 20
PULL_SECONDS = 0.002


class Pull(NamedTuple, Generic[Given]):
    sources: list[Given]
    items: list[Item]
    size: int  # of the memory that the items hold
    seconds: float


class Intake(Generic[Given]):
    def __init__(
        self, sources: Iterable[Given], take: Callable[[Given], Item], clock: Clock
    ) -> None:
        self.take, self.clock = take, clock
        self.listed = sources if isinstance(sources, list | tuple) else None
        self.iterator = iter(sources)
        self.count = 0
        self.is_exhausted = False
        self.failure: Exception | None = None  # of the iterator, to raise after its last result

    @property
    def has_more(self) -> bool:
        """A list may grow while its results are being used."""
        return not self.is_exhausted if self.listed is None else self.count < len(self.listed)

    def pull(self, most: int) -> Pull[Given]:
        sources: list[Given] = []
        items: list[Item] = []
        size, started = 0, self.clock()
        try:
            for source in self._next(most):
                items.append(item := self.take(source))
                sources.append(source)
                if self.listed is None or type(item) is not str:  # or else it took no time
                    size += size_of(item)
                    if size > PULL_BYTES or self.clock() - started > PULL_SECONDS:
                        break
            else:
                self.is_exhausted = len(items) < most
        except Exception as error:
            self.listed, self.is_exhausted, self.failure = None, True, error
        self.count += len(items)
        return Pull(sources, items, size, self.clock() - started)

    def _next(self, most: int) -> Iterable[Given]:
        if self.listed is None:
            return islice(self.iterator, most)
        return self.listed[self.count : self.count + most]


def take_untouched(source: Readable) -> Item:
    """For the caller's own thread, which can read a stream when its turn comes."""
    if type(source) is str or isinstance(source, Member):
        return source
    if isinstance(source, str | os.PathLike):
        return path_of(source)
    return MemorySource("<bytes>", source) if type(source) is bytes else Untouched(source)


def take(settings: ReadSettings, is_fleeting: bool, source: Readable) -> Item:
    """For any thread. `is_fleeting` says that the source lasts only until the next is asked for."""
    if type(source) is str:
        return source
    return detached(take_untouched(source), settings, is_fleeting)


def detached(item: Item, settings: ReadSettings, is_fleeting: bool = False) -> Item:
    """The item with all that it needs of the caller's object."""
    if not isinstance(item, Untouched):
        return item
    source = item.source
    try:
        if is_stream(source) or is_unopened(source):
            with closing(open_object(source, settings, settings.rows is not None)) as opened:
                return _next_image(opened, settings)
        data = byte_view(source)
        return MemorySource("<bytes>", bytes(data) if is_fleeting else data)
    except Exception as error:
        return failed(name_of(source), error)


def _next_image(source: Source, settings: ReadSettings) -> Item:
    """Takes one image's bytes from a stream, and leaves that after them, as `imread` does."""
    try:
        stored = parse(source, settings)
        make_plan(stored, settings)
        in_memory = stored.source.streamed or isinstance(stored.source, MemorySource)
        if not in_memory and (settings.rows is not None or stored.geometry.nbytes > SLACK):
            # Little of the file may be needed, and only decoding it tells which bytes those are.
            return Decoded(source.name, *stages.decode(stored, settings))
        raster = frames.only_image(stored, settings.errors)
        end = frames.stream_end(raster) if source.bookmark or not in_memory else 0
        if not in_memory and end > 3 * SLACK:  # its rows lie far apart
            return Decoded(source.name, *stages.decode(stored, settings))
        if end and not raster.source.streamed:
            # A short last row ends with a terminator, whatever the length table says.
            data = raster.source.read(0, end + stored.geometry.bpc)
            raster = replace(raster, source=MemorySource(source.name, data))
    except BaseException:
        if source.bookmark:
            source.bookmark.go(0)
        raise
    if source.bookmark:
        source.bookmark.go(end)
    return raster
