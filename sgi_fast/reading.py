"""The public ways to read one image."""

import os
import warnings
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from functools import lru_cache
from typing import Unpack

import numpy as np

from . import kernels
from .arrays import UINT8, Array, Buffer, DType, image_shape
from .decoding import faults, stages
from .decoding.plan import MOST_KEPT_CHANNELS, outline
from .errors import SgiError, SgiWarning, out_of_memory
from .findings import judge
from .formats.detect import open_source, or_its_set, parse
from .formats.frames import only_image
from .formats.raster import StoredImage
from .formats.sgi import palette
from .formats.sgi.reader import StoredSgi
from .headers import ImgHeader, SgiHeader
from .options import ImageOptions, ReadOptions, ReadSettings, with_options
from .options.checks import checked_out
from .streams.members import Member
from .streams.naming import name_of, path_of
from .streams.opening import (
    Path,
    Readable,
    byte_view,
    is_stream,
    is_unopened,
    open_object,
    open_place,
)
from .streams.sources import Source


@with_options
def imread(source: Readable, /, **options: Unpack[ReadOptions]) -> Array:
    """Reads an image from a path, a binary file object, or what `find` gives.

    By default the result is a new C-contiguous array of the stored samples, top row first:
    (H, W) for one channel and (H, W, C) for more, uint8 or uint16. A stream is read from
    its position and is never closed. One that can seek is left after the image.

    out=None          an array to fill and return
    {reading}

    >>> sgi_fast.imread("wing.rgb", mode="RGBA", rows=slice(16)).shape
    (16, 256, 4)
    """
    settings, out = _DEFAULTS, None
    if options:
        source, settings, out = _settings_and_out(source, options)
    image, warning = read_and_close(open_source(source, settings), settings, out)
    if warning:
        warnings.warn(warning, stacklevel=2)
    return image


@with_options
def decode(data: Buffer, /, **options: Unpack[ReadOptions]) -> Array:
    """Reads an image from any bytes-like object, as `imread` does from a file.

    out=None          an array to fill and return
    {reading}

    >>> image = sgi_fast.decode(archive.read("wing.rgb"), dtype="float32")
    """
    if isinstance(data, str | os.PathLike):
        raise TypeError("decode takes a file's bytes; imread takes its path")
    source: Readable = data if type(data) is bytes else byte_view(data)
    settings, out = _DEFAULTS, None
    if options:
        source, settings, out = _settings_and_out(source, options)
    image, warning = read_and_close(open_object(source, settings, in_part=False), settings, out)
    if warning:
        warnings.warn(warning, stacklevel=2)
    return image


def _settings_and_out(
    source: Readable, options: Mapping[str, object]
) -> tuple[Readable, ReadSettings, Array | None]:
    if "out" not in options:
        return source, read_settings(options), None
    others = {name: value for name, value in options.items() if name != "out"}
    out = None if options["out"] is None else checked_out(options["out"])
    return source if out is None else apart_from(out, source), read_settings(others), out


def read_and_close(
    source: Source, settings: ReadSettings, out: Array | None
) -> tuple[Array, SgiWarning | None]:
    """After an error a caller's stream stands where it did, so it can be tried in another way."""
    try:
        return stages.decode(parse(source, settings), settings, out)
    except BaseException as error:
        if source.bookmark:
            source.bookmark.go(0)
        if isinstance(error, MemoryError):
            raise out_of_memory(source.name) from None
        raise
    finally:
        source.close()


@with_options
def iter_frames(
    source: Readable, /, **options: Unpack[ImageOptions]
) -> Generator[Array, None, None]:
    """Yields each image of a file, a buffer or a pipe as soon as it has arrived.

    {reading}

    >>> for frame in sgi_fast.iter_frames(sys.stdin.buffer):
    ...     print(frame.mean())
    """
    if "out" in options:
        raise TypeError("iter_frames takes no out=: each image is a new array")
    return _frames(source, read_settings(options))


def _frames(source: Readable, settings: ReadSettings) -> Generator[Array, None, None]:
    with parsed(source, settings, puts_back=False) as stored:
        for _, image, warning in stages.decode_frames(stored, settings):
            if warning:
                warnings.warn(warning, stacklevel=2)
            if image is not None:
                yield image


def read_settings(options: Mapping[str, object]) -> ReadSettings:
    if not options:
        return _DEFAULTS
    values = ReadSettings.checked(options)
    if values.get("backend") is not None:
        kernels.load(values["backend"])
    if isinstance(values.get("palette"), str):
        values["palette"] = read_palette(values["palette"])
    # A palette cannot be hashed, nor can a slice before Python 3.12.
    if len(values.get("channels") or ()) <= MOST_KEPT_CHANNELS:
        with suppress(TypeError):
            return _shared_settings(**values)
    return ReadSettings(**values)


def apart_from(out: Array, source: Readable) -> Readable:
    """A copy of the input, if filling `out` would overwrite it."""
    has_name = isinstance(source, str | os.PathLike | Member) or is_unopened(source)
    if has_name or isinstance(source, bytes) or is_stream(source):
        return source
    data = byte_view(source)
    return bytes(data) if np.may_share_memory(out, np.frombuffer(data, UINT8)) else data


@contextmanager
def parsed(
    source: Readable, settings: ReadSettings, *, header_only: bool = False, puts_back: bool = True
) -> Iterator[StoredImage]:
    """The first two stages, for the functions that go their own way after them.

    `puts_back` leaves a stream that can seek where it stood.
    """
    try:
        with closing(open_source(source, settings, header_only)) as opened:
            try:
                yield parse(opened, settings, header_only)
            finally:
                if puts_back and opened.bookmark:
                    opened.bookmark.go(0)
    except MemoryError:
        raise out_of_memory(name_of(source)) from None


def read_header(source: Readable) -> SgiHeader | ImgHeader:
    """The header of a path, a file object or bytes. Decodes no pixels: `inspect` checks those.

    A stream that can seek is left where it was.
    Raises UnknownFormatError, CorruptImageError or LimitError, which are SgiErrors, and OSError.

    >>> sgi_fast.read_header("wing.rgb").shape
    (256, 256, 3)
    """
    with parsed(source, _DEFAULTS, header_only=True) as stored:
        return header_of(stored)


def header_of(stored: StoredImage) -> SgiHeader | ImgHeader:
    if isinstance(stored, StoredSgi):
        judge(stored.source.name, stored.damage, "tolerant")
    return stored.header()


def read_shape(source: Readable, settings: ReadSettings) -> tuple[tuple[int, ...], DType]:
    """The shape and dtype that these settings would give, from the header alone."""
    with parsed(source, settings, header_only=True) as stored:
        return outline(stored, settings)


def read_palette(source: Readable) -> Array:
    """The colours of an SGI palette file or an SCMI file, as (N, 3) uint8.

    Raises SgiError if the file is damaged or holds no palette, and OSError.

    >>> image = sgi_fast.imread("screen.sgi", palette=sgi_fast.read_palette("screen.map"))
    """
    with parsed(source, _DEFAULTS) as stored:
        name = stored.source.name
        if isinstance(stored, StoredSgi):
            geometry = stored.geometry
            palette.check_shape(name, geometry.width, geometry.height, geometry.channels)
            entries, _ = stages.decode(stored, read_settings({"raw": True, "errors": "strict"}))
            palette.check_colors(name, entries)
            return palette.from_entries(entries)
        if stored.geometry.colors == "samples":
            raise SgiError(f"{name}: an Img RGB image has no palette.")
        raster = only_image(stored, "strict")
    judge(name, raster.damage, "strict")
    return np.array(raster.palette)


def memmap(path: Path) -> Array:
    """A read-only view of a verbatim SGI file's stored samples, shaped as `imread` shapes them.

    Nothing is copied, so 16-bit samples keep the file's byte order. As with any mapping,
    the process is killed if it reads a part that was cut from the file in the meantime.
    Raises SgiError for an RLE, Img, wrapped or truncated file, and OSError.

    >>> corner = sgi_fast.memmap("scan.rgb")[:64, :64]
    """
    import mmap

    name = path_of(path)
    with closing(open_place(name, None, _DEFAULTS, in_part=True)) as source:
        stored = parse(or_its_set(source, name, _DEFAULTS), _DEFAULTS, header_only=True)
        if not isinstance(stored, StoredSgi):
            stored.source.close()
        geometry = stored.geometry
        if not isinstance(stored, StoredSgi) or stored.source.streamed or geometry.rle:
            raise SgiError(
                f"{name}: memmap needs a verbatim SGI file, not RLE, Img, wrapped or "
                "piped. imread reads those, and with rows= only a part."
            )
        raster = stored.locate()
        cut = faults.past_the_end(raster, range(geometry.height), range(geometry.channels))
        judge(name, cut, "strict")
        mapping = mmap.mmap(source.fileno(), 0, access=mmap.ACCESS_READ)
    width, height, channels = geometry.width, geometry.height, geometry.channels
    dtype = geometry.dtype.newbyteorder(">" if geometry.big_endian else "<")
    planes = np.frombuffer(mapping, dtype, channels * height * width, raster.first_byte)
    image = planes.reshape(channels, height, width).transpose(1, 2, 0)[::-1]
    return image.reshape(image_shape(height, width, channels))


# Equal options give the same object, under which their plans are found again.
_shared_settings = lru_cache(maxsize=64)(ReadSettings)
_DEFAULTS = ReadSettings()
