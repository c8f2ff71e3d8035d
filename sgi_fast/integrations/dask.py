"""Many files as one lazy Dask array."""

import errno
import math
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, Unpack

import dask
import dask.array
import fsspec
import numpy as np
from fsspec.implementations.local import LocalFileSystem

from ..arrays import Array
from ..decoding import stages
from ..options import ImageOptions, ReadSettings, checked_value, positive
from ..reading import parsed, read_settings, read_shape
from ..streams.opening import Path, Readable
from ..streams.ordering import number_order

__all__ = ["imread"]

_CHUNK_BYTES = 64 << 20
_MOST_FILES_PER_CHUNK = 64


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
    """
    if "out" in options:
        raise TypeError("a lazy array takes no out=")
    settings = read_settings(options)
    system, paths = _expand(urlpath, storage_options or {})
    with _opened(system, paths[0]) as first:
        shape, dtype = read_shape(first, settings)
    if files_per_chunk is None:
        fitting = _CHUNK_BYTES // max(1, math.prod(shape) * dtype.itemsize)
        files_per_chunk = max(1, min(fitting, _MOST_FILES_PER_CHUNK))
    step = checked_value("files_per_chunk", files_per_chunk, positive)

    chunks = []
    for start in range(0, len(paths), step):
        own = paths[start : start + step]
        read = partial(_read_chunk, system, own, shape, dtype, settings)
        task = dask.delayed(read, pure=False)()
        chunks.append(dask.array.from_delayed(task, (len(own), *shape), dtype))
    return dask.array.concatenate(chunks)


def _expand(urlpath: Path | Iterable[Path], storage: Mapping[str, Any]) -> tuple[Any, list[str]]:
    if isinstance(urlpath, str | os.PathLike):
        urls: str | list[str] = os.fsdecode(urlpath)
        is_glob = not os.path.isfile(urlpath)  # a real name may hold brackets
    else:
        urls = [os.fsdecode(url) for url in urlpath]
        is_glob = any("*" in url for url in urls)
    wanted = urls if is_glob or isinstance(urls, list) else [urls]
    files = fsspec.open_files(wanted, expand=is_glob, **storage) if urls else []
    if not files:
        raise FileNotFoundError(errno.ENOENT, "No file matches", str(urls))
    paths = [file.path for file in files]
    return files[0].fs, sorted(paths, key=number_order) if is_glob else paths


@contextmanager
def _opened(system: Any, path: str) -> Iterator[Readable]:
    if isinstance(system, LocalFileSystem):
        yield path  # faster, and lets an Img RGB image find its other three files
    else:
        with system.open(path, "rb") as file:
            yield file


def _read_chunk(
    system: Any,
    paths: list[str],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    settings: ReadSettings,
) -> Array:
    chunk = np.empty((len(paths), *shape), dtype)
    for path, slot in zip(paths, chunk, strict=True):
        with _opened(system, path) as source, parsed(source, settings) as heading:
            if warning := stages.decode(heading, settings, slot)[1]:
                warnings.warn(warning, stacklevel=1)
    return chunk
