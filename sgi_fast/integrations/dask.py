"""Reads many files as one lazy Dask array."""

import errno
import math
import os
import uuid
from collections.abc import Iterable, Mapping
from typing import Unpack

import dask.array
import numpy as np
from dask.array.core import getter
from dask.core import literal

from ..options import ImageOptions, checked_value, positive
from ..reading import read_settings, read_shape
from ..streams.members import Member
from ..streams.naming import path_of
from ..streams.opening import Path
from . import urls
from .lazy import LazyFrames

__all__ = ["imread"]

_CHUNK_BYTES = 64 << 20
_MOST_FILES_PER_CHUNK = 64


def imread(
    urlpath: Path | Member | Iterable[Path | Member],
    /,
    *,
    files_per_chunk: int | None = None,
    storage_options: Mapping[str, object] | None = None,
    **options: Unpack[ImageOptions],
) -> dask.array.Array:
    """Returns a lazy (N, ...) Dask array of many images of one size.

    `urlpath` is a folder, a glob, a numbered pattern, an archive or an fsspec URL. It may also be
    a list of those, or what `find` returns. A glob's matches come in number order, and a list
    keeps its own order. Only the first file's header is read here. A file whose shape or dtype
    differs from it fails when it is computed.

    files_per_chunk   by default as many as fit in 64 MiB, and at most 64
    storage_options   passed to fsspec
    The reading options are those of `imread`.

    >>> sgi_fast.integrations.dask.imread("zip://*.rgb::shot.zip")[100].compute()
    """
    if "out" in options:
        raise TypeError("a lazy array takes no out=")
    settings = read_settings(options)
    several = [urlpath] if isinstance(urlpath, str | os.PathLike | Member) else urlpath
    given = [each if isinstance(each, Member) else path_of(each) for each in several]
    files = list(urls.locate(given, storage_options or {}))
    if not files:
        raise FileNotFoundError(errno.ENOENT, "The list of files is empty")
    with urls.opened(files[0], ranges=False) as first:
        shape, dtype = read_shape(first, settings)
    if files_per_chunk is None:
        fitting = _CHUNK_BYTES // max(1, math.prod(shape) * dtype.itemsize)
        files_per_chunk = max(1, min(fitting, _MOST_FILES_PER_CHUNK))
    step = checked_value("files_per_chunk", files_per_chunk, positive)

    # Each task holds only its own files, so the graph grows in proportion to their number. Dask
    # merges a later index into a call of its own `getter`, which then reads only that part.
    name = f"sgi-imread-{uuid.uuid4().hex}"  # The files may have changed since the last call.
    parts = [files[start : start + step] for start in range(0, len(files), step)]
    corner, everything = (0,) * len(shape), (slice(None),) * (1 + len(shape))
    # Dask's optimizer expects the first argument of `getter` to be a task, not a plain object.
    sources = ((literal(LazyFrames(part, shape, dtype, settings)),) for part in parts)
    tasks = {
        (name, number, *corner): (getter, source, everything)
        for number, source in enumerate(sources)
    }
    chunks = tuple(map(len, parts)), *((side,) for side in shape)
    return dask.array.Array(tasks, name, chunks, meta=np.empty((0,) * len(chunks), dtype))
