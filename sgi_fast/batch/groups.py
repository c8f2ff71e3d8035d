"""The stages of a read, each over a group of files before the next.

Handing the GIL to another thread costs as much as decoding a small texture. So a group
gives it up twice in all: one native call reads its files, and one expands them.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from .. import kernels
from ..arrays import Array
from ..decoding import bands, faults, stages
from ..decoding.plan import Plan, check_out, make_plan
from ..errors import SgiError, out_of_memory
from ..formats.detect import open_found, open_source, parse, parse_plain
from ..formats.raster import Raster
from ..kernels.jobs import Fault
from ..options import ReadSettings
from ..streams.opening import HAS_PREAD, SMALL_FILE, name_of
from ..streams.sources import Source

# A group's files, and its results, take about this much each, so that they stay in cache.
_GROUP_BYTES = 2 << 20
_SLOW_BYTES = 32 << 20
_MOST_OPEN_FILES = 8  # of a group whose files are read only in part, and so stay open

# An image and perhaps its warning, or no image and an error.
Outcome: TypeAlias = tuple[Any, Exception | None]


class Decoded(NamedTuple):
    """A source that had to be decoded as it was taken, or that failed then."""

    name: str
    outcome: Outcome


# A source at any point on its way: as the caller gave it, opened, located, or Decoded.
Item: TypeAlias = Any
_Ready: TypeAlias = tuple[Raster, Plan, Array]


class Begun(NamedTuple):
    """Work that has been begun on the first items of a group."""

    taken: int  # how many
    finish: Callable[[], tuple[list[Outcome], int]]  # gives the bytes that they hold, too
    is_slow: bool  # whether that may take more than a moment


Begin: TypeAlias = Callable[[int, list[Item]], Begun]


def begin(settings: ReadSettings, out: Array | None, first: int, items: list[Item]) -> Begun:
    """Opens, parses and plans as many items as make a group. `first` is their place in `out`."""
    open_paths(items, settings)
    ready: list[_Ready] = []
    size = 0
    with suppress(Exception):  # a bad file ends the group, and fails again when it goes alone
        for item in items:
            if type(item) is bytes:
                item = open_source(item, settings)
            is_located = type(item) is Raster
            heading = item.heading if is_located else parse_plain(item)
            if heading is None:
                break
            plan = make_plan(heading, settings)
            if ready and size + plan.size > _GROUP_BYTES:
                break
            raster = item if is_located else heading.locate()
            slot = None if out is None else out[first + len(ready)]
            ready.append((raster, plan, stages.allocate(raster, plan, slot)))
            size += plan.size
    if ready:
        finish = partial(_finish_group, ready, settings, size if out is None else 0)
        return Begun(len(ready), finish, is_slow=size > _SLOW_BYTES)
    # A pipe or a wrapped file may take long, and must not hold up others.
    finish = partial(_finish_alone, items[0], settings, None if out is None else out[first])
    return Begun(1, finish, is_slow=type(items[0]) is not Decoded)


def open_paths(items: list[Item], settings: ReadSettings) -> None:
    """If the next item is a path, replaces it by its Source, and so a group of those after it."""
    if type(items[0]) is not str:
        return
    places = [place for place, item in enumerate(items) if type(item) is str]
    small = SMALL_FILE
    if settings.rows is not None:
        places, small = places[:_MOST_OPEN_FILES], 0
    backend = kernels.load(settings.backend if HAS_PREAD else "python")
    all_found = backend.read_files([items[place] for place in places], small, _GROUP_BYTES)
    for place, found in zip(places, all_found, strict=False):
        try:
            items[place] = open_found(items[place], found, settings)
        except Exception as error:
            items[place] = failed(items[place], error)


def _finish_group(
    ready: list[_Ready], settings: ReadSettings, size: int
) -> tuple[list[Outcome], int]:
    jobs = [
        raster.job(plan.selection, image, settings.layout)
        for raster, plan, image in ready
        if plan.is_direct
    ]
    try:
        all_faults = iter(kernels.load(settings.backend).expand(jobs))
    except (OSError, MemoryError):
        all_faults = iter(())  # so each is expanded on its own, which tells whose error it is
    outcomes: list[Outcome] = []
    for raster, plan, image in ready:
        found = next(all_faults, None) if plan.is_direct else None
        is_whole = found == [] and not raster.damage
        outcomes.append((image, None) if is_whole else _finish(raster, plan, image, found))
        raster.source.close()
    return outcomes, size


def _finish_alone(
    item: Item, settings: ReadSettings, slot: Array | None
) -> tuple[list[Outcome], int]:
    image, problem = decode_alone(item, settings, slot)
    return [(image, problem)], image.nbytes if image is not None and slot is None else 0


def _finish(raster: Raster, plan: Plan, image: Array, found: list[Fault] | None) -> Outcome:
    """`found` holds the kernel's faults, or is None if the image is still to be expanded."""
    try:
        if found is None:
            findings = bands.expand(raster, plan, image)
        else:
            findings = faults.describe(raster, found) if found else []
        return image, stages.verdict(raster, plan, findings)
    except Exception as error:
        return failed(raster.source.name, error).outcome


def decode_alone(item: Item, settings: ReadSettings, slot: Array | None = None) -> Outcome:
    """Takes one item through the stages that it has left, and closes it."""
    try:
        if type(item) is Decoded:
            return _copied(item, slot)
        if type(item) is Raster:
            plan = make_plan(item.heading, settings)
            return _finish(item, plan, stages.allocate(item, plan, slot), None)
        source = item if isinstance(item, Source) else open_source(item, settings)
        try:
            return stages.decode(parse(source, settings), settings, slot)
        finally:
            source.close()
    except Exception as error:
        return failed(_name(item), error).outcome


def _copied(item: Decoded, slot: Array | None) -> Outcome:
    image, problem = item.outcome
    if image is None or slot is None:
        return item.outcome
    check_out(item.name, image.shape, image.dtype, slot)
    slot[...] = image
    return slot, problem


def preview(item: Item, settings: ReadSettings) -> tuple[Item, str, Plan | Array]:
    """The item to go on with, its name, and something of its image's shape and dtype."""
    name = _name(item)
    if type(item) is Raster:
        return item, name, make_plan(item.heading, settings)
    if type(item) is not Decoded:
        source = item if isinstance(item, Source) else open_source(item, settings)
        try:
            if heading := parse_plain(source):
                return source, name, make_plan(heading, settings)
        except BaseException:
            source.close()
            raise
        item = Decoded(name, decode_alone(source, settings))  # unwrapping it twice would cost more
    image, problem = item.outcome
    if image is None:
        raise problem
    return item, name, image


def failed(name: str, error: Exception) -> Decoded:
    if isinstance(error, MemoryError):
        error = out_of_memory(name)
    if isinstance(error, StopIteration):  # raised from an iterator, it would end that silently
        error = RuntimeError(f"{name}: reading it raised StopIteration")
    if isinstance(error, SgiError | OSError):
        error.__traceback__ = None  # it would keep the file's buffers alive
    return Decoded(name, (None, error))


def discard(items: Iterable[Item]) -> None:
    for item in items:
        if isinstance(item, Source):
            item.close()


def _name(item: Item) -> str:
    if type(item) is Raster:
        return item.source.name
    return item.name if isinstance(item, Source | Decoded) else name_of(item)
