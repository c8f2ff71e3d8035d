"""The public ways to read one image."""

import os
import warnings
from typing import Any, Unpack

import numpy as np

from .arrays import UINT8, Allocate, Array, Buffer, image_shape
from .errors import LimitError, SgiError, SgiWarning
from .findings import Finding, enforce
from .formats import RECODED, open_raster, open_source, raster_in
from .img.header import ImgHeader
from .options import DEFAULT_MAX_BYTES, ReadOptions, ReadSettings, checked
from .rendering import Rendering
from .sgi import palette
from .sgi.header import SIZE, SgiHeader
from .sgi.reader import SgiRaster
from .sgi.shortcut import read_ordinary
from .streams.opening import Path, Readable, byte_view
from .streams.sources import FileSource, MemorySource

_DEFAULTS = ReadSettings()


def imread(source: Readable, /, **options: Unpack[ReadOptions]) -> Array:
    """Reads an image from a path or a binary file object.

    By default the result is a new C-contiguous array of the stored samples, top row first:
    (H, W) for one channel and (H, W, C) for more, uint8 or uint16. A stream is read from
    its position and is never closed. `ReadOptions` lists the options.
    """
    return read_and_warn(source, read_settings(options) if options else _DEFAULTS)


def decode(data: Buffer, /, **options: Unpack[ReadOptions]) -> Array:
    """Reads an image from any bytes-like object, as `imread` does from a file."""
    if isinstance(data, str | os.PathLike):
        raise TypeError("decode takes a file's bytes; imread takes its path")
    source = data if type(data) is bytes else byte_view(data)
    return read_and_warn(source, read_settings(options) if options else _DEFAULTS)


def read_settings(options: Any) -> ReadSettings:
    settings = checked(ReadSettings(), options)
    if isinstance(settings.palette, str):
        settings.palette = read_palette(settings.palette)
    return settings


def read_and_warn(source: Readable, settings: ReadSettings) -> Array:
    image, warning = read_image(source, settings)
    if warning:
        warnings.warn(warning, stacklevel=3)
    return image


def read_image(
    source: Readable, settings: ReadSettings, allocate: Allocate = np.empty
) -> tuple[Array, SgiWarning | None]:
    if settings.out is not None:
        source = apart_from(settings.out, source)
    whole = settings.rows is None and settings.channels is None
    opened = open_source(source, settings.max_bytes, whole)
    if whole and type(opened) is MemorySource:
        image = read_ordinary(opened.data, settings, allocate)
        if image is not None:
            return image, None
    raster = raster_in(opened, settings.max_bytes)
    try:
        image, findings = Rendering(raster, settings).run(allocate)
    except MemoryError:
        raise LimitError(
            f"{raster.source.name}: an image of {raster.width}x{raster.height}x{raster.channels} "
            "passes the memory limit. A lower max_bytes refuses such files beforehand."
        ) from None
    finally:
        raster.source.close()
    return image, _warning(raster.source.name, findings) if findings else None


def apart_from(out: Array, source: Readable) -> Readable:
    """A copy of the input, if filling `out` would overwrite it."""
    if isinstance(source, (str, os.PathLike, bytes)) or hasattr(source, "read"):
        return source
    data = byte_view(source)
    return bytes(data) if np.may_share_memory(out, np.frombuffer(data, UINT8)) else data


def _warning(name: str, findings: list[Finding]) -> SgiWarning:
    message = f"{name}: {'; '.join(finding.message for finding in findings)}."
    if any(finding.severity == "damage" and finding != RECODED for finding in findings):
        message += " What is missing is black, or opaque in alpha; what is surplus is dropped."
    return SgiWarning(message)


def read_header(source: Readable) -> SgiHeader | ImgHeader:
    """The header of a path, a file object or bytes. Decodes no pixels: `inspect` checks those."""
    raster = open_raster(source, DEFAULT_MAX_BYTES, whole=False)
    raster.source.close()
    if RECODED in raster.damage:
        enforce(raster.source.name, [RECODED], "tolerant")
    return raster.header()


def read_shape(source: Readable, settings: ReadSettings) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """The shape and dtype that these settings would give, from the header alone."""
    raster = open_raster(source, settings.max_bytes, whole=False)
    raster.source.close()
    rendering = Rendering(raster, settings)
    return rendering.shape, rendering.dtype


def read_palette(source: Readable) -> Array:
    """The colours of an SGI palette file or an SCMI file, as (N, 3) uint8."""
    raster = open_raster(source, DEFAULT_MAX_BYTES, whole=True)
    name = raster.source.name
    try:
        if isinstance(raster, SgiRaster):
            palette.check_shape(name, raster.width, raster.height, raster.channels)
            stored = read_settings({"raw": True, "errors": "strict"})
            entries, _ = Rendering(raster, stored).run()
            palette.check_colors(name, entries)
            return palette.from_entries(entries)
        if raster.palette is None:
            raise SgiError(f"{name}: an Img RGB image has no palette.")
        raster.load()
        enforce(name, raster.damage, "strict")
        return raster.palette.copy()
    finally:
        raster.source.close()


def memmap(path: Path) -> Array:
    """A read-only view of a verbatim SGI file's stored samples, shaped as `imread` shapes them.

    Nothing is copied, so 16-bit samples keep the file's byte order. As with any mapping,
    the process is killed if it reads a part that was cut from the file in the meantime.
    """
    import mmap

    raster = open_raster(os.fsdecode(path), DEFAULT_MAX_BYTES, whole=False)
    source = raster.source
    try:
        if not (isinstance(raster, SgiRaster) and isinstance(source, FileSource)) or raster.rle:
            raise SgiError(
                f"{source.name}: memmap needs a verbatim SGI file, not RLE, Img, wrapped or "
                "piped. imread reads those, and with rows= only a part."
            )
        enforce(source.name, raster.describe(raster.outside(range(raster.height), None)), "strict")
        mapping = mmap.mmap(source.descriptor, 0, access=mmap.ACCESS_READ)
    finally:
        source.close()
    sizes = raster.channels, raster.height, raster.width
    stored = raster.dtype.newbyteorder(">" if raster.big_endian else "<")
    planes = np.frombuffer(mapping, stored, sizes[0] * sizes[1] * sizes[2], SIZE).reshape(sizes)
    image = planes.transpose(1, 2, 0)[::-1]
    return image.reshape(image_shape(*image.shape))
