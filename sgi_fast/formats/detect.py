"""The first two stages of a read: opens a source, finds out what it holds, and parses that."""

import os
from contextlib import closing
from dataclasses import replace

from .. import kernels
from ..errors import CorruptImageError, LimitError, UnknownFormatError
from ..findings import damage, worded
from ..kernels.jobs import Found
from ..options import ReadSettings
from ..streams import wrappers
from ..streams.opening import (
    HAS_PREAD,
    SMALL_FILE,
    Readable,
    open_object,
    open_path,
    stream_ceiling,
)
from ..streams.sources import MemorySource, Source
from . import signatures
from .img import names, rgb, scmi
from .raster import Heading
from .sgi import header, reader

_RECODED_MAGICS = tuple(
    magic.decode("latin-1").encode(encoding)
    for magic in header.MAGICS
    for encoding in ("utf-8", "utf-8-sig")
)
MAGICS = (*header.MAGICS, *_RECODED_MAGICS, scmi.MAGIC)
RECODED = damage("recoded-utf8", "a tool read the file as text and saved it as UTF-8")


def open_source(source: Readable, settings: ReadSettings) -> Source:
    """The caller closes it."""
    if type(source) is not str:
        if not isinstance(source, str | os.PathLike):
            return open_object(source, settings.max_bytes, in_part=settings.rows is not None)
        source = os.fsdecode(source)
    found = None
    if settings.rows is None and HAS_PREAD:  # for a few rows, even a small file is not read whole
        [found] = kernels.load(settings.backend).read_files([source], SMALL_FILE, 0)
    return open_found(source, found, settings)


def open_found(path: str, found: Found, settings: ReadSettings) -> Source:
    """`found` is what `read_files` has made of the path."""
    source: Source
    if isinstance(found, memoryview):
        source = MemorySource(path, found)
    else:
        source = open_path(path, settings.max_bytes, found)
    if path[-2:] not in names.ENDINGS or not (member := names.parse(path)):
        return source
    try:
        if not os.path.isfile(path) or not _is_one_of_four(path, member, settings.max_bytes):
            return source
    except BaseException:
        source.close()
        raise
    source.close()
    return rgb.FourFiles(path, member, settings.max_bytes)


def _is_one_of_four(path: str, member: names.Member, max_bytes: int | None) -> bool:
    """Whether a file with such a name is to be read as Img RGB. Contents beat the name."""
    attribute_path = member.find("a") or path
    with closing(rgb.FourFiles(path, member, max_bytes)) as files:
        attributes = files.open(attribute_path)
        head = bytes(attributes.read(0, header.SIZE))
        if head.startswith(MAGICS) or signatures.signature_of(head) or wrappers.wrapper_of(head):
            return False
        if not head and not attributes.fault:
            return False
        # A plane's first pixels can spell a magic number. Then only its size tells.
        try:
            is_image = bytes(files.open(path).read(0, 8)).startswith(MAGICS)
        except LimitError:
            is_image = False
        return not is_image or rgb.is_plane_of(member, attribute_path, path)


def parse(source: Source, settings: ReadSettings) -> Heading:
    if not source.streamed and (heading := reader.parse(source)):
        return heading
    if type(source) is rgb.FourFiles:
        return rgb.parse(source)
    ceiling = stream_ceiling(settings.max_bytes)
    return _parse_contents(wrappers.unwrapped(source, ceiling), ceiling)


def parse_plain(source: object) -> Heading | None:
    """Of an SGI file that is all there, with no wrapper to undo and no pipe to wait for."""
    if not isinstance(source, Source) or source.streamed:
        return None
    return reader.parse(source)


def _parse_contents(source: Source, ceiling: float) -> Heading:
    name, head = source.name, bytes(source.read(0, header.SIZE))
    if source.fault and len(head) < header.SIZE and not head.startswith(scmi.MAGIC):
        raise CorruptImageError(f"{name}: {worded(source.fault)}.")
    if heading := reader.parse(source):
        return heading
    if head.startswith(scmi.MAGIC):
        return scmi.parse(source)
    if head.startswith(_RECODED_MAGICS):
        restored = wrappers.undo_utf8(source, ceiling)
        try:
            if heading := reader.parse(restored):
                return replace(heading, damage=(RECODED,))
        except CorruptImageError as error:
            raise CorruptImageError(f"{error} Before that, {RECODED.message}.") from None
    if inner := wrappers.wrapper_of(head):
        raise LimitError(
            f"{name}: nested wrappers: {source.wrapper} holds {inner}, and the limit is "
            "one layer. Unwrap the file first."
        )
    # Unix compress marks no end, so only a stump of a magic number shows that it was cut.
    if (head or source.wrapper == "compress") and any(magic.startswith(head) for magic in MAGICS):
        raise CorruptImageError(f"{name}: truncated: the file ends inside its magic number.")
    what = f"what its {source.wrapper} wrapper holds" if source.wrapper else "the file"
    raise UnknownFormatError(
        f"{name}: not an SGI or Img image: {what} is {signatures.describe(head)}."
    )
