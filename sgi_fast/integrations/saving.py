"""The arguments of Pillow's own SGI writer, which imageio passes on too, as our options."""

import os
from collections.abc import Mapping
from typing import Any

from ..arrays import UINT8, UINT16, Array, as_dtype
from ..formats.sgi.header import MOST_NAME

_OURS = ("share_rows", "name", "pixmin", "pixmax", "colormap")


def as_pillow_saves(pixels: Array, given: Mapping[str, Any], path: object) -> tuple[Array, Any]:
    """Pillow ignores what it does not know, so programs pass it other formats' arguments."""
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
