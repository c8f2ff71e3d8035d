"""Checks an image that is to be written, and gives it the axes (height, width, channels).

The samples keep the caller's dtype. The kernels convert them row by row as they write.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import kernels
from ..arrays import UINT8, UINT16, Array, DType, with_channel_axis
from ..errors import Message, Option, SgiError
from ..options import WriteSettings
from ..system.threads import divide

_STRIP_SAMPLES = 1 << 16

# In these modes of Pillow, the samples are not the colours that the picture shows.
_SHOWN_AS = {
    "1": "L",
    "La": "LA",
    "PA": "RGBA",
    "RGBa": "RGBA",
    **dict.fromkeys(("P", "RGBX", "CMYK", "YCbCr", "HSV"), "RGB"),
}
_ADVICE = {
    "I": 'convert("I;16") clips it to 16 bits',
    "F": 'Scale np.asarray(image) to the range from 0 to 1, and write that with dtype="uint8"',
    "LAB": "ImageCms converts it to RGB",
}


def pixels_of(name: str, given: object, settings: WriteSettings) -> Array:
    """Returns a view with the top row first, or raises if the format cannot take the image."""
    image = as_array(name, given, settings)
    is_img = settings.format in ("scmi", "img-rgb")
    if image.dtype.kind != "u" or image.itemsize > 2 or is_img:
        _check_dtype(name, image.dtype, settings.dtype, is_img)
    if image.ndim not in (2, 3) or not image.size:
        problem = f"the image's shape is {image.shape}, and needs two or three axes, none empty."
        advice = " imwrite_batch writes a stack of images, one file each." * (image.ndim == 4)
        raise SgiError(f"{name}: {problem}{advice}")
    if settings.layout == "chw" and image.ndim == 3:
        image = image.transpose(1, 2, 0)
    return with_channel_axis(image if settings.origin == "top" else image[::-1])


def as_array(name: str, given: object, settings: WriteSettings) -> Array:
    return given if type(given) is np.ndarray else np.asarray(_as_shown(name, given, settings))


def _check_dtype(name: str, given: DType, wanted: DType | None, is_img: bool) -> None:
    is_float, is_unsigned = given.kind == "f", given.kind == "u" and given.itemsize <= 2
    if is_img and wanted is not None and wanted == UINT16:
        problem = Message(Option("dtype", "uint16"), " needs ", Option("format", "sgi"))
        raise SgiError(Message(f"{name}: Img holds only uint8, so ", problem, "."))
    if given == UINT8 or (wanted is not None and (is_float or is_unsigned)):
        return
    holds = "Img holds uint8" if is_img else "SGI holds uint8 or uint16"
    if is_float:
        # This is plain text and no Option, because the command's --dtype is the reading option.
        choices = 'dtype="uint8"' if is_img else 'dtype="uint8" or dtype="uint16"'
        advice = Message(f"sgi_fast.imwrite converts floats from 0 to 1 if you pass {choices}.")
    elif is_unsigned:
        to_bytes, sgi = Option("dtype", "uint8"), Option("format", "sgi")
        advice = Message(to_bytes, " keeps the high bytes, and ", sgi, " holds 16 bits.")
    else:
        advice = Message("Convert it first, since its dtype does not say which value is white.")
    raise SgiError(Message(f"{name}: the image's dtype is {given}, and {holds}. ", advice))


def stored_dtype(image: Array, settings: WriteSettings) -> DType:
    """The dtype of the file's samples, for an image that `pixels_of` has accepted."""
    wanted: DType | None = settings.dtype
    return image.dtype if wanted is None else wanted


def stored_strips(name: str, image: Array, settings: WriteSettings) -> Iterator[Array]:
    """Yields the samples that the file stores, a few rows at a time."""
    height, width, channels = image.shape
    dtype = stored_dtype(image, settings).newbyteorder(">")
    for rows in divide(height, _STRIP_SAMPLES // (width * channels)):
        strip = np.empty((channels, rows.stop - rows.start, width), dtype).transpose(1, 2, 0)
        try:
            kernels.load(settings.backend).split(image[rows], strip)
        except FloatingPointError:
            raise nan_error(name, image) from None
        yield strip


def nan_error(name: str, image: Array) -> SgiError:
    """Says where the first NaN is. The search goes row by row, so it takes little memory."""
    where = ""  # Another thread may have changed the array since the kernel read it.
    for row, pixels in enumerate(image):
        if len(found := np.argwhere(np.isnan(pixels))):
            where = f" in row {row} from the top, column {found[0][0]}, channel {found[0][1]}"
            break
    return SgiError(f"{name}: the image holds NaN{where}. np.nan_to_num replaces NaN with 0.")


def _as_shown(name: str, image: Any, settings: WriteSettings) -> Any:
    """Converts a Pillow image to a mode whose samples are its colours."""
    pillow = sys.modules.get("PIL.Image")
    if not pillow or not isinstance(image, pillow.Image):
        return image
    mode = image.mode
    if mode in ("L", "LA", "RGB", "RGBA") or mode.startswith("I;16"):
        return image
    if mode == "P" and (settings.palette is not None or settings.colormap):
        return image  # These options say that the caller means the indices.
    if mode == "P" and ("transparency" in image.info or image.palette.mode == "RGBA"):
        return image.convert("RGBA")
    if mode in _SHOWN_AS:
        return image.convert(_SHOWN_AS[mode])
    advice = _ADVICE.get(mode, 'convert("RGB") gives its colours')
    raise SgiError(f"{name}: a Pillow image in mode {mode} cannot be written. {advice}.")
