"""Reads JPEG 2000. OpenJPEG gives the stored samples, and the headers say what they mean."""

import struct
from collections.abc import Iterator

import imagecodecs

from ....errors import SgiError
from .samples import Picture, check_size, left_out, scaling, to_full_range, unchecked

_CODESTREAM = b"\xff\x4f\xff\x51"  # the start marker, and the marker of the image size
_END = b"\xff\xd9"
_COLOR_SPACES = {16: (3, 4), 17: (1, 2)}  # sRGB and grey, with the components that each may have
_ENUMERATED, _PREMULTIPLIED = 1, 2
_METADATA = {b"xml ": "text", b"uuid": "Exif, XMP or other embedded data"}
_COMMENT, _FIRST_TILE = 0xFF64, 0xFF90
_OWN_COMMENT = b"Created by OpenJPEG"  # Every file that we write has it, so it is no loss.


def read(data: bytes, max_bytes: int | None) -> Picture:
    boxes = {b"jp2c": data} if data.startswith(_CODESTREAM) else dict(_boxes(data))
    stream = boxes.get(b"jp2c", b"")
    if not stream.startswith(_CODESTREAM) or len(stream) < 45:
        raise SgiError("the file is a JPEG 2000 image, but damaged: it has no header.")
    right, bottom, left, top, count = struct.unpack_from(">4I16xH", stream, 8)
    kinds = set(struct.iter_unpack("3B", stream[42 : 42 + 3 * count]))
    depth, *steps = max(kinds)  # The depth is the bits less one, plus 128 if they are signed.
    if len(kinds) > 1 or depth >= 16 or steps != [1, 1]:
        raise unchecked("JPEG 2000 with signed, subsampled or unequal components, or over 16 bits,")
    _check_meaning(header := dict(_boxes(boxes.get(b"jp2h", b""))), count)
    check_size((right - left) * (bottom - top) * count * (2 if depth >= 8 else 1), max_bytes)
    if not stream.rstrip(b"\0").endswith(_END):  # OpenJPEG would give a blurred picture.
        raise SgiError("the file is a JPEG 2000 image, but damaged: it is cut short.")
    highest = 2 ** (depth + 1) - 1
    samples = to_full_range(imagecodecs.jpeg2k_decode(data), highest)
    others = [name for kind, name in _METADATA.items() if kind in boxes]
    others += ["colour profile"] * (b"colr" in header and header[b"colr"][0] != _ENUMERATED)
    others += ["text" for text in _comments(stream) if not text.startswith(_OWN_COMMENT)]
    return Picture(samples, {}, left_out(others) + scaling(highest))


def _comments(stream: bytes) -> Iterator[bytes]:
    """The comments in the codestream's main header. Each marker there states its length."""
    at, marker = 2, 0
    while at + 4 <= len(stream) and marker != _FIRST_TILE:
        marker, size = struct.unpack_from(">HH", stream, at)
        if marker == _COMMENT:
            yield stream[at + 6 : at + 2 + size]
        at += 2 + size


def _check_meaning(header: dict[bytes, bytes], count: int) -> None:
    color = header.get(b"colr", b"\0")
    if color[0] == _ENUMERATED and count not in _COLOR_SPACES.get(int.from_bytes(color[3:7]), ()):
        raise unchecked("JPEG 2000 in a colour space other than sRGB or grey")
    roles = [role for _, role, _ in struct.iter_unpack(">3H", header.get(b"cdef", b"")[2:])]
    if b"pclr" in header or _PREMULTIPLIED in roles:
        raise unchecked("JPEG 2000 with a palette or premultiplied alpha")


def _boxes(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    at = 0
    while at + 8 <= len(data):
        (size, kind), start = struct.unpack_from(">I4s", data, at), at + 8
        if size == 1:  # The real size follows, in 64 bits.
            size, start = int.from_bytes(data[start : start + 8]), start + 8
        end = at + size if size >= 8 else len(data)
        yield kind, data[start:end]
        at = end
