"""The public ways to read one image."""

import os
import warnings
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import lru_cache
from typing import Any, Unpack

import numpy as np

from . import kernels
from .arrays import UINT8, Array, Buffer, DType, image_shape
from .decoding import faults, stages
from .decoding.plan import outline
from .errors import SgiError, out_of_memory
from .findings import judge
from .formats.detect import open_source, parse
from .formats.frames import only_image
from .formats.raster import Heading
from .formats.sgi import palette
from .formats.sgi.reader import SgiHeading
from .headers import ImgHeader, SgiHeader
from .options import ImageOptions, ReadOptions, ReadSettings, checked, checked_out
from .options_help import with_options
from .streams.opening import Path, Readable, byte_view, name_of


@with_options
def imread(source: Readable, /, **options: Unpack[ReadOptions]) -> Array:
    """Reads an image from a path or a binary file object.

    By default the result is a new C-contiguous array of the stored samples, top row first:
    (H, W) for one channel and (H, W, C) for more, uint8 or uint16. A stream is read from
    its position and is never closed.

    out=None          an array to fill and return
    {reading}

    >>> sgi_fast.imread("wing.rgb", mode="RGBA", rows=slice(16)).shape
    (16, 256, 4)
    """
    return _read(source, options)


@with_options
def decode(data: Buffer, /, **options: Unpack[ReadOptions]) -> Array:
    """Reads an image from any bytes-like object, as `imread` does from a file.

    out=None          an array to fill and return
    {reading}

    >>> image = sgi_fast.decode(archive.read("wing.rgb"), dtype="float32")
    """
    if isinstance(data, str | os.PathLike):
        raise TypeError("decode takes a file's bytes; imread takes its path")
    return _read(data if type(data) is bytes else byte_view(data), options)


def _read(source: Readable, options: Any) -> Array:
    settings, out = _DEFAULTS, None
    if options:
        if (out := options.pop("out", None)) is not None:
            source = apart_from(checked_out(out), source)
        settings = read_settings(options)
    opened = open_source(source, settings)
    try:
        image, warning = stages.decode(parse(opened, settings), settings, out)
    except MemoryError:
        raise out_of_memory(opened.name) from None
    finally:
        opened.close()
    if warning:
        warnings.warn(warning, stacklevel=3)
    return image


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
    with parsed(source, settings) as heading:
        for _, image, warning in stages.decode_frames(heading, settings):
            if warning:
                warnings.warn(warning, stacklevel=2)
            if image is not None:
                yield image


def read_settings(options: Mapping[str, Any]) -> ReadSettings:
    if not options:
        return _DEFAULTS
    values = checked(ReadSettings, options)
    if values.get("backend") is not None:
        kernels.load(values["backend"])
    if isinstance(values.get("palette"), str):
        values["palette"] = read_palette(values["palette"])
    try:
        return _shared_settings(**values)
    except TypeError:  # a palette cannot be hashed, nor can a slice before Python 3.12
        return ReadSettings(**values)


def apart_from(out: Array, source: Readable) -> Readable:
    """A copy of the input, if filling `out` would overwrite it."""
    if isinstance(source, str | os.PathLike | bytes) or hasattr(source, "read"):
        return source
    data = byte_view(source)
    return bytes(data) if np.may_share_memory(out, np.frombuffer(data, UINT8)) else data


@contextmanager
def parsed(source: Readable, settings: ReadSettings) -> Iterator[Heading]:
    """The first two stages, for the functions that go their own way after them."""
    try:
        with closing(open_source(source, settings)) as opened:
            yield parse(opened, settings)
    except MemoryError:
        raise out_of_memory(name_of(source)) from None


def read_header(source: Readable) -> SgiHeader | ImgHeader:
    """The header of a path, a file object or bytes. Decodes no pixels: `inspect` checks those.

    Raises UnknownFormatError, CorruptImageError or LimitError, which are SgiErrors, and OSError.

    >>> sgi_fast.read_header("wing.rgb").shape
    (256, 256, 3)
    """
    with parsed(source, _NO_ROWS) as heading:
        return header_of(heading)


def header_of(heading: Heading) -> SgiHeader | ImgHeader:
    if isinstance(heading, SgiHeading):
        judge(heading.source.name, heading.damage, "tolerant")
    return heading.header()


def read_shape(source: Readable, settings: ReadSettings) -> tuple[tuple[int, ...], DType]:
    """The shape and dtype that these settings would give, from the header alone."""
    with parsed(source, read_settings({"rows": slice(0), "max_bytes": settings.max_bytes})) as head:
        return outline(head, settings)


def read_palette(source: Readable) -> Array:
    """The colours of an SGI palette file or an SCMI file, as (N, 3) uint8.

    Raises SgiError if the file is damaged or holds no palette, and OSError.

    >>> image = sgi_fast.imread("screen.sgi", palette=sgi_fast.read_palette("screen.map"))
    """
    with parsed(source, _DEFAULTS) as heading:
        name = heading.source.name
        if isinstance(heading, SgiHeading):
            palette.check_shape(name, *heading.geometry[:3])
            entries, _ = stages.decode(heading, read_settings({"raw": True, "errors": "strict"}))
            palette.check_colors(name, entries)
            return palette.from_entries(entries)
        if heading.geometry.colors == "samples":
            raise SgiError(f"{name}: an Img RGB image has no palette.")
        raster = only_image(heading, "strict")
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

    with parsed(os.fsdecode(path), _NO_ROWS) as heading:
        name, geometry = heading.source.name, heading.geometry
        if not isinstance(heading, SgiHeading) or heading.source.streamed or geometry.rle:
            raise SgiError(
                f"{name}: memmap needs a verbatim SGI file, not RLE, Img, wrapped or "
                "piped. imread reads those, and with rows= only a part."
            )
        raster = heading.locate()
        cut = faults.past_the_end(raster, range(geometry.height), range(geometry.channels))
        judge(name, cut, "strict")
        mapping = mmap.mmap(heading.source.fileno(), 0, access=mmap.ACCESS_READ)
    width, height, channels = geometry[:3]
    stored = geometry.dtype.newbyteorder(">" if geometry.big_endian else "<")
    planes = np.frombuffer(mapping, stored, channels * height * width, raster.first_byte)
    image = planes.reshape(channels, height, width).transpose(1, 2, 0)[::-1]
    return image.reshape(image_shape(height, width, channels))


# Equal options give the same object, under which their plans are found again.
_shared_settings = lru_cache(maxsize=64)(ReadSettings)
_DEFAULTS = ReadSettings()
_NO_ROWS = read_settings({"rows": slice(0)})  # so that nothing but the header is read
