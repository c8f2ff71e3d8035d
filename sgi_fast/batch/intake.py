"""Takes the caller's sources, in the caller's thread, so no other thread touches a file object.

Members of an open archive share one file position, and a generator may close a file or refill a
buffer as soon as it is advanced. So each source becomes an item that any thread may read.
"""

import os
import signal
import traceback
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from operator import length_hint
from typing import Any, NamedTuple

from ..arrays import Array, Bytes
from ..decoding import check_out
from ..decoding.plan import make_plan
from ..errors import SgiError
from ..formats import parse
from ..formats.frames import next_start, take
from ..formats.img_rgb import ENDINGS
from ..formats.sgi import end_of_rows
from ..kernels.jobs import AHEAD_PER_WORKER, MOST_AHEAD
from ..options import ReadSettings
from ..reading import Decoded, decode_parsed, may_use_recipe, read_image, read_in_stages
from ..sources import Readable, as_direct, is_fsspec_file, name_of, open_source
from ..sources.kinds import SLACK, FileRange, InMemory, Source
from ..sources.members import Member

Crops = Sequence[tuple[slice | None, slice | None]]  # rows and columns, for each source
AHEAD_OF_AN_ITERATOR = 16  # sources for each worker
# Taking from a list runs none of the caller's code, and small files need a longer lead.
_AHEAD_OF_A_LIST = 256
# In these file systems of fsspec, all files share one position, connection or index.
_NOT_FOR_THREADS = {"tar", "libarchive", "ftp", "sftp", "simplecache", "filecache", "blockcache"}


class Copied(InMemory):
    """The bytes of one image from a file object, which has been moved past them."""

    def __init__(self, original: Source, contents: Bytes) -> None:
        super().__init__(original.name, contents)
        self.place_before, self.moved = original.bookmark, original.used


@dataclass(slots=True)
class Failed:
    """The source could not be read, or the caller's function raised an exception."""

    error: BaseException
    is_file_error: bool = False  # on_error applies only to these.
    item: object = None

    def surface(self) -> Any:
        """Call this in the caller's thread. It puts a file object back, as `imread` does.

        It also lets go of the error. The traceback will lead to this object, and that cycle would
        keep the batch's arrays alive until the next garbage collection.
        """
        if type(self.item) is Copied and self.item.place_before:
            self.item.place_before.go(0, only_from=self.item.moved)
        error = self.error
        del self.error
        return error


class Done(NamedTuple):
    """A source that had to be decoded at once."""

    source: Readable
    outcome: Decoded | Failed


def outcome_of(
    item: Any, settings: ReadSettings, out: Array | None = None, *fetched_and_more: Any
) -> Decoded | Failed:
    """Reads an item. A worker adds the further arguments of `read_in_stages`."""
    try:
        if type(item) is not Done:
            read: Callable[..., Decoded] = read_in_stages if fetched_and_more else read_image
            return read(item, settings, out, *fetched_and_more)
        if out is not None and isinstance(item.outcome, tuple):
            image = item.outcome[0]
            check_out(name_of(item.source), image.shape, image.dtype, out)
            out[...] = image
        return item.outcome
    except Exception as error:
        return failed(item, error)


def size_of(outcome: Decoded | Failed) -> int:
    return 0 if isinstance(outcome, Failed) else outcome[0].nbytes


def failed(item: object, error: Exception) -> Failed:
    """Blames the error on the item, or raises it again if it is none of the item's making."""
    # A file object may raise anything, but we know what reading a path or bytes can raise.
    is_ours = isinstance(item, str | os.PathLike | Member | bytes | memoryview)
    is_usual = isinstance(error, ValueError | TypeError | Warning) or getattr(error, "errno", None)
    if (is_ours and not is_usual) or is_from_signal(error):
        raise error
    if isinstance(error, StopIteration):  # Raised from an iterator, it would end that silently.
        error = RuntimeError(f"{name_of(item)}: reading it raised StopIteration")
    elif not isinstance(error, SgiError | OSError | Warning) or error.__cause__:
        error.add_note("".join(["It was raised here:\n", *traceback.format_exception(error)]))
    # The caller may keep the error, so drop its traceback, whose frames hold files and pixels.
    error.__traceback__ = error.__context__ = error.__cause__ = None
    return Failed(error, True, item)


def is_from_signal(error: BaseException) -> bool:
    """Whether a signal handler raised it. Only a handler is given the frame that it runs above."""
    handlers = [getattr(signal.getsignal(each), "__code__", 0) for each in signal.valid_signals()]
    return any(
        frame.f_code in handlers or id(interrupted) in map(id, frame.f_locals.values())
        for (interrupted, _), (frame, _) in pairwise(traceback.walk_tb(error.__traceback__))
    )


def with_crop(settings: ReadSettings, crops: Crops, number: int) -> ReadSettings:
    if number >= len(crops):
        return settings
    return replace(settings, rows=crops[number][0], columns=crops[number][1])


class Intake:
    """Keeps a queue supplied from the caller's sources, a bounded way ahead."""

    # Turns a source and what was read from it into the value for the caller, and that value's size.
    after_read: Callable[..., tuple[object, int]] | None = None
    last_stream: object = None
    failure: Failed | None = None  # of the iterator, to raise after its last result

    def __init__(
        self, sources: Iterable[Any], settings: ReadSettings, workers: int, crops: Crops = ()
    ) -> None:
        self.iterator = iter(sources)
        # A subclass of list may iterate in its own way, and run the caller's code.
        self.is_list = getattr(type(sources), "__iter__", None) in (list.__iter__, tuple.__iter__)
        self.settings, self.workers, self.crops = settings, workers, crops
        self.most = workers * (_AHEAD_OF_A_LIST if self.is_list else AHEAD_OF_AN_ITERATOR)
        self.sources: dict[int, Readable] = {}  # that are in the queue, by their number
        self.outcomes: dict[int, object] = {}  # that Python has made, likewise

    def top_up(self, queue: Any) -> bool:
        """Adds many sources from a list, or one from an iterator. Returns whether it added any."""
        is_full = queue.item_bytes > min(self.workers * AHEAD_PER_WORKER, MOST_AHEAD)
        # A list is taken in runs, once half of the last one has been used.
        if queue.pending > (2 if is_full else self.most // 2 if self.is_list else self.most - 1):
            return False
        # A list may grow during the loop, so its iterator must never be run to its end.
        count = min(self.most // 2, length_hint(self.iterator)) if self.is_list else 1
        entries: list[object] = []
        try:
            for number, source in enumerate(islice(self.iterator, count), queue.added):
                self.sources[number] = source
                if type(source) is str and source[-2:] not in ENDINGS:
                    entries.append(source)
                    continue
                entries.append(entry := self._entry(self.item_of(source, number)))
                if entry[-1]:  # Check the bound before taking more.
                    break
        except Exception as error:
            if is_from_signal(error):
                raise
            self.failure = Failed(error)
        if not entries and not self.is_list:
            self.iterator = iter(())  # An iterator that has ended must not be asked again.
        if entries:
            queue.add(entries)
        return bool(entries)

    def _entry(self, item: Any) -> tuple[object, object, bool, int]:
        """The item, what a kernel can read of it, whether a recipe may serve, and its own bytes."""
        if type(item) is Copied:
            return item, memoryview(item.contents), True, item.size
        if type(item) is Done:
            return item, None, False, size_of(item.outcome)
        if not isinstance(item, (str, Member, bytes, memoryview)):
            return item, None, False, 0
        size = len(item) if type(item) is bytes and not self.is_list else 0
        return item, item, may_use_recipe(item), size

    def item_of(self, source: Any, number: int) -> Any:
        if type(source) is Done:
            self.last_stream = source.source
        if type(source) in (bytes, Copied, Done):
            return source
        try:
            direct = as_direct(source)
            if direct is not None:  # An iterator's buffer may last only until the next source.
                return bytes(direct) if type(direct) is memoryview and not self.is_list else direct
            if (self.workers == 1 and self.is_list) or opens_on_any_thread(source):
                return source
            is_repeat, self.last_stream = source is self.last_stream, source
            return _received(source, with_crop(self.settings, self.crops, number), is_repeat)
        except Exception as error:
            return Done(source, failed(source, error))


def opens_on_any_thread(source: Any) -> bool:
    system = source
    while system := getattr(system, "fs", None):  # One file system can wrap another.
        names = getattr(type(system), "protocol", ())
        if _NOT_FOR_THREADS.intersection([names] if isinstance(names, str) else names):
            return False
    return is_fsspec_file(source)


def _received(given: Readable, settings: ReadSettings, is_repeat: bool) -> Copied | Done:
    """Takes one image from a file object. A worker expands it, unless that needs the object."""
    with open_source(given, settings, settings.rows is not None) as source:
        parsed = parse(source, settings)
        make_plan(parsed, settings)  # This checks the limits.
        raster = take(parsed, settings)
        end, data = end_of_rows(raster, settings), raster.source
        # A failure rewinds the file object. That must happen before its next image is taken.
        may_fail = raster.damage or end > data.size or (is_repeat and source.bookmark)
        # Little of the file may be needed, and only decoding it tells which bytes those are.
        is_costly = type(data) is FileRange and (settings.rows is not None or end > 3 * SLACK)
        outcome = (may_fail or is_costly) and decode_parsed(parsed, settings)
        if source.bookmark:
            source.used = next_start(raster, settings)
        if outcome:
            return Done(given, outcome)
        size = end + parsed.geometry.bpc * parsed.geometry.rle  # A short row has a terminator.
        return Copied(source, data.read(0, min(size, data.size)))
