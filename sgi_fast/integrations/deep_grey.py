"""A Pillow image class for 16-bit grey that also suits most programs written for 8 bits.

Pillow's mode I;16 lacks many operations, and converting it to 8 bits clips the values instead of
scaling them. So the methods here that need 8 bits use the high byte of each sample, which is also
what Pillow's own SGI plugin returns.

Drawing and pasting behave as on any I;16 image. Much of that code is outside the image's methods,
so overriding more methods could not change it consistently. docs/integrations.md lists the effects.
"""

from collections.abc import Callable
from contextlib import suppress
from os import fsdecode
from os.path import splitext
from typing import Any

from PIL.Image import Image, frombytes, registered_extensions

MODE = "I;16"
_DEEP_FORMATS = ("SGI", "PNG", "TIFF", "PPM", "JPEG2000", "IM")
# The methods forward all their arguments, because the signatures differ between Pillow versions.
Method = Callable[..., Any]


def _in_8_bits(method: Method) -> Method:
    """Runs Pillow's method on the high bytes."""
    return lambda self, *arguments, **options: method(self._shallow(), *arguments, **options)


def _in_8_bits_in_place(method: Method) -> Method:
    def changed(self: "DeepGrey", *arguments: Any, **options: Any) -> None:
        if self.mode == MODE:
            self.im, self._mode = self._shallow().im, "L"
        method(self, *arguments, **options)

    return changed


def _in_32_bits(method: Method) -> Method:
    """Resamples in mode I, which works with every Pillow version and filter."""

    def resampled(self: "DeepGrey", *arguments: Any, **options: Any) -> Any:
        if self.mode != MODE:
            return method(self, *arguments, **options)
        return self._new(method(self.convert("I"), *arguments, **options).convert(MODE).im)

    return resampled


class DeepGrey(Image):
    """A 16-bit grey image. Its copies, crops and resized versions have this class too."""

    filter = _in_8_bits(Image.filter)
    histogram = _in_8_bits(Image.histogram)
    entropy = _in_8_bits(Image.entropy)
    getcolors = _in_8_bits(Image.getcolors)
    quantize = _in_8_bits(Image.quantize)
    thumbnail = _in_8_bits_in_place(Image.thumbnail)
    putalpha = _in_8_bits_in_place(Image.putalpha)
    resize = _in_32_bits(Image.resize)
    reduce = _in_32_bits(Image.reduce)
    transform = _in_32_bits(Image.transform)

    def __eq__(self, other: object) -> bool:
        """Pillow compares the classes too, so a copy must count as the plain image it replaces."""
        return Image.__eq__(_as_plain(self), _as_plain(other))

    def convert(self, mode: str | None = None, *arguments: Any, **options: Any) -> Image:
        image = self._shallow() if mode and not mode.startswith(("I", "F")) else self
        return Image.convert(image, mode, *arguments, **options)

    def point(self, lut: Any, mode: str | None = None) -> Image:
        """A linear function applies to the 16 bits, and anything else to the high bytes.

        The result is a plain Pillow image, so that `point(lambda v: v / 256).convert("L")`, the
        usual way to get 8 bits from mode I;16, does not scale the values twice.
        """
        if self.mode == MODE and callable(lut):
            with suppress(TypeError, ValueError):  # The function may not be linear.
                return Image._new(self, super().point(lut, mode).im)
        return Image.point(self._shallow(), lut, mode)

    def save(self, fp: Any, format: str | None = None, **options: Any) -> None:
        name = getattr(fp, "name", fp)
        chosen = format or registered_extensions().get(splitext(fsdecode(name))[1].lower(), "")
        image = self if chosen.upper() in _DEEP_FORMATS else self._shallow()
        Image.save(image, fp, format, **options)

    def _shallow(self) -> Image:
        """The high bytes as an image of mode L, or the image itself if it is not 16-bit grey."""
        if self.mode != MODE:
            return self
        return self._new(frombytes("L", self.size, self.tobytes()[1::2]).im)  # little-endian

    def _new(self, im: Any) -> Image:
        new = super()._new(im)
        if new.mode == MODE:
            new.__class__ = DeepGrey
        return new


def _as_plain(image: Any) -> Any:
    """Gives a DeepGrey Pillow's own class. An opened file keeps its class, as it does in Pillow."""
    return Image._new(image, image.im) if type(image) is DeepGrey else image
