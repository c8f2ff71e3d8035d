"""The two routes from a source to an array, which `imread` and the batches share.

A kernel reads a plain file alone if Python has planned its header before. Every other file goes
through Python's stages, which also word every error and warning.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np

from . import kernels
from .arrays import RESULT_DTYPES, Array
from .decoding import stages
from .decoding.plan import Plan, make_plan
from .decoding.recipes import kept_recipes
from .errors import SgiWarning, out_of_memory
from .formats import taking
from .formats.detect import Opened, or_four_files, parse
from .formats.img.names import ENDINGS
from .kernels.jobs import Fetched
from .options import ReadSettings
from .streams.members import Member, is_stored
from .streams.opening import (
    PathOrMember,
    Readable,
    as_path_or_member,
    byte_view,
    is_unopened,
    open_fetched,
    open_object,
)

if TYPE_CHECKING:
    from .kernels.reference import Recipes

Later = TypeVar("Later")
Decoded: TypeAlias = tuple[Array, SgiWarning | None]
KernelSource: TypeAlias = PathOrMember | bytes | memoryview  # what a kernel can open without Python


def read_image(source: Readable, settings: ReadSettings, out: Array | None = None) -> Decoded:
    """The kernel reads a file with a known header on its own. Any other takes Python's stages."""
    direct = source if type(source) is str or type(source) is bytes else for_kernel(source)
    in_part, recipes = settings.rows is not None, kept_recipes(settings)
    if direct is None:
        return read_first(open_object(source, settings, in_part), settings, out, recipes)
    read = kernels.load(settings.backend).read
    if recipes and may_use_recipe(direct) and (out is None or is_fillable(out)):
        found = read(direct, in_part, recipes, out)
    else:
        found = read(direct, in_part, None, None)
    if isinstance(found, np.ndarray):
        return found, None
    return read_first(open_direct(direct, found, settings), settings, out, recipes)


def read_first(
    opened: Opened,
    settings: ReadSettings,
    out: Array | None = None,
    recipes: "Recipes | None" = None,
    *,
    reserve: Callable[[int], None] | None = None,
    postpone: Callable[[taking.Taken, Plan], Later | None] | None = None,
) -> Decoded | Later:
    """Python's stages for the first image of an open source. They teach `recipes` its plan.

    Only a batch passes the last two. `reserve` waits until there is room for so many bytes.
    `postpone` may give something to return in place of the image, for a worker to decode later.
    """
    try:
        first = parse(opened, settings)
        plan = make_plan(first.stored, settings)
        if reserve:
            reserve(plan.size)
        taken = taking.take(first, settings)
        later = postpone(taken, plan) if postpone else None
        result = later or stages.decode_raster(taken.raster, plan, out, recipes)
        taking.leave_after(taken)
        return result
    except BaseException as error:
        taking.put_back(opened)
        if isinstance(error, MemoryError):
            raise out_of_memory(opened.name) from None
        raise
    finally:
        opened.close()


def for_kernel(source: object) -> KernelSource | None:
    """None for a source that only Python can open or read, such as a file object."""
    if (place := as_path_or_member(source)) is not None or hasattr(source, "read"):
        return place
    return None if is_unopened(source) else byte_view(source)


def may_use_recipe(source: KernelSource) -> bool:
    """False for a compressed member, and for a name such as x.r, which may be one of four files."""
    if type(source) is str:
        return source[-2:] not in ENDINGS
    return type(source) is not Member or (is_stored(source) and source.name[-2:] not in ENDINGS)


def is_fillable(out: Array, first_axis: int = 0) -> bool:
    """Whether a kernel can fill the array. Python's stages say what is wrong with any other."""
    return out.dtype in RESULT_DTYPES and out.flags.writeable and out.ndim - first_axis in (2, 3)


def open_direct(source: KernelSource, fetched: Fetched, settings: ReadSettings) -> Opened:
    """Goes on with a source that the kernel has handed back."""
    if isinstance(source, (bytes, memoryview)):
        return open_object(source, settings, in_part=False)
    opened = open_fetched(source, fetched, settings, settings.rows is not None)
    return or_four_files(opened, source, settings)
