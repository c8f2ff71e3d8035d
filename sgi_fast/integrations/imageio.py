"""Makes imageio read and write SGI and Img files through sgi-fast, with all 16 bits."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import asdict
from functools import cached_property, partial
from io import BytesIO
from os.path import isfile, splitext
from types import EllipsisType
from typing import Any, get_args
from warnings import warn

import numpy as np
from imageio.config import FileExtension, PluginConfig, known_extensions, known_plugins
from imageio.core.request import URI_BYTES, URI_FILE, URI_FILENAME, URI_HTTP, InitializationError
from imageio.core.v3_plugin_api import ImageProperties, PluginV3
from imageio.plugins.pillow import PillowPlugin
from PIL.Image import fromarray

from ..arrays import UINT8, Array
from ..decoding import check_out
from ..errors import SgiError, UnknownFormatError
from ..formats import parse
from ..formats.scmi import MAGIC
from ..formats.sgi import SIZE, SUFFIXES
from ..options import Errors, FormatName, ReadSettings, write_settings
from ..output import Change, write, write_stream
from ..reading import each_frame, imread, iter_frames, read_header
from ..sources import name_of, open_source
from ..sources.compressed import SUFFIXES as COMPRESSION_SUFFIXES
from ..sources.compressed import split_suffix
from ..sources.kinds import Source
from ..writing import FORMATS_BY_SUFFIX, compress, encoded, plan_write
from .conventions import MODES, flush, lacks_palette, mode_of, saving_options, shape_of

__all__ = ["register"]

_SUFFIXES = (*SUFFIXES, *FORMATS_BY_SUFFIX)
# These arguments of imageio's Pillow plugin have no effect here, so they are accepted and ignored.
_IDLE = ("rotate", "exifrotate", "apply_gamma", "writeable_output")
_PASSED_ON = ("layout", "origin", "threads", "backend", "palette", "associated")
_HEAD_BYTES = 4096  # enough for a header, also if it is compressed
_MOST_GUESSED_CHANNELS = 16
ImageIndex = int | EllipsisType | None


def register() -> None:
    """Makes imageio use sgi-fast for SGI and Img files only. Calling it again is harmless.

    >>> sgi_fast.integrations.imageio.register()
    >>> imageio.v3.imread("deep.sgi").dtype
    dtype('uint16')
    """
    chosen, named = "sgi-fast-auto", "sgi-fast"
    if named in known_plugins:
        return
    # For a file without a suffix, imageio tries its plugins in order. Ours must come first, because
    # the Pillow plugin would take the file and keep only 8 bits.
    ordered = {
        chosen: PluginConfig(chosen, "_ChoosyPlugin", __name__),
        **known_plugins,
        named: PluginConfig(named, "SgiPlugin", __name__),
    }
    known_plugins.clear()
    known_plugins.update(ordered)
    for suffix in _SUFFIXES:
        fresh = [FileExtension(extension=suffix, priority=[])]
        for extension in known_extensions.setdefault(suffix, fresh):
            extension.priority.insert(0, chosen)


class SgiPlugin(PluginV3):  # type: ignore[misc]
    """The plugin "sgi-fast". It takes our options and the arguments of imageio's Pillow plugin."""

    # Whether to accept a file whose format cannot be told: a stream that can neither seek nor peek,
    # or an output without a suffix.
    takes_the_unknown = True
    # Replaces the file at the path. `close` calls it, because more images may follow or fail.
    _commit: Any = None
    _has_image = False

    def __init__(self, request: Any) -> None:
        super().__init__(request)
        self._closing = ExitStack()
        self._encoded = bytearray()
        self._kind = request._uri_type
        name = request.filename
        self._path: str = name if self._kind == URI_FILENAME else ""
        self._name = name_of(request.raw_uri) if self._kind == URI_FILE else name
        self._suffix = request.extension
        if self._path and self._suffix in COMPRESSION_SUFFIXES:
            self._suffix = splitext(split_suffix(name)[0])[1].lower()
        if not self._takes_the_file():
            raise InitializationError("not an SGI or Img image")
        self._closing.callback(request.finish)  # Until now, another plugin might have needed it.

    def _takes_the_file(self) -> bool:
        """The contents decide. For an output, or a header that is damaged, the suffix does."""
        is_ours = by_suffix = self._suffix in _SUFFIXES or (
            self.takes_the_unknown and not self._suffix
        )
        for start in self._starts(by_suffix) if self.request.mode.io_mode == "r" else ():
            try:
                # A TGA file can begin with our magic number, but then its dimension is wrong.
                return 0 < getattr(read_header(start), "dimension", 1) < 4 or by_suffix
            except UnknownFormatError:
                is_ours = False
            except (SgiError, OSError):  # An SCMI header can be longer than what we looked at.
                return by_suffix or start[:4] == MAGIC
        return is_ours

    def _starts(self, may_download: bool) -> Iterator[Any]:
        """The path, or the bytes where an image may begin, if we can look without consuming."""
        if isfile(self._path):
            yield self._path
        elif not self._path and (may_download or self._kind != URI_HTTP):
            file = self.request.get_file()
            with suppress(OSError, ValueError, AttributeError):
                # Pillow reads a stream from its start, whatever its position.
                for position in (here := file.tell()), 0:
                    file.seek(position)
                    head = file.read(_HEAD_BYTES)
                    file.seek(position)
                    yield head
                file.seek(here)
            if hasattr(file, "peek"):
                yield file.peek(_HEAD_BYTES).ljust(SIZE, b"\0")

    # Reading.

    @cached_property
    def _bytes(self) -> Any:
        """A stream can be read only once."""
        return self.request.get_file().read()

    def _source(self) -> str | BytesIO:
        if isfile(self._path):
            return self._path
        source = BytesIO(self._bytes)
        source.name = self._name  # for messages
        return source

    def _images(self, errors: Errors = "strict", **others: Any) -> Iterator[Source]:
        """Yields a source that begins at each image in turn, and decodes no pixels.

        A lost image is an error, so that a damaged file does not pass as a shorter one.
        """
        settings = ReadSettings(rows=slice(0), raw=True, errors=errors)
        with open_source(self._source(), settings) as source:
            for parsed, image, _, warning in each_frame(parse(source, settings), settings):
                if warning:
                    warn(warning, stacklevel=4)
                if image is not None:
                    yield parsed.source

    def _count(self, options: Any) -> int:
        return len(list(self._images(**options)))

    def _at(self, index: ImageIndex, read: Callable[..., Any], **options: Any) -> Any:
        """Calls a reading function on one image of the file."""
        if not index or index is ...:
            return read(self._source(), **options)
        place = index + self._count(options) if index < 0 else index
        for number, source in enumerate(self._images(**options)):
            if number == place:
                return read(source, **options)
        raise IndexError(f"{self._name!r}: no index {index} in {self._count(options)} images")

    def read(self, *, index: ImageIndex = None, out: Array | None = None, **arguments: Any) -> Any:
        options, mode = self._reading_options(**arguments)
        if index is ...:
            image = np.stack(list(self.iter(**arguments)))
        else:
            image = _converted(self._at(index, imread, **options), mode)
        if out is None:
            return image
        check_out(self._name, image.shape, image.dtype, out)
        out[...] = image
        return out

    def iter(self, **arguments: Any) -> Iterator[Array]:
        options, mode = self._reading_options(**arguments)
        return (_converted(image, mode) for image in iter_frames(self._source(), **options))

    def _reading_options(self, pilmode: Any = None, **arguments: Any) -> Any:
        """Returns the options for `imread`, and any mode that Pillow must convert the result to."""
        options = {name: value for name, value in arguments.items() if name not in _IDLE}
        if "img_num" in options:  # scikit-image looks for these words of Python's, and retries.
            raise TypeError("read() got an unexpected keyword argument 'img_num'")
        if not pilmode and options.get("mode") in (None, *MODES.values()):
            return options, None
        # Pillow would take palette indices for grey. Asking for colours has them refused instead.
        ours = "RGB" if lacks_palette(read_header(self._source())) else None
        return options | {"mode": ours, "dtype": UINT8}, pilmode or options["mode"]

    def properties(self, index: ImageIndex = None, **options: Any) -> ImageProperties:
        shape, dtype = self._at(index, shape_of, **options)
        if index is not ...:
            return ImageProperties(shape, dtype)
        count = self._count(options)
        return ImageProperties((count, *shape), dtype, count, is_batch=True)

    def metadata(self, index: ImageIndex = None, exclude_applied: bool = True) -> Any:
        found = self._at(index, read_header)
        return asdict(found) | {"mode": mode_of(found), "shape": found.shape, "dtype": found.dtype}

    # Writing.

    @cached_property
    def _other_writer(self) -> Any:
        return self._closing.enter_context(PillowPlugin(self.request))

    def write(self, ndimage: Any, **arguments: Any) -> Any:
        format = (arguments.get("format") or FORMATS_BY_SUFFIX.get(self._suffix, "sgi")).lower()
        if format not in get_args(FormatName):  # such as format="PNG"
            return self._other_writer.write(ndimage, **arguments)

        self._commit = None
        images = list(map(np.asanyarray, ndimage if _is_batch(ndimage, **arguments) else [ndimage]))
        if not images or (format != "sgi" and (self._has_image or images[1:])):
            raise SgiError(f"{self._name}: a file needs an image, and an Img file holds only one.")
        if (mode := arguments.get("mode")) not in (None, "I;16", *MODES.values()):
            raise SgiError(f"{self._name}: mode {mode} cannot be written. Convert it to L or RGB.")
        options = saving_options(arguments, self._name if format == "sgi" else "", *_PASSED_ON)
        if arguments.get("is_batch") is False:  # The caller has said that the axes are one image's.
            options.setdefault("layout", "hwc")
        settings = write_settings(options | {"format": format})

        files = (encoded(image, settings, self._name) for image in images)
        if not self._path:
            write_stream(stream := self.request.get_file(), b"".join(files))
            flush(stream)
        elif format == "sgi":
            self._encoded += b"".join(files)
            self._commit = self._replace
        else:
            self._commit = partial(write, plan_write(self._path, images[0], settings))
        self._has_image = True
        return stream.getvalue() if self._kind == URI_BYTES else None

    def _replace(self) -> None:
        write(Change({self._path: compress(bytes(self._encoded), split_suffix(self._path)[1])}))

    def __exit__(self, kind: object, *details: object) -> None:
        if kind:
            self._commit = None
        self.close()

    def close(self) -> None:
        commit, self._commit = self._commit, None
        with self._closing:
            if commit:
                commit()


class _ChoosyPlugin(SgiPlugin):
    """The plugin that imageio tries first on every file. It declines a file if it is in doubt."""

    takes_the_unknown = False


def _converted(image: Array, mode: str | None) -> Array:
    return np.array(fromarray(image).convert(mode)) if mode else image


def _is_batch(
    images: Any, is_batch: Any = None, layout: Any = None, mode: Any = None, **others: Any
) -> Any:
    if is_batch is not None:
        return is_batch
    if isinstance(images, list):
        return True
    shape = np.shape(images)
    if len(shape) != 3 or layout:
        return len(shape) > 3
    if mode:
        return mode in ("L", "I;16")
    # If the last axis is longer than four, imageio takes the array as a batch of grey images. An
    # SGI file can have more than four channels, so we take that axis as channels if it is short
    # and is the shortest axis.
    return shape[2] > max(4, min(min(shape[:2]) - 1, _MOST_GUESSED_CHANNELS))
