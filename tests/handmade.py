"""Files put together from the specifications with none of the package's code, and two checks."""

import io
import struct
import tarfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import sgi_fast

CASES = Path(__file__).parent / "cases"
FAULTS = Path(__file__).parent / "faults"
both_depths = pytest.mark.parametrize("dtype", [np.uint8, np.uint16], ids=["8", "16"])
both_storages = pytest.mark.parametrize("rle", [True, False], ids=["rle", "verbatim"])


def picture(height, width, channels=3, dtype=np.uint8, seed=0):
    """Noise with runs of many lengths."""
    rng = np.random.default_rng(seed)
    size = height * width * channels
    counts = rng.choice([1, 2, 3, 5, 16, 17, 33, 130], size, p=[0.7, 0.12, 0.08, 0.06] + [0.01] * 4)
    needed = int(np.searchsorted(counts.cumsum(), size)) + 1
    values = rng.integers(0, np.iinfo(dtype).max, needed, dtype, endpoint=True)
    planes = np.repeat(values, counts[:needed])[:size].reshape(channels, height, width)
    return planes[0] if channels == 1 else planes.transpose(1, 2, 0).copy()


def noise(*shape, dtype=np.uint8, seed=0):
    return np.random.default_rng(seed).integers(0, np.iinfo(dtype).max, shape, dtype, endpoint=True)


def codes(source):
    return [finding.code for finding in sgi_fast.inspect(source).findings]


def same(actual, expected):
    np.testing.assert_array_equal(actual, expected, strict=True)


def header(width, height, channels=1, *, rle=True, bpc=1, order=">", **fields):
    fields = {
        "dimension": 2 if channels == 1 else 3,
        "pixmin": 0,
        "pixmax": 256**bpc - 1,
        "name": b"",
        "colormap": 0,
        "reserved": b"",
    } | fields
    dimension, *rest = fields.values()
    layout = order + "HBBHHHHii4x80si404s"
    return struct.pack(layout, 474, rle, bpc, dimension, width, height, channels, *rest)


def packets(row):
    """Codes and samples: two or more equal samples repeat, and the rest are literal."""
    if not len(row := np.asarray(row)):
        return []
    changes = np.concatenate([[True], row[1:] != row[:-1], [True]])
    is_single = changes[:-1] & changes[1:]
    changes[1:-1] &= ~(is_single[:-1] & is_single[1:])  # Single samples share a packet.
    samples, units = row.tolist(), []
    for start, end in pairwise(np.flatnonzero(changes).tolist()):
        for at in range(start, end, 127):
            piece = samples[at : min(at + 127, end)]
            units += [128 + len(piece), *piece] if is_single[start] else [len(piece), piece[0]]
    return units


def rle_file(head, rows, bpc=1, order=">", shuffle=False, length=len):
    """`rows` holds each row's codes and samples in table order, or None for offset 0."""
    stored = [None if row is None else np.array(row, f"{order}u{bpc}").tobytes() for row in rows]
    sequence = np.random.default_rng(0).permutation(len(rows)) if shuffle else range(len(rows))
    starts, body = [0] * len(rows), bytearray()
    for i in sequence:
        if stored[i] is not None:
            starts[i] = 512 + 8 * len(rows) + len(body)
            body += stored[i]
    lengths = [0 if row is None else length(row) for row in stored]
    return head + np.array(starts + lengths, f"{order}u4").tobytes() + body


def stored_rows(image):
    """In table order: channel by channel, bottom row first."""
    return np.atleast_3d(image)[::-1].transpose(2, 0, 1).reshape(-1, image.shape[1])


def sgi(image, rle=True, *, order=">", end=(0,), replace=None, shuffle=False, length=len, **fields):
    """`replace` gives other packets for some rows, by their place in the table."""
    height, width, channels = np.atleast_3d(image).shape
    sizes = fields.pop("sizes", (width, height, channels))
    head = header(*sizes, rle=rle, bpc=image.itemsize, order=order, **fields)
    if not rle:
        return head + stored_rows(image).astype(f"{order}u{image.itemsize}").tobytes()
    rows = [[*packets(row), *end] for row in stored_rows(image)]
    rows = [(replace or {}).get(i, row) for i, row in enumerate(rows)]
    return rle_file(head, rows, image.itemsize, order, shuffle, length)


def tables(data):
    height, channels = struct.unpack(">HH", data[8:12])
    return np.frombuffer(data, ">u4", 2 * height * channels, 512).reshape(2, -1).tolist()


def rows_of(data):
    """Each stored row of a big-endian RLE file, as codes and samples."""
    bpc = data[3]
    return [
        np.frombuffer(data[start : start + length], f">u{bpc}").tolist()
        for start, length in zip(*tables(data), strict=True)
    ]


def expanded(units):
    """The specification's loop. The row must end exactly at its terminator."""
    samples, at = [], 0
    while count := units[at] & 127:
        literal = units[at] & 128
        samples += units[at + 1 : at + 1 + count] if literal else [units[at + 1]] * count
        at += 1 + (count if literal else 1)
    assert units[at:] == [0]
    return samples


def scmi(indices, palette, associated=b"", between=b""):
    height, width = indices.shape
    attributes = b"%4d%4d%4d" % (width, height, len(palette)) + associated
    return (
        b"SCMI   1AT%8d%b%b" % (len(attributes), attributes, between)
        + b"CM%8d%b" % (palette.size, palette.tobytes())
        + b"PD%8d%b" % (indices.size, indices.tobytes())
    )


def four_files(stem, image, attributes=None):
    height, width, _ = image.shape
    Path(f"{stem}.a").write_bytes(attributes or b"%4d%4d    " % (width, height))
    for channel, letter in enumerate("rgb"):
        Path(f"{stem}.{letter}").write_bytes(image[:, :, channel].tobytes())
    return Path(f"{stem}.a")


class Trickle:
    """A stream that cannot seek, and gives little at a time."""

    def __init__(self, data, most=1000):
        self.file, self.most = io.BytesIO(data), most

    def read(self, size):
        return self.file.read(min(size, self.most))


class Counting(io.BytesIO):
    """A seekable stream that counts the bytes it gives."""

    given = 0

    def read(self, size=-1):
        chunk = super().read(size)
        self.given += len(chunk)
        return chunk


def shared_rows(width, height, channels=1, **fields):
    """A small file of a large image: every row is the same run of nines."""
    count = height * channels
    row = bytes([127, 9]) * (width // 127) + bytes([width % 127, 9, 0])
    starts, lengths = (struct.pack(">I", entry) * count for entry in (512 + 8 * count, len(row)))
    return header(width, height, channels, **fields) + starts + lengths + row


def tar_of(files, mode="w"):
    with tarfile.open(fileobj=(data := io.BytesIO()), mode=mode) as archive:
        for number, file in enumerate(files):
            member = tarfile.TarInfo(f"{number}.rgb")
            member.size = len(file)
            archive.addfile(member, io.BytesIO(file))
    return data.getvalue()
