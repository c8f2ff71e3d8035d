"""What the readers of other formats share: their result, and the steps to plain samples."""

import struct
from typing import Any, NamedTuple

import numpy as np

from ....arrays import UINT8, UINT16, Array, full_scale
from ....errors import LimitError, SgiError

# What the libraries raise for a file that they cannot read.
DAMAGE = (ValueError, RuntimeError, OSError, EOFError, LookupError, SyntaxError, struct.error)
# The SGI header fields that travel in another format's metadata, under these keys.
KEYS = {"name": "sgi:name", "pixmax": "sgi:pixmax"}


class Picture(NamedTuple):
    samples: Array  # top row first, with straight alpha, over the full range of their dtype
    fields: dict[str, Any]  # the writing options that carry its header over


def fields_from(metadata: dict[str, Any]) -> dict[str, Any]:
    name, pixmax = (str(metadata.get(key, "")) for key in KEYS.values())
    fields: dict[str, Any] = {"name": name.partition("\0")[0]} if name else {}
    if pixmax.isdecimal() and len(pixmax) <= 5:
        fields["pixmax"] = int(pixmax)
    return fields


def metadata_from(fields: dict[str, Any]) -> dict[str, str]:
    return {key: str(fields[field]) for field, key in KEYS.items() if fields.get(field)}


def unchecked(variant: str) -> SgiError:
    return SgiError(
        f"{variant} is not read, because the result could be wrong. Save it as a plain PNG or TIFF."
    )


def check_size(size: int, max_bytes: int | None) -> None:
    if max_bytes is not None and size > max_bytes:
        raise LimitError(f"the image takes {size:,} bytes. --max-bytes none lifts the limit.")


def to_full_range(samples: Array, highest: int) -> Array:
    """Samples from 0 to `highest` as 8 bits, or as 16 if they need more, rounded to the nearest."""
    dtype = UINT8 if highest < 256 else UINT16
    if highest == full_scale(dtype):
        return samples.astype(dtype, copy=False)
    if samples.max() > highest:
        raise SgiError(f"a sample is {samples.max()}, above the file's maximum of {highest}.")
    table = (np.arange(highest + 1, dtype=np.int64) * full_scale(dtype) + highest // 2) // highest
    return table.astype(dtype)[samples.astype(UINT16)]


def unpremultiplied(samples: Array) -> Array:
    """The last channel is the alpha."""
    full, alpha = full_scale(samples.dtype), samples[:, :, -1:].astype(np.uint32)
    colors = (samples[:, :, :-1].astype(np.uint32) * full + alpha // 2) // np.maximum(alpha, 1)
    return np.dstack([np.minimum(colors, full), alpha]).astype(samples.dtype)


def upright(samples: Array, orientation: object) -> Array:
    """Applies the orientation of TIFF and Exif, 1 to 8. Cameras write 0 for "unknown"."""
    if orientation not in range(9):
        raise unchecked(f"orientation {orientation}")
    if orientation in (5, 6, 7, 8):
        samples = samples.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        samples = samples[:, ::-1]
    return samples[::-1] if orientation in (3, 4, 7, 8) else samples
