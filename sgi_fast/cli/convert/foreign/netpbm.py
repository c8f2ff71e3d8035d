"""Reads and writes netpbm's formats, which Pillow would cut to 8 bits."""

import math
import re
from typing import NamedTuple

import numpy as np

from ....arrays import Array, DType, full_scale, with_channel_axis
from ....errors import SgiError
from .samples import Picture, check_size, left_out, scaling, to_full_range, unchecked

MOST_HEADER = 1 << 16
_NUMBER = rb"(?:\s|#[^\r\n]*[\r\n])+(\d{1,9})"
_LAST_GAP = rb"(?:\s|#[^\r\n]*[\r\n])"  # As in netpbm's programs, a comment can end the header.
_HEADER = re.compile(rb"P([2356])" + 3 * _NUMBER + _LAST_GAP)
_BITMAP_HEADER = re.compile(rb"P([14])" + 2 * _NUMBER + rb"()" + _LAST_GAP)
_PAM_HEADER = re.compile(rb"P7\r?\n(.*?)^ENDHDR\r?\n", re.DOTALL | re.MULTILINE)
_COMMENT = re.compile(rb"#([^\r\n]*)")
_OWN_COMMENT = "sgi-fast"
_TUPLE_TYPES = {1: "GRAYSCALE", 2: "GRAYSCALE_ALPHA", 3: "RGB", 4: "RGB_ALPHA"}


class Header(NamedTuple):
    kind: int  # the digit after the P
    shape: tuple[int, int, int]
    maxval: int
    size: int
    # The specification wants more white space after a comment, and Windows ends a line with two
    # bytes. So the first sample may really be the header's last byte.
    may_be_longer: bool

    @property
    def is_text(self) -> bool:
        return self.kind <= 3

    @property
    def sample_bytes(self) -> int:
        """The size of the samples, if they are not text."""
        if self.kind == 4:
            return self.shape[0] * ((self.shape[1] + 7) // 8)
        return math.prod(self.shape) * _dtype(self.maxval).itemsize


def header_in(head: bytes) -> Header | None:
    if found := _HEADER.match(head) or _BITMAP_HEADER.match(head):
        kind, width, height, maxval = (int(number or 1) for number in found.groups())
        channels = 3 if kind in (3, 6) else 1
    elif found := _PAM_HEADER.match(head):
        lines = dict(re.findall(rb"^[ \t]*([A-Z]+)[ \t]+(\S+)", found[1], re.MULTILINE))
        keys = b"WIDTH", b"HEIGHT", b"DEPTH", b"MAXVAL"
        kind, (width, height, channels, maxval) = 7, (int(lines.get(key, 0)) for key in keys)
        meaning = (
            lines.get(b"TUPLTYPE", b"").decode("latin-1").replace("BLACKANDWHITE", "GRAYSCALE")
        )
        if meaning not in ("", _TUPLE_TYPES.get(channels)):
            raise unchecked(f"a PAM image of {channels} {meaning} channels")
    if not found or min(width, height, channels) < 1 or not 0 < maxval < 65536:
        return None
    rest = head[found.end(found.lastindex or 0) : found.end() + 1]
    may_be_longer = bool(re.fullmatch(rb"\r\n|#.*\s\s", rest))
    return Header(kind, (height, width, channels), maxval, found.end(), may_be_longer)


def read(data: bytes, max_bytes: int | None) -> Picture:
    if not (header := header_in(data)):
        raise _damaged("a header is invalid")
    count, maxval = math.prod(header.shape), header.maxval
    check_size(count * _dtype(maxval).itemsize, max_bytes)
    samples = _samples(memoryview(data)[header.size :], header)
    if len(samples) != count or samples.max() > maxval:
        raise _damaged(f"it does not hold {count:,} samples from 0 to {maxval}")
    if header.kind in (1, 4):  # In a bitmap, 1 is black.
        samples = 1 - samples
    comments = _COMMENT.findall(data if header.is_text else data[: header.size])
    changes = left_out(
        ["text" for each in comments if each.strip() not in (b"", _OWN_COMMENT.encode())]
    )
    samples = to_full_range(samples.reshape(header.shape), maxval)
    fields = {"maxval": maxval} if 255 < maxval < 65535 else {}
    return Picture(samples, fields, changes + scaling(maxval))


def _samples(data: memoryview, header: Header) -> Array:
    if header.is_text:
        words = _COMMENT.sub(b"", data).split()
        if header.kind == 1:  # A bitmap's digits need no spaces between them.
            return np.frombuffer(b"".join(words), np.uint8) - ord("0")
        return np.array(words, np.uint32)
    if len(data) != header.sample_bytes:
        return np.empty(0, np.uint8)
    if header.kind == 4:
        rows = np.frombuffer(data, np.uint8).reshape(header.shape[0], -1)
        return np.unpackbits(rows, axis=1, count=header.shape[1]).ravel()
    return np.frombuffer(data, _dtype(header.maxval))


def _damaged(cause: str) -> SgiError:
    return SgiError(f"the file is a netpbm image, but damaged: {cause}.")


def encode(samples: Array, as_pam: bool, maxval: int | None = None, comment: str = "") -> bytes:
    height, width, channels = with_channel_axis(samples).shape
    maxval = maxval or full_scale(samples.dtype)
    remark = f"# {comment}\n" if comment else ""
    if as_pam:
        meaning = f"TUPLTYPE {_TUPLE_TYPES[channels]}\n" if channels in _TUPLE_TYPES else ""
        # FFmpeg recognises a piped netpbm image only if a digit or a comment follows the P7.
        head = (
            f"P7\n# {_OWN_COMMENT}\n{remark}WIDTH {width}\nHEIGHT {height}\nDEPTH {channels}\n"
            f"MAXVAL {maxval}\n{meaning}ENDHDR\n"
        )
    else:
        head = f"P{5 if channels == 1 else 6}\n{remark}{width} {height}\n{maxval}\n"
    return head.encode() + samples.astype(_dtype(maxval), order="C", copy=False).data


def _dtype(maxval: int) -> DType:
    return np.dtype("u1" if maxval < 256 else ">u2")
