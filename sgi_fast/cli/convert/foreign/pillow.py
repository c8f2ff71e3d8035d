"""Reads and writes the formats that go through Pillow, which have 8 bits a sample."""

import io
import re
from contextlib import suppress
from typing import Any

import numpy as np
from PIL import ExifTags, Image, ImageFile, UnidentifiedImageError

from ....arrays import Array, alpha_channel, with_channel_axis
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
    "AVIF": ("L", "RGB", "RGBA"),
    "BMP": ("1", "L", "P", "RGB", "RGBA"),
    "DCX": ("L", "P", "RGB"),
    "DDS": ("L", "RGB", "RGBA"),
    "GIF": ("L", "P"),
    "ICNS": ("RGB", "RGBA"),
    "ICO": ("1", "L", "LA", "P", "RGB", "RGBA"),
    "IM": ("1", "L", "LA", "P", "RGB", "RGBA", "I;16"),
    "JPEG": ("L", "RGB", "CMYK"),
    "MSP": ("1",),
    "PCX": ("1", "L", "P", "RGB"),
    "PSD": ("L", "RGB"),
    "QOI": ("RGB", "RGBA"),
    "SUN": ("1", "L", "P", "RGB"),
    "TGA": ("L", "LA", "P", "RGB", "RGBA"),
    "WEBP": ("RGB", "RGBA"),
    "XBM": ("1",),
    "XPM": ("P", "RGB"),
}
_SAME_AS = {"MPO": "JPEG", "DIB": "BMP"}
_METADATA = {
    "icc_profile": "colour profile",
    "exif": "Exif data",
    "xmp": "XMP data",
    "comment": "text",
    "id_section": "text",
    "photoshop": "Photoshop data",
}
# These grey modes are written as colour. QOI has no grey, Pillow's grey DDS files have masks that
# other programs read as red, and most programs take a TGA's grey and alpha for one 16-bit colour.
_AS_COLOR = {"QOI": ("L", "LA"), "DDS": ("L", "LA"), "TGA": ("LA",)}
# Given even an opaque alpha, Pillow writes bitmaps that some programs show as transparent, and
# picks worse colours for a GIF.
_WITHOUT_ALPHA = ("BMP", "DIB", "GIF")
_MOST_ICON_SIDE = 256
_TGA_PREMULTIPLIED = b"\4"
# The author and comments, the job name and the program's name, in a TGA's extension area.
_TGA_TEXTS = slice(2, 367), slice(379, 420), slice(426, 467)


def identify(data: bytes, is_unlimited: bool = False) -> ImageFile.ImageFile | None:
    """Opens the file without decoding it. Returns None if Pillow does not know it."""
    limit = Image.MAX_IMAGE_PIXELS  # Pillow has one limit for the whole process.
    try:
        Image.MAX_IMAGE_PIXELS = None if is_unlimited else limit
        return Image.open(io.BytesIO(data))
    except UnidentifiedImageError:
        return None
    except Image.DecompressionBombError:
        raise LimitError(
            "the image passes Pillow's size limit. --max-bytes none lifts it."
        ) from None
    finally:
        Image.MAX_IMAGE_PIXELS = limit


def read(data: bytes, max_bytes: int | None) -> Picture:
    image = identify(data, is_unlimited=max_bytes is None)
    if not image or not image.format:
        raise SgiError("the file is damaged: its header is invalid.")
    format = _SAME_AS.get(image.format, image.format)
    if format == "ICNS":  # Its mode is known only once it is loaded.
        image.load()
    if image.mode not in CHECKED.get(format, ()):
        raise unchecked(f"{format} in mode {image.mode}")
    if format not in ("JPEG", "PSD") and (frames := getattr(image, "n_frames", 1)) > 1:
        raise unchecked(f"an animated {format} of {frames} images")
    if image.mode == "CMYK" and image.info.get("icc_profile"):
        raise unchecked("CMYK with a colour profile")
    check_size(image.width * image.height * len(image.getbands()), max_bytes)

    orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
    samples = _samples(image)
    if format == "XBM":  # A set bit is black ink, but Pillow makes it white.
        samples = ~samples
    _check_header(format, data[:4096])
    extension = _tga_extension(data) if format == "TGA" else b""
    kinds = [name for key, name in _METADATA.items() if image.info.get(key)]
    changes = left_out(kinds + ["text" for part in _TGA_TEXTS if extension[part].strip(b"\0 ")])
    changes += (CMYK,) * (image.mode == "CMYK")
    has_mipmaps = format == "DDS" and int.from_bytes(data[28:32], "little") > 1
    changes += (PREVIEWS,) * (has_mipmaps or len(image.info.get("sizes", ())) > 1)
    if image.mode.endswith("A") and extension[494:] == _TGA_PREMULTIPLIED:
        samples, changes = unpremultiplied(samples), (*changes, PREMULTIPLIED)
    return Picture(upright(samples, orientation), {}, changes)


def _samples(image: Image.Image) -> Array:
    if image.mode == "I;16":
        return np.asarray(image)
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    return np.asarray(image.convert(mode + "A" * image.has_transparency_data))


def decoded(data: bytes) -> Array:
    """The samples that a reader gets from a file that `encode` made."""
    image = identify(data, is_unlimited=True)
    assert image
    image.load()
    return _samples(image)


def _check_header(format: str, head: bytes) -> None:
    """Refuses the variants of which Pillow would silently drop a part."""
    if format == "AVIF" and any(flags[0] & 0x40 for flags in re.findall(rb"(?s)av1C..(.)", head)):
        raise unchecked("AVIF of more than 8 bits")
    if format == "DDS":
        is_flat = not any(head[112:116])  # no cube map and no volume
        if not is_flat or head[84:88] not in (bytes(4), b"DXT1", b"DXT3", b"DXT5"):
            raise unchecked("DDS other than a flat texture, plain or as DXT1, DXT3 or DXT5,")
        if any(head[at : at + 4].strip(b"\0") != b"\xff" for at in (92, 96, 100)) and not head[84]:
            raise unchecked("plain DDS with other than 8 bits a sample")


def _tga_extension(data: bytes) -> bytes:
    at = int.from_bytes(data[-26:-22], "little") if b"TRUEVISION-XFILE" in data[-26:] else 0
    return data[at : at + 495] if at else b""


def encode(samples: Array, format: str, quality: int | None, comment: str = "") -> bytes | None:
    """Returns None if the format cannot hold the image's alpha."""
    options: dict[str, Any] = {} if quality is None else {"quality": quality}
    if comment:  # Each of Pillow's writers takes the option that its format has, if any.
        (exif := Image.Exif())[ExifTags.Base.ImageDescription] = comment
        options |= {"comment": comment, "exif": exif, "subject": comment}
        options["id_section"] = comment.encode()
    if format == "J2K":  # This is a bare codestream, without JP2's boxes around it.
        if alpha_channel(with_channel_axis(samples).shape[2]):
            raise SgiError(
                "J2K cannot mark a channel as alpha. --mode RGB drops it, and .jp2 keeps it."
            )
        format, options["no_jp2"] = "JPEG2000", True
    if format == "WEBP":  # "exact" keeps the colours under transparent pixels.
        options |= {"lossless": quality is None, "exact": True}
    image, file = Image.fromarray(samples), io.BytesIO()
    if format in _WITHOUT_ALPHA and image.mode.endswith("A") and samples[:, :, -1].min() == 255:
        image = image.convert(image.mode.removesuffix("A"))
    if image.mode in _AS_COLOR.get(format, ()):
        image = image.convert(image.mode.replace("L", "RGB"))
    if format == "ICO":  # Left to itself, Pillow scales an icon to the usual sizes.
        options["sizes"] = [image.size]
    if format == "ICO" and max(image.size) > _MOST_ICON_SIDE:
        raise SgiError(
            f"ICO holds at most {_MOST_ICON_SIDE} pixels a side, and nothing is resized."
        )
    if format == "ICNS" and image.size != (1024, 1024):
        raise SgiError("ICNS is written only from 1024x1024 pixels, and nothing is resized.")
    if not image.mode.endswith("A"):
        try:
            image.save(file, format, **options)
        except (OSError, ValueError, KeyError) as error:
            raise SgiError(f"Pillow cannot write it as {format}: {error}") from None
        return file.getvalue()
    # Some writers refuse alpha and others drop it, so look at what comes back.
    with suppress(OSError, ValueError, KeyError):
        image.save(file, format, **options)
        if "A" in Image.open(file).mode or samples[:, :, -1].min() == 255:
            return file.getvalue()
    return None
