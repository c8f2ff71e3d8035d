"""Other formats. A variant is read only if the tests check it against another program."""

import io
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import partial
from importlib.util import find_spec

from ....errors import SgiError
from ....formats import signatures
from ....formats.detect import open_source
from ....options import Layout, ReadSettings
from ....streams.inputs import CHUNK, Input
from ....streams.opening import Place
from ....streams.sequential import Reader
from ...terminal import require
from . import joined, netpbm, npy
from .samples import DAMAGE, Picture

_PNG = b"\x89PNG"
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_HEAD = 32
_NOT_PICTURES = ("XVThumb", "MPEG", "HDF5", "GRIB", "BUFR")


class NotAnImage(Exception):
    """No library knows the file."""


def is_image(place: Place | bytes) -> bool:
    """Whether a file in a folder is worth converting. XV's thumbnails are not."""
    with suppress(Exception), closing(open_source(place, ReadSettings(), True)) as source:
        if not isinstance(source, Input):  # It is one of the four files of an Img RGB image.
            return False
        head = bytes(source.read(0, _HEAD))
        if head.startswith(npy.MAGIC) or _has_image_signature(head):
            return True
        if find_spec("PIL"):
            from . import pillow

            source.holds(CHUNK)
            image = pillow.identify(joined.part(source, 0, source.size))
            return image is not None and image.format not in _NOT_PICTURES
    return False


def _has_image_signature(head: bytes) -> bool:
    return (signatures.signature_of(head) or "").endswith("image")


def read(source: Input, max_bytes: int | None, layout: Layout | None) -> Iterator[Picture]:
    """Every picture, where several files follow one another."""
    try:
        for samples, fields in _pictures(source, max_bytes, layout):
            yield Picture(samples[:, :, 0] if samples.shape[2:] == (1,) else samples, fields)
    except SgiError:
        raise
    except DAMAGE as error:
        if getattr(error, "errno", None):
            raise
        raise SgiError(f"the file is damaged, or of a kind that is not read: {error}") from None


def _pictures(source: Input, max_bytes: int | None, layout: Layout | None) -> Iterator[Picture]:
    """The formats that say where they end are read from a pipe in constant memory."""
    count = 0
    while True:
        head = bytes(source.read(0, _HEAD))
        if head.startswith(npy.MAGIC):
            yield npy.read(source, layout)
        elif netpbm.MAGIC.match(head):
            yield netpbm.read(source, max_bytes)
        elif head.startswith(_PNG):
            require("PIL", "imagecodecs")
            from . import png

            yield png.read(source, max_bytes)
        elif not count or _has_image_signature(head):
            yield from _to_the_end(source, head, max_bytes)
            return
        elif count == 1 and not any(magic.startswith(head[:4]) for magic in (_PNG, npy.MAGIC)):
            return  # after a lone picture, junk is common and harmless
        else:
            raise SgiError(f"what follows picture {count} is neither padding nor a picture.")
        count += 1
        if not _passes_padding(source):
            return


def _passes_padding(source: Input) -> bool:
    """False at the end, or where there is nothing but padding in sight."""
    for _ in range(CHUNK // _HEAD):
        chunk = bytes(source.read_some(0, _HEAD))
        rest = chunk.lstrip(b"\0 \t\r\n")
        source.advance(len(chunk) - len(rest))
        if rest or not chunk:
            return bool(rest)
    return False


def _to_the_end(source: Input, head: bytes, max_bytes: int | None) -> Iterator[Picture]:
    if not find_spec("PIL") and not _has_image_signature(head):
        raise NotAnImage
    require("PIL", "imagecodecs", "tifffile")
    from . import jpeg2000, pillow

    # These libraries need to seek. A pipe of no known kind may be endless, so it is not read.
    if isinstance(source, Reader):
        is_known = signatures.signature_of(head) or head.startswith((b"BM", b"RIFF"))
        if not is_known and not pillow.identify(io.BytesIO(source.read(0, CHUNK)), not max_bytes):
            raise NotAnImage
        source.allowance = source.ceiling
        source.holds(2**62)
    if head.startswith(jpeg2000.MAGICS):
        reader = joined.Reader(partial(jpeg2000.read, max_bytes=max_bytes), jpeg2000.follows)
    elif head.startswith(_TIFF):
        from . import tiff

        reader = joined.Reader(
            partial(tiff.read, max_bytes=max_bytes), tiff.follows, tiff.least_size
        )
    elif pillow.identify(joined.part(source, 0, source.size), is_unlimited=max_bytes is None):
        reader = joined.Reader(
            partial(pillow.read, max_bytes=max_bytes), pillow.follows, pillow.least_size
        )
    elif _has_image_signature(head):
        raise SgiError(f"the file is {signatures.signature_of(head)}, but damaged.")
    else:
        raise NotAnImage
    yield from joined.read(source, reader)
