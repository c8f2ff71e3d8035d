"""Builds an SGI file that other programs open. docs/formats.md lists what they need.

The rows are written in bands, so that memory use does not grow with the image.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from math import ceil
from typing import Any

import numpy as np

from .. import kernels
from ..arrays import Array
from ..errors import LimitError, SgiError, option
from ..headers import Colormap
from ..kernels.jobs import MOST_COUNT, Geometry
from ..options import WriteSettings
from ..output.sinks import Content, Sink
from ..threads import divide, in_bands, run, worthwhile
from .pixels import outlier_error, stored_planes, stored_size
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
    height, width, channels = image.shape
    if max(height, width, channels) > MOST_SIDE:
        raise LimitError(
            f"{name}: the image is {width}x{height}x{channels} (width, height, channels), "
            f"and SGI holds at most {MOST_SIDE} of each."
        )
    bpc = stored_size(image, settings)
    full = 256**bpc - 1
    pixmin, pixmax = settings.pixmin, full if settings.pixmax is None else settings.pixmax
    if not pixmin <= pixmax <= full:
        raise SgiError(
            f"{name}: pixmin={pixmin} and pixmax={pixmax} must be in order within 0 to {full}."
        )
    label = settings.name.encode(errors="surrogateescape")
    if len(label) > MOST_NAME or 0 in label:
        raise SgiError(
            f"{name}: the name is too long, or holds a zero byte, which would end it. It has "
            f"{len(label)} bytes, and {MOST_NAME} fit."
        )
    colormap = settings.colormap
    if colormap == Colormap.COLORMAP:
        check_palette_shape(name, width, height, channels)
        check_palette_colors(name, stored_planes(name, image, settings)[0])
    elif colormap and channels != 1:
        raise SgiError(
            f"{name}: a {colormap.name} image is one channel of stored values, as raw=True reads "
            f"them, and this one has {channels}."
        )
    dimension = 2 if channels == 1 else 3  # FFmpeg and Pillow accept no other value.
    header = FIELDS.pack(
        MAGIC, 1, bpc, dimension, width, height, channels, pixmin, pixmax, label, colormap
    )

    def write(sink: Sink) -> None:
        workers = 1
        if settings.threads != 1:
            workers = min(worthwhile(settings.threads, image.nbytes), _MOST_THREADS)
        job = sink, header, image[::-1], settings, workers  # A file has its bottom row first.
        try:
            if settings.compression == "none":
                _write_verbatim(*job, 0)
            elif settings.compression == "best":
                padding = padded_size(Geometry(width, height, channels), 0)
                # An attempt that is given up is shorter, so the verbatim data covers it.
                if not _write_rle(*job, min(SIZE + image.size * bpc + padding, MOST_RLE_BYTES)):
                    _write_verbatim(*job, padding)
            elif not _write_rle(*job, MOST_RLE_BYTES):
                raise LimitError(
                    f"{name}: the RLE file would pass its limit of {MOST_RLE_BYTES:,} bytes. "
                    f"{option('compression', 'none')} has no limit."
                )
        except FloatingPointError:
            raise outlier_error(name, image) from None

    return write


def _is_turned(image: Array) -> bool:
    """Whether the image is stored by columns. numpy transposes it faster than the kernels do."""
    down, across, _ = image.strides
    return abs(across) > abs(down)


def _write_verbatim(
    sink: Sink, header: bytes, image: Array, settings: WriteSettings, workers: int, padding: int
) -> None:
    (height, width, channels), bpc = image.shape, header[3]
    row_size, end, is_turned = width * bpc, SIZE + image.size * bpc, _is_turned(image)

    def write_band(band: tuple[slice, slice]) -> None:
        rows, planes = band
        part = image[rows, :, planes]
        offsets = range(SIZE + rows.start * row_size, end, height * row_size)[planes]
        size = len(part) * row_size

        def fill(view: memoryview) -> None:
            strides = row_size, bpc, (len(view) - size) // max(1, len(offsets) - 1)
            stored = np.ndarray(part.shape, ">u2" if bpc == 2 else "B", view, 0, strides)
            kernels.load(settings.backend).split(part.copy() if is_turned else part, stored)

        sink.paint(offsets, size, fill)

    # A file on disk takes a stored copy of each band, and transposing takes an unconverted one.
    most = BAND_BYTES * bpc // workers // (bpc + image.itemsize * is_turned)
    sink.begin(end + padding)
    sink.put(0, header[:2] + b"\0" + header[3:])  # The header comes with STORAGE set to RLE.
    run(write_band, in_bands(height, channels, row_size, most, workers), workers)
    if padding:
        sink.put(end, bytes(padding))


@lru_cache
def _plan_rle(shape: Any, bpc: int, most: int) -> Any:
    """The least size of the file, its bands of up to `most` bytes, and the most rows in a band."""
    height, width, channels = shape
    # For each row, a kernel reserves its literals, 129 samples after them, and a record.
    room = (width + ceil(width / MOST_COUNT) + 129) * bpc + 32
    size = padded_size(Geometry(width, height, channels, rle=True), 0)
    return (
        size,
        in_bands(height, channels, room, most),
        min(height * channels, max(4, most // room)),
    )


def _write_rle(
    sink: Sink, header: bytes, image: Array, settings: WriteSettings, workers: int, most: int
) -> bool:
    """Gives up, and returns False, as soon as the file would pass `most` bytes."""
    size, bands, most_rows = _plan_rle(image.shape, bpc := header[3], BAND_BYTES)
    if size > most:
        return False
    packer = kernels.load(settings.backend).Packer(
        header, image, bpc, most_rows, settings.compression == "best", settings.share_rows
    )
    front, start, scratch = packer.end, 0, _SCRATCH_BYTES // workers

    def compress(top: int, bottom: int) -> None:
        part = image[top:bottom, :, planes]
        packer.compress(part.copy() if _is_turned(part) else part, (top - rows.start) * count)

    def store(start: int, stop: int) -> None:
        sink.paint([start], stop - start, partial(packer.copy, start))

    for band in bands:
        rows, planes = band
        count = planes.stop - planes.start
        _in_parts(compress, rows.start, rows.stop, scratch * len(image) // image.nbytes, workers)
        packer.place(rows.start, rows.stop - rows.start, planes.start, count)
        end = packer.end
        if end > most:
            return False
        if not start:
            sink.begin(size := max(size, end))
        elif end > size:
            sink.extend(packer.filler(end - size))
            size = end
        _in_parts(store, start, size if band is bands[-1] else end, scratch, workers)
        start = end
    if len(bands) > 1:
        _in_parts(store, 0, front, scratch, workers)  # Only now are the tables complete.
    return True


def _in_parts(task: Callable[..., None], start: int, stop: int, most: int, workers: int) -> None:
    """Calls the task with the start and the stop of each part of the range."""
    if workers == 1 and stop - start <= most:
        task(start, stop)
    else:
        parts = divide(stop - start, most, workers)
        run(lambda part: task(start + part.start, start + part.stop), parts, workers)
