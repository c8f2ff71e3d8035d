"""Makes imageio.v3 read and write SGI and Img files through sgi-fast, with all 16 bits."""

import io
import os
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
from imageio import config
from imageio.core.request import URI_BYTES, URI_FILENAME, InitializationError, IOMode
from imageio.core.v3_plugin_api import ImageProperties, PluginV3

from ..arrays import Array
from ..errors import SgiError
from ..formats.detect import MAGICS
from ..formats.sgi.header import SUFFIXES
from ..reading import imread, read_header, read_settings, read_shape
from ..streams import wrappers
from ..streams.opening import Readable
from ..writing import FORMATS_BY_SUFFIX, imwrite

__all__ = ["register"]

_NAME = "sgi-fast"
_SUFFIXES = (*SUFFIXES, *FORMATS_BY_SUFFIX)


def register() -> None:
    """Puts the plugin "sgi-fast" first for our files. Calling it again does no harm."""
    plugins = config.known_plugins
    if _NAME in plugins:
        return
    # Without a suffix imageio tries the plugins in order, and Pillow's would keep only 8 bits.
    others = dict(plugins)
    plugins.clear()
    plugins.update({_NAME: config.PluginConfig(_NAME, SgiPlugin.__name__, __name__), **others})
    for suffix in _SUFFIXES:
        fresh = [config.FileExtension(extension=suffix, priority=[])]
        for extension in config.known_extensions.setdefault(suffix, fresh):
            extension.priority.insert(0, _NAME)


class SgiPlugin(PluginV3):  # type: ignore[misc]
    """A file holds one image. Keyword arguments are sgi-fast's reading and writing options."""

    def __init__(self, request: Any) -> None:
        super().__init__(request)
        self._path: str | None = (
            os.fspath(request.filename) if request._uri_type == URI_FILENAME else None
        )
        self._data: bytes | None = None
        name = request.extension or ""
        if self._path and name in wrappers.SUFFIXES:
            name = wrappers.split_suffix(self._path)[0]
        self._suffix = os.path.splitext("x" + name)[1].lower()
        if request.mode.io_mode == IOMode.write:
            is_ours = not request.extension or self._suffix in _SUFFIXES
        else:
            is_ours = request.firstbytes.startswith(MAGICS) or self._has_header()
        if not is_ours:
            raise InitializationError("not an SGI or Img image")

    def _has_header(self) -> bool:
        """Wrapped files and four-file images show no magic number of ours."""
        if not self._path:
            return self._suffix in _SUFFIXES and bool(wrappers.wrapper_of(self.request.firstbytes))
        try:
            read_header(self._path)
        except (SgiError, OSError):
            return False
        return True

    def _source(self, index: Any) -> Readable:
        if index not in (None, 0, -1, ...):
            raise IndexError(f"the file holds one image, so there is none at index {index}")
        if self._path:
            return self._path
        if self._data is None:  # kept, since a stream can be read only once
            self._data = self.request.get_file().read()
        return self._data

    def read(self, *, index: Any = None, **options: Any) -> Array:
        image = imread(self._source(index), **options)
        return image[None] if index is ... else image

    def iter(self, **options: Any) -> Iterator[Array]:
        yield self.read(**options)

    def write(self, ndimage: Any, **options: Any) -> bytes | None:
        options.setdefault("format", FORMATS_BY_SUFFIX.get(self._suffix))
        image = np.asarray(ndimage)
        if self.request._uri_type == URI_BYTES:
            imwrite(file := io.BytesIO(), image, **options)
            return file.getvalue()
        imwrite(self._path or self.request.get_file(), image, **options)
        return None

    def properties(self, index: Any = None, **options: Any) -> Any:
        shape, dtype = read_shape(self._source(index), read_settings(options))
        if index is ...:
            return ImageProperties((1, *shape), dtype, n_images=1, is_batch=True)
        return ImageProperties(shape, dtype)

    def metadata(self, index: Any = None, exclude_applied: bool = True) -> dict[str, Any]:
        header = read_header(self._source(index))
        return {**asdict(header), "shape": header.shape, "dtype": header.dtype}
