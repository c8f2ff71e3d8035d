"""Many files as one lazy Dask array."""

import errno
import math
import operator
import os
import uuid
from collections.abc import Generator, Iterable, Mapping
from contextlib import closing
from functools import partial
from typing import Any, Unpack

import dask.array
import numpy as np
from dask.blockwise import BlockwiseDepDict, blockwise
from dask.highlevelgraph import HighLevelGraph

from ..arrays import Array, DType
from ..batch import imread_batch
from ..checks import checked_value, positive
from ..options import ImageOptions
from ..options_help import with_options
from ..reading import read_settings, read_shape
from ..streams.opening import Path, Readable
from . import urls

__all__ = ["imread"]

_CHUNK_BYTES = 64 << 20
_MOST_FILES_PER_CHUNK = 64


@with_options
def imread(
    urlpath: Path | Iterable[Path],
    /,
    *,
    files_per_chunk: int | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **options: Unpack[ImageOptions],
) -> Any:
    """A lazy (N, ...) Dask array of the files that a glob or a list names, locally or by URL.

    A glob's matches come in number order, and a list keeps its own. Only the first header
    is read here; a file that differs from it fails when its chunk is computed.

    files_per_chunk   by default up to 64 files, or 64 MiB
    storage_options   for fsspec
    {reading}

    >>> sgi_fast.integrations.dask.imread("zip://*.rgb::film.zip")[100].compute()
    """
    if "out" in options:
        raise TypeError("a lazy array takes no out=")
    settings = read_settings(options)
    options["palette"] = settings.palette  # a worker may not see the palette's file
    is_single = isinstance(urlpath, str | os.PathLike)
    given = list(map(os.fsdecode, [urlpath] if is_single else urlpath))  # type: ignore[arg-type]
    files = list(urls.locate(given, storage_options or {}))
    if not files:
        raise FileNotFoundError(errno.ENOENT, "No file matches", ", ".join(given))
    with urls.opened(files[0], ranges=False) as first:
        shape, dtype = read_shape(first, settings)
    if files_per_chunk is None:
        fitting = _CHUNK_BYTES // max(1, math.prod(shape) * dtype.itemsize)
        files_per_chunk = max(1, min(fitting, _MOST_FILES_PER_CHUNK))
    step = checked_value("files_per_chunk", files_per_chunk, positive)

    chunks = [files[start : start + step] for start in range(0, len(files), step)]
    readers = [partial(_read_chunk, chunk, shape, dtype, options) for chunk in chunks]
    sizes = tuple(map(len, chunks)), *((side,) for side in shape)
    name = f"sgi-imread-{uuid.uuid4().hex}"  # the files may have changed since the last call
    return dask.array.Array(_graph(name, readers, len(sizes)), name, sizes, dtype=dtype)


def _graph(name: str, readers: list[partial[Array]], axes: int) -> Any:
    """One layer for all the chunks. Dask makes tasks only of those that are asked for."""
    rest, indices = (0,) * (axes - 1), tuple(range(axes))
    blocks = {(number, *rest): reader for number, reader in enumerate(readers)}
    each = BlockwiseDepDict(blocks, numblocks=(len(readers), *(1,) * (axes - 1)))
    each.__dask_tokenize__ = partial(str, name)  # or Dask would pickle every reader to name them
    layer = blockwise(operator.call, name, indices, each, indices, numblocks={})
    return HighLevelGraph.from_collections(name, layer)


def _read_chunk(
    files: list[urls.Location], shape: tuple[int, ...], dtype: DType, options: ImageOptions
) -> Array:
    def read(ranges: bool) -> Array:
        with closing(_each_opened(files, ranges)) as sources:
            return imread_batch(sources, workers=1, out=chunk, **options)

    chunk = np.empty((len(files), *shape), dtype)
    if options.get("rows") is not None:
        try:
            return read(ranges=True)
        except ValueError as error:
            if "range requests" not in str(error):  # fsspec's words for a server without them
                raise
    return read(ranges=False)


def _each_opened(files: list[urls.Location], ranges: bool) -> Generator[Readable, None, None]:
    for file in files:
        with urls.opened(file, ranges) as source:
            yield source
