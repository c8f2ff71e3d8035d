"""Tells from a file's first bytes whether it is an image, an archive or something else."""

import os
from contextlib import closing, suppress
from typing import NamedTuple

from ..errors import SgiError
from ..formats import signatures
from ..formats.detect import MAGICS, open_source
from ..formats.img import names, rgb, scmi
from ..formats.sgi.header import SIZE, SUFFIXES
from ..options import FormatName, ReadSettings
from ..output.targets import PARTIAL_SUFFIX
from ..streams import compressed
from ..streams.inputs import Input
from ..streams.members import Member, siblings_of
from ..streams.opening import PathOrMember, open_path_or_member
from .entries import ArchiveKind, Found, Ignored, Rules
from .listing import readers, zips

_SETTINGS = ReadSettings()
_IMAGE_SUFFIXES = (".rgb", ".rgba", ".bw")  # Hardly anything but an image has one of these.
_TAR_SUFFIXES = (".tar", ".tgz", ".tbz", ".tbz2", ".txz", ".taz", ".tlz", ".tar.lzma")
_LZMA_START = 4096  # bytes, which are enough to give a tar header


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
            return self.as_tar if _is_named_as(name, _TAR_SUFFIXES) else _ZIP
        if not self.ruined_as or os.path.basename(name).startswith("._"):  # That is AppleDouble.
            return self
        return Kind("sgi") if _suffix(name) in self.ruined_as else self


_ZIP = Kind(None, "a ZIP archive", archive="zip")
_TAR = Kind(None, "a tar archive", archive="tar")
_COMPRESSED_TAR = Kind(None, "a compressed tar archive", archive="compressed tar")


def chosen(place: PathOrMember, rules: Rules, *relatives: str) -> Found | Ignored:
    """Decides about a file in a folder or an archive. `relatives` are its paths inside those."""
    if reason := why_unopened(rules, *relatives):
        return Ignored(str(place), reason)
    kind = kind_of(place)
    if not kind.archive and (reason := rules.why_not(*relatives)):
        return Ignored(str(place), reason)
    if kind.format or (kind.may_be_foreign and rules.also_takes and rules.also_takes(place)):
        return Found(place, relatives[0], parts_of(place, kind.format))
    return ignored(str(place), kind, place)


def ignored(name: str, kind: Kind, source: PathOrMember | bytes) -> Ignored:
    foreign = source if kind.may_be_foreign else None
    return Ignored(name, f"the file is {kind.description}", archive=kind.archive, foreign=foreign)


def why_unopened(rules: Rules, *relatives: str) -> str | None:
    """Why the rules leave out a file, whatever it holds."""
    if not rules.include and not rules.exclude:
        return None
    may_be_archive = rules.enters_archives or is_named_as_archive(relatives[0])
    return rules.why_not(*relatives, holds_files=may_be_archive)


def kind_of(place: PathOrMember) -> Kind:
    return _with_its_end(place, kind_of_start(place).named(str(place)))


def archive_kind(path: str, name: str | None = None) -> ArchiveKind | None:
    """`name` is the file's own name, if `path` is a temporary copy."""
    if os.path.isfile(path):
        with (
            suppress(SgiError, OSError),
            closing(open_path_or_member(path, _SETTINGS, True)) as file,
        ):
            return _with_its_end(path, _kind_of_contents(file).named(name or path)).archive
    return None


def kind_of_start(readable: PathOrMember | bytes) -> Kind:
    """What a file is, going by its first bytes alone. `Kind.named` takes its name into account."""
    try:
        with closing(open_source(readable, _SETTINGS, header_only=True)) as source:
            if isinstance(source, rgb.FourFiles):
                return _kind_of_set(source)
            return _kind_of_contents(source)
    except (SgiError, OSError):
        return Kind("sgi")  # It may be an image, and reading it will say what is wrong.


def _kind_of_contents(source: Input) -> Kind:
    # A tar archive starts with a member's name, which can look like any magic number.
    if signatures.is_tar(head := bytes(source.read(0, SIZE))):
        return _TAR
    if head.startswith(zips.MAGICS):
        return _ZIP
    contents = compressed.decompressed(source, _SETTINGS, header_only=True)
    if contents is not source and signatures.is_tar(head := bytes(contents.read(0, SIZE))):
        return _COMPRESSED_TAR
    if head.startswith(MAGICS):
        return Kind("scmi" if head.startswith(scmi.MAGIC) else "sgi")
    is_lzma = contents is source and head.startswith(readers.LZMA_MAGIC)
    if is_lzma and signatures.is_tar(readers.lzma_start(bytes(source.read(0, _LZMA_START)), SIZE)):
        return _COMPRESSED_TAR
    is_plain = contents is source and not is_lzma
    # README.tar can be text. But a damaged bzip2 block can start with the text of any member.
    is_known = signatures.known_kind(head) or (is_plain and signatures.is_text(head))
    as_tar = None if is_known else _TAR if is_plain else _COMPRESSED_TAR
    if contents.fault and not head:
        return Kind("sgi", as_tar=as_tar)
    ruined_as: tuple[str, ...] = () if signatures.signature_of(head) else _IMAGE_SUFFIXES
    if not any(head) or head.startswith(signatures.LFS_POINTER):
        ruined_as = (*_IMAGE_SUFFIXES, ".sgi")
    description = signatures.describe(head)
    return Kind(None, description, may_be_foreign=True, ruined_as=ruined_as, as_tar=as_tar)


def _with_its_end(place: PathOrMember, kind: Kind) -> Kind:
    """A file that starts as no picture does may still end as a zip archive."""
    is_known = not kind.may_be_foreign or kind.description.endswith("image")
    return _ZIP if not is_known and isinstance(place, str) and zips.has_directory(place) else kind


def _kind_of_set(files: rgb.FourFiles) -> Kind:
    """The names alone prove nothing: n.R beside n.g may be a script beside a grammar."""
    attributes, *planes = map(files.set_name.find, names.LETTERS)
    places = [files.set_name.place(plane) for plane in planes if plane]
    sizes = [each.size if isinstance(each, Member) else os.path.getsize(each) for each in places]
    has_planes = len(sizes) == 3 and (len(set(sizes)) == 1 or attributes is not None)
    if has_planes or (sizes and rgb.has_attributes(files)):
        return Kind("img-rgb")
    with closing(open_path_or_member(files.set_name.place(files.name), _SETTINGS, True)) as file:
        if (kind := _kind_of_contents(file)).archive:
            return kind
    return Kind(None, "named like a part of an Img RGB image, but there is no such image")


def parts_of(place: PathOrMember, format: FormatName | None) -> tuple[PathOrMember, ...]:
    if format != "img-rgb":
        return (place,)
    set_name = names.parse(str(place), siblings_of(place) if isinstance(place, Member) else None)
    assert set_name  # Only such a name makes a file Img RGB.
    return tuple(map(set_name.place, filter(None, map(set_name.find, names.LETTERS))))


def is_named_as_image(name: str) -> bool:
    """A guess, for a file whose contents cannot be seen."""
    return _suffix(name) in (*SUFFIXES, ".scmi")


def is_named_as_archive(name: str) -> bool:
    return _is_named_as(name, (".zip", *_TAR_SUFFIXES))


def _is_named_as(name: str, suffixes: tuple[str, ...]) -> bool:
    return compressed.split_suffix(name)[0].lower().endswith(suffixes)


def _suffix(name: str) -> str:
    return os.path.splitext(compressed.split_suffix(name)[0])[1].lower()
