"""Checks an image that is to be written, and gives it the axes (height, width, channels).

The samples keep the caller's dtype. The kernels convert them row by row as they write.
"""

import re
import sys
from typing import Any

import numpy as np

from .. import kernels
from ..arrays import UINT8, Array
from ..errors import SgiError, option
from ..kernels.jobs import outliers
from ..options import WRITE_DEFAULTS, WriteSettings

_SGI_OPTIONS = ("compression", "share_rows", "name", "pixmin", "pixmax", "colormap")
_UNSTORABLE = {
    "sgi": ("palette", "associated"),
    "scmi": _SGI_OPTIONS,
    "img-rgb": (*_SGI_OPTIONS, "palette"),
}
_SAY_THE_AXES = (
    f"imwrite_batch writes one file for each frame of a stack, {option('layout', 'chw')} takes the "
    f"first axis as the channels, and {option('layout', 'hwc')} takes it as the rows."
)
_NUMBERED_NAME = re.compile(r"(%\d*d|##|(?<![^\W_])#(?![^\W_]))[^/\\]*$")
# In these modes of Pillow, the samples are not the colours that the picture shows. For a palette,
# Pillow itself chooses between RGB and RGBA.
_SHOWN_AS = {"1": "L", "La": "LA", "P": None, "PA": "RGBA", "RGBa": "RGBA"}
_SHOWN_AS |= dict.fromkeys(["RGBX", "CMYK", "YCbCr", "HSV"], "RGB")
_PILLOW_ADVICE = {
    "I": 'convert("I;16") clips it to 16 bits',
    "F": 'Scale np.asarray(image) to the range from 0 to 1, and write that with dtype="uint8"',
    "LAB": "ImageCms converts it to RGB",
}


def pixels_of(name: str, given: object, settings: WriteSettings) -> Array:
    """Returns a view with the top row first, or raises if the format cannot take the image."""
    image = as_array(name, given, settings)
    if settings is not WRITE_DEFAULTS or image.dtype is not UINT8:
        _check_options(name, settings)
        if problem := _dtype_problem(image, settings):
            raise SgiError(f"{name}: the image's dtype is {image.dtype}. {problem}")
    if image.ndim not in (2, 3) or not image.size:
        raise SgiError(
            f"{name}: the image's shape is {image.shape}, and needs two or three axes, none empty. "
            "imwrite_batch writes a stack of images, one file each."
        )
    if not settings.layout:
        check_axes(name, image.shape)
    elif settings.layout == "chw" and image.ndim == 3:
        image = image.transpose(1, 2, 0)
    image = image[:, :, None] if image.ndim == 2 else image
    return image if settings.origin == "top" else image[::-1]


def _check_options(name: str, settings: WriteSettings) -> None:
    """An option that the format cannot store is an error, so that it is not lost unnoticed."""
    for each in _UNSTORABLE[format := settings.format or "sgi"]:
        value, default = getattr(settings, each), getattr(WRITE_DEFAULTS, each)
        is_given = value is not default and str(value) != str(default)
        # Img is uncompressed, which is what compression="none" asks for.
        if is_given and (each != "compression" or value != "none"):
            raise SgiError(
                f"{name}: {option(each)} is for another format, and {format} cannot store it. "
                "Leave it out."
            )


def check_axes(name: str, shape: tuple[int, ...]) -> None:
    """Refuses a shape that is likelier to be (C, H, W), or a stack, than (H, W, C)."""
    if len(shape) == 3 and shape[2] > 4:
        rows, columns, channels = shape
        are_planes = channels > 8 and rows in (1, 3, 4) and columns > 4
        if channels > 16 or are_planes or _NUMBERED_NAME.search(name):
            raise SgiError(
                f"{name}: an array of shape {shape} would be one image of {columns}x{rows} "
                f"with {channels:,} channels. {_SAY_THE_AXES}"
            )


def as_array(name: str, given: Any, settings: WriteSettings) -> Array:
    """Converts anything that numpy can, unless the array would show something else."""
    if type(given) is np.ndarray:
        return given
    pillow, masked = sys.modules.get("PIL.Image"), sys.modules.get("numpy.ma")
    if pillow and isinstance(given, pillow.Image):
        if advice := _PILLOW_ADVICE.get(mode := given.mode):
            raise SgiError(f"{name}: a Pillow image in mode {mode} cannot be written. {advice}.")
        if mode in _SHOWN_AS and not (mode == "P" and _are_indices(settings)):
            given = given.convert(_SHOWN_AS[mode])
    elif isinstance(given, list | tuple) and not settings.layout:
        raise SgiError(f"{name}: a list may hold frames, planes or rows. {_SAY_THE_AXES}")
    if masked and masked.is_masked(given := masked.asanyarray(given)):
        raise SgiError(
            f"{name}: the image has masked samples, and a file has no mask. "
            "image.filled(0) gives them a value."
        )
    return np.asarray(given)


def _are_indices(settings: WriteSettings) -> bool:
    return settings.palette is not None or settings.colormap != 0


def _dtype_problem(image: Array, settings: WriteSettings) -> str | None:
    """Most advice is plain text and no `option`, because the command's --dtype is for reading."""
    kind, size = image.dtype.kind, stored_size(image, settings)
    is_img = settings.format in ("scmi", "img-rgb")
    if kind == "f" and settings.dtype is None:
        choices = 'dtype="uint8"' if is_img else 'dtype="uint8" or dtype="uint16"'
        return f"sgi_fast.imwrite converts floats from 0 to 1 if you pass {choices}."
    if kind == "O":
        return "Convert it first. A result of iter_images has its array in result.image."
    if kind != "f" and (kind != "u" or image.itemsize > 2):
        return "Convert it first, since its dtype does not say which value is white."
    if size > 1 and is_img:
        return (
            f"Img holds only uint8, not uint16. {option('dtype', 'uint8')} keeps the high bytes of "
            f"colours, and {option('format', 'sgi')} holds 16 bits."
        )
    if kind == "u" and size != image.itemsize and _are_indices(settings):
        return f'dtype= would scale its indices. Pass image.astype("{settings.dtype}") instead.'
    return None


def stored_size(image: Array, settings: WriteSettings) -> int:
    """The bytes in each of the file's samples."""
    return (image if settings.dtype is None else settings.dtype).itemsize


def stored_planes(name: str, image: Array, settings: WriteSettings, rows: Any = ...) -> Array:
    """The samples that the file stores for these rows, as (channels, height, width)."""
    part = image[rows]
    planes = np.empty(part.transpose(2, 0, 1).shape, f">u{stored_size(image, settings)}")
    try:
        kernels.load(settings.backend).split(part, planes.transpose(1, 2, 0))
    except FloatingPointError:
        raise outlier_error(name, image) from None
    return planes


def outlier_error(name: str, image: Array) -> SgiError:
    """Says where the first refused float is. It searches row by row, to take little memory."""
    places = (
        f"{pixels[x, c]!s} in row {y} from the top, column {x}, channel {c}".replace("nan", "NaN")
        for y, pixels in enumerate(image)
        for x, c in np.argwhere(outliers(pixels))
    )
    # Another thread may have changed the array since the kernel read it.
    return SgiError(
        f"{name}: the image holds {next(places, 'a value')}, and floats must run from 0 to 1. "
        "Scale them, or use np.clip(image, 0, 1) to clip them and np.nan_to_num to replace NaN."
    )
