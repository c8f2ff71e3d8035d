"""Reads many files as one lazy Dask array."""

from collections.abc import Iterable, Mapping
from functools import partial
from math import prod
from os import PathLike
from typing import Any, Unpack
from uuid import uuid4

from dask.array import Array, empty
from dask.array.core import getter
from dask.core import flatten
from numpy import copy

from ..errors import UnknownFormatError
from ..options import ImageOptions, checked_value, optional, positive
from ..reading import read_settings
from ..sources import Path
from ..sources.members import Member
from .conventions import shape_of
from .lazy import LazyFrames
from .locating import Locator
from .stores import Remote, Store, read_with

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
) -> Array:
    """Returns a lazy (N, ...) Dask array of many images of one size.

    `urlpath` is a folder, a glob, a numbered pattern, an archive, or an fsspec URL of a file or a
    glob. It may also be a list of those, or what `find` returns. A glob's matches come in natural
    sort order, and a list keeps its own order. Only the first file's header is read here. A file
    whose shape or dtype differs from it fails when it is computed.

    files_per_chunk   by default as many as fit in 64 MiB, and at most 64
    storage_options   passed to fsspec
    The reading options are those of `imread`.

    >>> sgi_fast.integrations.dask.imread("zip://*.rgb::shot.zip")[100].compute()
    """
    settings = read_settings(options)  # This reads any palette, so the workers need not.
    checked = {name: getattr(settings, name) for name in options}
    given = [urlpath] if isinstance(urlpath, str | PathLike | Member) else list(urlpath)
    locator = Locator(storage_options or {}, is_list=len(given) > 1)
    files = [file for each in given for file in locator.files(each)]
    if not files:
        raise FileNotFoundError("The list of files is empty")
    stores = locator.stores.values()
    try:
        shape, dtype = read_with(files[0], stores, shape_of, **checked)
    except (FileNotFoundError, IsADirectoryError, KeyError, UnknownFormatError) as error:
        if not isinstance(files[0], Remote):
            raise
        raise type(error)(
            f"{files[0].path}: there is no image at this URL ({error}). For a folder or numbered "
            "frames, pass a glob such as shot/*.sgi, and for an archive, zip://*.sgi::URL or "
            "tar://*.sgi::URL."
        ) from error
    fitting = min(_CHUNK_BYTES // (prod(shape) * dtype.itemsize or 1), _MOST_FILES_PER_CHUNK)
    step = checked_value("files_per_chunk", files_per_chunk, optional(positive)) or fitting or 1
    parts = [files[start : start + step] for start in range(0, len(files), step)]

    # Dask has two classes of array, with and without query planning, and their constructors differ.
    # Both can give an array another graph under the same keys. Those keys must be new, because the
    # files may have changed, and with query planning `empty` takes no name.
    chunks = tuple(map(len, parts)), *((side,) for side in shape)
    blank = empty((len(files), *shape), dtype=dtype, chunks=chunks)
    template = blank.map_blocks(copy, name=f"sgi-imread-{uuid4().hex}")
    rebuild, arguments = template.__dask_postpersist__()

    # A task opens each store, so that all chunks share it until the computation ends.
    graph: Any = {store.key: (partial(Store, *store.arguments),) for store in stores}
    # Each task holds only its own files, so the graph grows in proportion to their number. Dask
    # merges a later index into a call of its own `getter`, which then reads only that part.
    for key, part in zip(flatten(template.__dask_keys__()), parts, strict=True):
        needed = {file.store_key for file in part if isinstance(file, Remote)}
        frames = partial(LazyFrames, part, shape, dtype, checked), list(needed)
        graph[key] = getter, frames, (slice(None),) * len(chunks)
    return rebuild(graph, *arguments)
