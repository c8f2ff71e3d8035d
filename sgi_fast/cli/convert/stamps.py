"""The stamp in a PNG or TIFF export tells whether it was edited, and which pixels it came from.

A stamp is the export's checksum and its source's, with a space between them. Each is
CHANNELSxBYTES:CRC, where the CRC-32 is of "WIDTHxHEIGHT" and then the little-endian samples.
"""

import os
import re
import sys
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ... import kernels
from ...arrays import Array, DType, alpha_channel, as_dtype, full_scale
from .digests import little_endian
from .foreign.samples import Picture, fewest_channels

CROP = "crop"  # in the place of the source's checksum, which would need all of the source
_STAMP = re.compile(r"(([0-9]{1,5})x([12]):[0-9a-f]{8}) (\S{1,20})")
_RECEIPT = "user.sgi-fast.put-back"


class Stamp(NamedTuple):
    text: str
    is_edited: bool
    source: str


def unchanged(picture: Picture) -> Array:
    """The samples as they were before any reading flag."""
    return picture.stored() if picture.stored else picture.samples


def checksum(samples: Array) -> str:
    height, width, channels = np.atleast_3d(samples).shape
    crc32 = kernels.load(None).crc32
    crc = crc32(little_endian(samples), crc32(b"%dx%d" % (width, height)))
    return f"{channels}x{samples.itemsize}:{crc:08x}"


def made_for(picture: Picture, is_crop: bool) -> str:
    own = checksum(picture.samples)
    return f"{own} {CROP if is_crop else checksum(picture.stored()) if picture.stored else own}"


def stamp_of(picture: Picture) -> Stamp | None:
    """Saving a picture with other channels or more bits is no edit."""
    if not (found := _STAMP.fullmatch(picture.fields.get("stamp", ""))):
        return None
    samples = at_least(unchanged(picture), int(found[2]), np.dtype(f"u{found[3]}"))
    return Stamp(found[0], checksum(samples) != found[1], found[4])


def at_least(samples: Array, channels: int, dtype: DType) -> Array:
    """The samples with these channels and this depth, or with more where they need more."""
    pixels = np.atleast_3d(samples)
    if pixels.dtype.kind != "u":
        return pixels
    if pixels.shape[2] != channels and max(pixels.shape[2], channels) <= 4:
        least = fewest_channels(pixels)
        alpha = alpha_channel(least.shape[2])
        colors = least[:, :, :alpha]
        planes = [colors] * (3 if channels >= 3 and colors.shape[2] == 1 else 1)
        if alpha:
            planes.append(least[:, :, alpha:])
        elif alpha_channel(channels):
            planes.append(np.full_like(least[:, :, :1], full_scale(least.dtype)))
        pixels = np.concatenate(planes, axis=2)
    other = as_dtype(pixels, dtype)
    return other if np.array_equal(as_dtype(other, pixels.dtype), pixels) else pixels


# An editor that keeps the stamp saves it again with the next edit, when the original no longer
# has the stamp's pixels. A receipt in an extended attribute shows that this was our own doing.
# Without one, as on other systems, that edit is refused like any other that could undo work.


def leave_receipt(path: str, receipt: str) -> None:
    if sys.platform == "linux" and receipt:
        with suppress(OSError):
            os.setxattr(path, _RECEIPT, receipt.encode())


def receipt_of(path: str) -> str:
    if sys.platform == "linux":
        with suppress(OSError):
            return os.getxattr(path, _RECEIPT).decode(errors="replace")
    return ""
