"""PGM, PPM and PAM, which Pillow would cut to 8 bits. Images may follow one another."""

import math
import re

import numpy as np

from ....arrays import Array, full_scale, with_channel_axis
from ....errors import SgiError
from ....streams.inputs import Input
from .samples import Picture, check_size, to_full_range, unchecked

MAGIC = re.compile(rb"P[2356]\s|P7\r?\n")  # bitmaps are left to Pillow
_NUMBER = rb"(?:\s|#[^\r\n]*[\r\n])+(\d{1,9})"
_HEADER = re.compile(rb"P([2356])" + 3 * _NUMBER + rb"\s")
_PAM_HEADER = re.compile(rb"P7\r?\n(.*?)^ENDHDR\r?\n", re.DOTALL | re.MULTILINE)
_MOST_HEADER = 1 << 16
_TUPLE_TYPES = {1: b"GRAYSCALE", 2: b"GRAYSCALE_ALPHA", 3: b"RGB", 4: b"RGB_ALPHA"}


def read(source: Input, max_bytes: int | None) -> Picture:
    """Moves the source past it."""
    shape, maxval, is_text, header_size = _parse(bytes(source.read(0, _MOST_HEADER)))
    source.advance(header_size)
    count, stored = math.prod(shape), np.dtype("u1" if maxval < 256 else ">u2")
    check_size(count * stored.itemsize, max_bytes)
    source.expect(count * (8 if is_text else stored.itemsize))
    if is_text:  # such a file holds one image
        data = bytes(source.read(0, 2**62))
        samples = np.array(re.sub(rb"#[^\r\n]*", b"", data).split(), np.uint32)
    else:
        data = bytes(source.read(0, count * stored.itemsize))
        samples = np.frombuffer(data, stored, len(data) // stored.itemsize)
    if len(samples) != count or samples.max() > maxval:
        raise _damaged(f"it does not hold {count:,} samples from 0 to {maxval}")
    source.advance(len(data))
    return Picture(to_full_range(samples.reshape(shape), maxval), {})


def _parse(head: bytes) -> tuple[tuple[int, int, int], int, bool, int]:
    """The shape, the maxval, whether the samples are text, and the header's size."""
    if found := _HEADER.match(head):
        kind, width, height, maxval = map(int, found.groups())
        channels = 1 if kind in (2, 5) else 3
    elif found := _PAM_HEADER.match(head):
        lines = dict(re.findall(rb"^[ \t]*([A-Z]+)[ \t]+(\S+)", found[1], re.MULTILINE))
        keys = b"WIDTH", b"HEIGHT", b"DEPTH", b"MAXVAL"
        kind, (width, height, channels, maxval) = 7, (int(lines.get(key, 0)) for key in keys)
        meaning = lines.get(b"TUPLTYPE", b"").replace(b"BLACKANDWHITE", b"GRAYSCALE")
        if meaning not in (b"", _TUPLE_TYPES.get(channels)):
            raise unchecked(f"a PAM image of {channels} {meaning.decode('latin-1')} channels")
    if not found or not (width and height and channels and 0 < maxval < 65536):
        raise _damaged("a header is invalid")
    return (height, width, channels), maxval, kind in (2, 3), found.end()


def _damaged(cause: str) -> SgiError:
    return SgiError(f"the file is a netpbm image, but damaged: {cause}.")


def encode(samples: Array, as_pam: bool) -> bytes:
    height, width, channels = with_channel_axis(samples).shape
    maxval = full_scale(samples.dtype)
    if as_pam:
        head = b"P7\nWIDTH %d\nHEIGHT %d\nDEPTH %d\nMAXVAL %d\n" % (width, height, channels, maxval)
        meaning = b"TUPLTYPE %b\n" % _TUPLE_TYPES[channels] if channels in _TUPLE_TYPES else b""
        head += meaning + b"ENDHDR\n"
    else:
        head = b"P%d\n%d %d\n%d\n" % (5 if channels == 1 else 6, width, height, maxval)
    return b"".join((head, samples.astype(f">u{samples.itemsize}", order="C", copy=False).data))
