"""Builds an SGI file that other programs open. docs/formats.md lists what they need."""

import io
from collections.abc import Callable

import numpy as np

from ... import kernels, threads
from ...arrays import INT64, UINT8, Array, full_scale
from ...errors import LimitError, SgiError
from ...headers import Colormap
from ...kernels.reference import LENGTH, OFFSET
from ...options import WriteSettings
from . import palette
from .header import FIELDS, MAGIC, MOST_NAME, MOST_SIDE, SIZE

MOST_RLE_BYTES = 2**31  # offsets are signed
_TABLE_ENTRY, _BIG_ENDIAN_SAMPLE = np.dtype(">u4"), np.dtype(">u2")


def encode(name: str, image: Array, settings: WriteSettings) -> bytes:
    """`image` is (height, width, channels), top row first."""
    header = _header(name, image, settings)
    if abs(image.strides[1]) > abs(image.strides[0]):  # numpy turns it faster than the kernels
        image = np.ascontiguousarray(image)
    writer = _Writer(image[::-1], settings)
    if settings.compression == "none":
        return writer.verbatim(header)

    size = writer.compress()
    if settings.compression == "best" and (size > SIZE + image.nbytes or size > MOST_RLE_BYTES):
        return writer.verbatim(header)
    if size > MOST_RLE_BYTES:
        raise LimitError(
            f"{name}: the RLE file would take {size:,} bytes, and its offsets reach only "
            f'{MOST_RLE_BYTES:,}. compression="none" has no such limit.'
        )
    return writer.rle(header, size)


def _header(name: str, image: Array, settings: WriteSettings) -> bytes:
    height, width, channels = image.shape
    if max(height, width, channels) > MOST_SIDE:
        raise LimitError(
            f"{name}: the image is {width}x{height}x{channels} (width, height, channels), "
            f"and SGI holds at most {MOST_SIDE} of each."
        )
    full = full_scale(image.dtype)
    pixmax = full if settings.pixmax is None else settings.pixmax
    if not settings.pixmin <= pixmax <= full:
        raise SgiError(
            f"{name}: pixmin and pixmax are {settings.pixmin} and {pixmax}, "
            f"and must be in order within 0 to {full}."
        )
    label = settings.name.encode(errors="surrogateescape")
    if len(label) > MOST_NAME:
        raise SgiError(f"{name}: the name is too long: {len(label)} bytes, and {MOST_NAME} fit.")
    if 0 in label:
        raise SgiError(f"{name}: the name holds a zero byte, which would end it.")
    if settings.colormap:
        _check_colormap(name, image, settings.colormap)
    dimension = 2 if channels == 1 else 3  # FFmpeg and Pillow take nothing else
    sizes = dimension, width, height, channels
    rest = settings.pixmin, pixmax, label, settings.colormap
    return FIELDS.pack(MAGIC, 0, image.itemsize, *sizes, *rest)


def _check_colormap(name: str, image: Array, colormap: Colormap) -> None:
    height, width, channels = image.shape
    if colormap == Colormap.COLORMAP:
        palette.check_shape(name, width, height, channels)
        palette.check_colors(name, image[:, :, 0])
    elif channels != 1:
        raise SgiError(
            f"{name}: a {colormap.name} image is one channel of stored values, as raw=True "
            f"reads them, and this one has {channels}."
        )


class _Writer:
    """Rows are packed as the array holds them, channels together, and placed plane by plane."""

    def __init__(self, image: Array, settings: WriteSettings) -> None:
        self.image, self.settings = image, settings
        self.kernels = kernels.load(settings.backend)
        self.workers = threads.worthwhile(settings.threads, image.nbytes)
        self.big_endian = image.dtype == _BIG_ENDIAN_SAMPLE

    def verbatim(self, header: bytes) -> bytes:
        height, width, channels = self.image.shape
        stored = _BIG_ENDIAN_SAMPLE if self.image.itemsize == 2 else UINT8

        def fill(file: memoryview) -> None:
            file[:SIZE] = header
            planes = np.ndarray((channels, height, width), stored, file, SIZE).transpose(1, 2, 0)
            self._in_bands(
                lambda top, end: self.kernels.split(
                    self.image[top:end], self.big_endian, planes[top:end]
                )
            )

        return self._filled(SIZE + self.image.nbytes, fill)

    def compress(self) -> int:
        """Packs and places the rows, and returns the file's size."""
        height, width, channels = self.image.shape
        room = channels * self.kernels.packed_size(width, self.image.itemsize)
        minimal, share = self.settings.compression == "best", self.settings.share_rows
        self.packed = packed = np.empty(height * room, UINT8)
        self.records = records = np.empty((height * channels, 4), INT64)

        def pack(top: int, end: int) -> None:
            band, own = self.image[top:end], records[top * channels : end * channels]
            self.kernels.compress(band, self.big_endian, packed, top * room, own, minimal, share)

        self._in_bands(pack)
        self.rows_end = self.kernels.place(
            packed, records, channels, SIZE + 8 * len(records), share
        )
        # ImageMagick refuses a smaller file, which shared rows can give.
        return max(self.rows_end, width * height // 255)

    def rle(self, header: bytes, size: int) -> bytes:
        height, _, channels = self.image.shape

        def fill(file: memoryview) -> None:
            file[:SIZE] = header
            file[2] = 1  # STORAGE
            tables = np.ndarray((2, channels, height), _TABLE_ENTRY, file, SIZE)
            tables.T[...] = self.records.reshape(height, channels, 4)[:, :, OFFSET : LENGTH + 1]
            file[self.rows_end :] = bytes(size - self.rows_end)
            self._in_bands(
                lambda top, end: self.kernels.copy_rows(
                    self.packed, self.records[top * channels : end * channels], file
                )
            )

        return self._filled(size, fill)

    def _filled(self, size: int, fill: Callable[[memoryview], None]) -> bytes:
        # BytesIO adopts the bytes and hands them back, so the file is built without a copy.
        file = io.BytesIO(self.kernels.blank(size))
        fill(file.getbuffer())
        return file.getvalue()

    def _in_bands(self, task: Callable[[int, int], None]) -> None:
        bands = threads.divide(len(self.image), len(self.image), self.workers)
        threads.run(lambda band: task(band.start, band.stop), bands, self.workers)
