"""Tells the kernels about plans, so that they can read later files with the same header alone.

A recipe is a plan together with the header bytes that it depends on. It holds no offsets and no
pixels. Each set of options has its own recipes.
"""

import itertools
from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING

from .. import kernels
from ..arrays import Array, alpha_channel
from ..formats.raster import Raster
from ..formats.sgi.reader import StoredSgi
from ..options import ReadSettings
from ..system import threads
from . import expanding
from .plan import MOST_KEPT_CHANNELS, Plan, may_be_kept

if TYPE_CHECKING:
    from ..kernels.reference import Recipes


def kept_recipes(settings: ReadSettings) -> "Recipes | None":
    """The recipes for these settings, unless keeping any would not pay."""
    if settings.levels == "auto" or not may_be_kept(settings):
        return None
    # Random crops never come twice, and making a recipe for each would only slow them down.
    is_crop = settings.rows is not None or settings.columns is not None
    return None if is_crop and next(_uses(settings)) == 0 else _kept_recipes(settings)


def recipes_for_batch(settings: ReadSettings) -> "Recipes":
    return _kept_recipes(settings) if may_be_kept(settings) else _new_recipes(settings)


def teach(recipes: "Recipes", raster: Raster, plan: Plan, image: Array) -> None:
    """Call this for an image that was read with no finding."""
    stored, settings = raster.stored, plan.settings
    if not isinstance(stored, StoredSgi) or not plan.size or not _needs_only_header(stored, plan):
        return
    if threads.worthwhile(settings.threads, plan.size) > 1:
        return  # Python divides such an image among threads.
    selection = expanding.selection_for(raster, plan)
    recipes.learn(stored.head, stored.geometry, selection, image, plan.is_planar)
    if recipes.is_full:  # Start again, so that a long-running program follows its present files.
        _kept_recipes.cache_clear()


def _needs_only_header(stored: StoredSgi, plan: Plan) -> bool:
    channels, settings = stored.geometry.channels, plan.settings
    looks_at_alpha = settings.alpha == "auto" and alpha_channel(channels) is not None
    is_small = max(channels, len(plan.picks)) <= MOST_KEPT_CHANNELS
    return is_small and not (stored.is_ambiguous or looks_at_alpha or settings.levels == "auto")


def _new_recipes(settings: ReadSettings) -> "Recipes":
    return kernels.load(settings.backend).Recipes(settings.levels == "header")


@lru_cache(maxsize=64)
def _uses(settings: ReadSettings) -> Iterator[int]:
    return itertools.count()


_kept_recipes = lru_cache(maxsize=16)(_new_recipes)
