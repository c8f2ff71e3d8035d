"""The public functions that read one file."""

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
from .decoding.plan import may_be_kept, outline
from .errors import SgiError, out_of_memory
from .findings import judge
from .formats import taking
from .formats.detect import Parsed, open_source, parse
from .formats.raster import StoredImage
from .formats.sgi import palette
from .formats.sgi.reader import StoredSgi
from .headers import ImgHeader, SgiHeader
from .kernels.reference.files import PythonFile
from .options import (
    READ_CHECKS,
    ImageOptions,
    ReadOptions,
    ReadSettings,
    checked_options,
    checked_value,
    fillable,
)
from .routes import for_kernel, open_direct, read_image
from .streams.naming import name_of, path_of
from .streams.opening import Path, Readable, byte_view


def imread(source: Readable, /, **options: Unpack[ReadOptions]) -> Array:
    """Reads an image from a path, a binary file object, or an archive member from `find`.

    By default the result is a new C-contiguous array of the stored samples, with the top row
    first. It is uint8 or uint16, with shape (H, W) for one channel and (H, W, C) for more.
    A file object is read from its position and is never closed. If it can seek, it is left
    after the image.

    out=None          an array to fill and return
    The reading options are those of `imread`.

    >>> sgi_fast.imread("wing.rgb", mode="RGBA", rows=slice(16)).shape
    (16, 256, 4)
    """
    settings, out = _DEFAULTS, None
    if options:
        source, settings, out = _settings_and_out(source, options)
    image, warning = read_image(source, settings, out)
    if warning:
        warnings.warn(warning, stacklevel=2)
    return image


def decode(data: Buffer, /, **options: Unpack[ReadOptions]) -> Array:
    """Reads an image from any bytes-like object, as `imread` does from a file.

    out=None          an array to fill and return
    The reading options are those of `imread`.

    >>> image = sgi_fast.decode(archive.read("wing.rgb"), dtype="float32")
    """
    if type(data) is not bytes and isinstance(data, str | os.PathLike):
        raise TypeError("decode takes a file's bytes; imread takes its path")
    source: Readable = data if type(data) is bytes else byte_view(data)
    settings, out = _DEFAULTS, None
    if options:
        source, settings, out = _settings_and_out(source, options)
    image, warning = read_image(source, settings, out)
    if warning:
        warnings.warn(warning, stacklevel=2)
    return image


def iter_frames(
    source: Readable, /, **options: Unpack[ImageOptions]
) -> Generator[Array, None, None]:
    """Yields each image of a multi-image file, a buffer or a pipe, as soon as it has arrived.

    The reading options are those of `imread`.

    >>> for frame in sgi_fast.iter_frames(sys.stdin.buffer):
    ...     print(frame.mean())
    """
    if "out" in options:
        raise TypeError("iter_frames takes no out=: each image is a new array")
    return _frames(source, read_settings(options))


def _frames(source: Readable, settings: ReadSettings) -> Generator[Array, None, None]:
    with parsed(source, settings, puts_back=False) as first:
        for _, image, warning in stages.decode_frames(first, settings):
            if warning:
                warnings.warn(warning, stacklevel=2)
            if image is not None:
                yield image


@contextmanager
def parsed(
    source: Readable, settings: ReadSettings, *, header_only: bool = False, puts_back: bool = True
) -> Iterator[Parsed]:
    """Opens and parses a source, for the functions that go their own way after that.

    `puts_back` leaves a file object that can seek where it was.
    """
    try:
        with closing(open_source(source, settings, header_only)) as opened:
            try:
                yield parse(opened, settings, header_only)
            finally:
                if puts_back:
                    taking.put_back(opened)
    except MemoryError:
        raise out_of_memory(name_of(source)) from None


def read_header(source: Readable) -> SgiHeader | ImgHeader:
    """Returns the header of a path, a file object or bytes.

    It decodes no pixels, so it finds no damage in them: use `inspect` for that. A file object that
    can seek is left where it was.
    Raises UnknownFormatError, CorruptImageError or LimitError, which are SgiErrors, and OSError.

    >>> sgi_fast.read_header("wing.rgb").shape
    (256, 256, 3)
    """
    with parsed(source, _DEFAULTS, header_only=True) as first:
        return header_of(first.stored)


def header_of(stored: StoredImage) -> SgiHeader | ImgHeader:
    if isinstance(stored, StoredSgi):
        judge(stored.name, stored.damage, "tolerant")
    return stored.header()


def read_shape(source: Readable, settings: ReadSettings) -> tuple[tuple[int, ...], DType]:
    """The shape and dtype that these settings would give, from the header alone."""
    with parsed(source, settings, header_only=True) as first:
        return outline(first.stored, settings)


def read_palette(source: Readable) -> Array:
    """Returns the colours of an SGI palette file or an SCMI file, as an (N, 3) uint8 array.

    Raises SgiError if the file is damaged or holds no palette, and OSError.

    >>> image = sgi_fast.imread("screen.sgi", palette=sgi_fast.read_palette("screen.map"))
    """
    return palette_of(source, None)


def palette_of(source: Readable, backend: str | None) -> Array:
    settings = read_settings({"raw": True, "errors": "strict", "backend": backend})
    with parsed(source, settings) as first:
        name, geometry = first.stored.name, first.stored.geometry
        if isinstance(first.stored, StoredSgi):
            palette.check_shape(name, geometry.width, geometry.height, geometry.channels)
            entries, _ = stages.decode(first, settings)
            palette.check_colors(name, entries)
            return palette.from_entries(entries)
        if geometry.colors == "samples":
            raise SgiError(f"{name}: an Img RGB image has no palette.")
        raster = taking.take(first, settings).raster
    judge(name, raster.damage, "strict")
    return np.array(raster.palette)


def memmap(path: Path) -> Array:
    """Returns a read-only view of an uncompressed SGI file, in the shape that `imread` gives.

    Nothing is copied, so 16-bit samples keep the file's byte order. As with any memory mapping,
    the process is killed if it reads a part that has since been cut from the file.
    Raises SgiError for an RLE, Img, compressed or truncated file, and OSError.

    >>> corner = sgi_fast.memmap("scan.rgb")[:64, :64]
    """
    import mmap

    name = path_of(path)
    with closing(file := PythonFile(name)), closing(open_direct(name, file, _DEFAULTS)) as opened:
        first = parse(opened, _DEFAULTS, header_only=True)
        geometry = first.stored.geometry
        if (
            not isinstance(first.stored, StoredSgi)
            or not taking.is_all_there(first)
            or geometry.rle
        ):
            raise SgiError(
                f"{name}: memmap needs a verbatim SGI file, not RLE, Img, compressed or "
                "piped. imread reads those, and with rows= only a part."
            )
        raster = taking.take(first, _DEFAULTS).raster
        cut = faults.past_the_end(raster, range(geometry.height), range(geometry.channels))
        judge(name, cut, "strict")
        mapping = mmap.mmap(file.number, 0, access=mmap.ACCESS_READ)
    width, height, channels = geometry.width, geometry.height, geometry.channels
    dtype = geometry.dtype.newbyteorder(">" if geometry.big_endian else "<")
    planes = np.frombuffer(mapping, dtype, channels * height * width, raster.first_byte)
    image = planes.reshape(channels, height, width).transpose(1, 2, 0)[::-1]
    return image.reshape(image_shape(height, width, channels))


# From the caller's options to settings.


def _settings_and_out(
    source: Readable, options: Mapping[str, object]
) -> tuple[Readable, ReadSettings, Array | None]:
    if "out" not in options:
        return source, read_settings(options), None
    others = {name: value for name, value in options.items() if name != "out"}
    out = checked_value("out", options["out"], fillable)
    return source if out is None else apart_from(out, source), read_settings(others), out


def apart_from(out: Array, source: Readable) -> Readable:
    """Returns a copy of the source's bytes if filling `out` would overwrite them."""
    if type(source) is bytes or not isinstance(data := for_kernel(source), memoryview):
        return source
    return bytes(data) if np.may_share_memory(out, np.frombuffer(data, UINT8)) else data


def read_settings(options: Mapping[str, object]) -> ReadSettings:
    """Equal options give the same object, under which their plans and recipes are found again."""
    if not options:
        return _DEFAULTS
    values = checked_options(options, READ_CHECKS)
    if values.get("backend") is not None:
        kernels.load(values["backend"])
    if isinstance(values.get("palette"), str):
        values["palette"] = palette_of(values["palette"], values.get("backend"))
    if ("palette" in values or "channels" in values) and not may_be_kept(ReadSettings(**values)):
        return ReadSettings(**values)
    for name in _SLICES:  # A slice cannot be hashed before Python 3.12.
        if part := values.get(name):
            values[name] = part.start, part.stop, part.step
    return _shared_settings(**values)


@lru_cache(maxsize=64)
def _shared_settings(**values: Any) -> ReadSettings:
    slices: dict[str, Any] = {name: slice(*values[name]) for name in _SLICES if values.get(name)}
    return ReadSettings(**values | slices)


_SLICES = ("rows", "columns")
_DEFAULTS = ReadSettings()
