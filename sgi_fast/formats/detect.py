"""The first two stages of a read: opens a source, finds out what it holds, and parses that."""

import os
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Final, TypeAlias

from ..errors import CorruptImageError, LimitError, UnknownFormatError
from ..findings import counted, damage, worded
from ..options import ReadSettings
from ..streams import compressed
from ..streams.decompressors import compression_of
from ..streams.inputs import Input
from ..streams.members import Member, siblings_of
from ..streams.opening import (
    PathOrMember,
    Readable,
    as_path_or_member,
    open_object,
    open_path_or_member,
)
from ..streams.sequential import Reader
from . import signatures
from .img import names, rgb, scmi
from .raster import StoredImage
from .sgi import header, reader

_RECODED_MAGICS = tuple(
    magic.decode("latin-1").encode(encoding)
    for magic in header.MAGICS
    for encoding in ("utf-8", "utf-8-sig")
)
MAGICS = (*header.MAGICS, *_RECODED_MAGICS, scmi.MAGIC)
RECODED = damage("recoded-utf8", "a tool read the file as text and saved it as UTF-8")

Opened: TypeAlias = Input | rgb.FourFiles


@dataclass(slots=True)
class Parsed:
    """An image whose header has been read. In a stream, its rows are still to come."""

    stored: Final[StoredImage]
    source: Final[Opened]  # with any compression undone


def open_source(source: Readable, settings: ReadSettings, header_only: bool = False) -> Opened:
    """The caller must close what this returns."""
    in_part = header_only or settings.rows is not None
    if (place := as_path_or_member(source)) is None:
        return open_object(source, settings, in_part)
    return or_four_files(open_path_or_member(place, settings, in_part), place, settings)


def or_four_files(source: Input, place: PathOrMember, settings: ReadSettings) -> Opened:
    """If the source is one of the four files of an Img RGB image, this gives all four instead."""
    path = source.name
    if path[-2:] not in names.ENDINGS:
        return source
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
    """Whether a file with such a name is to be read as Img RGB. Its contents decide."""
    attribute_path = set_name.find("a") or path
    with closing(rgb.FourFiles(path, set_name, settings)) as files:
        attributes = files.open(attribute_path)
        head = bytes(attributes.read(0, header.SIZE))
        if head.startswith(MAGICS) or signatures.signature_of(head) or compression_of(head):
            return False
        if not head and not attributes.fault:
            return False
        # A plane's first pixels can spell a magic number. Then only its size shows it is a plane.
        try:
            is_image = bytes(files.open(path).read(0, 8)).startswith(MAGICS)
        except LimitError:
            is_image = False
        return not is_image or rgb.is_plane_of(set_name, attribute_path, path)


def parse(source: Opened, settings: ReadSettings, header_only: bool = False) -> Parsed:
    if type(source) is rgb.FourFiles:
        return Parsed(rgb.parse(source), source)
    if stored := reader.parse(source):
        return Parsed(stored, source)
    return _parse_contents(compressed.decompressed(source, settings, header_only), settings)


def _parse_contents(source: Input, settings: ReadSettings) -> Parsed:
    name, head = source.name, bytes(source.read(0, header.SIZE))
    if source.fault and len(head) < header.SIZE and not head.startswith(scmi.MAGIC):
        raise CorruptImageError(f"{name}: {worded(source.fault)}.")
    if stored := reader.parse(source):
        return Parsed(stored, source)
    if head.startswith(scmi.MAGIC):
        return Parsed(scmi.parse(source), source)
    if head.startswith(_RECODED_MAGICS):
        restored = compressed.undo_utf8(source, settings)
        try:
            if restored.holds(2) and (stored := reader.parse(restored)):
                return Parsed(replace(stored, damage=(RECODED,)), restored)
        except CorruptImageError as error:
            raise CorruptImageError(f"{error} Before that, {RECODED.message}.") from None
    if inner := compression_of(head):
        raise LimitError(
            f"{name}: nested compression: {source.compression} holds {inner}, and the limit is "
            "one layer. Decompress the file first."
        )
    # Unix compress has no end marker, so even an empty result may be a file that was cut off.
    if (head or source.compression == "compress") and any(
        magic.startswith(head) for magic in MAGICS
    ):
        raise CorruptImageError(f"{name}: truncated: the file ends inside its magic number.")
    if source.fault:
        raise CorruptImageError(f"{name}: {worded(source.fault)}.")
    what = f"what its {source.compression} wrapper holds" if source.compression else "the file"
    raise UnknownFormatError(f"{name}: not an SGI or Img image: {what} {_described(source, head)}.")


def _described(source: Input, head: bytes) -> str:
    """`imread` stops at an image's last sample, so a second call on a pipe meets what is left."""
    advice = "iter_frames reads all the images of a pipe"
    rest = head.lstrip(b"\0")
    if rest.startswith(header.MAGICS) and not signatures.known_kind(head):
        found = f"has {counted(len(head) - len(rest), 'zero byte')} before an SGI magic number"
        return f"{found}, as when imread has taken an image from a pipe. {advice}"
    found = f"is {signatures.describe(head)}"
    # Padding can be longer than a header, and looking further could wait for ever.
    if head and not rest and type(source) is Reader and source.supply.may_stay_open:
        return f"{found}. That may be the padding of an image that imread has taken. {advice}"
    return found
