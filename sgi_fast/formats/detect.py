"""The first two stages of a read: opens a source, finds out what it holds, and parses that."""

import os
from contextlib import closing
from dataclasses import replace
from typing import cast

from ..errors import CorruptImageError, LimitError, UnknownFormatError
from ..findings import damage, worded
from ..options import ReadSettings
from ..streams import wrappers
from ..streams.decompressors import wrapper_of
from ..streams.lent import LentStream
from ..streams.members import Member, siblings_of
from ..streams.naming import path_of
from ..streams.opening import Path, Place, Readable, open_object, open_place, read_places
from ..streams.sources import Source
from . import signatures
from .img import names, rgb, scmi
from .raster import StoredImage
from .sgi import extent, header, reader

_RECODED_MAGICS = tuple(
    magic.decode("latin-1").encode(encoding)
    for magic in header.MAGICS
    for encoding in ("utf-8", "utf-8-sig")
)
MAGICS = (*header.MAGICS, *_RECODED_MAGICS, scmi.MAGIC)
RECODED = damage("recoded-utf8", "a tool read the file as text and saved it as UTF-8")


def open_source(source: Readable, settings: ReadSettings, header_only: bool = False) -> Source:
    """The caller closes it."""
    in_part = header_only or settings.rows is not None
    if type(source) is not str and type(source) is not Member:
        if not isinstance(source, str) and not hasattr(source, "__fspath__"):
            return open_object(source, settings, in_part)
        source = path_of(cast(Path, source))
    [found] = read_places([source], settings, in_part)
    opened = open_place(source, found, settings, in_part)
    return or_its_set(opened, source, settings) if opened.name[-2:] in names.ENDINGS else opened


def or_its_set(source: Source, place: Place, settings: ReadSettings) -> Source:
    """The four files of an Img RGB image, in place of a source that is one of them."""
    path = source.name
    set_name = names.parse(path, siblings_of(place) if isinstance(place, Member) else None)
    try:
        is_file = set_name and (set_name.members or os.path.isfile(path))
        if not set_name or not is_file or not _is_one_of_four(path, set_name, settings):
            return source
    except BaseException:
        source.close()
        raise
    source.close()
    return rgb.FourFiles(path, set_name, settings)


def _is_one_of_four(path: str, set_name: names.SetName, settings: ReadSettings) -> bool:
    """Whether a file with such a name is to be read as Img RGB. Contents beat the name."""
    attribute_path = set_name.find("a") or path
    with closing(rgb.FourFiles(path, set_name, settings)) as files:
        attributes = files.open(attribute_path)
        head = bytes(attributes.read(0, header.SIZE))
        if head.startswith(MAGICS) or signatures.signature_of(head) or wrapper_of(head):
            return False
        if not head and not attributes.fault:
            return False
        # A plane's first pixels can spell a magic number. Then only its size tells.
        try:
            is_image = bytes(files.open(path).read(0, 8)).startswith(MAGICS)
        except LimitError:
            is_image = False
        return not is_image or rgb.is_plane_of(set_name, attribute_path, path)


def parse(source: Source, settings: ReadSettings, header_only: bool = False) -> StoredImage:
    if not source.streamed:
        return reader.parse(source) or _parse_other(source, settings, header_only)
    # A wrapped file in a pipe may be shorter than a header, so that is not waited for at once.
    may_be_sgi = source.read_some(0, header.SIZE)[:2] in header.MAGICS
    sgi = reader.parse(source) if may_be_sgi else None
    stored = sgi or _parse_other(source, settings, header_only)
    # A part of the image may fit max_bytes where its stream would not. Then it is not kept.
    if type(source) is LentStream and source.bookmark and stored.source is source:
        size = extent.most_size(stored.geometry)
        is_part = size > source.ceiling and _takes_part(settings) and not header_only
        if is_part and (seeking := source.by_seeking(size)):
            return parse(seeking, settings)
    return stored


def _parse_other(source: Source, settings: ReadSettings, header_only: bool) -> StoredImage:
    if type(source) is rgb.FourFiles:
        return rgb.parse(source)
    return _parse_contents(wrappers.unwrapped(source, settings, header_only), settings)


def _takes_part(settings: ReadSettings) -> bool:
    choices = settings.rows, settings.columns, settings.channels, settings.mode, settings.dtype
    return any(choice is not None for choice in choices)


def parse_plain(source: Source) -> StoredImage | None:
    """Of a file that is all there, with no wrapper to undo and no pipe to wait for."""
    if source.streamed:
        return None
    return reader.parse(source) or (scmi.parse(source) if source.read(0, 4) == scmi.MAGIC else None)


def _parse_contents(source: Source, settings: ReadSettings) -> StoredImage:
    name, head = source.name, bytes(source.read(0, header.SIZE))
    if source.fault and len(head) < header.SIZE and not head.startswith(scmi.MAGIC):
        raise CorruptImageError(f"{name}: {worded(source.fault)}.")
    if stored := reader.parse(source):
        return stored
    if head.startswith(scmi.MAGIC):
        return scmi.parse(source)
    if head.startswith(_RECODED_MAGICS):
        restored = wrappers.undo_utf8(source, settings)
        try:
            if stored := reader.parse(restored):
                return replace(stored, damage=(RECODED,))
        except CorruptImageError as error:
            raise CorruptImageError(f"{error} Before that, {RECODED.message}.") from None
    if inner := wrapper_of(head):
        raise LimitError(
            f"{name}: nested wrappers: {source.wrapper} holds {inner}, and the limit is "
            "one layer. Unwrap the file first."
        )
    # Unix compress marks no end, so only a stump of a magic number shows that it was cut.
    if (head or source.wrapper == "compress") and any(magic.startswith(head) for magic in MAGICS):
        raise CorruptImageError(f"{name}: truncated: the file ends inside its magic number.")
    if source.sums is not None:
        source.finish()
    if source.has_checksum and source.fault:
        raise CorruptImageError(f"{name}: {worded(source.fault)}.")
    what = f"what its {source.wrapper} wrapper holds" if source.wrapper else "the file"
    raise UnknownFormatError(
        f"{name}: not an SGI or Img image: {what} is {signatures.describe(head)}."
    )
