"""The stages that follow parsing: plan, take, expand and judge."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import CorruptImageError, Message, SgiWarning, message_of
from ..findings import judge
from ..formats import taking
from ..formats.detect import Parsed
from ..formats.raster import Raster, StoredImage
from ..formats.sgi.extent import has_image_inside
from ..formats.sgi.reader import StoredSgi
from ..kernels.jobs import CHECK_FIRST_BYTES
from ..options import ReadSettings
from ..streams.data import InMemory
from . import expanding, faults
from .plan import Plan, check_out, make_plan
from .recipes import kept_recipes, teach

if TYPE_CHECKING:
    from ..kernels.reference import Recipes

_REST_UNREAD = " The rest was not read."


class Frame(NamedTuple):
    stored: StoredImage
    image: Array | None  # None if the warning is about what follows the image before
    warning: SgiWarning | None


def decode(
    parsed: Parsed, settings: ReadSettings, out: Array | None = None
) -> tuple[Array, SgiWarning | None]:
    """The only image that is wanted from a source."""
    plan = make_plan(parsed.stored, settings)
    return decode_raster(taking.take(parsed, settings).raster, plan, out)


def decode_raster(
    raster: Raster, plan: Plan, out: Array | None = None, recipes: "Recipes | None" = None
) -> tuple[Array, SgiWarning | None]:
    """Raises an error for damage that `errors` refuses, and returns a warning for other damage."""
    data = raster.data
    if type(raster.stored) is not StoredSgi:
        recipes = None
    if recipes and out is None and type(data) is InMemory and not raster.damage:
        # For a small image, following a recipe is quicker than describing the job again.
        known = plan.backend.read(memoryview(data.contents), False, recipes, None)
        if isinstance(known, np.ndarray):
            return known, None
    name, errors = data.name, plan.settings.errors
    # Damage that is already known is refused before any memory is taken.
    if raster.damage:
        judge(name, raster.damage, errors)
    if plan.size > CHECK_FIRST_BYTES:
        judge(
            name, faults.past_the_end(raster, plan.selection.rows, plan.selection.channels), errors
        )
    if out is not None:
        check_out(name, plan.shape, plan.dtype, out)
    image = plan.backend.empty(plan.shape, plan.dtype) if out is None else out
    found = expanding.expand(raster, plan, image)
    if found or raster.damage:
        return image, judge(name, [*raster.damage, *found], errors)
    if recipes:
        teach(recipes, raster, plan, image)
    return image, None


def decode_frames(
    parsed: Parsed,
    settings: ReadSettings,
    search: taking.InnerSearch = has_image_inside,
    on_junk: Callable[[int], None] | None = None,
) -> Iterator[Frame]:
    """Each image in turn. The next one is not looked for until it is asked for.

    A caller that knows more formats can give its own `search` for an image inside a cut one.
    `on_junk` is given the offset of any bytes other than padding that follow a lone SGI image.
    """
    name, number, recipes = parsed.stored.name, 1, kept_recipes(settings)
    stored, plan = parsed.stored, make_plan(parsed.stored, settings)
    while True:
        if parsed.stored.geometry is not stored.geometry:  # Equal headers share their geometry.
            plan = make_plan(parsed.stored, settings)
        stored = parsed.stored
        taken = taking.take(parsed, settings, "last sample")
        yield Frame(stored, *decode_raster(taken.raster, plan, None, recipes))
        beyond = taking.look_past(taken, search)
        if beyond.is_cut_short:
            yield Frame(stored, None, _judge_cut(name, number, settings))
        if (at := beyond.next_image) is None:
            break
        number += 1
        try:
            parsed = taking.next_image(taken, at, f"{name}: image {number}")
        except CorruptImageError as error:
            if settings.errors != "salvage":
                raise
            yield Frame(stored, None, SgiWarning(Message(message_of(error), _REST_UNREAD)))
            return

    fault = taking.fault_at_end(taken)
    found = [fault] if fault and fault not in taken.raster.damage else []
    if beyond.start is not None and number > 1:  # After a single image, junk is common.
        found.append(taking.not_an_image(number))
    if warning := judge(name, found, settings.errors):
        yield Frame(stored, None, warning)
    if beyond.start is not None and number == 1 and on_junk:
        on_junk(beyond.start)


def _judge_cut(name: str, number: int, settings: ReadSettings) -> SgiWarning:
    cut = taking.cut_short(number)
    judge(name, [cut], settings.errors)
    # The warning from `judge` would say that reading stops, but later images may still be found.
    return SgiWarning(f"{name}: {cut.message}. That other image was not read.")
