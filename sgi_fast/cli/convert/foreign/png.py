"""Reads PNG through libpng, and writes it with one filter and a faster deflate than libpng's."""

import struct
import zlib
from collections.abc import Iterator

import imagecodecs
import numpy as np

from ....arrays import UINT8, Array, with_channel_axis
from ....errors import LimitError, SgiError
from .samples import (
    KEYS,
    Picture,
    check_size,
    fields_from,
    left_out,
    metadata_from,
    unchecked,
    upright,
)

_MAGIC = b"\x89PNG\r\n\x1a\n"
_COLOR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by the number of channels
_CHANNELS = {0: 1, 4: 2, 2: 3, 6: 4, 3: 3}
_UP = 2  # the filter that subtracts the row above
_SMALL_BYTES = 16 << 10  # Up to this size, libdeflate is faster and tighter than zlib-ng.
# libdeflate's level for each effort. At a higher effort, libpng's filters are tried too.
_LEVELS = {1: 1, 2: 2, 3: 4, 4: 6}
_MOST_CHUNK = 1 << 30
_MOST_TEXT = 1 << 28  # enough for the most associated data that an Img file can hold
_METADATA = {b"iCCP": "colour profile", b"gAMA": "gamma", b"eXIf": "Exif data"}
_TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")


def read(data: bytes, max_bytes: int | None) -> Picture:
    chunks = list(_chunks(data))
    if not chunks or chunks[0][0] != b"IHDR" or len(chunks[0][1]) != 13:
        raise SgiError("the file is a PNG image, but damaged: it has no header.")
    width, height, depth, color_type = struct.unpack_from(">IIBB", chunks[0][1])
    check_size(width * height * _CHANNELS.get(color_type, 4) * (2 if depth > 8 else 1), max_bytes)
    by_kind = dict(chunks)
    if b"acTL" in by_kind:
        raise unchecked("an animated PNG")
    try:
        samples = imagecodecs.png_decode(data)
    except (RuntimeError, ValueError) as error:
        raise SgiError(f"the file is a PNG image, but damaged: {error}") from None
    if b"eXIf" in by_kind:
        from PIL import ExifTags, Image

        (exif := Image.Exif()).load(bytes(by_kind[b"eXIf"]))
        samples = upright(samples, exif.get(ExifTags.Base.Orientation, 1))
    texts = list(_texts(chunks))
    others = [name for kind, name in _METADATA.items() if kind in by_kind]
    others += ["text"] * (sum(kind in _TEXT_CHUNKS for kind, _ in chunks) > len(texts))
    return Picture(samples, fields_from(dict(texts)), left_out(others))


def _chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    at, kind = len(_MAGIC), b""
    while at + 8 <= len(data) and kind != b"IEND":
        size, kind = struct.unpack_from(">I4s", data, at)
        yield kind, memoryview(data)[at + 8 : at + 8 + size]
        at += 12 + size


def _texts(chunks: list[tuple[bytes, memoryview]]) -> Iterator[tuple[str, str]]:
    """Our own keys and their texts. An editor may move them to any kind of text chunk."""
    room = _MOST_TEXT
    for kind, body in chunks:
        keyword = bytes(body[:80]).partition(b"\0")[0]
        if kind not in _TEXT_CHUNKS or keyword.decode("latin-1") not in KEYS.values():
            continue
        text = bytes(body[len(keyword) + 1 :])
        is_deflated = kind == b"zTXt" or (kind == b"iTXt" and text[:1] == b"\1")
        if kind != b"tEXt":
            text = text[1:] if kind == b"zTXt" else text[2:].split(b"\0", 2)[-1]
        if is_deflated:
            text = zlib.decompressobj().decompress(text, room)
        if (room := room - len(text)) <= 0:
            raise LimitError(f"the file's text chunks hold more than {_MOST_TEXT:,} bytes.")
        yield keyword.decode(), text.decode("utf-8" if kind == b"iTXt" else "latin-1", "replace")


def encode(picture: Picture, effort: int) -> bytes:
    samples = with_channel_axis(picture.samples)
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

    depth, color_type = 8 * samples.itemsize, _COLOR_TYPES[channels]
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
