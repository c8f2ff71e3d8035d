"""Builds an SGI file that other programs open. docs/formats.md lists what they need."""

from functools import partial

from ...arrays import Array, full_scale
from ...errors import LimitError, Message, Option, SgiError
from ...headers import Colormap
from ...kernels.jobs import Geometry
from ...options import WriteSettings
from ...output.sinks import Content, Sink
from ..pixels import nan_error, stored_dtype, stored_strips
from . import bands, palette
from .header import FIELDS, MAGIC, MOST_NAME, MOST_SIDE, SIZE, padded_size

MOST_RLE_BYTES = 2**31  # Row offsets are signed 32-bit numbers.


def content(name: str, image: Array, settings: WriteSettings) -> Content:
    """Checks an image from `pixels_of`, and returns the function that writes its file."""
    return partial(_write, name, _header(name, image, settings), image, settings)


def _write(name: str, header: bytes, image: Array, settings: WriteSettings, sink: Sink) -> None:
    try:
        if settings.compression != "rle":
            _write_at_most_verbatim(header, image[::-1], settings, sink)
        elif not bands.write_rle(sink, header, image[::-1], settings, MOST_RLE_BYTES):
            problem = f"the RLE file would pass {MOST_RLE_BYTES:,} bytes, the limit of its offsets"
            advice = Message(Option("compression", "none"), " has no such limit.")
            raise LimitError(Message(f"{name}: {problem}. ", advice))
    except FloatingPointError:
        raise nan_error(name, image) from None


def _write_at_most_verbatim(
    header: bytes, image: Array, settings: WriteSettings, sink: Sink
) -> None:
    """Writes a verbatim file, unless compression is "best" and an RLE file is smaller."""
    size = SIZE + image.size * stored_dtype(image, settings).itemsize
    if settings.compression == "best":
        height, width, channels = image.shape
        size = padded_size(Geometry(width, height, channels), size)
        if bands.write_rle(sink, header, image, settings, min(size, MOST_RLE_BYTES)):
            return
    bands.write_verbatim(sink, header, image, settings, size)


def _header(name: str, image: Array, settings: WriteSettings) -> bytes:
    height, width, channels = image.shape
    if max(height, width, channels) > MOST_SIDE:
        raise LimitError(
            f"{name}: the image is {width}x{height}x{channels} (width, height, channels), "
            f"and SGI holds at most {MOST_SIDE} of each."
        )
    dtype = stored_dtype(image, settings)
    full = full_scale(dtype)
    pixmax = full if settings.pixmax is None else settings.pixmax
    if not settings.pixmin <= pixmax <= full:
        given = Message(Option("pixmin", settings.pixmin), " and ", Option("pixmax", pixmax))
        raise SgiError(Message(f"{name}: ", given, f" must be in order within 0 to {full}."))
    label = settings.name.encode(errors="surrogateescape")
    if len(label) > MOST_NAME:
        raise SgiError(f"{name}: the name is too long: {len(label)} bytes, and {MOST_NAME} fit.")
    if 0 in label:
        raise SgiError(f"{name}: the name holds a zero byte, which would end it.")
    if settings.colormap:
        _check_colormap(name, image, settings)
    dimension = 2 if channels == 1 else 3  # FFmpeg and Pillow accept no other value.
    sizes = dimension, width, height, channels
    rest = settings.pixmin, pixmax, label, settings.colormap
    return FIELDS.pack(MAGIC, 1, dtype.itemsize, *sizes, *rest)


def _check_colormap(name: str, image: Array, settings: WriteSettings) -> None:
    (height, width, channels), colormap = image.shape, settings.colormap
    if colormap == Colormap.COLORMAP:
        palette.check_shape(name, width, height, channels)
        for strip in stored_strips(name, image, settings):
            palette.check_colors(name, strip[:, :, 0])
    elif channels != 1:
        rule = f"{name}: a {colormap.name} image is one channel of stored values, as "
        found = f" reads them, and this one has {channels}."
        raise SgiError(Message(rule, Option("raw", True), found))
