"""Decodes many images straight into one array."""

import warnings
from collections.abc import Iterable

import numpy as np

from ..arrays import Array
from ..errors import SgiError, out_of_memory
from ..kernels.reference.queue import QueueEntry
from ..options import ReadSettings
from ..reading import apart_from
from ..streams.naming import name_of
from ..streams.opening import Readable
from .intake import Entries, Intake, is_list, preview
from .results import Failed
from .workers import outcomes


def read_into(
    out: Array | None, sources: Iterable[Readable], settings: ReadSettings, workers: int
) -> Array:
    listed: list[Readable | QueueEntry]
    if not is_list(sources):
        # The array needs their number, and each file may be closed once the next is asked for.
        listed = list(map(Entries(settings, copies_buffers=True).of, sources))
    elif out is None:
        listed = list(sources)
    else:
        listed = [apart_from(out, source) for source in sources]

    if out is None:
        out = _new_stack(listed, settings)
    elif out.shape[:1] != (len(listed),):
        raise SgiError(f"out has shape {out.shape}, but there are {len(listed)} sources.")

    found, pairs = [], outcomes(Intake(listed, settings, workers), out=out)
    try:
        for number, (_, outcome) in enumerate(pairs):
            listed[number] = b""  # This frees any bytes that were read early.
            if outcome is None:
                continue
            if isinstance(outcome, Failed):
                raise outcome.surface()
            if outcome[1]:
                found.append(outcome[1])
    finally:
        pairs.close()
    for warning in found:
        warnings.warn(warning, stacklevel=3)
    return out


def _new_stack(listed: list[Readable | QueueEntry], settings: ReadSettings) -> Array:
    """Takes the shape from the first source, which may be used up, so its entry replaces it."""
    if not listed:
        raise SgiError("there are no sources, so the batch has no shape.")
    entry, first = preview(Entries(settings).of(listed[0]), settings)
    listed[0] = entry
    try:
        return np.empty((len(listed), *first.shape), first.dtype)
    except MemoryError:
        raise out_of_memory(f"{name_of(entry.source)} and {len(listed) - 1} more like it") from None
