"""Many files as one lazy Dask array."""

import errno
import math
import os
import uuid
from collections.abc import Iterable, Mapping
from typing import Unpack

import dask.array
import numpy as np

from ..options import ImageOptions, with_options
from ..options.checks import checked_value, positive
from ..reading import read_settings, read_shape
from ..streams.members import Member
from ..streams.naming import path_of
from ..streams.opening import Path
from . import urls
from .lazy import LazyFrames

__all__ = ["imread"]

_CHUNK_BYTES = 64 << 20
_MOST_FILES_PER_CHUNK = 64


@with_options
def imread(
    urlpath: Path | Member | Iterable[Path | Member],
    /,
    *,
    files_per_chunk: int | None = None,
    storage_options: Mapping[str, object] | None = None,
    **options: Unpack[ImageOptions],
) -> dask.array.Array:
    """A lazy (N, ...) Dask array of what `find` takes or gives, or of fsspec URLs.

    A glob's matches come in number order, and a list keeps its own. Only the first header
    is read here; a file that differs from it fails when it is computed.

    files_per_chunk   by default up to 64 files, or 64 MiB
    storage_options   for fsspec
    {reading}

    >>> sgi_fast.integrations.dask.imread("zip://*.rgb::film.zip")[100].compute()
    """
    if "out" in options:
        raise TypeError("a lazy array takes no out=")
    settings = read_settings(options)
    several = [urlpath] if isinstance(urlpath, str | os.PathLike | Member) else urlpath
    given = [each if isinstance(each, Member) else path_of(each) for each in several]
    files = list(urls.locate(given, storage_options or {}))
    if not files:
        raise FileNotFoundError(errno.ENOENT, "No file, since the list is empty")
    with urls.opened(files[0], ranges=False) as first:
        shape, dtype = read_shape(first, settings)
    if files_per_chunk is None:
        fitting = _CHUNK_BYTES // max(1, math.prod(shape) * dtype.itemsize)
        files_per_chunk = max(1, min(fitting, _MOST_FILES_PER_CHUNK))
    step = checked_value("files_per_chunk", files_per_chunk, positive)

    return dask.array.from_array(
        LazyFrames(files, shape, dtype, settings),
        chunks=(step, *shape),
        name=f"sgi-imread-{uuid.uuid4().hex}",  # the files may have changed since the last call
        meta=np.empty((0,) * (1 + len(shape)), dtype),
        inline_array=True,  # or else Dask would not pass slices down
    )
