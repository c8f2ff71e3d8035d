"""Takes a caller's sources, in the caller's thread, so that no worker ever touches them.

Members of an archive share one file position, and a generator may close a file or refill a
buffer as soon as it is advanced.
"""

import os
from collections.abc import Iterable
from itertools import islice
from time import perf_counter
from typing import Any, NamedTuple

from ..decoding.plan import make_plan
from ..formats.detect import parse
from ..formats.frames import only_image
from ..formats.raster import Raster
from ..options import ReadSettings
from ..streams.opening import Readable, is_member, name_of, open_object
from ..streams.sources import SLACK, MemorySource, Source
from .groups import Decoded, Item, decode_alone, failed

# One pull ends at either, so that finished results do not wait for it.
_PULL_BYTES = 4 << 20
_PULL_SECONDS = 0.002


class Pull(NamedTuple):
    sources: list[Any]
    items: list[Item]
    size: int  # of the memory that the items hold
    seconds: float


class Intake:
    def __init__(self, sources: Iterable[Any], settings: ReadSettings, is_shared: bool) -> None:
        """`is_shared` says that other threads will get the items."""
        self.sources, self.settings, self.is_shared = iter(sources), settings, is_shared
        self.is_fleeting = not isinstance(sources, list | tuple)
        self.count = 0
        self.ended = False
        self.failure: Exception | None = None  # of the iterator, to raise after its last result

    def pull(self, most: int) -> Pull:
        sources, items, size, started = [], [], 0, perf_counter()
        try:
            for source in islice(self.sources, most):
                item = source
                if type(source) is not str and not self.is_shared:
                    item = _as_path(source)
                elif type(source) is not str:
                    item = take(source, self.settings, self.is_fleeting)
                    size += _size_of(item)
                sources.append(source)
                items.append(item)
                if size > _PULL_BYTES or perf_counter() - started > _PULL_SECONDS:
                    break
            else:
                self.ended = len(items) < most
        except Exception as error:
            self.ended, self.failure = True, error
        self.count += len(items)
        return Pull(sources, items, size, perf_counter() - started)


def _as_path(source: Any) -> Any:
    """A path as a string. Anything else as it is."""
    if type(source) is not str and isinstance(source, str | os.PathLike):
        return str(os.fsdecode(source))
    return source


def take(source: Any, settings: ReadSettings, is_fleeting: bool) -> Item:
    """`is_fleeting` says that the source is valid only until the next one is asked for."""
    source = _as_path(source)
    if isinstance(source, str | Source | Raster | Decoded):  # the last three were taken before
        return source
    try:
        return _take_bytes(source, settings, is_fleeting)
    except Exception as error:
        return failed(name_of(source), error)


def _take_bytes(source: Readable, settings: ReadSettings, is_fleeting: bool) -> Item:
    in_part = settings.rows is not None or not is_member(source)
    opened = open_object(source, settings.max_bytes, in_part)
    if opened.streamed:  # only its header and its tables tell how much to take
        heading = parse(opened, settings)
        make_plan(heading, settings)
        return only_image(heading, settings.errors)
    if type(opened) is MemorySource:
        may_change = is_fleeting and not hasattr(source, "read")
        return MemorySource(opened.name, bytes(opened.data)) if may_change else opened
    if settings.rows is None and opened.size <= SLACK:
        return MemorySource(opened.name, opened.read(0, opened.size))
    # Little of the file may be needed, and only decoding it tells which bytes those are.
    return Decoded(opened.name, decode_alone(opened, settings))


def _size_of(item: Item) -> int:
    if type(item) is MemorySource:
        return item.size
    if type(item) is Raster:
        return item.source.size
    if type(item) is Decoded and item.outcome[0] is not None:
        return int(item.outcome[0].nbytes)
    return 0
