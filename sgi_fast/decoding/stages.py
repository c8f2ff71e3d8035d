"""What follows the parse stage, in the two halves that one image and a batch share."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import CorruptImageError, SgiWarning
from ..findings import Finding, judge
from ..formats import frames
from ..formats.raster import Raster, StoredImage
from ..messages import Message, message_of
from ..options import ReadSettings
from . import expanding, faults
from .plan import Plan, check_out, make_plan

_CHECK_FIRST_BYTES = 16 << 20  # a smaller result is cheaper to allocate than to check for
_REST_UNREAD = " The rest was not read."


class Frame(NamedTuple):
    stored: StoredImage
    image: Array | None  # None with a warning about what follows the last image
    warning: SgiWarning | None


def decode(
    stored: StoredImage, settings: ReadSettings, out: Array | None = None
) -> tuple[Array, SgiWarning | None]:
    plan = make_plan(stored, settings)
    source = stored.source
    raster = frames.only_image(stored, settings.errors) if source.streamed else stored.locate()
    image = allocate(raster, plan, out)
    found = expanding.expand(raster, plan, image)
    is_sound = not found and not raster.damage and source.sums is None
    warning = None if is_sound else verdict(raster, plan, found)
    if source.bookmark:
        source.bookmark.go(frames.stream_end(raster))
    return image, warning


def decode_frames(stored: StoredImage, settings: ReadSettings) -> Iterator[Frame]:
    """Each image in turn. The next is not looked for until it is asked for."""
    source, name, number = stored.source, stored.source.name, 1
    while True:
        plan = make_plan(stored, settings)
        raster = frames.with_stream_fault(stored.locate())
        image = allocate(raster, plan, None)
        found = [*raster.damage, *expanding.expand(raster, plan, image)]
        yield Frame(stored, image, judge(source.name, found, settings.errors) if found else None)
        del image
        at = frames.leftover(raster)
        if not frames.begins_image(at, raster):
            break
        number, name = number + 1, str(name)
        try:
            stored = frames.next_image(raster, at, f"{name}: image {number}")
        except CorruptImageError as error:
            if settings.errors != "salvage":
                raise
            yield Frame(stored, None, SgiWarning(Message(message_of(error), _REST_UNREAD)))
            return

    source.finish()
    found = [source.fault] if source.fault and source.fault not in raster.damage else []
    if at is not None and number > 1:  # after a lone image, junk is common and harmless
        found.append(frames.not_an_image(number))
    if warning := judge(name, found, settings.errors):
        yield Frame(stored, None, warning)


def allocate(raster: Raster, plan: Plan, out: Array | None) -> Array:
    """The array to fill. Damage that is already known is refused first."""
    if raster.damage:
        judge(raster.source.name, raster.damage, plan.settings.errors)
    if plan.size > _CHECK_FIRST_BYTES:
        cut = faults.past_the_end(raster, plan.selection.rows, plan.selection.channels)
        judge(raster.source.name, cut, plan.settings.errors)
    if out is None:
        return np.empty(plan.shape, plan.dtype)
    check_out(raster.source.name, plan.shape, plan.dtype, out)
    return out


def verdict(raster: Raster, plan: Plan, findings: list[Finding]) -> SgiWarning | None:
    """Of a file's only image. Raises for damage that `errors` refuses, or returns the warning."""
    if raster.source.sums is not None:
        raster.source.finish()
        raster = frames.with_stream_fault(raster)
    if not findings and not raster.damage:
        return None
    return judge(raster.source.name, [*raster.damage, *findings], plan.settings.errors)
