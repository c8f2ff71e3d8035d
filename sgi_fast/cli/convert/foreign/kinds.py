"""How each kind of picture begins, and where it ends. Nothing is decoded to find that out.

A kind is a function that gets a span which starts with a picture, and returns the picture's size.
It returns 0 or raises an error if the structure breaks off or is of an unknown variant.
"""

import math
import re
from collections.abc import Callable

from numpy.lib.format import read_array_header_1_0, read_array_header_2_0, read_magic

from ....errors import SgiError
from . import complaints, netpbm
from .samples import adapter
from .spans import Span, SpanFile

Kind = Callable[[Span], int]
_JPEG_MARKER = rb"\xff[^\0\x01\xd0-\xd7\xff]"  # any but a restart marker
_TOP_BOXES = rb"jp2[hci]|xml |uuid|uinf|rreq|asoc|meta|mdat|moov|free|skip"


def png(span: Span) -> int:
    at, kind = 8, b""
    while kind != b"IEND":
        length, kind = span.unpack(">I4s", at)
        if not kind.isalpha():
            return 0
        at += 12 + length
    return at


def npy(span: Span) -> int:
    is_short = read_magic(file := SpanFile(span)) == (1, 0)
    shape, _, dtype = (read_array_header_1_0 if is_short else read_array_header_2_0)(file)
    return file.position + math.prod(shape) * dtype.itemsize


def pnm(span: Span) -> int:
    # A live pipe may hold nothing beyond a small picture, so the first read is short.
    header = netpbm.header_in(span.read(0, 64)) or netpbm.header_in(span.read(0, 1 << 16))
    if not header:
        return 0
    at = header.size + header.sample_bytes
    if not header.sample_bytes:
        while (found := span.find(rb"#[^\r\n]*|[^\d\s]", at)) and span.read(found.start, 1) == b"#":
            at = found.stop
        return found.start if found else span.available()
    if header.may_be_longer and not re.fullmatch(rb"(P\d)?", span.read(at, 2)):
        raise SgiError(
            "it is not clear where the samples begin, because the netpbm header ends with a "
            "comment or a Windows line end. End the header with a single line feed."
        )
    return at


def jpeg(span: Span) -> int:
    at = 2
    while found := span.find(_JPEG_MARKER, at):
        marker = span.read(found.start, 2)
        if marker == b"\xff\xd9":
            return found.stop
        if marker == b"\xff\xd8":  # The next picture begins, so this one is cut short.
            return found.start
        at = found.stop + span.number(">H", found.stop)
    return 0


def jp2(span: Span) -> int:
    return 12 + boxes(span.after(12))


def boxes(span: Span) -> int:
    """JPEG 2000 and AVIF files are series of boxes, each with a size and a type."""
    at = span.number(">I", 0)
    while re.match(_TOP_BOXES, span.read(at + 4, 4)):
        size = span.number(">I", at)
        if size == 0:  # The box runs to the end of the file.
            return (rest := codestream(span.after(at + 8))) and at + 8 + rest
        at += max(8, span.number(">Q", at + 8) if size == 1 else size)
    return at


def codestream(span: Span) -> int:
    """A bare JPEG 2000 image is a header of marker segments, then tiles, then an end marker."""
    at = 2
    while (marker := span.number(">H", at)) != 0xFFD9:
        if marker < 0xFF00:
            return 0
        if marker != 0xFF90:
            at += 2 + span.number(">H", at + 2)
        elif size := span.number(">I", at + 6):
            at += size
        else:  # The last tile need not state its size.
            return _through(span, rb"\xff\xd9", at)
    return at + 2


def tiff(span: Span) -> int:
    with complaints.collected():  # These bytes may only look like a TIFF.
        return int(adapter("tiff").read(span, None)[0])


def rows(span: Span) -> int:
    """DIB, IM and most BMP files end with plain rows."""
    return int(adapter("pillow").size_of(SpanFile(span)))


def bmp(span: Span) -> int:
    """The sizes in a BMP file's header are often wrong, so they count only if it is compressed."""
    pixels, header, size = span.unpack("<II16xI", 10)
    profile = 14 + sum(span.unpack("<II", 126)) if header == 124 else 0
    return int(max(rows(span) or pixels + size, profile))


def gif(span: Span) -> int:
    def palette(flags_at: int) -> int:
        flags = span.number("B", flags_at)
        return 6 << (flags & 7) if flags & 0x80 else 0

    at = 13 + palette(10)
    while (block := span.read(at, 1)) in (b"!", b","):  # an extension, or an image
        at += 2 if block == b"!" else 11 + palette(at + 9)
        while size := span.number("B", at):
            at += 1 + size
        at += 1
    return at + (block == b";")


def _after_packets(span: Span, at: int, left: int, packets: list[tuple[int, int]]) -> int:
    """Skips `left` units of RLE. `packets` has the bytes and units for each first byte."""
    while left > 0 and (piece := span.read(at, min(left, 1 << 16))):
        offset = 0
        while left > 0 and offset < len(piece):
            size, count = packets[piece[offset]]
            offset, left = offset + size, left - count
        at += offset
    return at + max(0, left)


def tga(span: Span) -> int:
    name, has_map, kind, colors, color_bits, width, height, bits = span.unpack("<3B2xHB4xHHB", 0)
    at: int = 18 + name + has_map * colors * ((color_bits + 7) // 8)
    if kind < 8:
        at += (width * bits + 7) // 8 * height
    else:
        pixel = (bits + 7) // 8
        packets = [(1 + pixel * (1 if run else n), n) for run in (0, 1) for n in range(1, 129)]
        at = _after_packets(span, at, width * height, packets)
    # An optional footer follows the pixels at once, or points back to the areas that do.
    footer = span.find(rb"TRUEVISION-XFILE\.\0", at + 8, at + (1 << 16))
    if not footer or span.read(at, 3) == span.read(0, 3):  # That footer is the next picture's.
        return at
    is_own = footer.start == at + 8 or max(span.unpack("<II", footer.start - 8)) >= at
    return footer.stop if is_own else at


def pcx(span: Span) -> int:
    bits, top, bottom, planes, stride = span.unpack("<3xB2xH2xH53xBH", 0)
    packets = [(1, 1)] * 192 + [(2, count) for count in range(64)]
    at = _after_packets(span, 128, (bottom - top + 1) * planes * stride, packets)
    has_palette = (bits, planes, span.read(at, 1)) == (8, 1, b"\x0c")
    return at + 769 * has_palette


def dcx(span: Span) -> int:
    """A file of several pages is refused, so only its first page matters."""
    return (first := span.number("<I", 4)) + pcx(span.after(first))


def dds(span: Span) -> int:
    flags, height, width, levels, codec, bits = span.unpack("<III8xI52x4sI", 8)
    # Compressed pixels come in blocks of 4x4. Other variants are refused.
    side, bits = (4, 64 if codec == b"DXT1" else 128) if any(codec) else (1, bits)
    at = 128
    for level in range(min(32, levels or 1) if flags & 0x20000 else 1):
        across, down = (math.ceil(max(1, size >> level) / side) for size in (width, height))
        at += (across * bits + 7) // 8 * down
    return at


def ico(span: Span) -> int:
    return max(sum(span.unpack("<II", 14 + 16 * entry)) for entry in range(span.number("<H", 4)))


def sun(span: Span) -> int:
    width, height, bits, size, kind, palette = span.unpack(">5I4xI", 4)
    if kind != 2:  # Only that kind is run-length encoded.
        size = (width * bits + 15) // 16 * 2 * height
    return int(size and 32 + palette + size)


def msp(span: Span) -> int:
    magic, width, height = span.unpack("<4sHH", 0)
    if magic == b"DanM":
        return int(32 + (width + 7) // 8 * height)
    return int(32 + 2 * height + sum(span.unpack(f"<{height}H", 32)))


def psd(span: Span) -> int:
    channels, height, width, bits = span.unpack(">HIIH", 12)
    at, count = 26, channels * height
    for _ in ("colour data", "resources", "layers"):
        at += 4 + span.number(">I", at)
    if span.number(">H", at):  # The rows are compressed, and a table gives their sizes.
        return int(at + 2 + 2 * count + sum(span.unpack(f">{count}H", at + 2)))
    return int(at + 2 + count * ((width * bits + 7) // 8))


def _through(span: Span, pattern: bytes, at: int = 0) -> int:
    return found.stop if (found := span.find(pattern, at)) else 0


def ours(span: Span) -> int:
    return span.available()


# Each pattern begins with fixed bytes where it can, which makes searching for it fast.
CLEAR: dict[bytes, Kind] = {
    rb"\x89PNG": png,
    rb"\x93NUMPY": npy,
    rb"P(?:[1-6](?:\s*#|\s+\d)|7\r?\n)": pnm,
    rb"\xff\xd8\xff": jpeg,
    rb"II[*+]\0|MM\0[*+]": tiff,
    rb"\0\0\0\x0cjP  ": jp2,
    rb"\xff\x4f\xff\x51": codestream,
    rb"\0\0\0.ftyp(?:avi[fs]|m[is]f1)": boxes,
    rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0": bmp,
    rb"[\x28\x6c\x7c]\0\0\0.{8}\x01\0[\x01\x04\x08\x10\x18\x20]\0": rows,
    rb"Image type: ": rows,
    rb"GIF8[79]a": gif,
    rb"RIFF....WEBP": lambda span: 8 + span.number("<I", 4),
    rb"icns": lambda span: span.number(">I", 4),
    rb"qoif.{8}[\x03\x04]": lambda span: _through(span, rb"\0{7}\x01", 14),
    rb"#define \S*_width\s": lambda span: _through(span, rb"\}(\s*;)?"),  # XBM
    rb"/\* XPM \*/": lambda span: _through(span, rb'\}\s*;(?![^\n]*")'),  # but not inside a row
    rb"DDS \x7c\0\0\0": dds,
    rb"\x59\xa6\x6a\x95": sun,
    rb"8BPS\0\x01": psd,
    rb"\xb1\x68\xde\x3a": dcx,
    rb"DanM|LinS": msp,
    # These two have no magic number, but their usual headers are as good as one.
    rb"\x0a[\0\x02\x03\x05]\x01[\x01\x02\x04\x08]\0{4}(?!\0{4})": pcx,
    rb"\0\0[\x02\x03\x0a\x0b]\0{9}(?:(?!\0\0)..){2}[\x08\x10\x18\x20]": tga,
    rb"\x01\xda[\0\x01][\x01\x02]\0[\x01-\x03]|SCMI[ \d]{4}AT": ours,
}
# Junk can pass for these kinds, so each may only follow its own kind.
VAGUE: dict[bytes, Kind] = {
    rb"\0\0\x01\0[^\0]\0": ico,
    rb"\x0a[\0\x02\x03\x05]\x01[\x01\x02\x04\x08]": pcx,
    rb".[\0\x01][\x01-\x03\x09-\x0b].{13}[\x01\x08\x10\x18\x20]": tga,
}
