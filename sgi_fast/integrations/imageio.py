"""Makes imageio read and write SGI and Img files through sgi-fast, with all 16 bits."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from functools import cached_property
from itertools import islice
from types import EllipsisType
from typing import Any, TypeAlias

import numpy as np
from imageio import config
from imageio.core.request import URI_BYTES, URI_FILENAME, URI_HTTP, InitializationError, IOMode
from imageio.core.v3_plugin_api import ImageProperties, PluginV3
from imageio.plugins.pillow import PillowPlugin
from PIL import Image

from ..arrays import UINT8, Array
from ..decoding import stages
from ..decoding.plan import outline
from ..errors import SgiError
from ..formats import taking
from ..formats.detect import MAGICS, Parsed
from ..formats.sgi import header
from ..headers import ImgHeader, SgiHeader
from ..options import ReadOptions, ReadSettings
from ..output import targets
from ..output.compressing import wrap
from ..reading import imread, iter_frames, parsed, read_header, read_settings
from ..streams import compressed
from ..streams.decompressors import compression_of
from ..streams.opening import Readable
from ..writing import FORMATS_BY_SUFFIX, encode, imwrite
from .saving import as_pillow_saves

__all__ = ["register"]

_SUFFIXES = (*header.SUFFIXES, *FORMATS_BY_SUFFIX)
_MODES = ("L", "LA", "RGB", "RGBA")
# These arguments of imageio's Pillow plugin have no effect here, so they are accepted and ignored.
_IDLE = ("rotate", "exifrotate", "apply_gamma", "writeable_output")
_PASSED_ON = ("layout", "origin", "threads", "backend", "palette", "associated")
_MOST_GUESSED_CHANNELS = 16
ImageIndex: TypeAlias = int | EllipsisType | None


def register() -> None:
    """Makes imageio use sgi-fast for SGI and Img files only. Calling it again is harmless.

    >>> sgi_fast.integrations.imageio.register()
    >>> imageio.v3.imread("deep.sgi").dtype
    dtype('uint16')
    """
    plugins, chosen, named = config.known_plugins, "sgi-fast-auto", "sgi-fast"
    if named in plugins:
        return
    # For a file without a suffix, imageio tries its plugins in order. Ours must come first, because
    # the Pillow plugin would take the file and keep only 8 bits.
    others = dict(plugins)
    plugins.clear()
    plugins[chosen] = config.PluginConfig(chosen, _ChoosyPlugin.__name__, __name__)
    plugins.update(others)
    plugins[named] = config.PluginConfig(named, SgiPlugin.__name__, __name__)
    for suffix in _SUFFIXES:
        fresh = [config.FileExtension(extension=suffix, priority=[])]
        for extension in config.known_extensions.setdefault(suffix, fresh):
            extension.priority.insert(0, chosen)


class SgiPlugin(PluginV3):  # type: ignore[misc]
    """The plugin "sgi-fast". It takes our options and the arguments of imageio's Pillow plugin."""

    # Whether to accept a file whose format cannot be told: a stream that can neither seek nor peek,
    # or an output without a suffix.
    takes_the_unknown = True

    def __init__(self, request: Any) -> None:
        super().__init__(request)
        self._encoded: list[bytes] = []
        self._other_writer: Any = None
        self._is_ours = False
        is_file = request._uri_type == URI_FILENAME
        self._path: str | None = os.fspath(request.filename) if is_file else None
        name, self._compression_suffix = request.extension or "", ""
        if self._path and name in compressed.SUFFIXES:
            name, self._compression_suffix = compressed.split_suffix(self._path)
        self._suffix = os.path.splitext("x" + name)[1].lower()
        is_ours = self._holds_ours() if request.mode.io_mode == IOMode.read else None
        if is_ours is None:
            is_ours = self._suffix in _SUFFIXES or (self.takes_the_unknown and not name)
        self._is_ours = is_ours
        if not is_ours:
            raise InitializationError("not an SGI or Img image")

    def _holds_ours(self) -> bool | None:
        """Whether the source is SGI or Img.

        Returns None if checking would consume bytes that another plugin may need.
        """
        if self._path and not os.path.isfile(self._path):
            return False if os.path.isdir(self._path) else None
        if self._path:
            with suppress(OSError), open(self._path, "rb") as file:
                head = file.read(header.SIZE)
                if head.startswith(MAGICS):
                    return _is_ours(head)
            # Compressed files and Img RGB images do not begin with one of our magic numbers.
            with suppress(SgiError, OSError):
                return bool(read_header(self._path))
            return False
        if self.request._uri_type == URI_HTTP and self._suffix not in _SUFFIXES:
            return None
        if (first := _first_bytes(self.request.get_file())) is None:
            return None
        return _is_ours(first) or (self._suffix in _SUFFIXES and bool(compression_of(first)))

    @cached_property
    def _source(self) -> Readable:
        """The path, or else all the bytes, because a stream can be read only once."""
        if self._path and os.path.isfile(self._path):
            return self._path
        return bytes(self.request.get_file().read())

    def _stored_images(self) -> Iterator[Parsed]:
        """The images in the file. Each image can be used only until the next one is requested."""
        with parsed(self._source, ReadSettings(), header_only=True) as first:
            yield from taking.each_image(first, ReadSettings())

    @cached_property
    def _headers(self) -> list[SgiHeader | ImgHeader]:
        return [each.stored.header() for each in self._stored_images()]

    @contextmanager
    def _stored_image(self, index: ImageIndex, settings: ReadSettings) -> Iterator[Parsed]:
        if not index or index is ...:
            with parsed(self._source, settings) as first:
                yield first
            return
        images, place = self._stored_images(), index + len(self._headers) if index < 0 else index
        found = next(islice(images, place, None), None) if place >= 0 else None
        if found is None:
            raise IndexError(f"index {index} is past the file's {len(self._headers)} images")
        yield found

    def read(self, *, index: ImageIndex = None, **arguments: Any) -> Array:
        if index is ...:
            return np.stack(list(self.iter(**arguments)))
        options, mode = _reading_options(arguments)
        if not index:
            return _converted(imread(self._source, **options), mode)
        settings = read_settings(options)
        with self._stored_image(index, settings) as found:
            image, warning = stages.decode(found, settings)
        if warning:
            warnings.warn(warning, stacklevel=2)
        return _converted(image, mode)

    def iter(self, **arguments: Any) -> Iterator[Array]:
        options, mode = _reading_options(arguments)
        return (_converted(image, mode) for image in iter_frames(self._source, **options))

    def properties(self, index: ImageIndex = None, **options: Any) -> Any:
        settings = read_settings(options)
        with self._stored_image(index, settings) as found:
            shape, dtype = outline(found.stored, settings)
        if index is not ...:
            return ImageProperties(shape, dtype)
        count = len(self._headers)
        return ImageProperties((count, *shape), dtype, n_images=count, is_batch=True)

    def metadata(self, index: ImageIndex = None, exclude_applied: bool = True) -> dict[str, Any]:
        found = read_header(self._source) if not index or index is ... else self._headers[index]
        channels = found.shape[2] if len(found.shape) == 3 else 1
        mode = {"mode": _MODES[channels - 1]} if channels <= len(_MODES) else {}
        return {**asdict(found), **mode, "shape": found.shape, "dtype": found.dtype}

    def write(self, ndimage: Any, **arguments: Any) -> bytes | None:
        format = (arguments.get("format") or FORMATS_BY_SUFFIX.get(self._suffix, "sgi")).lower()
        if format not in ("sgi", *FORMATS_BY_SUFFIX.values()):  # such as format="PNG"
            self._other_writer = self._other_writer or PillowPlugin(self.request)
            result: bytes | None = self._other_writer.write(ndimage, **arguments)
            return result

        images = list(ndimage) if _is_batch(ndimage, arguments) else [ndimage]
        if format != "sgi" and (len(images) > 1 or self._encoded):
            raise SgiError(f"{self.request.filename}: an Img file holds one image.")
        name = self._path or getattr(self.request.raw_uri, "name", None)
        ours = {key: value for key, value in arguments.items() if key in _PASSED_ON}
        for image in map(np.asarray, images):
            image, saved = as_pillow_saves(image, arguments, name if format == "sgi" else None)
            self._write_one(image, ours | saved | {"format": format})
        return b"".join(self._encoded) if self.request._uri_type == URI_BYTES else None

    def _write_one(self, image: Array, options: Any) -> None:
        if self._path and options["format"] != "sgi":
            imwrite(self._path, image, **options)
        elif self._path or self.request._uri_type == URI_BYTES:
            self._encoded.append(encode(image, **options))  # more images may follow
        else:
            imwrite(file := self.request.get_file(), image, **options)
            if hasattr(file, "flush"):
                file.flush()

    def close(self) -> None:
        encoded, self._encoded = self._encoded, []
        if self._path and encoded:
            targets.write_files({self._path: wrap(b"".join(encoded), self._compression_suffix)})
        if self._other_writer:
            self._other_writer.close()
        if self._is_ours:  # if we declined the file, the next plugin still needs the request
            super().close()


class _ChoosyPlugin(SgiPlugin):
    """The plugin that imageio tries first on every file. It declines a file if it is in doubt."""

    takes_the_unknown = False


def _is_ours(head: bytes) -> bool:
    return header.is_plausible(head) if head.startswith(header.MAGICS) else head.startswith(MAGICS)


def _first_bytes(file: Any) -> bytes | None:
    """Looks at a stream's first bytes without consuming them. Returns None if that is impossible.

    Pillow reads a stream from its start, whatever its position. So if no image begins at the
    current position, the start is tried too.
    """
    with suppress(OSError, ValueError, AttributeError):
        if file.seekable():
            for position in (here := file.tell(), 0):
                file.seek(position)
                head = bytes(file.read(header.SIZE))
                file.seek(position if _is_ours(head) else here)
                if _is_ours(head) or compression_of(head):
                    break
            return head
    with suppress(OSError, ValueError, AttributeError):
        return bytes(file.peek(header.SIZE))
    return None


def _reading_options(arguments: dict[str, Any]) -> tuple[Any, str | None]:
    """Returns the options for `imread`, and any mode that Pillow must convert the result to."""
    options = {name: value for name, value in arguments.items() if name not in _IDLE}
    mode = options.pop("pilmode", None)
    if options.get("as_gray") is None:
        options.pop("as_gray", None)
    for name in options.keys() - ReadOptions.__annotations__.keys():
        # Use Python's own wording. scikit-image looks for it, and then retries without `img_num`.
        raise TypeError(f"read() got an unexpected keyword argument {name!r}")
    if mode is None and options.get("mode") in (None, *_MODES):
        return options, None
    return options | {"mode": None, "dtype": UINT8}, mode or options["mode"]


def _converted(image: Array, mode: str | None) -> Array:
    return np.array(Image.fromarray(image).convert(mode)) if mode else image


def _is_batch(images: Any, arguments: dict[str, Any]) -> bool:
    if arguments.get("is_batch") is not None:
        return bool(arguments["is_batch"])
    if isinstance(images, list) and np.ndim(images[:1]) > 2:
        return True
    shape = np.shape(images)
    if len(shape) != 3 or arguments.get("layout") == "chw":
        return len(shape) > 3
    if mode := arguments.get("mode") or arguments.get("pilmode"):
        return bool(Image.getmodebands(mode) == 1)
    # If the last axis is longer than four, imageio takes the array as a batch of grey images. An
    # SGI file can have more than four channels, so we take that axis as channels if it is short
    # and is the shortest axis.
    return bool(shape[2] > max(4, min(shape[0] - 1, shape[1] - 1, _MOST_GUESSED_CHANNELS)))
