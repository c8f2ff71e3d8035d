"""Other formats. A variant is read only if the tests check it against another program."""

import io
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from typing import IO

import numpy as np

from ...errors import SgiError
from ...formats import signatures
from ...streams.sequential import StreamSource
from ...streams.sources import Source
from ..terminal import require
from . import netpbm
from .samples import Picture

_NPY = b"\x93NUMPY"
_PNG = b"\x89PNG"
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_HEAD = 32


class NotAnImage(Exception):
    """No library knows the file."""


def is_image(path: str) -> bool:
    """Whether a file in a folder is worth converting. XV's thumbnails are not."""
    with suppress(Exception), open(path, "rb") as file:
        head = file.read(_HEAD)
        if head.startswith(_NPY) or _has_image_signature(head):
            return True
        if find_spec("PIL"):
            from . import pillow

            return pillow.identify(file).format not in ("XVThumb", "MPEG", "HDF5", "GRIB", "BUFR")
    return False


def _has_image_signature(head: bytes) -> bool:
    return (signatures.signature_of(head) or "").endswith("image")


def read(source: Source, max_bytes: int | None, layout: str) -> Iterator[Picture]:
    with _as_file(source) as file:
        try:
            for samples, fields in _pictures(file, max_bytes, layout):
                yield Picture(samples[:, :, 0] if samples.shape[2:] == (1,) else samples, fields)
        except SgiError:
            raise
        except (ValueError, RuntimeError, OSError, EOFError, LookupError, SyntaxError) as error:
            if getattr(error, "errno", None):
                raise
            raise SgiError(f"the file is damaged, or of a kind that is not read: {error}") from None


def _as_file(source: Source) -> IO[bytes]:
    """These libraries need to seek. A pipe of no known kind may be endless, so it is not read."""
    if isinstance(source, StreamSource):
        head = bytes(source.read(0, _HEAD))
        if head.startswith((_NPY, b"BM", b"RIFF")) or signatures.signature_of(head):
            source.allowance = source.ceiling
            source.holds(2**62)
    return io.BytesIO(source.read(0, source.size))


def _pictures(file: IO[bytes], max_bytes: int | None, layout: str) -> Iterator[Picture]:
    head = file.read(_HEAD)
    file.seek(0)
    if head.startswith(_NPY):
        array = np.load(file, allow_pickle=False)
        is_planar = layout == "chw" and array.ndim == 3
        return iter([Picture(array.transpose(1, 2, 0) if is_planar else array, {})])
    if netpbm.MAGIC.match(head):
        return netpbm.read(file, max_bytes)
    if not find_spec("PIL") and not _has_image_signature(head):
        raise NotAnImage
    require("PIL", "imagecodecs", "tifffile")
    from . import jpeg2000, pillow, png

    if head.startswith(_PNG):
        return png.read(file, max_bytes)
    if head.startswith(jpeg2000.MAGICS):
        return jpeg2000.read(file, max_bytes)
    if head.startswith(_TIFF):
        from . import tiff

        return tiff.read(file, max_bytes)
    if image := pillow.identify(file, is_unlimited=max_bytes is None):
        return pillow.read(image, file, max_bytes)
    if _has_image_signature(head):
        raise SgiError(f"the file is {signatures.signature_of(head)}, but damaged.")
    raise NotAnImage
