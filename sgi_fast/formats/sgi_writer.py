"""Builds an SGI file that other programs open. docs/formats.md lists what they need.

The rows are written in bands, so that memory use does not grow with the image.
"""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from .. import kernels, threads
from ..arrays import Array, full_scale
from ..errors import LimitError, Message, Option, SgiError
from ..headers import Colormap
from ..kernels.jobs import MOST_COUNT, Geometry
from ..options import WriteSettings
from ..output.sinks import Content, Sink, put
from .pixels import outlier_error, stored_dtype, stored_strips
from .sgi import (
    FIELDS,
    MAGIC,
    MOST_NAME,
    MOST_SIDE,
    SIZE,
    check_palette_colors,
    check_palette_shape,
    padded_size,
)

MOST_RLE_BYTES = 2**31  # Row offsets are signed 32-bit numbers.
# RLE rows are stored in table order within a band, so this size decides a file's bytes.
# It holds a full-HD frame of 16-bit RGB.
BAND_BYTES = 13 << 20
_SCRATCH_BYTES = 13 << 19  # in addition to a band, for all threads together
_MOST_THREADS = 12  # so that each thread's share of the scratch holds four of the longest rows


def content(name: str, image: Array, settings: WriteSettings) -> Content:
    """Checks an image from `pixels_of`, and returns the function that writes its file."""
    return partial(_write, name, _header(name, image, settings), image, settings)


def _header(name: str, image: Array, settings: WriteSettings) -> bytes:
    height, width, channels = image.shape
    if max(height, width, channels) > MOST_SIDE:
        raise LimitError(
            f"{name}: the image is {width}x{height}x{channels} (width, height, channels), "
            f"and SGI holds at most {MOST_SIDE} of each."
        )
    dtype = stored_dtype(image, settings)
    full = full_scale(dtype)
    pixmin, pixmax = settings.pixmin, full if settings.pixmax is None else settings.pixmax
    if not pixmin <= pixmax <= full:
        given = Option("pixmin", pixmin), " and ", Option("pixmax", pixmax)
        raise SgiError(Message(f"{name}: ", *given, f" must be in order within 0 to {full}."))
    label = settings.name.encode(errors="surrogateescape")
    if len(label) > MOST_NAME:
        raise SgiError(f"{name}: the name is too long: {len(label)} bytes, and {MOST_NAME} fit.")
    if 0 in label:
        raise SgiError(f"{name}: the name holds a zero byte, which would end it.")
    colormap = settings.colormap
    if colormap and colormap == Colormap.COLORMAP:
        check_palette_shape(name, width, height, channels)
        for strip in stored_strips(name, image, settings):
            check_palette_colors(name, strip[:, :, 0])
    elif colormap and channels != 1:
        rule = f"{name}: a {colormap.name} image is one channel of stored values, as "
        found = f" reads them, and this one has {channels}."
        raise SgiError(Message(rule, Option("raw", True), found))
    dimension = 2 if channels == 1 else 3  # FFmpeg and Pillow accept no other value.
    return FIELDS.pack(
        MAGIC,
        1,
        dtype.itemsize,
        dimension,
        width,
        height,
        channels,
        pixmin,
        pixmax,
        label,
        colormap,
    )


def _write(name: str, header: bytes, image: Array, settings: WriteSettings, sink: Sink) -> None:
    rows, bpc, workers = image[::-1], header[3], 1  # A file has its bottom row first.
    if settings.threads != 1:
        workers = min(threads.worthwhile(settings.threads, image.nbytes), _MOST_THREADS)
    job = sink, header, rows, settings, workers
    size = SIZE + image.size * bpc
    try:
        if settings.compression == "none":
            _write_verbatim(*job, size)
        elif settings.compression == "best":
            height, width, channels = image.shape
            size = padded_size(Geometry(width, height, channels), size)
            if not _write_rle(*job, min(size, MOST_RLE_BYTES)):
                _write_verbatim(*job, size)
        elif not _write_rle(*job, MOST_RLE_BYTES):
            problem = f"the RLE file would pass {MOST_RLE_BYTES:,} bytes, the limit of its offsets"
            none = Option("compression", "none")
            raise LimitError(Message(f"{name}: {problem}. ", none, " has no such limit."))
    except FloatingPointError:
        raise outlier_error(name, image) from None


def _bands(
    height: int, channels: int, row_size: int, most: int, workers: int = 1
) -> list[tuple[int, int, int, int]]:
    """Gives the top row, height, first channel and channels of each band of up to `most` bytes.

    A band is whole planes if they fit, or else rows of four channels, which is a kernel's unit.
    """
    if workers == 1 and height * channels * row_size <= most:
        return [(0, height, 0, channels)]
    return [
        (rows.start, rows.stop - rows.start, part.start, part.stop - part.start)
        for part in threads.divide(channels, max(4, most // (row_size * height)))
        for rows in threads.divide(height, most // (row_size * (part.stop - part.start)), workers)
    ]


def _is_turned(image: Array) -> bool:
    """Whether the image is stored by columns. numpy transposes it faster than the kernels do."""
    down, across, _ = image.strides
    return abs(across) > abs(down)


def _write_verbatim(
    sink: Sink, header: bytes, image: Array, settings: WriteSettings, workers: int, size: int
) -> None:
    """Writes the samples uncompressed, and pads the file with zeros up to `size` bytes."""
    (height, width, channels), bpc = image.shape, header[3]
    row_size, is_turned = width * bpc, _is_turned(image)

    def write_band(band: tuple[int, int, int, int]) -> None:
        top, rows, first, planes = band
        part = image[top : top + rows, :, first : first + planes]
        stretch = rows * row_size

        def fill(view: memoryview) -> None:
            strides = row_size, bpc, (len(view) - stretch) // max(1, planes - 1)
            stored = np.ndarray(part.shape, ">u2" if bpc == 2 else "B", view, 0, strides)
            kernels.load(settings.backend).split(part.copy() if is_turned else part, stored)

        sink.paint(
            SIZE + (first * height + top) * row_size, stretch, fill, planes, height * row_size
        )

    # A file on disk takes a stored copy of each band, and transposing takes an unconverted one.
    copied = bpc * sink.has_scratch + image.itemsize * is_turned
    most = BAND_BYTES * bpc // (workers * copied) if copied else size
    sink.begin(size)
    put(sink, 0, header[:2] + b"\0" + header[3:])  # The header comes with STORAGE set to RLE.
    threads.run(write_band, _bands(height, channels, row_size, most, workers), workers)
    if padding := size - SIZE - image.size * bpc:
        put(sink, size - padding, bytes(padding))


@lru_cache(maxsize=64)
def _rle_sizes(height: int, width: int, channels: int, bpc: int) -> tuple[int, int]:
    """The memory that a kernel takes for a row of a band, and the least size of the file.

    It reserves the row stored as literals, 129 samples after that, and a record of 32 bytes.
    """
    room = (width + -(-width // MOST_COUNT) + 129) * bpc + 32
    return room, padded_size(Geometry(width, height, channels, rle=True), 0)


def _write_rle(
    sink: Sink, header: bytes, image: Array, settings: WriteSettings, workers: int, most: int
) -> bool:
    """Gives up, and returns False, as soon as the file would pass `most` bytes."""
    (height, width, channels), bpc = image.shape, header[3]
    room, size = _rle_sizes(height, width, channels, bpc)
    if size > most:
        return False
    bands = _bands(height, channels, room, BAND_BYTES)
    most_rows = min(height * channels, max(4, BAND_BYTES // room))
    packer = kernels.load(settings.backend).Packer(
        header, image, bpc, most_rows, settings.compression == "best", settings.share_rows
    )
    front, start, is_banded = packer.end, 0, len(bands) > 1
    for band in bands:
        top, rows, first, planes = band
        part = image[top : top + rows, :, first : first + planes] if is_banded else image
        _compress(packer, part, workers)
        packer.place(*band)
        end = packer.end
        if end > most:
            return False
        if not start:
            sink.begin(max(size, end))
        elif end > size:
            sink.extend(packer.filler(end - size))
        size = max(size, end)
        _store(sink, packer, start, size if band is bands[-1] else end, workers)
        start = end
    if is_banded:
        _store(sink, packer, 0, front, workers)  # Only now are the tables complete.
    return True


def _compress(packer: Any, pixels: Array, workers: int) -> None:
    is_turned = _is_turned(pixels)
    if workers == 1 and not is_turned:
        packer.compress(pixels, 0)
        return

    def compress_part(rows: slice) -> None:
        part = pixels[rows]
        packer.compress(part.copy() if is_turned else part, rows.start * pixels.shape[2])

    most = _SCRATCH_BYTES // workers // pixels[0].nbytes
    threads.run(compress_part, threads.divide(len(pixels), most, workers), workers)


def _store(sink: Sink, packer: Any, start: int, end: int, workers: int) -> None:
    most = _SCRATCH_BYTES // workers if sink.has_scratch else end
    if workers == 1 and end - start <= most:
        sink.paint(start, end - start, partial(packer.copy, start))
        return

    def store_part(part: slice) -> None:
        offset = start + part.start
        sink.paint(offset, part.stop - part.start, partial(packer.copy, offset))

    threads.run(store_part, threads.divide(end - start, most, workers), workers)
