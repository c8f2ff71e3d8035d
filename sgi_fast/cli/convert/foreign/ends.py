"""Finds where a picture of another format ends, by following its structure without decoding it.

Each function gets a span that starts with the picture, and returns the picture's size in bytes.
It returns None, or raises struct.error, if the structure breaks off or is of an unknown variant.
"""

import ast
import math
import re
import struct

import numpy as np

from ....errors import SgiError
from . import netpbm
from .spans import Span

_JPEG_MARKER = rb"\xff[^\0\x01\xd0-\xd7\xff]"  # any but a restart marker
# The top-level boxes of JPEG 2000 and AVIF that may follow the file type box.
_BOXES = re.compile(rb"jp2[hci]|xml |uuid|uinf|rreq|asoc|meta|mdat|moov|free|skip")
_TIFF_TYPE_SIZES = (0, 1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4, 0, 0, 8, 8, 8)
_TIFF_DATA_TAGS = {273: 279, 324: 325, 513: 514}  # offsets and sizes: strips, tiles, old JPEG
_TIFF_DIRECTORY_TAGS = (330, 34665, 34853, 40965)  # sub-images, Exif, GPS and interoperability
_IM_BITS = {b"0 1": 1, b"Greyscale": 8, b"LA": 16, b"L 16": 16, b"RGB": 24, b"RGBA": 32}


def png(span: Span) -> int | None:
    at, kind = 8, b""
    while kind != b"IEND":
        length, kind = span.unpack(">I4s", at)
        if not kind.isalpha():
            return None
        at += 12 + length
    return at


def npy(span: Span) -> int | None:
    start, layout = (10, "<H") if span.read(6, 1) == b"\1" else (12, "<I")
    length = span.number(layout, 8)
    try:
        header = ast.literal_eval(span.read(start, min(length, 10_000)).decode())
        size = math.prod(map(int, header["shape"])) * np.dtype(header["descr"]).itemsize
    except (ValueError, SyntaxError, TypeError, KeyError):
        return None
    return start + length + max(0, size)


def pnm(span: Span) -> int | None:
    header = netpbm.header_in(span.read(0, 64)) or netpbm.header_in(
        span.read(0, netpbm.MOST_HEADER)
    )
    if not header:
        return None
    at = header.size
    if header.is_text:
        while found := span.find(rb"#[^\r\n]*|[^\d\s]", at):
            if span.read(found.start, 1) != b"#":
                return found.start
            at = found.stop
        return span.available()
    end = at + header.sample_bytes
    if header.may_be_longer and not re.fullmatch(rb"(P\d)?", span.read(end, 2)):
        raise SgiError(
            "it is not clear where the samples begin, because the netpbm header ends with a "
            "comment or a Windows line end. End the header with a single line feed."
        )
    return end


def jpeg(span: Span) -> int | None:
    at = 2
    while found := span.find(_JPEG_MARKER, at):
        marker = span.read(found.start, 2)
        if marker == b"\xff\xd9":
            return found.stop
        if marker == b"\xff\xd8":  # The next picture begins, so this one is cut short.
            return found.start
        at = found.stop + span.number(">H", found.stop)
    return None


def boxes(span: Span) -> int | None:
    """JPEG 2000 and AVIF files are series of boxes, each with a size and a type."""
    at = 12 if span.read(4, 4) == b"jP  " else 0
    at += span.number(">I", at)
    while _BOXES.match(kind := span.read(at + 4, 4)):
        size = span.number(">I", at)
        if size == 0:  # The box runs to the end of the file.
            rest = codestream(span.after(at + 8)) if kind == b"jp2c" else None
            return rest and at + 8 + rest
        at += max(8, span.number(">Q", at + 8) if size == 1 else size)
    return at


def codestream(span: Span) -> int | None:
    """A bare JPEG 2000 image is a header of marker segments, then tiles, then an end marker."""
    at = 2
    while (marker := span.read(at, 2)) != b"\xff\xd9":
        if marker[:1] != b"\xff":
            return None
        if marker != b"\xff\x90":
            at += 2 + span.number(">H", at + 2)
        elif size := span.number(">I", at + 6):
            at += size
        else:  # The last tile need not state its size.
            return _through(span, rb"\xff\xd9", at)
    return at + 2


def tiff(span: Span) -> int | None:
    """The end of the last directory, tag value, strip or tile."""
    order = "<" if span.read(0, 2) == b"II" else ">"
    count_code, code = ("Q", "Q") if span.number(order + "H", 2) == 43 else ("H", "I")
    width, count_size = struct.calcsize(code), struct.calcsize(count_code)
    end, seen, waiting = 0, {0}, [span.number(order + code, width)]
    while waiting:
        if (at := waiting.pop()) in seen:
            continue
        seen.add(at)
        first = at + count_size
        last = first + span.number(order + count_code, at) * (4 + 2 * width)
        waiting.append(span.number(order + code, last))
        end, values = max(end, last + width), {}
        for entry in range(first, last, 4 + 2 * width):
            tag, kind, count, offset = span.unpack(f"{order}HH{code}{code}", entry)
            item = _TIFF_TYPE_SIZES[kind] if kind < len(_TIFF_TYPE_SIZES) else 0
            where = offset if item * count > width else entry + 4 + width
            end = max(end, where + item * count)
            is_wanted = tag in (*_TIFF_DATA_TAGS, *_TIFF_DATA_TAGS.values(), *_TIFF_DIRECTORY_TAGS)
            if is_wanted and item > 1:
                values[tag] = span.unpack(f"{order}{count}{'HIQ'[item // 4]}", where)
        for offsets, sizes in _TIFF_DATA_TAGS.items():
            pieces = zip(values.get(offsets, ()), values.get(sizes, ()), strict=False)
            end = max([end, *map(sum, pieces)])
        waiting += [offset for tag in _TIFF_DIRECTORY_TAGS for offset in values.get(tag, ())]
    return end or None


def bmp(span: Span) -> int | None:
    return _bitmap(span, 14, span.number("<I", 10))


def dib(span: Span) -> int | None:
    return _bitmap(span, 0, 0)


def _bitmap(span: Span, at: int, pixels: int) -> int | None:
    """The size in a BMP file's header is often wrong, so it is worked out from the pixels."""
    header = span.number("<I", at)
    if header == 12:
        (width, height, bits), method, size, colors = span.unpack("<HH2xH", at + 4), 0, 0, 0
    else:
        width, height, bits, method, size, colors = span.unpack("<ii2xHII8xI", at + 4)
    if pixels <= at + header:
        palette = (3 if header == 12 else 4) * (colors or (1 << bits if bits <= 8 else 0))
        pixels = at + header + palette + (12 if (header, method) == (40, 3) else 0)
    if method in (0, 3):  # Neither plain pixels nor bit fields are compressed.
        size = (abs(width) * bits + 31) // 32 * 4 * abs(height)
    profile = at + sum(span.unpack("<II", at + 112)) if header == 124 else 0
    return max(pixels + size, profile) if size else None


def gif(span: Span) -> int | None:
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


def tga(span: Span) -> int | None:
    name, has_map, kind, colors, color_bits, width, height, bits = span.unpack("<3B2xHB4xHHB", 0)
    at = 18 + name + has_map * colors * ((color_bits + 7) // 8)
    pixel, left = (bits + 7) // 8, width * height
    if kind < 8:
        at, left = at + (width * bits + 7) // 8 * height, 0
    while left > 0 and (piece := span.read(at, min(left, 1 << 16))):
        offset = 0
        while left > 0 and offset < len(piece):
            count = 1 + (piece[offset] & 127)
            offset += 1 + (pixel if piece[offset] > 127 else pixel * count)
            left -= count
        at += offset
    if left > 0:
        return None
    # An optional footer follows the pixels at once, or points back to the areas that do.
    footer = span.find(rb"TRUEVISION-XFILE\.\0", at, at + (1 << 16))
    if footer and footer.start >= at + 8:
        areas = span.unpack("<II", footer.start - 8)
        is_next_picture = span.read(at, 3) == span.read(0, 3)
        if footer.start == at + 8 or (max(areas) >= at and not is_next_picture):
            return footer.stop
    return int(at)


def pcx(span: Span) -> int | None:
    bits, top, bottom, planes, stride = span.unpack("<3xB2xH2xH53xBH", 0)
    at, left = 128, (bottom - top + 1) * planes * stride
    while left > 0 and (piece := span.read(at, min(left, 1 << 16))):
        offset = 0
        while left > 0 and offset < len(piece):
            is_run = piece[offset] >= 0xC0
            left -= piece[offset] & 63 if is_run else 1
            offset += 1 + is_run
        at += offset
    has_palette = (bits, planes) == (8, 1) and span.read(at, 1) == b"\x0c"
    return None if left > 0 else at + (769 if has_palette else 0)


def dcx(span: Span) -> int | None:
    first, second = span.unpack("<II", 4)
    size = None if second else pcx(span.after(first))
    return size and first + size


def dds(span: Span) -> int | None:
    flags, height, width, levels, codec, bits = span.unpack("<III8xI52x4sI", 8)
    block = {b"DXT1": 8, b"DXT3": 16, b"DXT5": 16}.get(codec)
    if not block and any(codec):
        return None
    at = 128
    for level in range(min(32, levels or 1) if flags & 0x20000 else 1):
        across, down = max(1, width >> level), max(1, height >> level)
        if block:
            at += (across + 3) // 4 * ((down + 3) // 4) * block
        else:
            at += (across * bits + 7) // 8 * down
    return at


def ico(span: Span) -> int | None:
    entries = range(span.number("<H", 4))
    return max((sum(span.unpack("<II", 14 + 16 * entry)) for entry in entries), default=None)


def icns(span: Span) -> int | None:
    return span.number(">I", 4)


def webp(span: Span) -> int | None:
    return 8 + span.number("<I", 4)


def qoi(span: Span) -> int | None:
    return _through(span, rb"\0{7}\x01", 14)


def xbm(span: Span) -> int | None:
    return _through(span, rb"\}(\s*;)?", 0)


def xpm(span: Span) -> int | None:
    return _through(span, rb'\}\s*;(?![^\n]*")', 0)  # A row's string may hold these characters.


def sun(span: Span) -> int | None:
    width, height, bits, size, kind, palette = span.unpack(">5I4xI", 4)
    if kind != 2:  # Only that kind is run-length encoded.
        size = (width * bits + 15) // 16 * 2 * height
    return 32 + palette + size if size else None


def msp(span: Span) -> int | None:
    magic, width, height = span.unpack("<4sHH", 0)
    if magic == b"DanM":
        return int(32 + (width + 7) // 8 * height)
    return int(32 + 2 * height + sum(span.unpack(f"<{height}H", 32)))


def psd(span: Span) -> int | None:
    channels, height, width, bits = span.unpack(">HIIH", 12)
    at, rows = 26, channels * height
    for _ in ("colour data", "resources", "layers"):
        at += 4 + span.number(">I", at)
    if span.number(">H", at):  # The rows are compressed, and a table gives their sizes.
        return int(at + 2 + 2 * rows + sum(span.unpack(f">{rows}H", at + 2)))
    return int(at + 2 + rows * ((width * bits + 7) // 8))


def im(span: Span) -> int | None:
    header = span.read(0, 512)
    found = re.search(rb"(?s)type: (.*?) image.*\(x\*y\): (\d{1,9})\*(\d{1,9})", header)
    if not found or found[1] not in _IM_BITS or not header.endswith(b"\x1a"):
        return None
    row = (int(found[2]) * _IM_BITS[found[1]] + 7) // 8
    return 512 + 768 * (b"\nLut:" in header) + row * int(found[3])


def _through(span: Span, pattern: bytes, at: int) -> int | None:
    found = span.find(pattern, at)
    return found.stop if found else None
