"""What the hosts expect of a file's shape and mode, and of the arguments for saving it."""

from math import prod
from os import fsdecode
from pathlib import PurePath
from typing import Any

from ..formats.sgi import MOST_NAME
from ..headers import Colormap, ImgHeader, SgiHeader
from ..reading import read_settings, read_shape

MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}  # by the number of channels
_OURS = ("share_rows", "name", "pixmin", "pixmax", "colormap", "dtype")


def shape_of(source: Any, **options: Any) -> Any:
    """The shape and dtype of an image, even one so large that only crops of it can be read."""
    return read_shape(source, read_settings(options | {"max_bytes": None}))


def mode_of(header: SgiHeader | ImgHeader) -> str | None:
    return MODES.get(prod(header.shape[2:]))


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
    if bpc := given.get("bpc"):
        options["dtype"] = f"uint{8 * bpc}"
    return options


def flush(file: Any) -> None:
    if hasattr(file, "flush"):
        file.flush()
