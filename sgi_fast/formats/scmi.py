"""Reads colour-mapped Img files: "SCMI", a version, then sections that each state their length."""

from dataclasses import dataclass

import numpy as np

from ..arrays import UINT8, Array, Bytes
from ..errors import CorruptImageError, LimitError
from ..findings import Finding, damage, note
from ..headers import ImgHeader
from ..kernels.jobs import Geometry
from ..options import ReadSettings
from ..sources.kinds import CHUNK, InMemory, Source
from .raster import Parsed, Raster, undo_text_transfer

MAGIC = b"SCMI"
FIELDS_SIZE = 12  # The attributes are three numbers of four characters, then associated data.
MOST_COLORS = 256
_FIRST_SECTION = 8
_PREFIX_SIZE = 10  # a tag of two letters and a length of eight columns
_MOST_SECTIONS = 1000  # the format has three, so this only ends an endless stream


@dataclass(slots=True)
class ParsedScmi(Parsed):
    associated: bytes
    stated_colors: int | None
    palette: Array | None
    pixels: range | None  # the bytes of the pixel section
    notes: list[Finding]
    end: int  # of its last section

    def header(self) -> ImgHeader:
        colors = self.stated_colors or (0 if self.palette is None else len(self.palette))
        return ImgHeader("scmi", *self.geometry[:3], colors, self.associated)

    def locate(self, settings: ReadSettings, is_last: bool) -> Raster:
        source, pixels, (width, height) = self.source, self.pixels, self.geometry[:2]
        palette = np.zeros((0, 3), UINT8) if self.palette is None else self.palette
        first = source.size if pixels is None else pixels.start
        raster = Raster(self, source, first, self.end, b"", palette, notes=self.notes)
        if self.palette is None or pixels is None:
            lost = "colour map" if self.palette is None else "pixels"
            cut = f"the file ends at byte {source.size}, without its {lost}"
            raster.damage.append(damage("truncated", cut))
        source.expect(end := first + width * height)
        source.holds(end)
        if pixels is not None and pixels.stop != end:
            sizes = f"the pixel section has {len(pixels)} bytes for {width}x{height}"
            if pixels.stop < end:
                raster.damage.append(damage("truncated", sizes))
                # What follows the section must not be taken for pixels.
                raster.source = InMemory(self.name, source.read(0, pixels.stop))
            elif not is_padding(source.read(end, min(pixels.stop - end, CHUNK))):
                raster.damage.append(damage("size-mismatch", sizes))
            else:
                self.notes.append(note("trailing-bytes", sizes))
        if raster.damage:
            return raster
        if self.stated_colors != len(palette):
            message = f"the colour count is {self.stated_colors or 0}; the map has {len(palette)}"
            self.notes.append(note("color-count", message))
        return undo_text_transfer(raster)


def parse(source: Source) -> ParsedScmi:
    """A section whose length is blank has the one that the attributes imply."""
    name, at = source.name, _FIRST_SECTION
    attributes, width, height, colors = b"", 0, 0, None
    palette = pixels = None
    notes = []
    for _ in range(_MOST_SECTIONS):
        is_complete = attributes and palette is not None and pixels is not None
        if is_complete or len(prefix := bytes(source.read(at, _PREFIX_SIZE))) < _PREFIX_SIZE:
            break
        tag = prefix[:2]
        length = _number(name, f"the length of the section at byte {at}", prefix[2:])
        at += _PREFIX_SIZE
        if tag == b"AT" and not attributes:
            length = FIELDS_SIZE if length is None else length
            source.expect(at + length)
            if source.holds(at + length):
                attributes = bytes(source.read(at, length))
                width, height = parse_size(name, attributes)
                colors = _number(name, "the colour count", attributes[8:12])
        elif tag == b"CM" and palette is None:
            length = 3 * (colors or 0) if length is None else length
            entries = bytes(source.read(at, min(length, 3 * MOST_COLORS)))
            palette = np.frombuffer(entries, UINT8, len(entries) // 3 * 3).reshape(-1, 3)
        elif tag in (b"PD", b"CM") and pixels is None:
            if tag == b"CM":  # as one diagram of the specification has it
                notes.append(note("pixels-tagged-cm", "the pixel section is tagged CM"))
            length = width * height if length is None else length
            pixels = range(at, at + length)
            source.expect(pixels.stop)  # The other sections may come after the pixels.
        else:
            message = f"a section tagged {tag.decode('latin-1')!a} is skipped"
            notes.append(note("unknown-section", message))
        at += length or 0
    else:
        raise LimitError(f"{name}: the file passes the limit of {_MOST_SECTIONS} sections.")
    if not attributes:
        raise CorruptImageError(
            f"{name}: truncated: the file ends at byte {source.size}, "
            "before the end of its attributes."
        )
    geometry, associated = Geometry(width, height, 1, colors="file"), attributes[FIELDS_SIZE:]
    return ParsedScmi(name, source, geometry, associated, colors, palette, pixels, notes, at)


def parse_size(name: str, attributes: bytes) -> tuple[int, int]:
    width = _number(name, "the width, in columns 1 to 4 of the attributes,", attributes[:4])
    height = _number(name, "the height, in columns 5 to 8 of the attributes,", attributes[4:8])
    if not width or not height:
        raise CorruptImageError(
            f"{name}: the attributes give no {'height' if width else 'width'}: "
            "width and height take four columns each."
        )
    return width, height


def _number(name: str, what: str, field: bytes) -> int | None:
    """Reads a number that is justified to the left or to the right. A blank field gives None."""
    digits = field.strip(b" \t\r\n\0")
    if digits and not digits.isdigit():
        raise CorruptImageError(f"{name}: {what} is {field.decode('latin-1')!r}, not a number.")
    return int(digits) if digits else None


def is_padding(surplus: Bytes) -> bool:
    """Whether these are only bytes that transfers, tapes and editors add to the end of a file."""
    return not bytes(surplus).strip(b"\0\x1a\r\n")
