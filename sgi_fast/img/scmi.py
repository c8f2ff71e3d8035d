"""Colour-mapped Img files: "SCMI", a version, then sections that each state their length."""

from collections.abc import Iterator

import numpy as np

from ..arrays import UINT8, Array
from ..errors import CorruptImageError, LimitError, SgiError
from ..findings import Finding, damage, note
from ..kernels import Kernels
from ..raster import Raster
from ..streams.sources import CHUNK, MemorySource, Source
from .header import FIELDS_SIZE, ImgHeader, check_size, is_padding, parse_number, parse_size

MAGIC = b"SCMI"
_FIRST_SECTION = 8
_PREFIX_SIZE = 10  # a tag of two letters and a length of eight columns
_MOST_LENGTH = 10**8 - 1
_MOST_COLORS = 256
_MOST_SECTIONS = 1000  # the format has three, so this only ends an endless stream


class _Shortened(MemorySource):
    def __init__(self, source: Source, size: int) -> None:
        super().__init__(source.name, source.read(0, size))
        self.whole = source

    def close(self) -> None:
        self.whole.close()


class ScmiRaster(Raster):
    channels = 1
    indexed = True

    def __init__(self, source: Source) -> None:
        self.source, self.damage = source, []
        self.oddities: list[Finding] = []
        self.attributes = b""
        self.colors: int | None = None
        self.pixels: range | None = None
        self._read_sections()
        if not self.attributes:
            raise CorruptImageError(
                f"{source.name}: truncated: the file ends at byte {source.size}, "
                "before the end of its attributes."
            )
        if self.palette is None or self.pixels is None:
            lost = "colour map" if self.palette is None else "pixels"
            message = f"truncated: the file ends at byte {source.size}, without its {lost}"
            self.damage.append(damage("truncated", message))
        if self.palette is None:
            self.palette = np.zeros((0, 3), UINT8)
        self.first_byte = self.pixels.start if self.pixels is not None else source.size

    def _read_sections(self) -> None:
        source, at = self.source, _FIRST_SECTION
        for _ in range(_MOST_SECTIONS):
            if self.attributes and self.palette is not None and self.pixels is not None:
                return
            prefix = source.read(at, _PREFIX_SIZE)
            if len(prefix) < _PREFIX_SIZE:
                return
            length = parse_number(
                source.name, f"the length of the section at byte {at}", prefix[2:]
            )
            at += _PREFIX_SIZE
            at += self._take_section(prefix[:2], at, length)
        raise LimitError(f"{source.name}: the file passes the limit of {_MOST_SECTIONS} sections.")

    def _take_section(self, tag: bytes, at: int, length: int | None) -> int:
        """Returns the section's length. Where that is blank, the attributes imply it."""
        if tag == b"AT" and not self.attributes:
            length = FIELDS_SIZE if length is None else length
            self.source.expect(at + length)
            if self.source.holds(at + length):
                self.attributes = self.source.read(at, length)
                name = self.source.name
                self.width, self.height = parse_size(name, self.attributes)
                self.colors = parse_number(name, "the colour count", self.attributes[8:12])
        elif tag == b"CM" and self.palette is None:
            length = 3 * (self.colors or 0) if length is None else length
            entries = self.source.read(at, min(length, 3 * _MOST_COLORS))
            self.palette = np.frombuffer(entries, UINT8, len(entries) // 3 * 3).reshape(-1, 3)
        elif tag in (b"PD", b"CM") and self.pixels is None:
            if tag == b"CM":  # as one diagram of the specification has it
                self.oddities.append(note("pixels-tagged-cm", "the pixel section is tagged CM"))
            if length is None:
                length = self.width * self.height if self.attributes else 0
            self.pixels = range(at, at + length)
            self.source.expect(at + length)
        else:
            message = f"a section tagged {tag.decode('latin-1')!a} is skipped"
            self.oddities.append(note("unknown-section", message))
        return length or 0

    def header(self) -> ImgHeader:
        assert self.palette is not None
        colors = self.colors or len(self.palette)
        return ImgHeader("scmi", self.width, self.height, 1, colors, self.attributes[FIELDS_SIZE:])

    def locate_rows(self) -> None:
        super().locate_rows()
        needed, source = self.width * self.height, self.source
        if self.pixels is None or len(self.pixels) == needed:
            return
        sizes = f"the pixel section has {len(self.pixels)} bytes for {self.width}x{self.height}"
        if len(self.pixels) < needed:
            self.damage.append(damage("truncated", f"truncated: {sizes}"))
            # What follows the section must not be taken for pixels.
            self.source = _Shortened(source, self.pixels.stop)
            return
        surplus = source.read(self.first_byte + needed, min(len(self.pixels) - needed, CHUNK))
        if not is_padding(surplus):
            self.damage.append(damage("size-mismatch", sizes))

    def notes(self, kernels: Kernels) -> Iterator[Finding]:
        assert self.palette is not None
        yield from self.oddities
        if self.colors != len(self.palette) and not self.damage:
            stated = "blank" if self.colors is None else self.colors
            yield note(
                "color-count", f"the colour count is {stated}; the map has {len(self.palette)}"
            )
        end = self.first_byte + self.width * self.height
        if not self.damage and self.source.holds(end + 1):
            yield note("trailing-bytes", f"more bytes follow the pixels, which end at byte {end}")


def encode(name: str, image: Array, palette: Array | None, associated: bytes) -> bytes:
    """`image` is (height, width, channels) of uint8: indices into `palette`, or else colours."""
    height, width, channels = image.shape
    check_size(name, width, height)
    if channels not in ((1, 3) if palette is None else (1,)):
        wanted = "grey or RGB" if palette is None else "one channel of indices with palette="
        raise SgiError(f"{name}: SCMI takes {wanted}, and the image has {channels} channels.")
    indices, palette = _indexed(image) if palette is None else (image, palette)
    if len(palette) > _MOST_COLORS:
        raise LimitError(
            f"{name}: there are {len(palette)} colours, and SCMI holds {_MOST_COLORS}."
        )
    if (highest := int(indices.max())) >= len(palette):
        raise SgiError(f"{name}: index {highest} is past the palette of {len(palette)} colours.")
    if FIELDS_SIZE + len(associated) > _MOST_LENGTH:
        raise LimitError(f"{name}: {len(associated)} bytes of associated data do not fit in SCMI.")

    # netpbm skips a field's leading blanks and takes four digits, so it reads on into the next.
    misread = width < 1000 <= height or associated[:1].isdigit()
    fields = (b"%-4d%-4d%-4d" if misread else b"%4d%4d%4d") % (width, height, len(palette))
    sections = {
        b"AT": fields + associated,
        b"CM": palette.tobytes(),
        b"PD": indices.astype(UINT8, copy=False).tobytes(),
    }
    body = (b"%b%8d%b" % (tag, len(data), data) for tag, data in sections.items())
    return b"".join((MAGIC, b"   1", *body))


def _indexed(image: Array) -> tuple[Array, Array]:
    """The image as indices into its own distinct colours."""
    red, green, blue = np.broadcast_to(image, (*image.shape[:2], 3)).transpose(2, 0, 1)
    packed = red.astype(np.uint32) << 16 | green.astype(np.uint32) << 8 | blue
    colors = np.unique(packed)
    palette = np.stack([colors >> 16, colors >> 8, colors], axis=1).astype(UINT8)
    return np.searchsorted(colors, packed), palette
