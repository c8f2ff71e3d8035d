"""Colour-mapped Img files: "SCMI", a version, then sections that each state their length."""

from typing import NamedTuple

import numpy as np

from ...arrays import UINT8, Array
from ...errors import CorruptImageError, LimitError
from ...findings import Finding, damage, note
from ...headers import ImgHeader
from ...kernels.jobs import Geometry
from ...streams.data import Data, InMemory
from ...streams.inputs import CHUNK, Input
from ..raster import Raster
from .fields import FIELDS_SIZE, is_padding, parse_number, parse_size

MAGIC = b"SCMI"
_FIRST_SECTION = 8
_PREFIX_SIZE = 10  # a tag of two letters and a length of eight columns
_MOST_COLORS = 256
_MOST_SECTIONS = 1000  # the format has three, so this only ends an endless stream


class StoredScmi(NamedTuple):
    name: str
    geometry: Geometry
    associated: bytes
    stated_colors: int | None
    palette: Array | None
    pixels: range | None  # the bytes of the pixel section
    notes: tuple[Finding, ...]
    end: int  # of its last section

    def header(self) -> ImgHeader:
        colors = self.stated_colors or (0 if self.palette is None else len(self.palette))
        return ImgHeader(
            "scmi", self.geometry.width, self.geometry.height, 1, colors, self.associated
        )

    @property
    def needed(self) -> int:
        """How much of the file `locate` looks at: the pixels, and the start of any surplus."""
        if self.pixels is None:
            return 0
        end = self.pixels.start + self.geometry.nbytes
        return max(end, min(self.pixels.stop, end + CHUNK))

    def locate(self, data: Data) -> Raster:
        width, height = self.geometry.width, self.geometry.height
        found = []
        if self.palette is None or self.pixels is None:
            lost = "colour map" if self.palette is None else "pixels"
            message = f"the file ends at byte {data.size}, without its {lost}"
            found.append(damage("truncated", message))
        palette = np.zeros((0, 3), UINT8) if self.palette is None else self.palette
        first = data.size if self.pixels is None else self.pixels.start
        end = first + width * height
        if self.pixels is not None and self.pixels.stop != end:
            sizes = f"the pixel section has {len(self.pixels)} bytes for {width}x{height}"
            if self.pixels.stop < end:
                found.append(damage("truncated", sizes))
                # What follows the section must not be taken for pixels.
                data = InMemory(data.name, data.read(0, self.pixels.stop))
            elif not is_padding(data.read(end, min(self.pixels.stop - end, CHUNK))):
                found.append(damage("size-mismatch", sizes))
        notes = self.notes
        if self.stated_colors != len(palette) and not found:
            stated = "blank" if self.stated_colors is None else self.stated_colors
            message = f"the colour count is {stated}; the map has {len(palette)}"
            notes += (note("color-count", message),)
        return Raster(self, data, b"", first, palette, tuple(found), notes)


def parse(source: Input) -> StoredScmi:
    """A section whose length is blank has the one that the attributes imply."""
    name, at = source.name, _FIRST_SECTION
    attributes, width, height, colors = b"", 0, 0, None
    palette = pixels = None
    notes = []
    for _ in range(_MOST_SECTIONS):
        if attributes and palette is not None and pixels is not None:
            break
        prefix = bytes(source.read(at, _PREFIX_SIZE))
        if len(prefix) < _PREFIX_SIZE:
            break
        tag = prefix[:2]
        length = parse_number(name, f"the length of the section at byte {at}", prefix[2:])
        at += _PREFIX_SIZE
        if tag == b"AT" and not attributes:
            length = FIELDS_SIZE if length is None else length
            if source.holds_stated(at + length):
                attributes = bytes(source.read(at, length))
                width, height = parse_size(name, attributes)
                colors = parse_number(name, "the colour count", attributes[8:12])
        elif tag == b"CM" and palette is None:
            length = 3 * (colors or 0) if length is None else length
            entries = bytes(source.read(at, min(length, 3 * _MOST_COLORS)))
            palette = np.frombuffer(entries, UINT8, len(entries) // 3 * 3).reshape(-1, 3)
        elif tag in (b"PD", b"CM") and pixels is None:
            if tag == b"CM":  # as one diagram of the specification has it
                notes.append(note("pixels-tagged-cm", "the pixel section is tagged CM"))
            length = width * height if length is None else length
            pixels = range(at, at + length)
            if not attributes or palette is None:  # Those sections then come after the pixels.
                source.holds_stated(pixels.stop)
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
    return StoredScmi(name, geometry, associated, colors, palette, pixels, tuple(notes), at)
