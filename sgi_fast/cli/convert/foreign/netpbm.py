"""Reads and writes netpbm's formats, which Pillow would cut to 8 bits."""

import math
import re
from typing import IO, NamedTuple

import numpy as np

from ....arrays import Array, full_scale, with_channel_axis
from ....errors import SgiError
from .samples import Picture, check_size, left_out, scaling, to_full_range, unchecked

MOST_HEADER = 1 << 16
_NUMBER = rb"(?:\s|#[^\r\n]*[\r\n])+(\d{1,9})"
_HEADER = re.compile(rb"P([2356])" + 3 * _NUMBER + rb"\s")
_BITMAP_HEADER = re.compile(rb"P([14])" + 2 * _NUMBER + rb"()\s")
_PAM_HEADER = re.compile(rb"P7\r?\n(.*?)^ENDHDR\r?\n", re.DOTALL | re.MULTILINE)
_COMMENT = re.compile(rb"#([^\r\n]*)")
_OWN_COMMENT = b"sgi-fast"
_TUPLE_TYPES = {1: b"GRAYSCALE", 2: b"GRAYSCALE_ALPHA", 3: b"RGB", 4: b"RGB_ALPHA"}


class Header(NamedTuple):
    kind: int  # the digit after the P
    shape: tuple[int, int, int]
    maxval: int
    size: int

    @property
    def is_text(self) -> bool:
        return self.kind <= 3

    @property
    def sample_bytes(self) -> int:
        """The size of the samples, if they are not text."""
        if self.kind == 4:
            return self.shape[0] * ((self.shape[1] + 7) // 8)
        return math.prod(self.shape) * (1 if self.maxval < 256 else 2)


def header_in(head: bytes) -> Header | None:
    if found := _HEADER.match(head) or _BITMAP_HEADER.match(head):
        kind, width, height, maxval = (int(number or 1) for number in found.groups())
        channels = 3 if kind in (3, 6) else 1
    elif found := _PAM_HEADER.match(head):
        lines = dict(re.findall(rb"^[ \t]*([A-Z]+)[ \t]+(\S+)", found[1], re.MULTILINE))
        keys = b"WIDTH", b"HEIGHT", b"DEPTH", b"MAXVAL"
        kind, (width, height, channels, maxval) = 7, (int(lines.get(key, 0)) for key in keys)
        meaning = lines.get(b"TUPLTYPE", b"").replace(b"BLACKANDWHITE", b"GRAYSCALE")
        if meaning not in (b"", _TUPLE_TYPES.get(channels)):
            raise unchecked(f"a PAM image of {channels} {meaning.decode('latin-1')} channels")
    if not found or min(width, height, channels) < 1 or not 0 < maxval < 65536:
        return None
    return Header(kind, (height, width, channels), maxval, found.end())


def read(file: IO[bytes], max_bytes: int | None) -> Picture:
    if not (header := header_in(head := file.read(MOST_HEADER))):
        raise _damaged("a header is invalid")
    count, maxval = math.prod(header.shape), header.maxval
    check_size(count * (1 if maxval < 256 else 2), max_bytes)
    file.seek(header.size)
    samples = _samples(data := file.read(), header)
    if len(samples) != count or samples.max() > maxval:
        raise _damaged(f"it does not hold {count:,} samples from 0 to {maxval}")
    if header.kind in (1, 4):  # In a bitmap, 1 is black.
        samples = 1 - samples
    comments = _COMMENT.findall(head[: header.size] + (data if header.is_text else b""))
    changes = left_out(["text" for each in comments if each.strip() not in (b"", _OWN_COMMENT)])
    samples = to_full_range(samples.reshape(header.shape), maxval)
    return Picture(samples, {}, changes + scaling(maxval))


def _samples(data: bytes, header: Header) -> Array:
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
    return np.frombuffer(data, "u1" if header.maxval < 256 else ">u2")


def _damaged(cause: str) -> SgiError:
    return SgiError(f"the file is a netpbm image, but damaged: {cause}.")


def encode(samples: Array, as_pam: bool) -> bytes:
    height, width, channels = with_channel_axis(samples).shape
    maxval = full_scale(samples.dtype)
    if as_pam:
        # FFmpeg recognises a piped netpbm image only if a digit or a comment follows the P7.
        head = b"P7\n# %b\n" % _OWN_COMMENT
        head += b"WIDTH %d\nHEIGHT %d\nDEPTH %d\nMAXVAL %d\n" % (width, height, channels, maxval)
        meaning = b"TUPLTYPE %b\n" % _TUPLE_TYPES[channels] if channels in _TUPLE_TYPES else b""
        head += meaning + b"ENDHDR\n"
    else:
        head = b"P%d\n%d %d\n%d\n" % (5 if channels == 1 else 6, width, height, maxval)
    return b"".join((head, samples.astype(f">u{samples.itemsize}", order="C", copy=False).data))
