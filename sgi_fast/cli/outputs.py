"""The formats that convert writes. Each keeps 16 bits and alpha, or names the flag to drop them."""

import io
import os
from contextlib import suppress
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from ..arrays import UINT8, Array, alpha_channel, with_channel_axis
from ..errors import SgiError
from ..formats.sgi.header import SUFFIXES
from ..streams import wrappers
from ..writing import FORMATS_BY_SUFFIX
from .terminal import UsageError, require

_OURS = {**dict.fromkeys(SUFFIXES, "sgi"), **FORMATS_BY_SUFFIX}
_LOSSLESS = {".png": "png", ".tif": "tiff", ".tiff": "tiff", ".npy": "npy"}
_LIBRARIES = {"png": ["imagecodecs"], "tiff": ["tifffile"]}


class Format(NamedTuple):
    name: str  # ours, one of _LOSSLESS, or Pillow's in capitals
    suffix: str  # with a wrapper's, if there is one

    @property
    def is_ours(self) -> bool:
        return self.name in _OURS.values()


def by_suffix(path: str) -> Format | None:
    unwrapped, wrapper = wrappers.split_suffix(path)
    suffix = os.path.splitext(unwrapped)[1]
    name = _OURS.get(suffix.lower())
    if not name and not wrapper:
        name = _LOSSLESS.get(suffix.lower()) or _pillow_format(suffix.lower())
    return Format(name, suffix + wrapper) if name else None


def by_name(name: str) -> Format:
    found = by_suffix("x." + {"img-rgb": "a"}.get(name, name).lstrip("."))
    if not found:
        require("PIL")
        raise UsageError(f"--to {name}: neither sgi-fast nor Pillow writes such a format")
    return found


def _pillow_format(suffix: str) -> str | None:
    if not find_spec("PIL"):
        return None
    from PIL import Image

    name = Image.registered_extensions().get(suffix)
    return name if name in Image.SAVE else None


def require_libraries(format: Format) -> None:
    require(*_LIBRARIES.get(format.name, []))


def check_fits(image: Array, format: Format) -> None:
    if image.ndim not in (2, 3) or not image.size:
        raise SgiError(f"an array of shape {image.shape} is no image.")
    if format.name in ("npy", "tiff"):
        return
    channels, label = with_channel_axis(image).shape[2], format.name.upper()
    if image.dtype.kind != "u" or image.itemsize > 2:
        raise SgiError(f"{label} cannot hold {image.dtype} samples. TIFF and NPY can.")
    if format.name == "sgi":
        return
    if image.dtype != UINT8 and format.name != "png":
        raise SgiError(f"{label} cannot hold 16 bits. --dtype uint8 drops the low byte.")
    if channels > 4:
        raise SgiError(f"{label} cannot hold {channels} channels. --channels picks some.")
    if format.is_ours and alpha_channel(channels):
        raise _no_alpha(label)


def _no_alpha(label: str) -> SgiError:
    return SgiError(f"{label} cannot hold this image's alpha. --mode RGB drops it.")


def encode_foreign(image: Array, format: Format, layout: str) -> bytes:
    image = np.ascontiguousarray(image, image.dtype.newbyteorder("="))
    channels = with_channel_axis(image).shape[2]
    file = io.BytesIO()
    if format.name == "npy":
        planes = with_channel_axis(image).transpose(2, 0, 1)
        np.save(file, np.ascontiguousarray(planes) if layout == "chw" else image)
    elif format.name == "png":
        import imagecodecs

        return bytes(imagecodecs.png_encode(image))
    elif format.name == "tiff":
        import tifffile

        tifffile.imwrite(
            file,
            image,
            photometric="rgb" if channels in (3, 4) else "minisblack",
            planarconfig="contig" if channels > 1 else None,
            extrasamples=["unassalpha"] if alpha_channel(channels) else None,
        )
    else:
        return _encode_with_pillow(image, format.name, bool(alpha_channel(channels)))
    return file.getvalue()


def _encode_with_pillow(image: Array, name: str, has_alpha: bool) -> bytes:
    from PIL import Image

    picture: Any = Image.fromarray(image)
    file = io.BytesIO()
    if not has_alpha:
        picture.save(file, name)
        return file.getvalue()
    # Some writers refuse alpha and others drop it, so look at what comes back.
    with suppress(OSError, ValueError, KeyError):
        picture.save(file, name)
        if "A" in Image.open(file).mode or image[:, :, -1].min() == 255:
            return file.getvalue()
    raise _no_alpha(name)
