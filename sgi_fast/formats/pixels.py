"""What `imwrite` is given, as the array of (height, width, channels) that a format takes."""

import sys
from typing import Any

import numpy as np

from ..arrays import UINT16, Array, with_channel_axis
from ..errors import SgiError
from ..messages import Message, Option
from ..options import WriteSettings

# Pillow's modes whose samples are not the colours that the picture shows.
_SHOWN_AS = {
    "1": "L",
    "La": "LA",
    "PA": "RGBA",
    "RGBa": "RGBA",
    **dict.fromkeys(("P", "RGBX", "CMYK", "YCbCr", "HSV"), "RGB"),
}
_ADVICE = {
    "I": 'convert("I;16") clips it to 16 bits',
    "F": "Scale it to uint8 or uint16 first",
    "LAB": "ImageCms converts it to RGB",
}


def pixels_of(name: str, given: object, settings: WriteSettings) -> Array:
    """Top row first, if the format can take the image."""
    image = given if type(given) is np.ndarray else np.asarray(_as_shown(name, given, settings))
    is_img = settings.format in ("scmi", "img-rgb")
    if image.dtype.kind != "u" or image.itemsize > (1 if is_img else 2):
        problem = (
            f"{name}: the image's dtype is {image.dtype}, and {'Img' if is_img else 'SGI'} holds "
            f"{'uint8' if is_img else 'uint8 or uint16'}. Convert it first: nothing is cast here."
        )
        advice = Message(" ", Option("format", "sgi"), " holds 16 bits.")
        raise SgiError(Message(problem, advice if is_img and image.dtype == UINT16 else ""))
    if image.ndim not in (2, 3) or not image.size:
        raise SgiError(
            f"{name}: the image's shape is {image.shape}, and needs two or three axes, none empty."
        )
    if settings.layout == "chw" and image.ndim == 3:
        image = image.transpose(1, 2, 0)
    return with_channel_axis(image if settings.origin == "top" else image[::-1])


def _as_shown(name: str, image: Any, settings: WriteSettings) -> Any:
    pillow = sys.modules.get("PIL.Image")
    if not pillow or not isinstance(image, pillow.Image):
        return image
    mode = image.mode
    if mode in ("L", "LA", "RGB", "RGBA") or mode.startswith("I;16"):
        return image
    if mode == "P" and (settings.palette is not None or settings.colormap):
        return image  # the options say that indices are meant
    if mode == "P" and ("transparency" in image.info or image.palette.mode == "RGBA"):
        return image.convert("RGBA")
    if mode in _SHOWN_AS:
        return image.convert(_SHOWN_AS[mode])
    advice = _ADVICE.get(mode, 'convert("RGB") gives its colours')
    raise SgiError(f"{name}: a Pillow image in mode {mode} cannot be written. {advice}.")
