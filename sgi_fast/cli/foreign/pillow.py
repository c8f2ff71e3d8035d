"""The formats that go through Pillow, all of 8 bits a sample."""

import io
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

import numpy as np
from PIL import ExifTags, Image, UnidentifiedImageError

from ...arrays import Array, alpha_channel, with_channel_axis
from ...errors import LimitError, SgiError
from .samples import Picture, check_size, unchecked, unpremultiplied, upright

# Each format, with the modes in which the tests compare it with another program.
CHECKED = {
    "AVIF": ("RGB", "RGBA"),
    "BMP": ("1", "L", "P", "RGB", "RGBA"),
    "DDS": ("RGB", "RGBA"),
    "GIF": ("L", "P"),
    "ICO": ("RGBA",),
    "JPEG": ("L", "RGB", "CMYK"),
    "PCX": ("1", "L", "P", "RGB"),
    "PPM": ("1",),
    "PSD": ("L", "RGB"),
    "QOI": ("RGB", "RGBA"),
    "SUN": ("L", "P", "RGB"),
    "TGA": ("L", "LA", "P", "RGB", "RGBA"),
    "WEBP": ("RGB", "RGBA"),
    "XPM": ("P",),
}
_SAME_AS = {"MPO": "JPEG", "DIB": "BMP"}
_TGA_PREMULTIPLIED = 4
_size_limit_lock = threading.Lock()


def identify(file: IO[bytes], is_unlimited: bool = False) -> Any:
    """Pillow's lazy image, or None."""
    file.seek(0)
    try:
        with _size_limit(is_lifted=is_unlimited):
            return Image.open(file)
    except UnidentifiedImageError:
        return None
    except Image.DecompressionBombError:
        raise LimitError("the image passes Pillow's size limit. max_bytes=None lifts it.") from None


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


def read(image: Any, file: IO[bytes], max_bytes: int | None) -> Iterator[Picture]:
    format = _SAME_AS.get(image.format, image.format)
    if image.mode not in CHECKED.get(format, ()):
        raise unchecked(f"{format} in mode {image.mode}")
    if format not in ("JPEG", "PSD") and (frames := getattr(image, "n_frames", 1)) > 1:
        raise unchecked(f"an animated {format} of {frames} images")
    if image.mode == "CMYK" and image.info.get("icc_profile"):
        raise unchecked("CMYK with a colour profile")
    check_size(image.width * image.height * len(image.getbands()), max_bytes)

    orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    samples = np.asarray(image.convert(mode + "A" * image.has_transparency_data))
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
