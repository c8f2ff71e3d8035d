"""Reads PNG, TIFF, NPY and what else Pillow knows, keeping 16 bits and alpha or refusing."""

import io
from contextlib import suppress
from importlib.util import find_spec
from typing import IO, Any

import numpy as np

from ..arrays import UINT8, UINT16, Array
from ..errors import LimitError, SgiError
from ..formats import signatures
from ..options import ReadSettings
from ..streams.opening import stream_ceiling
from ..streams.sources import CHUNK, StreamSource
from .inputs import Input, Pipe
from .terminal import require

_NPY = b"\x93NUMPY"
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_HEAD = 32


def is_image(path: str) -> bool:
    """Whether a file in a folder is worth converting. XV's thumbnails are not."""
    with suppress(Exception), open(path, "rb") as file:
        head = file.read(_HEAD)
        if head.startswith(_NPY) or _is_image_signature(head):
            return True
        return find_spec("PIL") is not None and _open(file).format != "XVThumb"
    return False


def _is_image_signature(head: bytes) -> bool:
    return (signatures.signature_of(head) or "").endswith("image")


def read(image: Input, settings: ReadSettings, layout: str) -> Array | None:
    """None if no library knows the file."""
    source = image.open()
    with _buffered(image, settings) if isinstance(source, Pipe) else open(source, "rb") as file:
        head = file.read(_HEAD)
        file.seek(0)
        if head.startswith(_NPY):
            array: Array = np.load(file, allow_pickle=False)
            return array.transpose(1, 2, 0) if layout == "chw" and array.ndim == 3 else array
        if not find_spec("PIL") and not signatures.signature_of(head):
            return None
        require("PIL", "imagecodecs", "tifffile")
        if head.startswith(_TIFF) and (plain := _read_tiff(file, settings)) is not None:
            return plain
        return _read_with_pillow(file, settings)


def _buffered(image: Input, settings: ReadSettings) -> IO[bytes]:
    """These libraries need to seek. A pipe of no known kind may be endless, so it is not read."""
    pipe = image.open()
    assert isinstance(pipe, Pipe)
    stream = StreamSource(
        image.name, lambda size: pipe.read(CHUNK), stream_ceiling(settings.max_bytes)
    )
    head = bytes(stream.read(0, _HEAD))
    if head.startswith((_NPY, b"BM", b"RIFF")) or signatures.signature_of(head):
        stream.allowance = stream.ceiling
        stream.holds(2**62)
    return io.BytesIO(stream.data)


def _check_size(size: int, settings: ReadSettings) -> None:
    if settings.max_bytes is not None and size > settings.max_bytes:
        raise LimitError(f"the image takes {size:,} bytes. --max-bytes none lifts the limit.")


def _check_single(frames: int) -> None:
    if frames > 1:
        raise SgiError(f"the file holds {frames} images, and the output can hold one.")


def _read_tiff(file: IO[bytes], settings: ReadSettings) -> Array | None:
    """Grey and RGB. Other colour models are left to Pillow, which converts them."""
    import tifffile

    with tifffile.TiffFile(file) as tiff:
        _check_single(sum(not page.is_reduced for page in tiff.pages))
        page = tiff.pages[0]
        if page.photometric.name not in ("MINISBLACK", "RGB") or page.bitspersample < 8:
            return None
        _check_size(page.nbytes, settings)
        array: Array = page.asarray()
        return array.transpose(1, 2, 0) if page.axes == "SYX" else array


def _open(file: IO[bytes], lifted: bool = False) -> Any:
    from PIL import Image

    if lifted:
        Image.MAX_IMAGE_PIXELS = None
    file.seek(0)
    try:
        return Image.open(file)
    except Image.DecompressionBombError:
        raise LimitError("the image passes Pillow's size limit. max_bytes=None lifts it.") from None


def _read_with_pillow(file: IO[bytes], settings: ReadSettings) -> Array | None:
    import imagecodecs
    from PIL import UnidentifiedImageError

    try:
        picture = _open(file, lifted=settings.max_bytes is None)
    except UnidentifiedImageError:
        file.seek(0)
        if _is_image_signature(head := file.read(_HEAD)):
            raise SgiError(f"the file is {signatures.signature_of(head)}, but damaged.") from None
        return None
    _check_single(getattr(picture, "n_frames", 1) if picture.format != "MPO" else 1)
    _check_size(picture.width * picture.height * len(picture.getbands()), settings)

    # Pillow would cut 16-bit colour to 8 bits without a word.
    details = [tile[3] if isinstance(tile[3], tuple) else (tile[3],) for tile in picture.tile]
    deep = any(";16" in str(mode) and "BGR" not in str(mode) for mode, *_ in filter(None, details))
    if picture.format == "JPEG2000" or (picture.format == "PNG" and deep):
        file.seek(0)
        decode = imagecodecs.png_decode if picture.format == "PNG" else imagecodecs.jpeg2k_decode
        return np.asarray(decode(file.read()))
    if picture.mode.startswith("I") or picture.mode == "F":
        array = np.asarray(picture)
        fits = picture.mode != "F" and array.min() >= 0 and array.max() <= 0xFFFF
        return array.astype(UINT16) if fits else array
    deep |= picture.format == "PPM" and isinstance(top := details[0][-1], int) and top > 0xFF
    if deep and settings.dtype != UINT8:
        raise SgiError(
            f"16-bit {picture.format} colour is read as 8 bits. --dtype uint8 allows it."
        )
    mode = "L" if picture.mode in ("1", "L", "LA") else "RGB"
    return np.asarray(picture.convert(mode + "A" * picture.has_transparency_data))
