"""Makes Pillow open and save SGI files through sgi-fast."""

from typing import IO, Any, NamedTuple

import numpy as np
from PIL import Image, ImageFile, SgiImagePlugin

from ..arrays import UINT8, UINT16
from ..errors import SgiError
from ..formats.sgi.header import SUFFIXES, is_plausible
from ..reading import imread, read_header
from ..writing import imwrite
from .deep_grey import DeepGrey
from .saving import as_pillow_saves

__all__ = ["register"]

_MODES = ("L", "LA", "RGB", "RGBA")


def register(*, deep_grey: bool = True) -> None:
    """Makes Pillow use sgi-fast to open and save SGI files. Calling it again is harmless.

    A 16-bit grey file opens in mode "I;16", where white is 65535. Pillow does not scale 8-bit
    colours to that range, so drawing in "white" or pasting an 8-bit image gives almost black. If
    your program draws, fills or pastes, pass `deep_grey=False`. Such files then open in the 8-bit
    mode "L", as they do with Pillow's own plugin.

    >>> sgi_fast.integrations.pillow.register()
    >>> PIL.Image.open("wing.rgb").save("copy.rgb", compression="best")
    """
    # This module imports Pillow's own plugin now. If Pillow loaded it later, it would replace ours.
    name = SgiImagePlugin.SgiImageFile.format
    Image.register_open(name, SgiImageFile if deep_grey else _ShallowImageFile, is_plausible)
    Image.register_save(name, _save)
    Image.register_extensions(name, list(SUFFIXES))
    Image.register_decoder("sgi_fast", _Decoder)


class _Tile(NamedTuple):  # Pillow has the same type, but it is private
    codec_name: str
    extents: tuple[int, int, int, int]
    offset: int
    args: None


class SgiImageFile(DeepGrey, SgiImagePlugin.SgiImageFile):
    """16-bit grey keeps all its bits. 16-bit colour keeps its high bytes, as Pillow has no more."""

    deep_grey_mode = "I;16"

    def _open(self) -> None:
        assert self.fp
        start = self.fp.tell()
        try:
            header = read_header(self.fp)
        except SgiError as error:
            raise OSError(str(error)) from error
        channels = header.shape[2] if len(header.shape) == 3 else 1
        if channels > len(_MODES):
            raise OSError(f"Pillow has no mode for {channels} channels; sgi_fast.imread reads them")
        is_deep_grey = channels == 1 and header.dtype == UINT16
        self._mode = self.deep_grey_mode if is_deep_grey else _MODES[channels - 1]
        self._size = header.width, header.height
        self.custom_mimetype = "image/rgb" if self.mode == "RGB" else None
        tile: Any = _Tile("sgi_fast", (0, 0, *self.size), start, None)
        self.tile = [tile]

    def load_seek(self, position: int) -> None:
        """Because this method exists, ImageFile.Parser collects the whole file before decoding."""
        assert self.fp
        self.fp.seek(position)


class _ShallowImageFile(SgiImageFile):
    deep_grey_mode = "L"


class _Decoder(ImageFile.PyDecoder):
    _pulls_fd = True

    def decode(self, buffer: object) -> tuple[int, int]:
        assert self.fd
        deep = self.mode == "I;16"
        try:
            image = imread(
                self.fd,
                dtype=UINT16 if deep else UINT8,
                errors="salvage" if ImageFile.LOAD_TRUNCATED_IMAGES else "tolerant",
                max_bytes=None,  # Image.open has applied Pillow's own limit
            )
        except SgiError as error:
            raise OSError(str(error)) from error  # Pillow's callers expect OSError
        samples: Any = image.reshape(-1).view(UINT8).data
        self.set_as_raw(samples, "I;16N" if deep else self.mode)
        return -1, 0


def _save(image: Image.Image, file: IO[bytes], filename: str | bytes) -> None:
    if image.mode not in _MODES and not image.mode.startswith("I;16"):
        raise ValueError(f"cannot write mode {image.mode} as SGI; convert it to L, LA, RGB or RGBA")
    pixels, options = as_pillow_saves(np.asarray(image), image.encoderinfo, filename)
    imwrite(file, pixels, **options)
    if hasattr(file, "flush"):
        file.flush()
