"""The stages of a read, each over a group of files before the next.

Handing the GIL to another thread costs as much as decoding a small texture. So a group
gives it up twice in all: one native call reads its files, and one expands them.
"""

from contextlib import suppress
from functools import partial
from itertools import takewhile
from typing import NamedTuple, cast

from ..arrays import Array
from ..decoding import expanding, stages
from ..decoding.plan import Plan, check_out, make_plan
from ..formats.detect import open_source, or_its_set, parse_plain
from ..formats.img.names import ENDINGS
from ..formats.raster import Raster
from ..kernels.jobs import Faults, Job
from ..options import ReadSettings
from ..reading import read_and_close
from ..streams.members import Member
from ..streams.opening import Place, open_place, read_places
from ..streams.sources import Source
from ..system import threads
from .crew import Begun, Divided
from .items import Decoded, Failed, Item, Outcome, Untouched, failed, name_of_item

# A group's files, and its results, take about this much each, so that they stay in cache.
_GROUP_BYTES = 512 << 10  # a core's own cache: the shared one may be full of others' work
_CREWS_GROUP_BYTES = 4 << 20  # between threads, each group also costs a hand-over
_SLOW_BYTES = 32 << 20


class _Ready(NamedTuple):
    raster: Raster
    plan: Plan
    image: Array


def begin(
    settings: ReadSettings, out: Array | None, workers: int, first: int, items: list[Item]
) -> Begun[Item, Outcome]:
    """Opens, parses and plans as many items as make a group. `first` is their place in `out`."""
    most = _GROUP_BYTES if workers == 1 else _CREWS_GROUP_BYTES
    items = with_first_opened(items, settings, most)
    ready: list[_Ready] = []
    size, may_share = 0, workers > 1 and settings.threads == 1 and out is None
    with suppress(Exception):  # a bad file ends the group, and fails again when it goes alone
        for item in items:
            if isinstance(item, Source):
                stored = parse_plain(item)
            else:
                stored = item.stored if isinstance(item, Raster) else None
            if stored is None:
                break
            plan = make_plan(stored, settings)
            if not plan.size or (ready and size + plan.size > most):
                break
            raster = item if isinstance(item, Raster) else stored.locate()
            if may_share and most < plan.size <= _SLOW_BYTES:
                return _shared(raster, plan, threads.worthwhile(workers, plan.size), items[1:])
            slot = None if out is None else out[first + len(ready)]
            ready.append(_Ready(raster, plan, stages.allocate(raster, plan, slot)))
            size += plan.size
    if ready:
        return Begun(partial(_finish_group, ready), items[len(ready) :], size > _SLOW_BYTES)
    # A pipe or a wrapped file may take long, and must not hold up others.
    item, slot = items[0], None if out is None else out[first]
    is_slow = not isinstance(item, Decoded | Failed)
    return Begun(lambda: [decode_alone(item, settings, slot)], items[1:], is_slow)


def _shared(raster: Raster, plan: Plan, count: int, rest: list[Item]) -> Begun[Item, Outcome]:
    """The workers fill one large image together. One each would push them all out of the cache."""

    def whole() -> list[Outcome]:
        return [decode_alone(raster, plan.settings)]

    def divide() -> Divided[Outcome]:
        with suppress(Exception):  # it fails again when it goes whole, which tells the error
            return _in_shares(_Ready(raster, plan, stages.allocate(raster, plan, None)), count)
        return Divided([lambda: None], whole)

    return Begun(whole, rest, divide=divide, size=plan.size)


def _in_shares(ready: _Ready, count: int) -> Divided[Outcome]:
    share = expanding.shared(*ready)
    shares: list[Faults] = []

    def expand() -> None:
        with suppress(Exception):  # then the image is expanded whole, which tells the error
            shares.append(share())

    def finish() -> list[Outcome]:
        found = [fault for faults in shares for fault in faults]
        return [_finish(*ready, found if len(shares) == count else None)]

    return Divided([expand] * count, finish)


def with_first_opened(items: list[Item], settings: ReadSettings, budget: int) -> list[Item]:
    """If the first is a path or a member, it becomes a Source, and so do small ones after it."""
    places = cast(list[Place], list(takewhile(_is_place, items)))
    if not places:
        return items
    in_part = settings.rows is not None
    opened: list[Item] = []
    for place, found in zip(places, read_places(places, settings, in_part, budget), strict=False):
        try:
            source = open_place(place, found, settings, in_part)
            may_be_in_set = source.name[-2:] in ENDINGS
            opened.append(or_its_set(source, place, settings) if may_be_in_set else source)
        except Exception as error:
            if opened:  # by its turn it may be there, or a descriptor may be free
                break
            opened.append(failed(str(place), error))
    return opened + items[len(opened) :]


def _is_place(item: Item) -> bool:
    return isinstance(item, (str, Member))


def _finish_group(ready: list[_Ready]) -> list[Outcome]:
    all_faults: list[Faults | None] = [None] * len(ready)
    if len(ready) > 1:
        with suppress(Exception):  # then each is expanded on its own, which tells whose error it is
            jobs: list[Job] = [expanding.job(*each) for each in ready]
            all_faults[:] = ready[0].plan.backend.expand(jobs)
    return [_finish(*each, found) for each, found in zip(ready, all_faults, strict=True)]


def _finish(raster: Raster, plan: Plan, image: Array, found: Faults | None) -> Outcome:
    """`found` holds the kernel's faults, or is None if the image is still to be expanded."""
    source = raster.source
    try:
        if found is None:
            findings = expanding.expand(raster, plan, image)
        else:
            findings = expanding.findings(raster, plan, found)
        return Decoded(source.name, image, stages.verdict(raster, plan, findings))
    except Exception as error:
        return failed(source.name, error)
    finally:
        source.close()


def decode_alone(item: Item, settings: ReadSettings, slot: Array | None = None) -> Outcome:
    """Takes one item through the stages that it has left, and closes it."""
    try:
        match item:
            case Failed():
                return item
            case Decoded(name, image, warning):
                if slot is not None:
                    check_out(name, image.shape, image.dtype, slot)
                    slot[...] = image
                return item if slot is None else Decoded(name, slot, warning)
            case Raster():
                plan = make_plan(item.stored, settings)
                return _finish(item, plan, stages.allocate(item, plan, slot), None)
        source = opened(item, settings)
        return Decoded(source.name, *read_and_close(source, settings, slot))
    except Exception as error:
        return failed(name_of_item(item), error)


def opened(item: Untouched | Place | Source, settings: ReadSettings) -> Source:
    if isinstance(item, Source):
        return item
    return open_source(item.source if isinstance(item, Untouched) else item, settings)


def preview(item: Item, settings: ReadSettings) -> tuple[Item, Plan | Array]:
    """The item to go on with, and something that has its image's shape and dtype."""
    if isinstance(item, Raster):
        return item, make_plan(item.stored, settings)
    if not isinstance(item, Decoded | Failed):
        item = opened(item, settings)
        if stored := parse_plain(item):
            return item, make_plan(stored, settings)
        item = decode_alone(item, settings)  # unwrapping it twice would cost more
    if isinstance(item, Failed):
        raise item.error
    return item, item.image
