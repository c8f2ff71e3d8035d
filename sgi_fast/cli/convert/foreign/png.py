"""Reads PNG through libpng, and writes it with one filter and a faster deflate than libpng's."""

import re
import struct
import zlib
from collections.abc import Iterator

import imagecodecs
import numpy as np

from ....arrays import UINT8, Array
from .samples import (
    KEYS,
    Picture,
    adapter,
    check_size,
    fields_from,
    left_out,
    metadata_from,
    unchecked,
    upright,
)

_MAGIC = b"\x89PNG\r\n\x1a\n"
_COLOR_TYPES = (0, 4, 2, 6)  # for one to four channels
_UP = 2  # the filter that subtracts the row above
_SMALL_BYTES = 16 << 10  # Up to this size, libdeflate is faster and tighter than zlib-ng.
# libdeflate's level for each effort. At a higher effort, libpng's filters are tried too.
_LEVELS = {1: 1, 2: 2, 3: 4, 4: 6}
_MOST_CHUNK = 1 << 30
_MOST_TEXT = 1 << 27  # enough for the most associated data that an Img file can hold
# The groups are the key, a byte if the text is deflated, and the text.
_TEXTS = {
    b"tEXt": rb"(?s)([^\0]*)\0()(.*)",
    b"zTXt": rb"(?s)([^\0]*)\0(.)(.*)",
    b"iTXt": rb"(?s)([^\0]*)\0(?:\0|(.)).[^\0]*\0[^\0]*\0(.*)",
}


def read(data: bytes, max_bytes: int | None) -> Picture:
    width, height, depth, color_type = struct.unpack_from(">IIBB", data, 16)
    channels = _COLOR_TYPES.index(color_type & ~1) + 1  # The lowest bit says that it has a palette.
    check_size(width * height * channels * (1 + depth // 16), max_bytes)
    by_kind = dict(chunks := list(_chunks(data)))
    if b"acTL" in by_kind:
        raise unchecked("an animated PNG")
    samples = imagecodecs.png_decode(data)
    if exif := by_kind.get(b"eXIf"):
        samples = upright(samples, adapter("pillow").orientation_in(bytes(exif)))
    texts = _texts(chunks)
    metadata = {
        "colour profile": b"iCCP" in by_kind,
        "gamma": b"gAMA" in by_kind,
        "Exif data": exif,
        "text": texts.keys() - KEYS.values(),
    }
    return Picture(samples, fields_from(texts), left_out(metadata))


def _chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    at, kind = len(_MAGIC), b""
    while at + 8 <= len(data) and kind != b"IEND":
        size, kind = struct.unpack_from(">I4s", data, at)
        yield kind, memoryview(data)[at + 8 : at + 8 + size]
        at += 12 + size


def _texts(chunks: list[tuple[bytes, memoryview]]) -> dict[str, str]:
    """Every key, with the texts of our own. An editor may move them to any kind of text chunk."""
    texts: dict[str, str] = {}
    for kind, body in chunks:
        if kind in _TEXTS and (found := re.fullmatch(_TEXTS[kind], body)):
            key, text = found[1].decode("latin-1"), found[3]
            if found[2] and key in KEYS.values() and key not in texts:
                text = (inflater := zlib.decompressobj()).decompress(text, _MOST_TEXT)
                if not inflater.eof:
                    raise ValueError(f"its text {key} is cut short, or too long.")
            texts.setdefault(key, text.decode("utf-8" if kind == b"iTXt" else "latin-1", "replace"))
    return texts


def encode(picture: Picture, effort: int) -> bytes:
    samples = np.atleast_3d(picture.samples)
    height, width, channels = samples.shape
    if effort == 1 and samples.nbytes > _SMALL_BYTES and imagecodecs.ZLIBNG.available:
        # Level 1 would give files that are a third larger.
        deflated = imagecodecs.zlibng_encode(_filtered(samples), level=2)
    else:
        deflated = imagecodecs.deflate_encode(_filtered(samples), level=_LEVELS.get(effort, 7))
    if effort not in _LEVELS:
        whole = bytes(imagecodecs.png_encode(picture.samples, level=effort))
        other = b"".join(body for kind, body in _chunks(whole) if kind == b"IDAT")
        deflated = min(deflated, other, key=len)

    depth, color_type = 8 * samples.itemsize, _COLOR_TYPES[channels - 1]
    parts = [_MAGIC, *_chunk(b"IHDR", struct.pack(">IIBB3x", width, height, depth, color_type))]
    for key, text in metadata_from(picture.fields).items():
        kind, gap = (b"tEXt", 1) if text.isascii() else (b"iTXt", 5)
        parts += _chunk(kind, key.encode() + bytes(gap) + text.encode(errors="replace"))
    for at in range(0, len(deflated), _MOST_CHUNK):
        parts += _chunk(b"IDAT", deflated[at : at + _MOST_CHUNK])
    return b"".join([*parts, *_chunk(b"IEND", b"")])


def _filtered(samples: Array) -> Array:
    big_endian = samples.astype(samples.dtype.newbyteorder(">"), order="C", copy=False)
    rows = big_endian.reshape(len(samples), -1).view(UINT8)
    lines = np.empty((len(rows), 1 + rows.shape[1]), UINT8)
    lines[:, 0], lines[0, 1:] = _UP, rows[0]
    np.subtract(rows[1:], rows[:-1], out=lines[1:, 1:])
    return lines


def _chunk(kind: bytes, body: bytes) -> list[bytes]:
    checksum = zlib.crc32(body, zlib.crc32(kind))
    return [struct.pack(">I4s", len(body), kind), body, struct.pack(">I", checksum)]
