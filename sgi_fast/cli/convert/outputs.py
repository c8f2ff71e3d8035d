"""The formats that convert writes. Each keeps 16 bits and alpha, or names the flag to drop them."""

import io
import os
from collections.abc import Iterable
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from ...arrays import UINT8, Array, alpha_channel, with_channel_axis
from ...errors import SgiError
from ...formats.sgi import header
from ...headers import Colormap
from ...options import Layout, WriteSettings, write_settings
from ...output.compressing import wrap
from ...search.sequences import Pattern
from ...streams import compressed
from ...writing import FORMATS_BY_SUFFIX, encoded
from ..terminal import UsageError, require
from .foreign import netpbm
from .foreign.samples import KEYS, Picture, fewest_channels

_OURS = {**dict.fromkeys(header.SUFFIXES, "sgi"), **FORMATS_BY_SUFFIX}
# A suffix is written only if the tests check that it holds the format that it names.
_DEEP = {"png": "png apng", "tiff": "tif tiff", "npy": "npy", "pam": "pam", "ppm": "ppm pgm pnm"}
_THROUGH_PILLOW = {
    "AVIF": "avif",
    "BMP": "bmp",
    "DDS": "dds",
    "DIB": "dib",
    "EPS": "eps ps",
    "GIF": "gif",
    "ICNS": "icns",
    "ICO": "ico",
    "IM": "im",
    "J2K": "j2k j2c jpc",
    "JPEG": "jpg jpeg jpe jfif",
    "JPEG2000": "jp2 jpf jpx",
    "PCX": "pcx",
    "PDF": "pdf",
    "QOI": "qoi",
    "TGA": "tga icb vda vst",
    "WEBP": "webp",
}
FOREIGN = {
    f".{suffix}": name
    for name, suffixes in (_DEEP | _THROUGH_PILLOW).items()
    for suffix in suffixes.split()
}
_REFUSED = {
    ".pbm": "PBM holds only black and white; .pgm and .ppm keep the samples",
    ".pfm": "PFM is not written; .tiff and .npy hold floats",
    ".mpo": "MPO is not written; .jpg holds one picture",
    ".avifs": "AVIF sequences are not written; .avif holds one picture",
}
_LIBRARIES = {"png": ["imagecodecs"], "tiff": ["tifffile", "imagecodecs"]}
# The header fields that each format can store.
HEADER_FIELDS = {
    "sgi": ("name", "pixmin", "pixmax", "colormap"),
    "scmi": ("associated", "palette"),
    "img-rgb": ("associated",),
    "png": tuple(KEYS),
    "tiff": tuple(KEYS),
}


class Format(NamedTuple):
    name: str  # one of ours, or a key of _DEEP or of _THROUGH_PILLOW
    suffix: str  # including any suffix for compression, as in .rgb.gz

    @property
    def is_ours(self) -> bool:
        return self.name in _OURS.values()

    @property
    def goes_through_pillow(self) -> bool:
        return self.name in _THROUGH_PILLOW

    @property
    def can_be_joined(self) -> bool:
        """Whether several files of this format, end to end, are one file of several images."""
        return self.name in ("sgi", "ppm", "pam") and not self.suffix.lower().endswith(".z")

    @property
    def holds_several(self) -> bool:
        return self.can_be_joined or self.name == "tiff"

    @property
    def can_be_piped(self) -> bool:
        """Whether a program that reads several from a pipe can tell where each one ends."""
        return self.can_be_joined or self.name in ("png", "npy", "JPEG", "BMP", "QOI")


class Destination(NamedTuple):
    format: Format
    is_folder: bool = False
    is_pipe: bool = False
    numbers: Pattern | None = None  # the output pattern, which names each output
    is_one_file: bool = False  # If so, the images inside the one source take those numbers.


class Style(NamedTuple):
    """The flags that say how another format is written."""

    layout: Layout | None = None  # of NPY files
    effort: int = 1
    quality: int | None = None
    is_compressed: bool = True  # of TIFF files


def by_suffix(path: str) -> Format | None:
    plain, compression = compressed.split_suffix(path)
    suffix = os.path.splitext(plain)[1]
    name = _OURS.get(suffix.lower())
    if not name and not compression:
        name = FOREIGN.get(suffix.lower())
    return Format(name, suffix + compression) if name else None


def by_name(name: str) -> Format:
    path = "x." + {"img-rgb": "a"}.get(name, name).lstrip(".")
    if not (found := by_suffix(path)):
        check_not_refused(path)
        raise UsageError(f"--to {name}: sgi-fast does not write such a format")
    return found


def check_not_refused(path: str) -> None:
    if reason := _REFUSED.get(os.path.splitext(path)[1].lower()):
        raise UsageError(reason)


def load_libraries(format: Format) -> None:
    """Imports them before the workers are forked, so that each worker need not."""
    require(*["PIL"] if format.goes_through_pillow else _LIBRARIES.get(format.name, []))
    if format.name in _LIBRARIES:
        import_module(f".foreign.{format.name}", __package__)


def check_is_image(image: Array) -> None:
    if image.ndim not in (2, 3) or not image.size:
        raise SgiError(f"an array of shape {image.shape} is no image.")


def check_fits(image: Array, format: Format) -> None:
    check_is_image(image)
    if format.name in ("npy", "tiff"):
        return
    channels, label = with_channel_axis(image).shape[2], format.name.upper()
    if image.dtype.kind != "u" or image.itemsize > 2:
        raise SgiError(f"{label} cannot hold {image.dtype} samples. TIFF and NPY can.")
    if format.name in ("sgi", "pam"):
        return
    if image.dtype != UINT8 and format.name not in _DEEP:
        raise SgiError(f"{label} cannot hold 16 bits. --dtype uint8 drops the low byte.")
    if channels > 4:
        raise SgiError(f"{label} cannot hold {channels} channels. --channels picks some.")
    if format.is_ours and alpha_channel(channels):
        raise _no_alpha(label)
    needs_opaque = format.name == "ppm" and alpha_channel(channels)
    if needs_opaque and image[:, :, -1].min() < np.iinfo(image.dtype).max:
        raise SgiError(f"{_no_alpha(label)} --to pam keeps it.")
    if format.suffix.lower() == ".pgm" and fewest_channels(image).shape[2] > 1:
        raise SgiError("PGM cannot hold colour. --mode L makes it grey, and .ppm keeps it.")


def _no_alpha(label: str) -> SgiError:
    return SgiError(f"{label} cannot hold this image's alpha. --mode RGB drops it.")


def encode_foreign(picture: Picture, format: Format, style: Style) -> bytes:
    samples = np.ascontiguousarray(picture.samples, picture.samples.dtype.newbyteorder("="))
    picture = Picture(samples, picture.fields)
    if format.name == "npy":
        planes = with_channel_axis(samples).transpose(2, 0, 1)
        np.save(file := io.BytesIO(), planes.copy() if style.layout == "chw" else samples)
        return file.getvalue()
    if format.name == "pam":
        return netpbm.encode(samples, as_pam=True)
    if format.name == "ppm":
        return netpbm.encode(_for_pnm(samples, format), as_pam=False)
    if format.name == "png":
        from .foreign import png

        return png.encode(picture, style.effort)
    if format.name == "tiff":
        from .foreign import tiff

        return tiff.encode([picture], style.effort, style.is_compressed)
    from .foreign import pillow

    if (data := pillow.encode(samples, format.name, style.quality)) is None:
        raise _no_alpha(format.name)
    return data


def _for_pnm(samples: Array, format: Format) -> Array:
    """`check_fits` has made sure that the channels which are dropped here say nothing."""
    pixels = with_channel_axis(samples)
    return pixels[:, :, : 1 if format.suffix.lower() == ".pgm" else alpha_channel(pixels.shape[2])]


class OldHeader(NamedTuple):
    """What --update keeps of an SGI header. It is copied as it is, valid or not."""

    fields: dict[str, Any]
    reserved: bytes


class Encoder(NamedTuple):
    """Turns pictures into the bytes of one format, and knows what those bytes will hold."""

    format: Format
    style: Style
    options: dict[str, Any]  # the writing options, which override a picture's own fields
    old_header: OldHeader | None = None

    def settings(self, picture: Picture) -> WriteSettings:
        fields = {k: v for k, v in picture.fields.items() if k not in ("stamp", "filled", "maxval")}
        return write_settings({**fields, **self.options, "format": self.format.name})

    def encode(self, picture: Picture, name: str) -> bytes:
        if not self.format.is_ours:
            return encode_foreign(self._with_options(picture), self.format, self.style)
        data = encoded(picture.samples, self.settings(picture))
        if old := self.old_header:
            fields = header.Fields._make(header.FIELDS.unpack_from(data))._replace(**old.fields)
            start = header.FIELDS.pack(*fields)[: header.RESERVED.start]
            data = b"".join((start, old.reserved, memoryview(data)[header.SIZE :]))
        return wrap(data, compressed.split_suffix(name)[1])

    def encode_pages(self, pictures: Iterable[Picture]) -> bytes:
        from .foreign import tiff

        pages = map(self._with_options, pictures)
        return tiff.encode(pages, self.style.effort, self.style.is_compressed)

    def _with_options(self, picture: Picture) -> Picture:
        return picture._replace(fields=picture.fields | self.options)

    def header_fields(self, picture: Picture) -> dict[str, Any]:
        """The header fields that the output will have."""
        fields, names = picture.fields | self.options, HEADER_FIELDS.get(self.format.name, ())
        fields = {name: fields[name] for name in names if name in fields}
        if isinstance(colormap := fields.get("colormap"), str):
            fields["colormap"] = Colormap[colormap.upper()]
        if old := self.old_header:
            fields |= old.fields | {"reserved": old.reserved.rstrip(b"\0")}
            if "name" in old.fields:
                fields["name"] = old.fields["name"].partition(b"\0")[0]
        return fields

    def samples_in(self, picture: Picture, data: bytes | None) -> Array | None:
        """The samples that a reader gets from the output, or None where that cannot be known."""
        samples, name = picture.colors(), self.format.name
        if name == "ppm":
            return _for_pnm(samples, self.format)
        if name == "scmi":  # Its palette holds RGB, even for a grey image.
            return np.broadcast_to(with_channel_axis(samples), (*samples.shape[:2], 3))
        if name == "PDF":  # Pillow codes the image as JPEG, and cannot read it back.
            return None
        if self.format.goes_through_pillow and name != "EPS" and data is not None:
            from .foreign import pillow

            return pillow.decoded(data)
        return samples

    def in_file_order(self, samples: Array) -> Array:
        is_planar = self.format.name == "npy" and self.style.layout == "chw"
        return with_channel_axis(samples).transpose(2, 0, 1) if is_planar else samples
