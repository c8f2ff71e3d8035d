"""The formats that go through Pillow, all of 8 bits a sample."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

import numpy as np
from PIL import ExifTags, Image, ImageFile, UnidentifiedImageError

from ....arrays import Array, alpha_channel, with_channel_axis
from ....errors import LimitError, SgiError
from ....system.locks import Lock
from .samples import DAMAGE, Picture, check_size, unchecked, unpremultiplied, upright

# Each format, with the modes in which the tests compare it with another program.
CHECKED = {
    "AVIF": ("RGB", "RGBA"),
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
    "PPM": ("1",),
    "PSD": ("L", "RGB"),
    "QOI": ("RGB", "RGBA"),
    "SUN": ("1", "L", "P", "RGB"),
    "TGA": ("L", "LA", "P", "RGB", "RGBA"),
    "WEBP": ("RGB", "RGBA"),
    "XBM": ("1",),
    "XPM": ("P", "RGB"),
}
_SAME_AS = {"MPO": "JPEG", "DIB": "BMP"}
_MOST_ICON_SIDE = 256
_TGA_PREMULTIPLIED = 4
_size_limit_lock = Lock()


def identify(file: IO[bytes], is_unlimited: bool = False) -> ImageFile.ImageFile | None:
    """Pillow's lazy image, or None."""
    file.seek(0)
    try:
        with _size_limit(is_lifted=is_unlimited):
            return Image.open(file)
    except UnidentifiedImageError:
        return None
    except Image.DecompressionBombError:
        raise LimitError(
            "the image passes Pillow's size limit. --max-bytes none lifts it."
        ) from None


@contextmanager
def _size_limit(is_lifted: bool) -> Iterator[None]:
    """Pillow has one limit for the whole process, so files take turns and it is put back."""
    with _size_limit_lock:
        limit = Image.MAX_IMAGE_PIXELS
        Image.MAX_IMAGE_PIXELS = None if is_lifted else limit
        try:
            yield
        finally:
            Image.MAX_IMAGE_PIXELS = limit


def least_size(file: IO[bytes]) -> int:
    """An Apple icon may hold another one, for the dark theme."""
    head = _bytes_at(file, 0, 8)
    return max(1, int.from_bytes(head[4:])) if head.startswith(b"icns") else 1


def follows(first: IO[bytes], rest: IO[bytes]) -> bool:
    with suppress(*DAMAGE):
        if (other := identify(rest, True)) and (image := identify(first, True)):
            # Cameras and phones append previews and maps to a photograph.
            has_extras = "exif" in image.info or "xmp" in image.info
            is_extra = image.format == "JPEG" and has_extras and other.size != image.size
            return other.format == image.format != "MPO" and not is_extra
    return False


def read(file: IO[bytes], max_bytes: int | None) -> Iterator[Picture]:
    image = identify(file, is_unlimited=max_bytes is None)
    if not image or not image.format:
        raise SgiError("the file is damaged: one of its pictures has no header.")
    format = _SAME_AS.get(image.format, image.format)
    if format == "ICNS":  # only then is its mode known
        image.load()
    if image.mode not in CHECKED.get(format, ()):
        raise unchecked(f"{format} in mode {image.mode}")
    if format not in ("JPEG", "PSD") and (frames := getattr(image, "n_frames", 1)) > 1:
        raise unchecked(f"an animated {format} of {frames} images")
    if image.mode == "CMYK" and image.info.get("icc_profile"):
        raise unchecked("CMYK with a colour profile")
    check_size(image.width * image.height * len(image.getbands()), max_bytes)

    orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    is_deep = image.mode == "I;16"
    samples = np.asarray(
        image if is_deep else image.convert(mode + "A" * image.has_transparency_data)
    )
    if format == "XBM":  # a set bit is ink, which Pillow makes white
        samples = ~samples
    _check_header(format, _bytes_at(file, 0, 4096))
    if format == "TGA" and image.mode.endswith("A") and _tga_alpha(file) == _TGA_PREMULTIPLIED:
        samples = unpremultiplied(samples)
    yield Picture(upright(samples, orientation), {})


def _check_header(format: str, head: bytes) -> None:
    """What Pillow would drop without a word."""
    if format == "AVIF" and any(flags[0] & 0x40 for flags in re.findall(rb"(?s)av1C..(.)", head)):
        raise unchecked("AVIF of more than 8 bits")
    if format == "DDS":
        is_flat = not any(head[112:116])  # no cube map and no volume
        if not is_flat or head[84:88] not in (bytes(4), b"DXT1", b"DXT3", b"DXT5"):
            raise unchecked("DDS other than a flat texture, plain or as DXT1, DXT3 or DXT5,")
        if any(head[at : at + 4].strip(b"\0") != b"\xff" for at in (92, 96, 100)) and not head[84]:
            raise unchecked("plain DDS with other than 8 bits a sample")


def _tga_alpha(file: IO[bytes]) -> int | None:
    footer = _bytes_at(file, max(0, file.seek(0, io.SEEK_END) - 26), 26)
    extension = int.from_bytes(footer[:4], "little") if b"TRUEVISION-XFILE" in footer else 0
    return int.from_bytes(_bytes_at(file, extension + 494, 1)) if extension else None


def _bytes_at(file: IO[bytes], offset: int, size: int) -> bytes:
    file.seek(offset)
    return file.read(size)


def encode(samples: Array, format: str, quality: int | None) -> bytes | None:
    """None if the format cannot hold the image's alpha."""
    options: dict[str, Any] = {} if quality is None else {"quality": quality}
    if format == "WEBP":  # "exact" keeps the colours under transparent pixels
        options |= {"lossless": quality is None, "exact": True}
    image, file = Image.fromarray(samples), io.BytesIO()
    if format == "ICO":  # left to itself, Pillow scales an icon to the usual sizes
        options["sizes"] = [image.size]
    if format == "ICO" and max(image.size) > _MOST_ICON_SIDE:
        raise SgiError(
            f"ICO holds at most {_MOST_ICON_SIDE} pixels a side, and nothing is resized."
        )
    if format == "ICNS" and image.size != (1024, 1024):
        raise SgiError("ICNS is written only from 1024x1024 pixels, and nothing is resized.")
    if not alpha_channel(with_channel_axis(samples).shape[2]):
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
