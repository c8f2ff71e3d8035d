"""Reads and writes netpbm's formats, which Pillow would cut to 8 bits."""

import math
import re
from typing import NamedTuple

import numpy as np

from ....arrays import Array, DType, full_scale
from .samples import Picture, check_size, left_out, scaling, to_full_range, unchecked

_NUMBER = rb"(?:\s|#[^\r\n]*[\r\n])+(\d{1,9})"
# As in netpbm's programs, a comment can end the header. The specification wants more white space
# after that, and Windows ends a line with two bytes. So the next byte may not be a sample.
_LAST_GAP = rb"(?P<doubt>(?=\r\n|#[^\r\n]*[\r\n]\s))?(?:\s|#[^\r\n]*[\r\n])"
_HEADER = re.compile(rb"P(?:([14])|[2356])%b%b(?(1)|%b)%b" % (_NUMBER, _NUMBER, _NUMBER, _LAST_GAP))
_PAM_HEADER = re.compile(rb"(?sm)P7\r?\n.*?^ENDHDR\r?\n")
_COMMENT = re.compile(rb"#([^\r\n]*)")
_TUPLE_TYPES = {1: "GRAYSCALE", 2: "GRAYSCALE_ALPHA", 3: "RGB", 4: "RGB_ALPHA"}


class Header(NamedTuple):
    kind: int  # the digit after the P
    shape: tuple[int, int, int]
    maxval: int
    size: int
    sample_bytes: int  # 0 if the samples are text
    may_be_longer: bool


def header_in(head: bytes) -> Header | None:
    kind = int(head[1:2])
    if found := _HEADER.match(head):
        width, height, maxval = (int(number or 1) for number in found.group(2, 3, 4))
        channels = 3 if kind in (3, 6) else 1
    elif found := _PAM_HEADER.match(head):
        lines = dict(re.findall(r"(?m)^[ \t]*([A-Z]+)[ \t]+(\S+)", found[0].decode("latin-1")))
        keys = "WIDTH", "HEIGHT", "DEPTH", "MAXVAL"
        width, height, channels, maxval = (int(lines.get(key, 0)) for key in keys)
        meaning = lines.get("TUPLTYPE", "").replace("BLACKANDWHITE", "GRAYSCALE")
        if meaning not in ("", _TUPLE_TYPES.get(channels)):
            raise unchecked(f"a PAM image of {channels} {meaning} channels")
    if not found or min(width, height, channels, maxval) < 1 or maxval > 65535:
        return None
    row = (width + 7) // 8 if kind == 4 else width * channels * _dtype(maxval).itemsize
    shape, is_doubtful = (height, width, channels), found.lastgroup == "doubt"
    return Header(kind, shape, maxval, found.end(), height * row * (kind > 3), is_doubtful)


def read(data: bytes, max_bytes: int | None) -> Picture:
    if not (header := header_in(data)):
        raise ValueError("its netpbm header is invalid.")
    kind, shape, maxval, start, *_ = header
    check_size(math.prod(shape) * _dtype(maxval).itemsize, max_bytes)
    if kind > 3:
        samples = np.frombuffer(data, _dtype(maxval), offset=start)
    else:
        words = _COMMENT.sub(b"", data[start:]).split()
        # A bitmap's digits need no spaces between them.
        samples = np.array(words, "u4") if kind > 1 else np.frombuffer(b"".join(words), "u1") - 48
    if kind == 4 and len(samples) == header.sample_bytes:
        samples = np.unpackbits(samples.reshape(shape[0], -1), axis=1, count=shape[1])
    if samples.size != math.prod(shape) or samples.max() > maxval:
        raise ValueError(f"it does not hold {math.prod(shape):,} samples from 0 to {maxval}.")
    if kind in (1, 4):  # In a bitmap, 1 is black.
        samples = 1 - samples
    comments = set(map(bytes.strip, _COMMENT.findall(data[:start] if kind > 3 else data)))
    changes = left_out({"text": comments - {b"", b"sgi-fast"}}) + scaling(maxval)
    fields = {"maxval": maxval} if 255 < maxval < 65535 else {}
    return Picture(to_full_range(samples.reshape(shape), maxval), fields, changes)


def encode(samples: Array, as_pam: bool, maxval: int | None = None, comment: str = "") -> bytes:
    height, width, channels = np.atleast_3d(samples).shape
    maxval = maxval or full_scale(samples.dtype)
    remark = f"# {comment}\n" if comment else ""
    if as_pam:
        meaning = f"TUPLTYPE {_TUPLE_TYPES[channels]}\n" if channels in _TUPLE_TYPES else ""
        # FFmpeg recognises a piped netpbm image only if a digit or a comment follows the P7.
        head = (
            f"P7\n# sgi-fast\n{remark}WIDTH {width}\nHEIGHT {height}\nDEPTH {channels}\n"
            f"MAXVAL {maxval}\n{meaning}ENDHDR\n"
        )
    else:
        head = f"P{5 if channels == 1 else 6}\n{remark}{width} {height}\n{maxval}\n"
    return head.encode() + samples.astype(_dtype(maxval), order="C", copy=False).data


def _dtype(maxval: int) -> DType:
    return np.dtype("u1" if maxval < 256 else ">u2")
