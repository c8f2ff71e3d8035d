"""Decodes many images straight into one array."""

import warnings
from collections.abc import Iterable
from contextlib import closing

import numpy as np

from ..arrays import Array
from ..errors import SgiError, out_of_memory
from ..kernels.reference.queue import QueueEntry
from ..options import ReadSettings
from ..reading import apart_from
from ..streams.naming import name_of
from ..streams.opening import Readable
from .crew import outcomes
from .intake import Intake, entry_for, is_list, preview
from .results import Failed, Raised


def read_into(
    out: Array | None, sources: Iterable[Readable], settings: ReadSettings, workers: int
) -> Array:
    early: dict[int, QueueEntry] = {}
    if is_list(sources):
        listed = [source if out is None else apart_from(out, source) for source in sources]
    else:  # The array needs their number, and each file may be closed once the next is asked for.
        early = dict(enumerate(entry_for(settings, True, source) for source in sources))
        listed = [entry.source for entry in early.values()]

    if out is None and not listed:
        raise SgiError("there are no sources, so the batch has no shape.")
    if out is None:
        early[0], first = preview(early.get(0) or entry_for(settings, False, listed[0]), settings)
        try:
            out = np.empty((len(listed), *first.shape), first.dtype)
        except MemoryError:
            name = f"{name_of(listed[0])} and {len(listed) - 1} more like it"
            raise out_of_memory(name) from None
    elif out.shape[:1] != (len(listed),):
        raise SgiError(f"out has shape {out.shape}, but there are {len(listed)} sources.")

    def entry(number: int) -> QueueEntry:
        return early.pop(number, None) or entry_for(settings, False, listed[number], workers == 1)

    found = []
    intake = Intake(list(range(len(listed))), entry, workers)
    with closing(outcomes(intake, settings, out=out)) as pairs:
        for _, outcome in pairs:
            if isinstance(outcome, Failed | Raised):
                raise outcome.surface()
            if outcome and outcome[1]:
                found.append(outcome[1])
    for warning in found:
        warnings.warn(warning, stacklevel=3)
    return out
