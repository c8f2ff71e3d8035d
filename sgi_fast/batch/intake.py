"""Takes the caller's sources, in the caller's thread, so no other thread touches a file object.

Members of an open archive share one file position, and a generator may close a file or refill a
buffer as soon as it is advanced.
"""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from operator import length_hint
from typing import TYPE_CHECKING

from ..arrays import Array
from ..decoding.plan import Plan, make_plan
from ..formats.detect import Opened, open_source, parse
from ..formats.img.names import ENDINGS
from ..formats.taking import Taken
from ..kernels.jobs import AHEAD_PER_WORKER, MOST_AHEAD
from ..kernels.reference.queue import QueueEntry
from ..options import ReadSettings
from ..routes import for_kernel, may_use_recipe, read_first
from ..streams.data import InMemory
from ..streams.inputs import SLACK
from ..streams.naming import name_of
from ..streams.opening import Readable
from ..streams.sequential import Reader
from .results import Failed, failed

if TYPE_CHECKING:
    from ..kernels.reference import Queue

AHEAD_OF_AN_ITERATOR = 16  # sources for each worker
# Taking from a list runs none of the caller's code, and small files need a longer lead.
_AHEAD_OF_A_LIST = 256
_MOST_COPIED = 3 * SLACK  # RLE may double an image of SLACK bytes, and its tables come on top.


@dataclass(slots=True)
class Received:
    """An image from a file object, whose bytes are now in memory."""

    taken: Taken
    plan: Plan


def is_list(sources: object) -> bool:
    """Whether `sources` iterates as a plain list or tuple does. A subclass may not."""
    iterate = getattr(type(sources), "__iter__", None)
    return iterate is list.__iter__ or iterate is tuple.__iter__


@dataclass(slots=True)
class Entries:
    """Makes each source's entry in the queue."""

    settings: ReadSettings
    copies_buffers: bool = False  # A source may last only until the next one is asked for.
    is_alone: bool = False  # There is no other thread, so a file object can wait for its turn.
    last_stream: object = None

    def of(self, source: Readable | QueueEntry) -> QueueEntry:
        """The item is a source for the kernel, a Received image, a finished outcome, or None."""
        if isinstance(source, QueueEntry):
            self.last_stream = source.source
            return source
        try:
            direct = source if type(source) is bytes else for_kernel(source)
            if direct is None and self.is_alone:
                return QueueEntry(source, item=None)
            if direct is None:
                is_repeat, self.last_stream = source is self.last_stream, source
                opened = open_source(source, self.settings)
                return _received(source, opened, self.settings, is_repeat)
            size = 0
            if self.copies_buffers and isinstance(direct, (bytes, memoryview)):
                direct, size = bytes(direct), len(direct)
            return QueueEntry(source, direct, True, may_use_recipe(direct), size)
        except Exception as error:
            return QueueEntry(source, failed(name_of(source), error))


def preview(entry: QueueEntry, settings: ReadSettings) -> tuple[QueueEntry, Plan | Array]:
    """The entry to go on with, and something that has its image's shape and dtype."""
    if entry.is_direct:
        with closing(open_source(entry.item, settings, header_only=True)) as opened:
            if not isinstance(opened, Reader):
                return entry, make_plan(parse(opened, settings, header_only=True).stored, settings)
            # A pipe cannot be read twice, so keep its image.
            entry = _received(entry.source, opened, settings)
    if isinstance(entry.item, Failed):
        raise entry.item.surface()
    return entry, entry.item.plan if isinstance(entry.item, Received) else entry.item[0]


def _received(
    source: Readable, opened: Opened, settings: ReadSettings, is_repeat: bool = False
) -> QueueEntry:
    item = read_first(opened, settings, postpone=partial(_postponed, is_repeat))
    size = item.taken.raster.data.size if isinstance(item, Received) else item[0].nbytes
    return QueueEntry(source, item, item_size=size)


def _postponed(is_repeat: bool, taken: Taken, plan: Plan) -> Received | None:
    """None says to decode the image now, because that needs the caller's file object."""
    raster, data = taken.raster, taken.raster.data
    # A failure rewinds the file object. That must happen before its next image is taken.
    may_fail = taken.source.bookmark and (is_repeat or raster.damage or taken.known_end > data.size)
    if isinstance(data, InMemory) and not may_fail:
        return Received(taken, plan)
    # Little of the file may be needed, and only decoding it tells which bytes those are.
    is_crop_or_large = plan.settings.rows is not None or raster.stored.geometry.nbytes > SLACK
    if may_fail or is_crop_or_large or not 0 < taken.next_start <= _MOST_COPIED:
        return None
    # A short last row ends with a terminator, whatever the length table says.
    contents = data.read(0, taken.next_start + raster.stored.geometry.bpc)
    in_memory = replace(raster, data=InMemory(data.name, contents))
    return Received(replace(taken, raster=in_memory), plan)


class Intake:
    """Keeps a queue supplied from the caller's sources, a bounded way ahead."""

    def __init__(
        self, sources: Iterable[Readable | QueueEntry], settings: ReadSettings, workers: int
    ) -> None:
        self.iterator, self.settings, self.workers = iter(sources), settings, workers
        self.is_list = is_list(sources)
        self.entries = Entries(settings, copies_buffers=not self.is_list, is_alone=workers == 1)
        self.most = workers * (_AHEAD_OF_A_LIST if self.is_list else AHEAD_OF_AN_ITERATOR)
        self.most_bytes = min(workers * AHEAD_PER_WORKER, MOST_AHEAD)
        self.is_exhausted = False
        self.failure: Failed | None = None  # of the iterator, to raise after its last result

    def top_up(self, queue: "Queue") -> bool:
        """Adds many sources from a list, or one from an iterator. Returns whether it added any."""
        if queue.item_bytes > self.most_bytes and queue.pending > min(self.workers, 2):
            return False
        if self.is_list:
            # A list may grow during the loop, so its iterator must never be run to its end.
            is_low = queue.pending <= self.most // 2
            count = min(self.most - queue.pending, length_hint(self.iterator)) if is_low else 0
        else:
            count = int(queue.pending < self.most and not self.is_exhausted)
        if not count:
            return False
        entries: list[QueueEntry | str] = []
        try:
            for source in islice(self.iterator, count):
                if type(source) is str and source[-2:] not in ENDINGS:
                    entries.append(source)
                    continue
                entries.append(entry := self.entries.of(source))
                if entry.item_size:  # Check the bound before taking more.
                    break
        except Exception as error:
            self.failure = Failed(error)
        self.is_exhausted = not entries
        queue.add(entries)
        return not self.is_exhausted
