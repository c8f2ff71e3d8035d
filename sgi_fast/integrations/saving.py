"""Translates the arguments of Pillow's SGI writer, which imageio also takes, into our options."""

import os
from collections.abc import Mapping
from typing import Any

from ..arrays import UINT8, UINT16, Array, as_dtype
from ..formats.sgi.header import MOST_NAME

_OURS = ("share_rows", "name", "pixmin", "pixmax", "colormap")


def as_pillow_saves(pixels: Array, given: Mapping[str, Any], path: object) -> tuple[Array, Any]:
    """Returns the pixels at the depth that was asked for, and the options for `imwrite`.

    Unknown arguments are ignored, as in Pillow, because programs often pass the same arguments
    whatever the format.
    """
    options = {name: given[name] for name in _OURS if given.get(name) is not None}
    if (compression := given.get("compression", "rle")) in ("rle", "none", "best", None):
        options["compression"] = compression or "none"
    if isinstance(path, str | bytes):
        stem = os.path.splitext(os.path.basename(os.fsdecode(path)))[0]
        options.setdefault("name", stem.encode("ascii", "ignore")[:MOST_NAME].decode())
    if (bpc := given.get("bpc")) not in (None, 1, 2):
        raise ValueError(f"bpc must be 1 or 2, not {bpc!r}")
    if bpc and pixels.dtype.kind == "u" and pixels.itemsize <= 2:
        pixels = as_dtype(pixels, UINT8 if bpc == 1 else UINT16)
    return pixels, options
