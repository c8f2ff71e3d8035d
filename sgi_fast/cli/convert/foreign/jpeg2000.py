"""Reads JPEG 2000. OpenJPEG gives the stored samples, and the headers say what they mean."""

import re
import struct
from collections.abc import Iterator

import imagecodecs

from .samples import Picture, check_size, left_out, scaling, to_full_range, unchecked

_CODESTREAM = b"\xff\x4f\xff\x51"  # the start marker, and the marker of the image size
_FIRST_TILE, _END = b"\xff\x90\0\x0a", b"\xff\xd9"
_COMMENT = rb"(?s)\xff\x64..\0[\0\1](?!Created by OpenJPEG)"  # That one is in all of our files.
_COLOR_SPACES = {16: (3, 4), 17: (1, 2)}  # sRGB and grey, with the components that each may have
_ENUMERATED, _PREMULTIPLIED = 1, 2


def read(data: bytes, max_bytes: int | None) -> Picture:
    boxes = {b"jp2c": data} if data.startswith(_CODESTREAM) else dict(_boxes(data))
    stream, header = boxes.get(b"jp2c", b""), dict(_boxes(boxes.get(b"jp2h", b"")))
    if not stream.rstrip(b"\0").endswith(_END):  # OpenJPEG would give a blurred picture.
        raise ValueError("its JPEG 2000 codestream is cut short.")
    right, bottom, left, top, count = struct.unpack_from(">4I16xH", stream, 8)
    # The depth is the bits less one, plus 128 if they are signed.
    (depth, *steps), *others = set(struct.iter_unpack("3B", stream[42 : 42 + 3 * count]))
    if others or depth >= 16 or steps != [1, 1]:
        raise unchecked("JPEG 2000 with signed, subsampled or unequal components, or over 16 bits,")
    method, space = struct.unpack_from(">B2xI", header.get(b"colr", bytes(7)))
    if method == _ENUMERATED and count not in _COLOR_SPACES.get(space, ()):
        raise unchecked("JPEG 2000 in a colour space other than sRGB or grey")
    roles = [role for _, role, _ in struct.iter_unpack(">3H", header.get(b"cdef", b"")[2:])]
    if b"pclr" in header or _PREMULTIPLIED in roles:
        raise unchecked("JPEG 2000 with a palette or premultiplied alpha")
    check_size((right - left) * (bottom - top) * count * (1 + depth // 8), max_bytes)
    highest = 2 ** (depth + 1) - 1
    metadata = {
        "text": b"xml " in boxes or re.search(_COMMENT, stream[: stream.find(_FIRST_TILE)]),
        "Exif, XMP or other embedded data": b"uuid" in boxes,
        "colour profile": method > _ENUMERATED,
    }
    samples = to_full_range(imagecodecs.jpeg2k_decode(data), highest)
    return Picture(samples, {}, left_out(metadata) + scaling(highest))


def _boxes(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    at = 0
    while at + 8 <= len(data):
        (size, kind), start = struct.unpack_from(">I4s", data, at), at + 8
        if size == 1:  # The real size follows, in 64 bits.
            size, start = int.from_bytes(data[start : start + 8]), start + 8
        at = at + size if size >= 8 else len(data)
        yield kind, data[start:at]
