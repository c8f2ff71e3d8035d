"""The formats that convert writes. Each keeps 16 bits and alpha, or names the flag to drop them."""

import io
import os
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from ...arrays import UINT8, Array, alpha_channel, with_channel_axis
from ...errors import SgiError
from ...formats.sgi.header import SUFFIXES
from ...options import Layout
from ...search.sequences import Pattern
from ...streams import wrappers
from ...writing import FORMATS_BY_SUFFIX
from ..terminal import UsageError, require
from .foreign import netpbm
from .foreign.samples import Picture

_OURS = {**dict.fromkeys(SUFFIXES, "sgi"), **FORMATS_BY_SUFFIX}
_DEEP = {
    ".png": "png",
    ".tif": "tiff",
    ".tiff": "tiff",
    ".npy": "npy",
    ".pam": "pam",
    **dict.fromkeys((".ppm", ".pgm", ".pnm"), "ppm"),
}
_LIBRARIES = {"png": ["imagecodecs"], "tiff": ["tifffile", "imagecodecs"]}


class Format(NamedTuple):
    name: str  # ours, one of _DEEP, or Pillow's in capitals
    suffix: str  # with a wrapper's, if there is one

    @property
    def is_ours(self) -> bool:
        return self.name in _OURS.values()

    @property
    def can_be_joined(self) -> bool:
        """Whether files of it, end to end, are one file of several images."""
        return self.name in ("sgi", "ppm", "pam") and not self.suffix.lower().endswith(".z")

    @property
    def holds_several(self) -> bool:
        return self.can_be_joined or self.name == "tiff"

    @property
    def can_be_piped(self) -> bool:
        """Whether a program that reads several from a pipe can tell where each one ends."""
        return self.can_be_joined or self.name in ("png", "npy", "JPEG", "BMP", "QOI")


class Destination(NamedTuple):
    format: Format
    is_folder: bool = False
    is_pipe: bool = False
    numbers: Pattern | None = None  # that names each output
    is_one_file: bool = False  # whose images, if there are several, take those numbers


class Style(NamedTuple):
    """The flags that say how another format is written."""

    layout: Layout | None = None  # of NPY files
    effort: int = 1
    quality: int | None = None
    is_compressed: bool = True  # of TIFF files


def by_suffix(path: str) -> Format | None:
    unwrapped, wrapper = wrappers.split_suffix(path)
    suffix = os.path.splitext(unwrapped)[1]
    name = _OURS.get(suffix.lower())
    if not name and not wrapper:
        name = _DEEP.get(suffix.lower()) or _pillow_format(suffix.lower())
    return Format(name, suffix + wrapper) if name else None


def by_name(name: str) -> Format:
    found = by_suffix("x." + {"img-rgb": "a"}.get(name, name).lstrip("."))
    if not found:
        require("PIL")
        raise UsageError(f"--to {name}: neither sgi-fast nor Pillow writes such a format")
    return found


def _pillow_format(suffix: str) -> str | None:
    if not suffix or not find_spec("PIL"):
        return None
    from PIL import Image

    name = Image.registered_extensions().get(suffix)
    return name if name in Image.SAVE else None


def load_libraries(format: Format) -> None:
    """Once, and not in each helper process."""
    require(*_LIBRARIES.get(format.name, []))
    if format.name in _LIBRARIES:
        import_module(f".foreign.{format.name}", __package__)


def check_fits(image: Array, format: Format) -> None:
    if image.ndim not in (2, 3) or not image.size:
        raise SgiError(f"an array of shape {image.shape} is no image.")
    if format.name in ("npy", "tiff"):
        return
    channels, label = with_channel_axis(image).shape[2], format.name.upper()
    if image.dtype.kind != "u" or image.itemsize > 2:
        raise SgiError(f"{label} cannot hold {image.dtype} samples. TIFF and NPY can.")
    if format.name in ("sgi", "pam"):
        return
    if image.dtype != UINT8 and format.name not in _DEEP.values():
        raise SgiError(f"{label} cannot hold 16 bits. --dtype uint8 drops the low byte.")
    if channels > 4:
        raise SgiError(f"{label} cannot hold {channels} channels. --channels picks some.")
    if format.is_ours and alpha_channel(channels):
        raise _no_alpha(label)
    needs_opaque = format.name == "ppm" and alpha_channel(channels)
    if needs_opaque and image[:, :, -1].min() < np.iinfo(image.dtype).max:
        raise SgiError(f"{_no_alpha(label)} --to pam keeps it.")


def _no_alpha(label: str) -> SgiError:
    return SgiError(f"{label} cannot hold this image's alpha. --mode RGB drops it.")


def encode_foreign(picture: Picture, format: Format, style: Style) -> bytes:
    samples = np.ascontiguousarray(picture.samples, picture.samples.dtype.newbyteorder("="))
    picture = Picture(samples, picture.fields)
    if format.name == "npy":
        planes = with_channel_axis(samples).transpose(2, 0, 1)
        np.save(file := io.BytesIO(), planes.copy() if style.layout == "chw" else samples)
        return file.getvalue()
    if format.name == "pam":
        return netpbm.encode(samples, as_pam=True)
    if format.name == "ppm":  # any alpha is opaque
        pixels = with_channel_axis(samples)
        return netpbm.encode(pixels[:, :, : alpha_channel(pixels.shape[2])], as_pam=False)
    if format.name == "png":
        from .foreign import png

        return png.encode(picture, style.effort)
    if format.name == "tiff":
        from .foreign import tiff

        return tiff.encode([picture], style.effort, style.is_compressed)
    from .foreign import pillow

    if (data := pillow.encode(samples, format.name, style.quality)) is None:
        raise _no_alpha(format.name)
    return data
