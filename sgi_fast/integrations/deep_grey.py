"""A Pillow image class for 16-bit grey that also suits most programs written for 8 bits.

Pillow's mode I;16 lacks many operations, and converting it to 8 bits clips the values instead of
scaling them. So the methods here that need 8 bits use the high byte of each sample, which is also
what Pillow's own SGI plugin returns.

Drawing and pasting behave as on any I;16 image. Much of that code is outside the image's methods,
so overriding more methods could not change it consistently. docs/integrations.md lists the effects.
"""

import os
from collections.abc import Callable
from typing import Any

from PIL import Image

MODE = "I;16"
_DEEP_FORMATS = ("SGI", "PNG", "TIFF", "PPM", "JPEG2000", "IM")
# The methods forward all their arguments, because the signatures differ between Pillow versions.
Method = Callable[..., Any]


def _in_8_bits(name: str) -> Method:
    """Makes a method that runs Pillow's method on the high bytes."""

    def method(self: "DeepGrey", *arguments: Any, **options: Any) -> Any:
        return getattr(Image.Image, name)(self._shallow(), *arguments, **options)

    return method


def _in_32_bits(name: str) -> Method:
    """Makes a method that resamples in mode I, which works with every Pillow version and filter."""

    def method(self: "DeepGrey", *arguments: Any, **options: Any) -> Any:
        if self.mode != MODE:
            return getattr(Image.Image, name)(self, *arguments, **options)
        wide = getattr(Image.Image.convert(self, "I"), name)(*arguments, **options)
        return self._new(wide.convert(MODE).im)

    return method


class DeepGrey(Image.Image):
    """A 16-bit grey image. Its copies, crops and resized versions have this class too."""

    filter = _in_8_bits("filter")
    histogram = _in_8_bits("histogram")
    entropy = _in_8_bits("entropy")
    getcolors = _in_8_bits("getcolors")
    quantize = _in_8_bits("quantize")
    resize = _in_32_bits("resize")
    reduce = _in_32_bits("reduce")
    transform = _in_32_bits("transform")

    def __eq__(self, other: object) -> bool:
        """Pillow compares the classes too, so a copy must count as the plain image it replaces."""
        return Image.Image.__eq__(_as_plain(self), _as_plain(other))

    def convert(self, mode: str | None = None, *arguments: Any, **options: Any) -> Image.Image:
        keeps_depth = mode is None or mode == "F" or mode.startswith("I")
        image = self if keeps_depth else self._shallow()
        return Image.Image.convert(image, mode, *arguments, **options)

    def point(self, lut: Any, mode: str | None = None) -> Image.Image:
        """A linear function applies to the 16 bits, and anything else to the high bytes.

        The result is a plain Pillow image, so that `point(lambda v: v / 256).convert("L")`, the
        usual way to get 8 bits from mode I;16, does not scale the values twice.
        """
        if self.mode == MODE and callable(lut):
            try:
                return Image.Image._new(self, super().point(lut, mode).im)
            except (TypeError, ValueError):  # the function is not linear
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
        """The high bytes as an image of mode L, or the image itself if it is not 16-bit grey."""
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


def _as_plain(image: Any) -> Any:
    """Gives a DeepGrey Pillow's own class. An opened file keeps its class, as it does in Pillow."""
    if type(image) is not DeepGrey:
        return image
    plain = Image.Image()
    vars(plain).update(vars(image))
    return plain
