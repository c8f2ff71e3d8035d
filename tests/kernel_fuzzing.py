"""Drives the native kernels alone, with no parser before them, so that a fuzzer runs fast.

An input is a job's settings, then its tables, then its file. A window must give the same
samples and faults as a buffer, and one instruction set the same as another.
"""

import atexit
import io
import os
import struct
import tempfile
import zlib
from functools import cache

import numpy as np
from handmade import picture, sgi

import sgi_fast
from sgi_fast import kernels
from sgi_fast.kernels.jobs import Descriptor, Levels, Palette, Selection

SETTINGS = struct.Struct("<BBHBBbbb")
NATIVE = [kernels.load(name) for name in sgi_fast.backends()[:-1]]
DTYPES = [np.dtype(code) for code in ("u1", "u2", "f4", "f2")]
PICKS = [(0,), (0, 1), (0, 1, 2), (0, 1, 2, 3), (2, 1, 0, -1), (0, 0, 0), (4, 3, 2, 1, 0), (1,)]
MOST_SAMPLES, MOST_ROWS = 600, 32


def seeds():
    for kind in range(64):  # RLE or not, depth, byte order, window, layout and instruction set
        rle, dtype, order = kind & 1, DTYPES[kind >> 1 & 1], ">" if kind & 4 else "<"
        height, width, channels = (6, 4, 2)[kind % 3], (5, 35, 150)[kind % 3], 1 + kind % 5
        image = picture(height, width, channels, dtype.type, kind)
        file = sgi(image, rle, order=order, shuffle=kind % 3 == 0)
        sizes = width - 1, height - 1, channels - 1
        yield (
            SETTINGS.pack(kind | kind << 3 & 192, kind * 37 % 256, *sizes, 1 - kind % 3, 0, 0)
            + file[512:]
        )


@cache
def scratch_file():
    file = tempfile.TemporaryFile()  # noqa: SIM115
    atexit.register(file.close)
    return file


def check(data):
    if len(data) < SETTINGS.size:
        return
    kind, result, width, height, channels, row_step, column_step, left = SETTINGS.unpack_from(data)
    width, channels = width % 400 + 1, channels % 5 + 1
    height = min(height, MOST_SAMPLES // (width * channels), MOST_ROWS // channels) + 1
    rle, bpc, big_endian = bool(kind & 1), 1 + (kind >> 1 & 1), bool(kind & 4)
    file = bytes(512) + data[SETTINGS.size :]
    size = 8 * height * channels if rle else 0
    # A small bytes object has no bounds that a sanitizer knows of. An array has.
    tables = np.frombuffer(file[512 : 512 + size].ljust(size, b"\2"), np.uint8).copy()

    rows = range(height)[:: row_step or 1]
    columns = range(width)[left % width :: column_step or 1]
    picks = tuple([min(pick, channels - 1) for pick in PICKS[result & 7]])
    geometry = width, height, channels, bpc, big_endian
    dtype, depth, coloring = DTYPES[result >> 3 & 3], len(picks), result >> 5
    selection = Selection(rows, columns, picks, b"\0\0\xff\xff\0"[: len(picks)])
    if coloring in (4, 5):
        selection = selection._replace(levels=Levels(left & 63, 64 + (column_step & 127) * bpc**8))
    if coloring in (5, 6) and depth in (3, 4):
        selection, depth = selection._replace(to_grey=True), depth - 2
    if coloring == 7:
        pixels = (np.arange(((left & 255) + 2) * depth) % 251).astype(dtype).reshape(-1, depth)
        palette = Palette(pixels, 255 if row_step & 1 else 65535)
        selection = Selection(rows, columns, picks[:1], b"\0", palette=palette)

    def expanded(backend, source, *turns):
        if kind & 16:
            out = np.empty((depth, len(rows), len(columns)), dtype).transpose(1, 2, 0)
        else:
            out = np.empty((len(rows), len(columns), depth), dtype)
            out = out[:, :, :: -1 if kind & 64 else 1]
        job = source, tables, 512, geometry, selection, out
        return backend.expand(job, *turns), out.tobytes()

    def callback(offset, buffer):
        piece = file[offset : offset + len(buffer)]
        buffer[: len(piece)] = piece
        return len(piece)

    window = callback
    if kind & 8 and hasattr(os, "pread"):
        number = scratch_file().fileno()
        os.pwrite(number, file, 3)
        os.ftruncate(number, 3 + len(file))
        window = Descriptor(number, 3, len(file), callback)
    one, other = (NATIVE[0], NATIVE[-1]) if kind & 32 else (NATIVE[-1], NATIVE[0])
    assert expanded(one, file) == expanded(other, window, other.Turns() if left & 64 else None)

    def followed(backend, known):
        """From a stream, the end is the same as from bytes that are all there."""
        data, rest = bytearray(file[: last + 1 + known]), io.BytesIO(file[last + 1 + known :])
        return backend.follow_rows(tables, geometry, 0, data, rest.read)

    if rle and kind & 128 and (last := one.last_start(tables, big_endian)) < len(file):
        assert followed(one, len(file)) == followed(other, left & 255)
        assert one.crc32(exact := np.frombuffer(file, np.uint8).copy()) == zlib.crc32(exact)
