"""Makes Pillow open and save SGI files through sgi-fast."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from PIL import ImageFile, SgiImagePlugin
from PIL.Image import register_decoder, register_extensions, register_open, register_save

from ..arrays import UINT8, UINT16
from ..errors import SgiError
from ..formats.sgi import SUFFIXES
from ..reading import imread, read_header
from ..writing import imwrite
from .conventions import flush, lacks_palette, mode_of, saving_options
from .deep_grey import DeepGrey

__all__ = ["register"]

# A TGA file can begin with DA 01 01 00, so a little-endian header needs a valid dimension too.
_START: Any = re.compile(rb"\x01\xda[\0\1][\1\2]|\xda\x01([\0\1][\1\2]|[\1\2][\0\1])[\1-\3]\0")
_ACCEPTS_DAMAGE = "PIL.ImageFile.LOAD_TRUNCATED_IMAGES = True"


def register(*, deep_grey: bool = False) -> None:
    """Makes Pillow use sgi-fast to open and save SGI files. Calling it again is harmless.

    A 16-bit grey file opens in the 8-bit mode "L", as it does with Pillow's own plugin. With
    `deep_grey=True` it opens in mode "I;16" and keeps all its bits. White is then 65535, and Pillow
    does not scale to that, so drawing in "white" or pasting an 8-bit image gives almost black.

    >>> sgi_fast.integrations.pillow.register()
    >>> PIL.Image.open("wing.rgb").save("copy.rgb", compression="best")
    """
    # This module imports Pillow's own plugin now. If Pillow loaded it later, it would replace ours.
    register_open("SGI", DeepSgiImageFile if deep_grey else SgiImageFile, _START.match)
    register_save("SGI", _save)
    register_extensions("SGI", list(SUFFIXES))
    register_decoder("sgi_fast", _Decoder)


class SgiImageFile(SgiImagePlugin.SgiImageFile):
    """Of 16-bit samples, it keeps the high bytes."""

    mode_of_deep_grey = "L"

    def _open(self) -> None:
        file: Any = self.fp
        with _as_os_errors():
            header = read_header(file)
            if not (mode := mode_of(header)) or lacks_palette(header):
                what = "a SCREEN image without its palette" if mode else "more than four channels"
                raise SgiError(
                    f"{getattr(file, 'name', '<stream>')}: Pillow cannot show {what}. "
                    "sgi_fast.imread reads the samples, and can apply a palette."
                )
        self._mode = self.mode_of_deep_grey if (mode, header.dtype) == ("L", UINT16) else mode
        self._size = header.width, header.height
        self.custom_mimetype = "image/rgb" if mode == "RGB" else None
        self.tile = [ImageFile._Tile("sgi_fast", (0, 0, *self.size), file.tell(), None)]
        # Because this method exists, ImageFile.Parser collects the whole file before decoding.
        self.load_seek = file.seek


class DeepSgiImageFile(DeepGrey, SgiImageFile):
    mode_of_deep_grey = "I;16"


class _Decoder(ImageFile.PyDecoder):
    _pulls_fd = True

    def decode(self, buffer: object) -> tuple[int, int]:
        assert self.fd
        is_deep = self.mode == "I;16"
        with _as_os_errors():
            image: Any = imread(
                self.fd,
                dtype=UINT16 if is_deep else UINT8,
                errors="salvage" if ImageFile.LOAD_TRUNCATED_IMAGES else "strict",
                max_bytes=None,  # Image.open has applied Pillow's own limit.
            )
        self.set_as_raw(image.data.cast("B"), "I;16N" if is_deep else self.mode)
        return -1, 0


@contextmanager
def _as_os_errors() -> Iterator[None]:
    """Pillow's callers expect an OSError. They cannot pass `errors`, but Pillow has a switch."""
    try:
        yield
    except SgiError as error:
        raise OSError(re.sub(r'errors="\w+"', _ACCEPTS_DAMAGE, str(error))) from error


def _save(image: Any, file: IO[bytes], filename: str | bytes) -> None:
    options = saving_options(image.encoderinfo, filename)
    imwrite(file, image, format="sgi", **options)
    flush(file)
