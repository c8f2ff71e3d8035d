"""Tells from a file's first bytes whether it is an image, an archive or something else."""

import lzma
import os
import re
import zipfile
from contextlib import suppress
from typing import NamedTuple

from ..errors import SgiError
from ..formats import MAGICS, four_files_of, img_rgb, scmi, signatures
from ..formats.sgi import SIZE, SUFFIXES
from ..options import FormatName, ReadSettings
from ..output import PARTIAL_SUFFIX
from ..sources import Place, compressed, open_source
from ..sources.compressed import XZ_MEMORY
from ..sources.kinds import Source
from ..sources.members import Member, siblings_of
from .entries import ArchiveKind, Found, Ignored, Rules

LZMA_MAGIC = b"\x5d\0\0"  # of the .lzma format, which came before xz
ZIP_MEMBER, ZIP_END, ZIP_SPLIT = b"PK\3\4", b"PK\5\6", b"PK\7\10PK"
# zipfile raises the others for a name that is not UTF-8, and for a version that it does not know.
ZIP_ERRORS = (zipfile.BadZipFile, ValueError, NotImplementedError)

_SETTINGS = ReadSettings()
_IMAGE_SUFFIXES = (".rgb", ".rgba", ".bw")  # Hardly anything but an image has one of these.
_TAR_SUFFIXES = (".tar", ".tgz", ".tbz", ".tbz2", ".txz", ".taz", ".tlz", ".tar.lzma")
_LZMA_START = 4096  # bytes, which are enough to give a tar header
_IN_NO_TEXT = re.compile(rb"[\0-\6\x10-\x19]|\xff{4}")  # whatever its code page


class Kind(NamedTuple):
    format: FormatName | None  # if it is one of ours
    description: str = ""  # Otherwise, this completes "the file is ...".
    may_be_foreign: bool = False  # whether it could be an image of another format
    archive: ArchiveKind | None = None
    # Under a name with one of these suffixes, it must be a ruined image, which is worth an error.
    ruined_as: tuple[str, ...] = ()
    # Contents of no known kind may be an archive that is empty, or whose start is damaged. Only
    # a name such as x.tar or x.zip shows that. This is what they are under the name of a tar.
    as_tar: "Kind | None" = None

    def named(self, name: str) -> "Kind":
        """What these contents are taken for under that name."""
        if name.endswith(PARTIAL_SUFFIX):
            return Kind(None, "left over from a write that was killed")
        if self.as_tar and is_named_as_archive(name):
            return _ZIP if _is_named_as(name, (".zip",)) else self.as_tar
        is_ruined = self.ruined_as and _is_named_as(name, self.ruined_as)
        # A name such as ._wing.rgb is that of an AppleDouble file.
        return IMAGE if is_ruined and not os.path.basename(name).startswith("._") else self


IMAGE = Kind("sgi")  # It is an image or may be one. Reading it says what is wrong, if anything.
UNSEEN = Kind(None, ruined_as=(*SUFFIXES, ".scmi"))  # Only its name can say what it was.
_ZIP = Kind(None, "a ZIP archive", archive="zip")
_TAR = Kind(None, "a tar archive", archive="tar")
_COMPRESSED_TAR = Kind(None, "a compressed tar archive", archive="compressed tar")


def why_unopened(rules: Rules, *relatives: str) -> str | None:
    """Why the rules leave out a file, whatever it holds. `relatives` are its paths in folders."""
    if not rules.include and not rules.exclude:
        return None
    may_be_archive = rules.enters_archives or is_named_as_archive(relatives[0])
    return rules.why_not(*relatives, holds_files=may_be_archive)


def passed_over(
    name: str, kind: Kind, source: Place | bytes, rules: Rules, *relatives: str
) -> Ignored | None:
    """Why a file in a folder or an archive is not taken. `source` is the file or its start."""
    if not kind.archive and (reason := rules.why_not(*relatives)):
        return Ignored(name, reason)
    if kind.format or is_also_taken(name, kind, source, rules):
        return None
    foreign = source if kind.may_be_foreign else None
    return Ignored(name, f"the file is {kind.description}", kind.archive, foreign)


def is_also_taken(name: str, kind: Kind, source: Place | bytes, rules: Rules) -> bool:
    return bool(kind.may_be_foreign and rules.also_takes and rules.also_takes(source, name))


def found(place: Place, relative: str, kind: Kind, is_named: bool = False) -> Found:
    return Found(place, relative, parts_of(place, kind.format), is_named)


def parts_of(place: Place, format: FormatName | None) -> tuple[Place, ...]:
    if format != "img-rgb":
        return (place,)
    set_name = img_rgb.set_name_of(
        str(place), siblings_of(place) if isinstance(place, Member) else None
    )
    assert set_name  # Only such a name makes a file Img RGB.
    return tuple(map(set_name.place, filter(None, map(set_name.find, img_rgb.LETTERS))))


def kind_of(place: Place, name: str | None = None) -> Kind:
    """`name` is the file's own name, if `place` is a temporary copy."""
    kind = kind_of_start(place).named(name or str(place))
    # A zip is known by its end, since anything can come first, such as a self-extractor.
    if kind.may_be_foreign and not kind.description.endswith("image") and isinstance(place, str):
        with suppress(OSError, *ZIP_ERRORS), zipfile.ZipFile(place) as archive:
            return _ZIP if archive.infolist() else kind
    return kind


def archive_kind(path: str) -> ArchiveKind | None:
    return kind_of(path).archive if os.path.isfile(path) else None


def kind_of_start(readable: Place | bytes) -> Kind:
    """What a file is, going by its first bytes alone. `Kind.named` takes its name into account."""
    try:
        with open_source(readable, _SETTINGS, in_part=True) as source:
            if files := four_files_of(source, _SETTINGS):
                return _kind_of_set(files, source)
            return _kind_of_contents(source)
    except (SgiError, OSError):
        return IMAGE


def _kind_of_contents(source: Source) -> Kind:
    # A tar archive starts with a member's name, which can look like any magic number.
    if signatures.is_tar(head := bytes(source.read(0, SIZE))):
        return _TAR
    if head.startswith((ZIP_MEMBER, ZIP_END, ZIP_SPLIT, b"PK00PK")):
        return _ZIP
    contents = compressed.decompressed(source, _SETTINGS, header_only=True)
    if contents is not source and signatures.is_tar(head := bytes(contents.read(0, SIZE))):
        return _COMPRESSED_TAR
    if head.startswith(MAGICS):
        return Kind("scmi") if head.startswith(scmi.MAGIC) else IMAGE
    if is_lzma := contents is source and head.startswith(LZMA_MAGIC):
        decompressor = lzma.LZMADecompressor(lzma.FORMAT_ALONE, XZ_MEMORY)
        with suppress(lzma.LZMAError):
            if signatures.is_tar(decompressor.decompress(source.read(0, _LZMA_START), SIZE)):
                return _COMPRESSED_TAR
    is_plain = contents is source and not is_lzma
    # README.tar can be text. But a damaged bzip2 block can start with the text of any member.
    is_known = signatures.known_kind(head) or (is_plain and signatures.is_text(head))
    as_tar = None if is_known else _TAR if is_plain else _COMPRESSED_TAR
    if contents.fault and not head:
        return Kind("sgi", as_tar=as_tar)
    return Kind(None, signatures.describe(head), True, None, _ruined_as(head), as_tar)


def _ruined_as(head: bytes) -> tuple[str, ...]:
    """Makefiles and programs for SGI's machines are named .sgi too, and they are no images."""
    if not head or head.startswith(signatures.LFS_POINTER):
        is_image = True
    elif signatures.signature_of(head):
        return ()
    else:
        is_binary = _IN_NO_TEXT.search(head) and not signatures.is_text(head)
        is_image = bool(is_binary) and not head.startswith(b"\x7fELF")
    return (*_IMAGE_SUFFIXES, ".sgi", ".inta") if is_image else _IMAGE_SUFFIXES


def _kind_of_set(files: img_rgb.FourFiles, source: Source) -> Kind:
    """The names alone prove nothing: n.R beside n.g may be a script beside a grammar."""
    attributes, *planes = map(files.set_name.find, img_rgb.LETTERS)
    places = [files.set_name.place(plane) for plane in planes if plane]
    sizes = [each.size if isinstance(each, Member) else os.path.getsize(each) for each in places]
    has_planes = len(sizes) == 3 and (len(set(sizes)) == 1 or attributes is not None)
    with suppress(SgiError, OSError):
        if has_planes or (sizes and files.attributes(files.path("a"))):
            return Kind("img-rgb")
    if (kind := _kind_of_contents(source)).archive:
        return kind
    return Kind(None, "named like a part of an Img RGB image, but there is no such image")


def is_named_as_archive(name: str) -> bool:
    return _is_named_as(name, (".zip", *_TAR_SUFFIXES))


def _is_named_as(name: str, suffixes: tuple[str, ...]) -> bool:
    return compressed.split_suffix(name)[0].lower().endswith(suffixes)
