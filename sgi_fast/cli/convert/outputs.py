"""The formats that convert writes. Each keeps 16 bits and alpha, or names the flag to drop them.

A picture's fields hold all that decides its bytes: its header fields, the writing flags, and under
"old_header" what --update keeps of an SGI header.
"""

import io
import os
from collections.abc import Iterable
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from ...arrays import UINT8, Array, alpha_channel, full_scale
from ...errors import SgiError
from ...formats import sgi
from ...headers import Colormap
from ...options import WRITE_CHECKS, WriteSettings, write_settings
from ...sources import compressed
from ...writing import FORMATS_BY_SUFFIX, compress, encoded
from ..terminal import UsageError, require
from .foreign import netpbm
from .foreign.samples import KEYS, Picture, fewest_channels

_OURS = {**dict.fromkeys(sgi.SUFFIXES, "sgi"), **FORMATS_BY_SUFFIX}
# A suffix is written only if the tests check that it holds the format that it names.
_DEEP = {"png": "png apng", "tiff": "tif tiff", "npy": "npy", "pam": "pam", "ppm": "ppm pgm pnm"}
NETPBM = ("ppm", "pam")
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
NOT_WRITTEN = "sgi-fast does not write that format. TIFF and NPY hold any image"
_NO_ALPHA = "cannot hold this image's alpha. --mode RGB drops it."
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
    def can_be_piped(self) -> bool:
        """Whether a program that reads several from a pipe can tell where each one ends."""
        return self.can_be_joined or self.name in ("png", "npy", "JPEG", "BMP", "QOI")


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
        raise UsageError(f"--to {name}: {NOT_WRITTEN}")
    return found


def load_libraries(format: Format) -> None:
    """Imports them before the workers are forked, so that each worker need not."""
    require(*["PIL"] if format.goes_through_pillow else _LIBRARIES.get(format.name, []))
    if format.name in _LIBRARIES:
        import_module(f".foreign.{format.name}", __package__)


def check_is_image(image: Array) -> None:
    if image.ndim not in (2, 3) or not image.size:
        raise SgiError(f"an array of shape {image.shape} is no image.")


def fitted(image: Array, format: Format) -> Array:
    """Drops channels that say nothing and that the format cannot hold. Refuses any other loss."""
    check_is_image(image)
    if format.name in ("npy", "tiff"):
        return image
    channels, label = np.atleast_3d(image).shape[2], format.name.upper()
    if image.dtype.kind != "u" or image.itemsize > 2:
        raise SgiError(f"{label} cannot hold {image.dtype} samples. TIFF and NPY can.")
    if format.name in ("sgi", "pam"):
        return image
    if image.dtype != UINT8 and format.name not in _DEEP:
        raise SgiError(f"{label} cannot hold 16 bits. --dtype uint8 drops the low byte.")
    if channels > 4:
        raise SgiError(f"{label} cannot hold {channels} channels. --channels picks some.")
    if (format.is_ours or format.name == "ppm") and (alpha := alpha_channel(channels)):
        if image[:, :, alpha].min() < full_scale(image.dtype):
            raise SgiError(f"{label} {_NO_ALPHA}" + " --to pam keeps it." * (label == "PPM"))
        image = image[:, :, :alpha]
    if format.suffix.lower() == ".pgm" and (image := fewest_channels(image)).shape[2] > 1:
        raise SgiError("PGM cannot hold colour. --mode L makes it grey, and .ppm keeps it.")
    return image


def encode(picture: Picture, format: Format, name: str = "") -> bytes:
    """The picture must have been `fitted`. The name's suffix may ask for compression."""
    if format.is_ours:
        data = encoded(picture.samples, settings(picture, format))
        if old := picture.fields.get("old_header"):  # It is copied as it is, valid or not.
            fields = sgi.Fields._make(sgi.FIELDS.unpack_from(data))._asdict() | old
            reserved = fields.pop("reserved")
            start = sgi.FIELDS.pack(*fields.values())[: sgi.RESERVED.start]
            data = b"".join((start, reserved, memoryview(data)[sgi.SIZE :]))
        return bytes(compress(data, compressed.split_suffix(name)[1]))
    samples = np.ascontiguousarray(picture.samples, picture.samples.dtype.newbyteorder("="))
    picture, option = Picture(samples, picture.fields), picture.fields.get
    if format.name == "npy":
        np.save(file := io.BytesIO(), np.ascontiguousarray(in_file_order(samples, picture, format)))
        return file.getvalue()
    if format.name in NETPBM:
        return netpbm.encode(samples, format.name == "pam", option("maxval"), option("filled", ""))
    if format.name == "png":
        from .foreign import png

        return png.encode(picture, picture.fields["effort"])
    if format.name == "tiff":
        return encode_tiff([picture], picture)
    from .foreign import pillow

    if coded := pillow.encode(samples, format.name, option("quality"), option("filled", "")):
        return coded
    raise SgiError(f"{format.name} {_NO_ALPHA}")


def encode_tiff(pages: Iterable[Picture], first: Picture) -> bytes:
    from .foreign import tiff

    return tiff.encode(pages, first.fields["effort"], first.fields.get("compression") != "none")


def settings(picture: Picture, format: Format) -> WriteSettings:
    options = {name: value for name, value in picture.fields.items() if name in WRITE_CHECKS}
    return write_settings(options | {"format": format.name, "layout": "hwc"})


def in_file_order(samples: Array, picture: Picture, format: Format) -> Array:
    is_planar = format.name == "npy" and picture.fields.get("layout") == "chw"
    return np.atleast_3d(samples).transpose(2, 0, 1) if is_planar else samples


def header_fields(picture: Picture, format: Format) -> dict[str, Any]:
    """The header fields that the output will have."""
    fields = picture.fields
    written = {name: fields[name] for name in HEADER_FIELDS.get(format.name, ()) if name in fields}
    if isinstance(colormap := written.get("colormap"), str):
        written["colormap"] = Colormap[colormap.upper()]
    if format.name in NETPBM and fields["maxval"]:
        written["pixmax"] = fields["maxval"]
    return {**written, **fields.get("old_header", {})}


def samples_in(data: bytes | None, picture: Picture, format: Format) -> Array | None:
    """The samples that a reader gets from the output, or None where that cannot be known."""
    samples = picture.colors()
    if format.name == "scmi":  # Its palette holds RGB, even for a grey image.
        return np.broadcast_to(np.atleast_3d(samples), (*samples.shape[:2], 3))
    if format.name == "PDF":  # Pillow codes the image as JPEG, and cannot read it back.
        return None
    if format.goes_through_pillow and format.name != "EPS" and data:
        from .foreign import pillow

        return pillow.decoded(data)
    return samples
