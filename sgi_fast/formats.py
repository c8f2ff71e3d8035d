"""Finds out what a source holds, and opens it as a raster."""

import os

from . import foreign
from .errors import CorruptImageError, LimitError, UnknownFormatError
from .findings import damage
from .img import names, rgb, scmi
from .raster import Raster
from .sgi import header
from .sgi.reader import SgiRaster
from .streams import wrappers
from .streams.opening import Readable, open_object, open_path, stream_ceiling
from .streams.sources import Source

_RECODED_MAGICS = tuple(
    magic.decode("latin-1").encode(encoding)
    for magic in header.MAGICS
    for encoding in ("utf-8", "utf-8-sig")
)
MAGICS = (*header.MAGICS, *_RECODED_MAGICS, scmi.MAGIC)
RECODED = damage("recoded-utf8", "a tool read the file as text and saved it as UTF-8")


def open_raster(source: Readable, max_bytes: int | None, whole: bool) -> Raster:
    """The caller closes the raster's source. `whole` says that most rows will be read."""
    return raster_in(open_source(source, max_bytes, whole), max_bytes)


def open_source(source: Readable, max_bytes: int | None, whole: bool) -> Source | Raster:
    """The bytes, not yet looked at. Four files have no bytes in common, so they give a raster."""
    if type(source) is not str:
        if not isinstance(source, (str, os.PathLike)):
            return open_object(source, max_bytes, whole)
        source = os.fsdecode(source)
    if source[-2:] in names.ENDINGS and (raster := _open_four_files(source, max_bytes)):
        return raster
    return open_path(source, max_bytes, whole)


def raster_in(opened: Source | Raster, max_bytes: int | None) -> Raster:
    if isinstance(opened, Raster):
        return opened
    try:
        head = opened.read(0, header.SIZE)
        if head[:2] in header.MAGICS:
            return SgiRaster(opened, head)
        return _open_other(unwrapped(opened, max_bytes), max_bytes)
    except BaseException:
        opened.close()
        raise


def unwrapped(source: Source, max_bytes: int | None) -> Source:
    wrapper = wrappers.wrapper_of(source.read(0, 8))
    return wrappers.unwrap(source, wrapper, stream_ceiling(max_bytes)) if wrapper else source


def _open_other(source: Source, max_bytes: int | None) -> Raster:
    head = source.read(0, header.SIZE)
    if source.fault and len(head) < header.SIZE and not head.startswith(scmi.MAGIC):
        raise CorruptImageError(f"{source.name}: {source.fault.message}.")
    if head.startswith(header.MAGICS):
        return SgiRaster(source, head)
    if head.startswith(scmi.MAGIC):
        return scmi.ScmiRaster(source)
    if head.startswith(_RECODED_MAGICS):
        return _open_recoded(source, max_bytes)
    if inner := wrappers.wrapper_of(head):
        raise LimitError(
            f"{source.name}: nested wrappers: {source.wrapper} holds {inner}, and the limit is "
            "one layer. Unwrap the file first."
        )
    # Unix compress marks no end, so only a stump of a magic number shows that it was cut.
    if (head or source.wrapper == "compress") and any(magic.startswith(head) for magic in MAGICS):
        raise CorruptImageError(f"{source.name}: truncated: the file ends inside its magic number.")
    what = f"what its {source.wrapper} wrapper holds" if source.wrapper else "the file"
    raise UnknownFormatError(
        f"{source.name}: not an SGI or Img image: {what} is {foreign.describe(head)}."
    )


def _open_recoded(source: Source, max_bytes: int | None) -> Raster:
    restored = wrappers.undo_utf8(source, stream_ceiling(max_bytes))
    try:
        raster = SgiRaster(restored, restored.read(0, header.SIZE))
    except CorruptImageError as error:
        raise CorruptImageError(f"{error} Before that, {RECODED.message}.") from None
    raster.damage.append(RECODED)
    return raster


def _open_four_files(path: str, max_bytes: int | None) -> Raster | None:
    """The RGB image that a path belongs to, unless the contents say that it is something else."""
    member = names.parse(path)
    if member is None or not os.path.isfile(path):
        return None
    first = open_path(member.find("a") or path, max_bytes, whole=False)
    try:
        first = unwrapped(first, max_bytes)
        head = first.read(0, header.SIZE)
        if head.startswith(MAGICS) or foreign.signature_of(head) or wrappers.wrapper_of(head):
            return None
        if first.fault:
            raise CorruptImageError(f"{first.name}: {first.fault.message}.")
        if not head:
            raise UnknownFormatError(f"{first.name}: not an SGI or Img image: the file is empty.")
        rgb.find(member, "a")
        return rgb.RgbRaster(path, member, first, max_bytes)
    finally:
        first.close()
