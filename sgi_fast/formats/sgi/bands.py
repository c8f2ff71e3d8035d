"""Writes an image's rows to a file in bands, so that memory use does not grow with the image.

Images here are (height, width, channels), bottom row first.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ... import kernels
from ...arrays import UINT8, Array
from ...kernels.jobs import Geometry
from ...kernels.reference import Packer, packed_size
from ...options import WriteSettings
from ...output.sinks import Sink, put
from ...system import threads
from ..pixels import stored_dtype
from .header import SIZE, padded_size

# RLE rows are stored in table order within a band, so this size decides a file's bytes.
# It holds a full-HD frame of 16-bit RGB.
BAND_BYTES = 13 << 20
_SCRATCH_BYTES = 13 << 19  # in addition to a band, for all threads together
_MOST_THREADS = 12  # so that each thread's share of the scratch holds four of the longest rows
_RECORD_BYTES = 32  # the size of the kernel's record of each row
_BIG_ENDIAN_SAMPLE = np.dtype(">u2")


class _Band(NamedTuple):
    top: int
    height: int
    first_channel: int
    channels: int

    def of(self, image: Array) -> Array:
        top, height, first, channels = self
        return image[top : top + height, :, first : first + channels]


def _bands(height: int, channels: int, row_size: int, most: int, workers: int = 1) -> list[_Band]:
    """A band is whole planes if they fit, or else rows of four channels, a kernel's unit."""
    if workers == 1 and height * channels * row_size <= most:
        return [_Band(0, height, 0, channels)]
    return [
        _Band(rows.start, rows.stop - rows.start, part.start, part.stop - part.start)
        for part in threads.divide(channels, max(4, most // (row_size * height)))
        for rows in threads.divide(height, most // (row_size * (part.stop - part.start)), workers)
    ]


def _workers(image: Array, settings: WriteSettings) -> int:
    if settings.threads == 1:
        return 1
    return min(threads.worthwhile(settings.threads, image.nbytes), _MOST_THREADS)


def _is_turned(image: Array) -> bool:
    """Whether the image is stored by columns. numpy transposes it faster than the kernels do."""
    down, across, _ = image.strides
    return abs(across) > abs(down)


def write_verbatim(
    sink: Sink, header: bytes, image: Array, settings: WriteSettings, size: int
) -> None:
    """Writes the samples uncompressed, and pads the file with zeros up to `size` bytes."""
    (height, width, channels), bpc = image.shape, stored_dtype(image, settings).itemsize
    split, workers = kernels.load(settings.backend).split, _workers(image, settings)
    stored = _BIG_ENDIAN_SAMPLE if bpc == 2 else UINT8
    row_size, is_turned = width * bpc, _is_turned(image)

    def write_band(band: _Band) -> None:
        part = np.ascontiguousarray(band.of(image)) if is_turned else band.of(image)
        stretch = band.height * row_size

        def fill(view: memoryview) -> None:
            strides = row_size, bpc, (len(view) - stretch) // max(1, band.channels - 1)
            planes = np.ndarray(part.shape, stored, view, 0, strides)
            split(part, planes)

        offset = SIZE + (band.first_channel * height + band.top) * row_size
        sink.paint(offset, stretch, fill, band.channels, height * row_size)

    # A file on disk takes a stored copy of each band, and transposing takes an unconverted one.
    copied = bpc * sink.has_scratch + image.itemsize * is_turned
    most = BAND_BYTES * bpc // (workers * copied) if copied else image.size * bpc
    sink.begin(size)
    put(sink, 0, header[:2] + b"\0" + header[3:])  # The header comes with STORAGE set to RLE.
    threads.run(write_band, _bands(height, channels, row_size, most, workers), workers)
    if padding := size - SIZE - image.size * bpc:
        put(sink, size - padding, bytes(padding))


@lru_cache(maxsize=64)
def _plan_rle(shape: tuple[int, ...], bpc: int) -> tuple[int, int, _Band]:
    """Returns a row's room in a band, the least size of the file, and the image as one band."""
    height, width, channels = shape
    least = padded_size(Geometry(width, height, channels, rle=True), 0)
    return packed_size(width, bpc) + _RECORD_BYTES, least, _Band(0, height, 0, channels)


def write_rle(sink: Sink, header: bytes, image: Array, settings: WriteSettings, most: int) -> bool:
    """Gives up, and returns False, as soon as the file would pass `most` bytes."""
    height, _, channels = image.shape
    bpc = stored_dtype(image, settings).itemsize
    room, size, whole = _plan_rle(image.shape, bpc)
    if size > most:
        return False
    fits = height * channels * room <= BAND_BYTES
    bands = [whole] if fits else _bands(height, channels, room, BAND_BYTES)
    most_rows = min(height * channels, max(4, BAND_BYTES // room))
    rules = settings.compression == "best", settings.share_rows
    workers = _workers(image, settings)
    packer = kernels.load(settings.backend).Packer(header, image, bpc, most_rows, *rules)
    front, start = packer.end, 0
    for band in bands:
        _compress(packer, band.of(image) if len(bands) > 1 else image, workers)
        packer.place(*band)
        if packer.end > most:
            return False
        if start == 0:
            sink.begin(max(size, packer.end))
        elif packer.end > size:
            sink.extend(packer.filler(packer.end - size))
        size = max(size, packer.end)
        _store(sink, packer, start, size if band is bands[-1] else packer.end, workers)
        start = packer.end
    if len(bands) > 1:
        _store(sink, packer, 0, front, workers)  # Only now are the tables complete.
    return True


def _compress(packer: Packer, pixels: Array, workers: int) -> None:
    is_turned = _is_turned(pixels)
    if workers == 1 and not is_turned:
        packer.compress(pixels, 0)
        return

    def compress_part(rows: slice) -> None:
        part = np.ascontiguousarray(pixels[rows]) if is_turned else pixels[rows]
        packer.compress(part, rows.start * pixels.shape[2])

    most = _SCRATCH_BYTES // workers // pixels[0].nbytes
    threads.run(compress_part, threads.divide(len(pixels), most, workers), workers)


def _store(sink: Sink, packer: Packer, start: int, end: int, workers: int) -> None:
    most = _SCRATCH_BYTES // workers if sink.has_scratch else end
    if workers == 1 and end - start <= most:
        sink.paint(start, end - start, partial(packer.copy, start))
        return

    def store_part(part: slice) -> None:
        offset = start + part.start
        sink.paint(offset, part.stop - part.start, partial(packer.copy, offset))

    threads.run(store_part, threads.divide(end - start, most, workers), workers)
