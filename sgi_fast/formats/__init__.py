"""The parse stage: finds out what a source holds, undoes any compression, and reads the header."""

import os
import re
from dataclasses import replace

from ..errors import CorruptImageError, LimitError, UnknownFormatError
from ..findings import damage, worded
from ..options import ReadSettings
from ..sources import BYTES
from ..sources.compressed import Decompressed, compression_of, decompressed
from ..sources.kinds import Source
from ..sources.members import Member, siblings_of
from . import img_rgb, scmi, sgi, signatures
from .raster import Parsed

# The two magic numbers as UTF-8 text, with and without a byte-order mark.
_RECODED_MAGICS = tuple(map(str.encode, ["\1\xda", "\xda\1", "\ufeff\1\xda", "\ufeff\xda\1"]))
MAGICS = (*sgi.MAGICS, *_RECODED_MAGICS, scmi.MAGIC)
_RECODED = damage("recoded-utf8", "a tool read the file as text and saved it as UTF-8")


def parse(source: Source, settings: ReadSettings, header_only: bool = False) -> Parsed:
    """`header_only` says that the rows will not be wanted, so a stream need not keep any."""
    if source.name[-2:] in img_rgb.ENDINGS and (files := four_files_of(source, settings)):
        return files.parse()
    try:
        if source.read(0, 2) not in sgi.MAGICS:
            source = decompressed(source, settings, header_only)
            if source.read(0, 2) not in sgi.MAGICS:
                return _parse_other(source, settings, header_only)
        return sgi.parse(source, header_only)
    except (CorruptImageError, UnknownFormatError):
        if source.fault:  # It explains whatever else is wrong.
            raise CorruptImageError(f"{source.name}: {worded(source.fault)}.") from None
        raise


def _parse_other(source: Source, settings: ReadSettings, header_only: bool) -> Parsed:
    if source.read(0, 4) == scmi.MAGIC:
        return scmi.parse(source)
    name, head = source.name, bytes(source.read(0, sgi.SIZE))
    if head.startswith(_RECODED_MAGICS):
        try:
            parsed = sgi.parse(Decompressed(source, "UTF-8", settings), header_only)
        except CorruptImageError as error:
            raise CorruptImageError(f"{error} Before that, {_RECODED.message}.") from None
        return replace(parsed, damage=(_RECODED,))
    if inner := compression_of(head):
        raise LimitError(
            f"{name}: nested compression: {source.compression} holds {inner}, and the limit is "
            "one layer. Decompress the file first."
        )
    # Unix compress has no end marker, so even an empty result may be a file that was cut off.
    if (head or source.compression == "compress") and any(m.startswith(head) for m in MAGICS):
        raise CorruptImageError(f"{name}: truncated: the file ends inside its magic number.")
    what = f"what its {source.compression} wrapper holds" if source.compression else "the file"
    raise UnknownFormatError(f"{name}: not an SGI or Img image: {what} {_described(source, head)}.")


def _described(source: Source, head: bytes) -> str:
    found = f"is {signatures.describe(head)}"
    if source.name == BYTES and re.fullmatch(rb"[^\0\n]+", head):
        return f"{found}. If these bytes are a path, pass os.fsdecode(path)"
    # `imread` stops at an image's last sample, so a second call on a pipe meets what is left.
    if source.may_stay_open and re.match(rb"\0+(\x01\xda|\xda\x01|$)", head):
        return "begins with an earlier image's last bytes. iter_frames reads all the images"
    return found


def four_files_of(source: Source, settings: ReadSettings) -> img_rgb.FourFiles | None:
    """The Img RGB image that the source is one file of. Its name and its contents decide."""
    path, place = source.name, source.place
    is_member = isinstance(place, Member)
    set_name = img_rgb.set_name_of(path, siblings_of(place) if is_member else None)
    if not set_name or not (is_member or (place and os.path.isfile(path))):
        return None
    files, attribute_path = img_rgb.FourFiles(path, set_name, settings), set_name.find("a") or path
    source.owned += (files,)
    attributes = files.open(attribute_path)
    head = bytes(attributes.read(0, sgi.SIZE))
    is_other = head.startswith(MAGICS) or signatures.signature_of(head) or compression_of(head)
    if is_other or not (head or attributes.fault or set_name.find("g")):
        return None
    try:
        is_image = bytes(files.open(path).read(0, 8)).startswith(MAGICS)
    except LimitError:
        is_image = False
    # A plane's first pixels can spell a magic number. Then only its size shows it is a plane.
    return files if not is_image or img_rgb.is_plane_of(set_name, attribute_path, path) else None
