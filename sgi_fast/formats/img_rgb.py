"""Reads Img RGB images, which have four files: NAME.a for the attributes, and a plane for each
colour in NAME.r, NAME.g and NAME.b. Each name may also end in a compression suffix, such as .Z."""

import codecs
import errno
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..arrays import Bytes
from ..errors import CorruptImageError, LimitError, SgiError
from ..findings import Finding, damage, note, worded
from ..headers import ImgHeader
from ..kernels.jobs import Geometry
from ..options import ReadSettings
from ..sources import Place, open_source
from ..sources.compressed import SUFFIXES, decompressed, split_suffix
from ..sources.kinds import PIECE, SLACK, Source
from ..sources.members import Member
from .raster import Parsed, Raster, undo_text_transfer
from .scmi import FIELDS_SIZE, is_padding, parse_size

LETTERS = "argb"
# The last two characters that such a name can have. Checking them rules out most paths quickly.
ENDINGS = set(".a .A .r .R .g .G .b .B .z .Z gz gZ Gz GZ z2 Z2 xz xZ Xz XZ".split())  # noqa: SIM905
LINE_ENDS = b"\r\n\x1a"  # 1A is the end-of-file mark of DOS editors
# An RGB image does not use the colour count. We write this word in that field to say that a final
# line end is part of the associated data, and was not added by an editor.
VERBATIM = b"KEEP"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class SetName(NamedTuple):
    stem: str  # includes the dot before the letter
    letter: str
    suffix: str
    places: Mapping[str, Place] | None = None  # by name, if the files are not at their own paths

    def place(self, name: str) -> Place:
        return self.places[name] if self.places else name

    def sibling(self, letter: str) -> str:
        """The name of another file of the image, with the same case and compression suffix."""
        return self.stem + (letter.upper() if self.letter.isupper() else letter) + self.suffix

    def spellings(self, letter: str) -> Iterator[str]:
        """The existing files for this letter, in either case and with any compression suffix.

        The most likely name comes first.
        """
        letters = (letter.upper(), letter) if self.letter.isupper() else (letter, letter.upper())
        suffixes = dict.fromkeys((self.suffix, "", ".Z", *SUFFIXES, *map(str.upper, SUFFIXES)))
        names = (self.stem + cased + suffix for cased in letters for suffix in suffixes)
        return filter(os.path.isfile if self.places is None else self.places.__contains__, names)

    def find(self, letter: str) -> str | None:
        return next(self.spellings(letter), None)


def set_name_of(path: str, places: Mapping[str, Place] | None = None) -> SetName | None:
    plain, suffix = split_suffix(path)
    if plain[-2:-1] == "." and plain[-1].lower() in LETTERS:
        return SetName(plain[:-1], plain[-1], suffix, places)
    return None


class FourFiles(Source):
    """Opens the files of one image as they are needed, and closes them all."""

    def __init__(self, name: str, set_name: SetName, settings: ReadSettings) -> None:
        self.name, self.set_name, self.settings = name, set_name, settings

    def open(self, path: str, plain_size: int | None = None) -> Source:
        """A plane has no header, so its first pixels may look like those of a compressed file."""
        file = open_source(place := self.set_name.place(path), self.settings)
        self.owned += (file,)
        size = place.size if isinstance(place, Member) else file.size
        is_plain = size == plain_size and not split_suffix(path)[1]
        return file if is_plain else decompressed(file, self.settings)

    def path(self, letter: str) -> str:
        if path := self.set_name.find(letter):
            return path
        message = "No such file, compressed or plain, to complete the Img RGB image"
        missing = self.set_name._replace(suffix="").sibling(letter)
        raise FileNotFoundError(errno.ENOENT, message, missing)

    def parse(self) -> "ParsedRgb":
        geometry, associated, notes = self.attributes(self.path("a"))
        return ParsedRgb(self.name, self, geometry, associated, [*map(self.path, "rgb")], notes)

    def attributes(self, path: str) -> tuple[Geometry, bytes, list[Finding]]:
        file = self.open(path)
        data = bytes(file.read(0, SLACK))
        if len(data) == SLACK:
            raise LimitError(f"{path}: attributes have a limit of {SLACK:,} bytes.")
        if file.fault:
            raise CorruptImageError(f"{path}: {worded(file.fault)}.")
        data, notes = _as_typed(data)
        if re.match(rb"([ \d]\0){4}|(\0[ \d]){4}", data):
            raise CorruptImageError(f"{path}: UTF-16 with no byte-order mark. Save it as UTF-8.")
        return Geometry(*parse_size(path, data), 3), data[FIELDS_SIZE:], notes

    def plane(self, path: str, geometry: Geometry) -> tuple[Source, list[Finding]]:
        """Reads and checks one of the three files that hold the pixels."""
        size, name = geometry.width * geometry.height, os.path.basename(path)
        plane = self.open(path, size)
        plane.expect(size)
        surplus = plane.read(size, PIECE)
        plane.finish()
        raster = undo_text_transfer(Raster(Parsed(name, plane, geometry), plane, 0, size))
        found = [
            replace(f, message=f"{f.message} in {name}") for f in (plane.fault, *raster.damage) if f
        ]
        needed = f"the {size} bytes that {geometry.width}x{geometry.height} needs"
        if plane.size < size:
            found.append(damage("truncated", f"{name} has {plane.size} of {needed}"))
        elif not is_padding(surplus):
            found.append(damage("size-mismatch", f"{name} has more than {needed}"))
        elif surplus:
            found.append(note("trailing-bytes", f"padding follows the pixels of {name}"))
        if plane.compression:
            found.append(note("wrapped", f"a plane is compressed with {plane.compression}"))
        return raster.source, found


def is_plane_of(set_name: SetName, attribute_path: str, path: str) -> bool:
    """Whether the attributes parse and the file has their size. A name alone proves nothing."""
    with FourFiles(path, set_name, ReadSettings(max_bytes=1 << 30)) as files:
        try:
            findings = files.plane(path, files.attributes(attribute_path)[0])[1]
        except (SgiError, PermissionError):
            return False
    return all(finding.severity == "note" for finding in findings)


@dataclass(slots=True)
class ParsedRgb(Parsed):
    source: FourFiles
    associated: bytes
    paths: list[str]  # of the planes
    notes: list[Finding]

    def header(self) -> ImgHeader:
        return ImgHeader("img-rgb", *self.geometry[:3], 0, self.associated)

    def locate(self, settings: ReadSettings, is_last: bool) -> Raster:
        planes = [self.source.plane(path, self.geometry) for path in self.paths]
        found = [*self.notes, *(finding for _, findings in planes for finding in findings)]
        joined = _Planes(self.name, [plane for plane, _ in planes], self.geometry.nbytes)
        harm = [each for each in found if each.severity == "damage"]
        notes = [each for each in dict.fromkeys(found) if each not in harm]
        return Raster(self, joined, 0, joined.size, damage=harm, notes=notes)


class _Planes(Source):
    """The three planes end to end. A plane that is too short ends in black."""

    def __init__(self, name: str, planes: list[Source], size: int) -> None:
        self.name, self.planes, self.size = name, planes, size

    def read(self, offset: int, size: int) -> Bytes:
        if not size or offset >= self.size:
            return b""
        channel, start = divmod(offset, area := self.size // 3)
        piece = self.planes[channel].read(start, count := min(size, area - start))
        return bytes(piece).ljust(count, b"\0") + self.read(offset + count, size - count)


def _as_typed(data: bytes) -> tuple[bytes, list[Finding]]:
    """People write `.a` files by hand, so this undoes an editor's encoding and line ends."""
    notes = []
    if encoding := next((name for mark, name in _MARKS.items() if data.startswith(mark)), None):
        data = data.decode(encoding, "replace").encode()
        notes.append(note("attributes-encoding", f"the attribute file is saved as {encoding}"))
    if data[8:FIELDS_SIZE] == VERBATIM:
        return data, notes
    cleaned = data.strip(LINE_ENDS)
    # If the first line is shorter than the three fields, associated data starts on the next line.
    if short := re.match(rb"([^\r\n]{0,11})(?:\r\n?|\n)", cleaned):
        cleaned = short[1].ljust(FIELDS_SIZE) + cleaned[short.end() :]
    if cleaned != data:
        notes.append(note("attributes-line-end", "the attribute file has an editor's line end"))
    return cleaned, notes
