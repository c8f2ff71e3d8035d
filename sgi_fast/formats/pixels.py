"""Checks an image that is to be written, and gives it the axes (height, width, channels).

The samples keep the caller's dtype. The kernels convert them row by row as they write.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import kernels
from ..arrays import UINT8, Array, DType, with_channel_axis
from ..errors import Message, Option, SgiError
from ..kernels.jobs import outliers
from ..options import WriteSettings
from ..threads import divide

_STRIP_SAMPLES = 1 << 16
# In these modes of Pillow, the samples are not the colours that the picture shows.
_SHOWN_AS = {"1": "L", "La": "LA", "PA": "RGBA", "RGBa": "RGBA"}
_SHOWN_AS_RGB = ("P", "RGBX", "CMYK", "YCbCr", "HSV")
_PILLOW_ADVICE = {
    "I": 'convert("I;16") clips it to 16 bits',
    "F": 'Scale np.asarray(image) to the range from 0 to 1, and write that with dtype="uint8"',
    "LAB": "ImageCms converts it to RGB",
}


def pixels_of(name: str, given: object, settings: WriteSettings) -> Array:
    """Returns a view with the top row first, or raises if the format cannot take the image."""
    image = given if type(given) is np.ndarray else as_array(name, given, settings)
    if image.dtype is not UINT8 or settings.dtype is not None:
        _check_dtype(name, image.dtype, settings)
    if image.ndim not in (2, 3) or not image.size:
        raise SgiError(
            f"{name}: the image's shape is {image.shape}, and needs two or three axes, none empty. "
            "imwrite_batch writes a stack of images, one file each."
        )
    if not settings.layout:
        check_axes(name, image.shape)
    elif settings.layout == "chw" and image.ndim == 3:
        image = image.transpose(1, 2, 0)
    return with_channel_axis(image if settings.origin == "top" else image[::-1])


def check_axes(name: str, shape: tuple[int, ...]) -> None:
    """Refuses a shape that is likelier to be (C, H, W), or a stack, than (H, W, C)."""
    if len(shape) == 3 and shape[2] > 8:
        rows, columns, channels = shape
        if channels > 16 or (rows in (1, 3, 4) and columns > 4):
            raise doubtful_axes(name, "an array", shape)


def doubtful_axes(name: str, kind: str, shape: tuple[int, ...]) -> SgiError:
    return SgiError(
        Message(
            f"{name}: {kind} of shape {shape} would be one image of {shape[1]}x{shape[0]} with "
            f"{shape[2]:,} channels. imwrite_batch writes one file for each frame of a stack, ",
            Option("layout", "chw"),
            " takes the first axis as the channels, and ",
            Option("layout", "hwc"),
            " writes it as it is.",
        )
    )


def as_array(name: str, given: Any, settings: WriteSettings) -> Array:
    """Converts anything that numpy can, unless the array would show something else."""
    pillow, masked = sys.modules.get("PIL.Image"), sys.modules.get("numpy.ma")
    if pillow and isinstance(given, pillow.Image):
        given = _as_shown(name, given, settings)
    image = np.asanyarray(given)
    is_list = isinstance(given, list | tuple)
    if masked and any(map(masked.is_masked, given if is_list else [image])):
        raise SgiError(
            f"{name}: the image has masked samples, and a file has no mask. "
            "image.filled(0) gives them a value."
        )
    if is_list and image.ndim == 3 and not settings.layout:
        raise doubtful_axes(name, "a list", image.shape)
    return np.asarray(image)


def _as_shown(name: str, image: Any, settings: WriteSettings) -> Any:
    """Converts a Pillow image to a mode whose samples are its colours."""
    mode = image.mode
    if mode in _PILLOW_ADVICE:
        raise SgiError(
            f"{name}: a Pillow image in mode {mode} cannot be written. {_PILLOW_ADVICE[mode]}."
        )
    if mode == "P" and _are_indices(settings):
        return image
    if mode == "P" and ("transparency" in image.info or image.palette.mode == "RGBA"):
        return image.convert("RGBA")
    shown = "RGB" if mode in _SHOWN_AS_RGB else _SHOWN_AS.get(mode)
    return image.convert(shown) if shown else image


def _are_indices(settings: WriteSettings) -> bool:
    return settings.palette is not None or bool(settings.colormap)


def _check_dtype(name: str, given: DType, settings: WriteSettings) -> None:
    """The advice is plain text and no Option, because the command's --dtype is for reading."""
    wanted, is_img = settings.dtype, settings.format in ("scmi", "img-rgb")
    if given.kind == "f" and wanted is None:
        choices = 'dtype="uint8"' if is_img else 'dtype="uint8" or dtype="uint16"'
        advice = f"sgi_fast.imwrite converts floats from 0 to 1 if you pass {choices}."
    elif given.kind != "f" and (given.kind != "u" or given.itemsize > 2):
        advice = "Convert it first, since its dtype does not say which value is white."
    elif is_img and (given if wanted is None else wanted).itemsize > 1:
        raise SgiError(
            Message(
                f"{name}: Img holds only uint8, not uint16. ",
                Option("dtype", "uint8"),
                " keeps the high bytes of colours, and ",
                Option("format", "sgi"),
                " holds 16 bits.",
            )
        )
    elif given.kind == "u" and wanted is not None and wanted.itemsize != given.itemsize:
        if not _are_indices(settings):
            return
        advice = f'dtype= would scale its indices. Pass image.astype("{wanted}") instead.'
    else:
        return
    raise SgiError(f"{name}: the image's dtype is {given}. {advice}")


def stored_dtype(image: Array, settings: WriteSettings) -> DType:
    """The dtype of the file's samples, for an image that `pixels_of` has accepted."""
    return image.dtype if settings.dtype is None else settings.dtype


def stored_strips(name: str, image: Array, settings: WriteSettings) -> Iterator[Array]:
    """Yields the samples that the file stores, a few rows at a time."""
    height, width, channels = image.shape
    dtype = stored_dtype(image, settings).newbyteorder(">")
    for rows in divide(height, _STRIP_SAMPLES // (width * channels)):
        strip = np.empty((channels, rows.stop - rows.start, width), dtype).transpose(1, 2, 0)
        try:
            kernels.load(settings.backend).split(image[rows], strip)
        except FloatingPointError:
            raise outlier_error(name, image) from None
        yield strip


def outlier_error(name: str, image: Array) -> SgiError:
    """Says where the first refused float is. It searches row by row, to take little memory."""
    sample = "a value"  # Another thread may have changed the array since the kernel read it.
    for row, pixels in enumerate(image):
        if len(found := np.argwhere(outliers(pixels))):
            column, channel = found[0]
            value = f"{pixels[column, channel]!s}".replace("nan", "NaN")
            sample = f"{value} in row {row} from the top, column {column}, channel {channel}"
            break
    return SgiError(
        f"{name}: the image holds {sample}, and floats must run from 0 to 1. Scale them, "
        "or use np.clip(image, 0, 1) to clip them and np.nan_to_num to replace NaN with 0."
    )
