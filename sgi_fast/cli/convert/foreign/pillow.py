"""Reads and writes the formats that go through Pillow, which have 8 bits a sample."""

import re
from io import BytesIO
from typing import Any

import numpy as np
from PIL import ExifTags, Image, UnidentifiedImageError

from ....arrays import Array
from ....errors import LimitError, SgiError
from .samples import (
    CMYK,
    PREMULTIPLIED,
    PREVIEWS,
    Picture,
    check_size,
    left_out,
    unchecked,
    unpremultiplied,
    upright,
)

# Each format, with the modes in which the tests compare it with another program.
CHECKED = {
    "AVIF": "L RGB RGBA",
    "BMP": "1 L P RGB RGBA",
    "DCX": "L P RGB",
    "DDS": "L RGB RGBA",
    "GIF": "L P",
    "ICNS": "RGB RGBA",
    "ICO": "1 L LA P RGB RGBA",
    "IM": "1 L LA P RGB RGBA I;16",
    "JPEG": "L RGB CMYK",
    "MSP": "1",
    "PCX": "1 L P RGB",
    "PSD": "L RGB",
    "QOI": "RGB RGBA",
    "SUN": "1 L P RGB",
    "TGA": "L LA P RGB RGBA",
    "WEBP": "RGB RGBA",
    "XBM": "1",
    "XPM": "P RGB",
}
_SAME_AS = {"MPO": "JPEG", "DIB": "BMP"}
# These formats get grey as colour, except for TGA without alpha. QOI has no grey, Pillow's grey DDS
# files have masks that other programs read as red, and most programs take a TGA's grey and alpha
# for one 16-bit colour.
_AS_COLOR = ("QOI", "DDS", "TGA")
_WITH_ALPHA = "AVIF DDS ICNS ICO IM JPEG2000 QOI TGA WEBP"
_ORIENTATION = ExifTags.Base.Orientation
# A DDS header with a known compression or masks of whole bytes, and with no cube map or volume.
_BYTE_MASK = rb"\xff\0\0\0|\0\xff\0\0|\0\0\xff\0|\0\0\0\xff"
_FLAT_DDS = rb"(?s).{84}(DXT[135].{16}|\0{4}.{4}(%b){3}).{8}\0{4}" % _BYTE_MASK
_TGA_PREMULTIPLIED = b"\4"
# A TGA's extension area, if it has no author, comments, job name or program name.
_NO_TEXT = rb"(?s)\Z|..[\0 ]{365}.{12}[\0 ]{41}.{6}[\0 ]{41}"


def identify(file: Any, is_unlimited: bool = False) -> Any:
    """Opens the file without decoding it. Returns None if Pillow does not know it."""
    limit = Image.MAX_IMAGE_PIXELS  # Pillow has one limit for the whole process.
    try:
        Image.MAX_IMAGE_PIXELS = None if is_unlimited else limit
        return Image.open(file)
    except UnidentifiedImageError:
        return None
    except Image.DecompressionBombError:
        raise LimitError(
            "the image passes Pillow's size limit. --max-bytes none lifts it."
        ) from None
    finally:
        Image.MAX_IMAGE_PIXELS = limit


def size_of(file: Any) -> int:
    """Where the picture's rows end, or 0 if they are compressed."""
    image = identify(file, True)
    codec, _, start, (layout, stride, *_) = image.tile[-1]
    if codec != "raw":
        return 0
    stride = stride or len(Image.new(image.mode, (image.width, 1)).tobytes(codec, layout))
    return int(start + stride * image.height)


def read(data: bytes, max_bytes: int | None) -> Picture:
    if not (image := identify(BytesIO(data), max_bytes is None)):
        raise ValueError("its header is invalid.")
    format, info = _SAME_AS.get(image.format, image.format), image.info
    if format == "ICNS":  # Its mode is known only once it is loaded.
        image.load()
    if image.mode not in CHECKED.get(format, "").split():
        raise unchecked(f"{format} in mode {image.mode}")
    if format not in ("JPEG", "PSD") and getattr(image, "is_animated", False):
        raise unchecked(f"an animated {format} of {image.n_frames} images")
    if image.mode == "CMYK" and info.get("icc_profile"):
        raise unchecked("CMYK with a colour profile")
    # Of these variants, Pillow would silently drop a part.
    if format == "AVIF" and re.search(rb"(?s)av1C..[\x40-\x7f\xc0-\xff]", data[:4096]):
        raise unchecked("AVIF of more than 8 bits")
    if format == "DDS" and not re.match(_FLAT_DDS, data):
        raise unchecked(
            "DDS other than a flat texture, with 8 bits a sample or DXT1, DXT3 or DXT5,"
        )
    check_size(image.width * image.height * len(image.getbands()), max_bytes)

    orientation, samples = image.getexif().get(_ORIENTATION, 1), _samples(image)
    if format == "XBM":  # A set bit is black ink, but Pillow makes it white.
        samples = ~samples
    at = b"TRUEVISION-XFILE" in data[-26:] and int.from_bytes(data[-26:-22], "little")
    extension = data[at : at + 495] if at else b""  # of a TGA file
    has_text = info.get("comment") or info.get("id_section") or not re.match(_NO_TEXT, extension)
    metadata = {
        "colour profile": info.get("icc_profile"),
        "Exif data": info.get("exif"),
        "XMP data": info.get("xmp"),
        "text": has_text,
        "Photoshop data": info.get("photoshop"),
    }
    has_mipmaps = format == "DDS" and data[28] > 1
    changes = left_out(metadata) + (CMYK,) * (image.mode == "CMYK")
    changes += (PREVIEWS,) * (has_mipmaps or len(info.get("sizes", ())) > 1)
    if "A" in image.mode and extension[494:] == _TGA_PREMULTIPLIED:
        samples, changes = unpremultiplied(samples), (*changes, PREMULTIPLIED)
    return Picture(upright(samples, orientation), {}, changes)


def orientation_in(exif: bytes) -> object:
    (tags := Image.Exif()).load(exif)
    return tags.get(_ORIENTATION, 1)


def _samples(image: Image.Image) -> Array:
    image.load()
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    is_deep = image.mode == "I;16"
    return np.asarray(image if is_deep else image.convert(mode + "A" * image.has_transparency_data))


def decoded(data: bytes) -> Array:
    """The samples that a reader gets from a file that `encode` made."""
    return _samples(identify(BytesIO(data), True))


def encode(samples: Array, format: str, quality: int | None, comment: str = "") -> bytes | None:
    """Returns None if the format cannot hold the image's alpha."""
    image, file = Image.fromarray(samples), BytesIO()
    if "A" in image.mode and format not in _WITH_ALPHA.split():
        if samples[:, :, -1].min() < 255:
            return None
        image = image.convert(image.mode[:-1])
    if format in _AS_COLOR and (format, image.mode) != ("TGA", "L"):
        image = image.convert(image.mode.replace("L", "RGB"))
    if format == "ICO" and max(image.size) > 256:
        raise SgiError("ICO holds at most 256 pixels a side, and nothing is resized.")
    if format == "ICNS" and image.size != (1024, 1024):
        raise SgiError("ICNS is written only from 1024x1024 pixels, and nothing is resized.")
    # Each of Pillow's writers takes the options that its format has. Left to itself, Pillow scales
    # an icon to the usual sizes, and changes the colours under WebP's transparent pixels.
    options: dict[str, Any] = {"sizes": [image.size], "exact": True, "no_jp2": format == "J2K"}
    options |= {"quality": quality} if quality else {"lossless": True}
    if comment:
        (exif := Image.Exif())[ExifTags.Base.ImageDescription] = comment
        options.update(comment=comment, exif=exif, subject=comment, id_section=comment.encode())
    try:
        image.save(file, format.replace("J2K", "JPEG2000"), **options)
    except (OSError, ValueError) as error:
        raise SgiError(f"Pillow cannot write it as {format}: {error}") from None
    return file.getvalue()
