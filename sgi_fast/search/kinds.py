"""Tells from a file's first bytes whether it is an image, an archive or something else."""

import os
import re
from contextlib import suppress
from io import FileIO

from ..errors import SgiError
from ..formats import MAGICS, four_files_of, img_rgb, scmi, signatures
from ..formats.sgi import MAGIC, SIZE, SUFFIXES
from ..options import ReadSettings
from ..output import PARTIAL_SUFFIX
from ..sources import Place, compressed, open_source
from ..sources.kinds import Source
from ..sources.members import Member
from .entries import IMAGE, ArchiveKind, Kind, Picker, Rules

SETTINGS = ReadSettings()
_ZIP_MAGICS = (b"PK\3\4", b"PK\5\6", b"PK\7\10PK", b"PK00PK")
# The .lzma format, which came before xz, starts with its settings and its dictionary's size.
_LZMA_START = re.compile(rb"(?s)\x5d\0\0.[\0-\7]")
_ARCHIVE_SUFFIXES = (".zip", ".tar", ".tgz", ".tbz", ".tbz2", ".txz", ".taz", ".tlz", ".tar.lzma")
_IMAGE_SUFFIXES = (*SUFFIXES, ".scmi")
_TEXT_SAMPLE = 4096  # bytes, which reach past a header that text has overwritten
_LEGACY_TEXT = re.compile(rb"(?=.*\s)[^\0-\6\x10-\x19]*")  # whatever its code page
_TAR_NUMBER = re.compile(rb"\0?\s*([0-7]+)(?:[\0\s]|\Z)")


_ZIP = Kind(None, "a ZIP archive", "zip")
_TAR = Kind(None, "a tar archive", "tar")
_COMPRESSED_TAR = Kind(None, "a compressed tar archive", "compressed tar")


def why_unopened(rules: Rules, *relatives: str) -> str | None:
    """Why the rules leave out a file, whatever it holds. `relatives` are its paths in folders."""
    may_be_archive = rules.enters_archives or is_named_as_archive(relatives[0])
    return rules.why_not(*relatives, holds_files=may_be_archive)


def why_ignored(kind: Kind, rules: Rules, *relatives: str) -> str | None:
    """Why a file that `why_unopened` has let through is neither read nor searched."""
    if kind.archive and rules.enters_archives:
        return None
    return rules.why_not(*relatives) if kind.format else f"the file is {kind.description}"


def archive_kind(path: str) -> ArchiveKind | None:
    return kind_of(path).archive if os.path.isfile(path) else None


def kind_of(file: Place | bytes, name: str = "", also_takes: Picker | None = None) -> Kind:
    """What a file is. If it is given by its first bytes or by a copy, `name` is its own name."""
    if (name := name or str(file)).endswith(PARTIAL_SUFFIX):
        return Kind(None, "left over from a write that was killed")
    try:
        if isinstance(file, str) and not img_rgb.set_name_of(file):
            with FileIO(file) as plain:  # This is all that most files need, and much quicker.
                if plain.read(2) == MAGIC:
                    return IMAGE
        with open_source(file, SETTINGS, in_part=True) as source:
            if (files := four_files_of(source, SETTINGS)) and (parts := _parts_of(files)):
                return Kind("img-rgb", parts=parts)
            kind = _kind_of_contents(source, name)
    except (SgiError, OSError):
        return IMAGE
    if kind.format or kind.archive:
        return kind
    # A zip is known by its end, since anything can come first, such as a self-extractor.
    if isinstance(file, str) and not kind.description.endswith("image"):
        from .zips import has_members

        if has_members(file):
            return _ZIP
    return IMAGE if also_takes and also_takes(file, name) else kind


def contents_of(file: Source) -> Source:
    """The file without its compression. Only a tar is read from the .lzma format."""
    if _LZMA_START.match(file.read(0, 5)):
        return compressed.Decompressed(file, "lzma", SETTINGS)
    return compressed.decompressed(file, SETTINGS, header_only=True)


def _kind_of_contents(source: Source, name: str) -> Kind:
    # A tar archive starts with a member's name, which can look like any magic number.
    if _is_tar(head := bytes(source.read(0, SIZE))):
        return _TAR
    if head.startswith(_ZIP_MAGICS):
        return _ZIP
    contents = contents_of(source)
    if contents is not source and _is_tar(head := bytes(contents.read(0, SIZE))):
        return _COMPRESSED_TAR
    if head.startswith(MAGICS):
        return Kind("scmi") if head.startswith(scmi.MAGIC) else IMAGE
    # Only its name shows an archive that is empty, or whose start is damaged. README.tar can be
    # text, but a damaged bzip2 block can start with the text of any member.
    if is_named_as_archive(name) and not signatures.known_kind(head):
        if _is_named_as(name, ".zip"):
            return _ZIP
        if contents is not source:
            return _COMPRESSED_TAR
        if not head or not signatures.is_text(head):
            return _TAR
    # A file can start as .lzma does by chance. Any other that cannot be decompressed is damaged.
    if contents.fault and not head and contents.compression != "lzma":
        return IMAGE
    return IMAGE if _is_ruined(contents, head, name) else Kind(None, signatures.describe(head))


def _is_ruined(contents: Source, head: bytes, name: str) -> bool:
    """Whether a file with the name of an image and without its magic number must have been one."""
    # A name such as ._wing.rgb is that of an AppleDouble file.
    if not _is_named_as(name, *_IMAGE_SUFFIXES) or os.path.basename(name).startswith("._"):
        return False
    if not head or head.startswith(signatures.LFS_POINTER):
        return True
    if signatures.signature_of(head) or head.startswith(b"\x7fELF"):
        return False
    if not _is_named_as(name, ".sgi"):
        return not _is_named_as(name, ".int")  # Of the other suffixes, only this has other uses.
    # Makefiles and notes for SGI's machines are named .sgi too.
    start = bytes(contents.read(0, _TEXT_SAMPLE))
    return not (signatures.is_text(start) or _LEGACY_TEXT.fullmatch(start))


def _parts_of(files: img_rgb.FourFiles) -> tuple[Place, ...]:
    """The names alone prove nothing: n.R beside n.g may be a script beside a grammar."""
    found = [*map(files.set_name.find, img_rgb.LETTERS)]
    parts = tuple(map(files.set_name.place, filter(None, found)))
    planes = parts[bool(found[0]) :]
    sizes = {each.size if isinstance(each, Member) else os.path.getsize(each) for each in planes}
    is_whole = all(found) or (len(planes), len(sizes)) == (3, 1)
    with suppress(SgiError, OSError):
        if is_whole or (planes and files.attributes(files.path("a"))):
            return parts
    return ()


def is_telling(name: str) -> bool:
    """Whether a file can be taken for something else under this name than under another."""
    return _is_named_as(name, *_IMAGE_SUFFIXES, *_ARCHIVE_SUFFIXES)


def is_named_as_archive(name: str) -> bool:
    return _is_named_as(name, *_ARCHIVE_SUFFIXES)


def _is_named_as(name: str, *suffixes: str) -> bool:
    return compressed.split_suffix(name)[0].lower().endswith(suffixes)


def _is_tar(head: bytes) -> bool:
    """A POSIX or GNU header shows a tar archive even where its checksum is wrong."""
    return is_tar_header(head) or (len(head) == SIZE and head[257:262] == b"ustar")


def is_tar_header(block: bytes) -> bool:
    """Old headers have no magic number, but every header has a checksum."""
    if len(block) != SIZE or not (stated := _TAR_NUMBER.match(block[148:156])):
        return False
    summed = block[:148] + b" " * 8 + block[156:]
    # The tar programs of Sun and NeXT summed signed bytes.
    checksum = int(stated[1], 8)
    return checksum == sum(summed) or checksum == sum(memoryview(summed).cast("b"))
