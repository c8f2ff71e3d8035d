"""16-bit grey in Pillow, for programs that were written for 8 bits.

Pillow's mode I;16 clips where it should scale, and lacks many operations. So whatever needs
8 bits gets the high bytes, which are what Pillow's own SGI plugin gives.
"""

import os
from collections.abc import Callable
from typing import Any

from PIL import Image

MODE = "I;16"
_DEEP_FORMATS = ("SGI", "PNG", "TIFF", "PPM", "JPEG2000", "IM")
# The methods pass on Pillow's arguments, which differ between its versions.
Method = Callable[..., Any]


def _in_8_bits(name: str) -> Method:
    def method(self: "DeepGrey", *arguments: Any, **options: Any) -> Any:
        return getattr(Image.Image, name)(self._shallow(), *arguments, **options)

    return method


def _in_32_bits(name: str) -> Method:
    """Pillow resamples those in every version and with every filter."""

    def method(self: "DeepGrey", *arguments: Any, **options: Any) -> Any:
        if self.mode != MODE:
            return getattr(Image.Image, name)(self, *arguments, **options)
        wide = getattr(Image.Image.convert(self, "I"), name)(*arguments, **options)
        return self._new(wide.convert(MODE).im)

    return method


class DeepGrey(Image.Image):
    """Its copies, crops and other sizes are such images too."""

    filter = _in_8_bits("filter")
    histogram = _in_8_bits("histogram")
    entropy = _in_8_bits("entropy")
    getcolors = _in_8_bits("getcolors")
    quantize = _in_8_bits("quantize")
    resize = _in_32_bits("resize")
    reduce = _in_32_bits("reduce")
    transform = _in_32_bits("transform")

    def convert(self, mode: str | None = None, *arguments: Any, **options: Any) -> Image.Image:
        keeps_depth = mode is None or mode == "F" or mode.startswith("I")
        image = self if keeps_depth else self._shallow()
        return Image.Image.convert(image, mode, *arguments, **options)

    def point(self, lut: Any, mode: str | None = None) -> Image.Image:
        """A scale and an offset apply to the 16 bits, as Pillow has it, and give a plain image."""
        if self.mode == MODE and callable(lut):
            try:
                return Image.Image._new(self, super().point(lut, mode).im)
            except (TypeError, ValueError):
                pass
        return Image.Image.point(self._shallow(), lut, mode)

    def thumbnail(self, size: tuple[float, float], *arguments: Any, **options: Any) -> None:
        self._drop_low_bytes()
        super().thumbnail(size, *arguments, **options)

    def putalpha(self, alpha: Image.Image | int) -> None:
        self._drop_low_bytes()
        super().putalpha(alpha)

    def save(self, fp: Any, format: str | None = None, **options: Any) -> None:
        name = fp if isinstance(fp, str | bytes | os.PathLike) else getattr(fp, "name", "")
        suffix = "" if isinstance(name, int) else os.path.splitext(os.fsdecode(name))[1]
        chosen = format or Image.registered_extensions().get(suffix.lower(), "")
        image = self if chosen.upper() in _DEEP_FORMATS else self._shallow()
        Image.Image.save(image, fp, format, **options)

    def _shallow(self) -> Image.Image:
        if self.mode != MODE:
            return self
        image = Image.frombytes("L", self.size, self.tobytes()[1::2])  # I;16 is little-endian
        image.info = self.info.copy()
        return image

    def _drop_low_bytes(self) -> None:
        if self.mode == MODE:
            self.im, self._mode = self._shallow().im, "L"

    def _new(self, im: Any) -> Image.Image:
        new = super()._new(im)
        if new.mode == MODE:
            new.__class__ = DeepGrey
        return new
