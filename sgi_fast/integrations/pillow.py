"""Makes Pillow open and save SGI files through sgi-fast."""

from typing import IO, Any, NamedTuple

import numpy as np
from PIL import Image, ImageFile, SgiImagePlugin

from ..arrays import UINT8, UINT16, as_dtype
from ..errors import SgiError
from ..formats.sgi.header import MAGICS, SUFFIXES
from ..reading import imread, read_header
from ..writing import imwrite

__all__ = ["register"]

_MODES = ("L", "LA", "RGB", "RGBA")
_SAVE_OPTIONS = ("compression", "share_rows", "name", "pixmin", "pixmax", "colormap")


def register() -> None:
    """Takes over Pillow's "SGI" format. Calling it again does no harm."""
    # Pillow's own plugin is imported above: loaded lazily, later, it would replace ours.
    name = SgiImagePlugin.SgiImageFile.format
    Image.register_open(name, SgiImageFile, lambda prefix: prefix.startswith(MAGICS))
    Image.register_save(name, _save)
    Image.register_extensions(name, list(SUFFIXES))
    Image.register_decoder("sgi_fast", _Decoder)


class _Tile(NamedTuple):  # Pillow keeps its own private
    codec_name: str
    extents: tuple[int, int, int, int]
    offset: int
    args: None


class SgiImageFile(ImageFile.ImageFile):
    """Pillow has no 16-bit colour, so that keeps its high bytes. 16-bit grey is whole."""

    format = "SGI"
    format_description = "SGI Image File Format (sgi-fast)"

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
        self._mode = "I;16" if channels == 1 and header.dtype == UINT16 else _MODES[channels - 1]
        self._size = header.width, header.height
        self.custom_mimetype = "image/rgb" if self.mode == "RGB" else None
        tile: Any = _Tile("sgi_fast", (0, 0, *self.size), start, None)
        self.tile = [tile]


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
            raise OSError(str(error)) from error  # what Pillow's callers catch
        samples: Any = image.reshape(-1).view(UINT8).data
        self.set_as_raw(samples, "I;16N" if deep else self.mode)
        return -1, 0


def _save(image: Image.Image, file: IO[bytes], filename: str | bytes) -> None:
    if image.mode not in _MODES and not image.mode.startswith("I;16"):
        raise ValueError(f"cannot write mode {image.mode} as SGI; convert it to L, LA, RGB or RGBA")
    pixels, given = np.asarray(image), image.encoderinfo
    bpc = given.get("bpc", pixels.itemsize)  # the option of Pillow's own plugin
    if bpc not in (1, 2):
        raise ValueError(f"bpc must be 1 or 2, not {bpc!r}")
    options: Any = {name: given[name] for name in _SAVE_OPTIONS if name in given}
    imwrite(file, as_dtype(pixels, UINT8 if bpc == 1 else UINT16), **options)
