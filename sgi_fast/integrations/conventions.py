"""Pillow's conventions for SGI files, which imageio follows too."""

from os import fsdecode
from pathlib import PurePath
from typing import Any

from ..formats.sgi import MOST_NAME
from ..headers import Colormap, ImgHeader, SgiHeader

MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}  # by the number of channels
SAVED_MODES = (*MODES.values(), "I;16", "I;16B", "I;16L", "I;16N")
_OURS = ("share_rows", "name", "pixmin", "pixmax", "colormap", "dtype")


def mode_of(header: SgiHeader | ImgHeader) -> str | None:
    return MODES.get(header.shape[2] if len(header.shape) == 3 else 1)


def lacks_palette(header: SgiHeader | ImgHeader) -> bool:
    return header.format == "sgi" and header.colormap == Colormap.SCREEN and header.channels == 1


def saving_options(given: Any, path: str | bytes, *passed_on: str) -> Any:
    """Translates the arguments of Pillow's SGI writer into options for `imwrite`.

    Unknown arguments are ignored, as in Pillow, because programs often pass the same arguments
    whatever the format.
    """
    options = {name: given[name] for name in _OURS + passed_on if given.get(name) is not None}
    if (compression := given.get("compression", "")) in ("rle", "none", "best", None):
        options["compression"] = compression or "none"
    stem = PurePath(fsdecode(path)).stem
    if not stem.startswith("<"):  # A stream may be called <stdout> or the like.
        options.setdefault("name", stem.encode("ascii", "ignore")[:MOST_NAME].decode())
    if (bpc := given.get("bpc")) not in (None, 1, 2):
        raise ValueError(f"bpc must be 1 or 2, not {bpc!r}")
    if bpc:
        options["dtype"] = f"uint{8 * bpc}"
    return options


def flush(file: Any) -> None:
    if hasattr(file, "flush"):
        file.flush()
