"""One image, from its source to its target."""

import copy
import sys
from dataclasses import dataclass
from typing import Any

from ..arrays import Array, full_scale
from ..decoding import stages
from ..errors import CorruptImageError, UnknownFormatError
from ..formats.sgi.header import MOST_NAME
from ..headers import Colormap, ImgHeader, SgiHeader
from ..options import ReadSettings
from ..reading import parsed, read_header, read_palette
from ..streams import targets, wrappers
from ..writing import encode, imwrite
from . import foreign_input, outputs
from .inputs import Input
from .terminal import as_flags, complain


@dataclass
class Conversion:
    format: outputs.Format
    reading: ReadSettings
    writing: dict[str, Any]
    layout: str  # of NPY files, both ways

    def read(self, source: Input) -> tuple[Array, dict[str, Any]]:
        """The pixels, and the writing options that carry the source's own header over."""
        settings = self.reading
        try:
            header = _header_if_intact(source)
            if self._keeps_palette(header):
                settings = copy.copy(settings)
                settings.raw = True
            image, warning = _read_image(source.open(), settings)
        except UnknownFormatError:
            foreign = foreign_input.read(source, settings, self.layout)
            if foreign is None:
                raise
            return self._with_options(foreign), {}
        if warning:
            complain(f"warning: {as_flags(source.name, str(warning))}")
        return image, self._carried(source, header, image)

    def write(self, image: Array, carried: dict[str, Any], target: str) -> None:
        format = self.format
        options: Any = {**carried, **self.writing, "format": format.name}
        if not format.is_ours:
            data = outputs.encode_foreign(image, format, self.layout)
        elif target == "-":
            data = wrappers.wrap(encode(image, **options), wrappers.split_suffix(format.suffix)[1])
        else:
            imwrite(target, image, **options)
            return
        if target == "-":
            targets.write_stream(sys.stdout.buffer, data)
        else:
            targets.write_files({target: data})

    @property
    def _keeps_colors(self) -> bool:
        settings = self.reading
        return not (settings.mode or settings.channels) and settings.dtype is None

    def _keeps_palette(self, header: SgiHeader | ImgHeader | None) -> bool:
        """SCMI to SCMI keeps its indices. A damaged file may lack a palette to keep."""
        both = header is not None and header.format == self.format.name == "scmi"
        return both and self._keeps_colors and self.reading.errors != "salvage"

    def _with_options(self, image: Array) -> Array:
        """Applies the reading options to another format's pixels, by reading them as ours."""
        settings = self.reading
        changes = settings.rows, settings.columns, settings.origin, settings.levels, settings.alpha
        if self._keeps_colors and changes == (None, None, "top", "keep", "keep"):
            return image[:, :, 0] if image.shape[2:] == (1,) else image
        return _read_image(encode(image, compression="none"), settings)[0]

    def _carried(
        self, source: Input, header: SgiHeader | ImgHeader | None, image: Array
    ) -> dict[str, Any]:
        carried: dict[str, Any] = {}
        if isinstance(header, ImgHeader) and self.format.name in ("scmi", "img-rgb"):
            carried["associated"] = header.associated
            if self._keeps_palette(header):
                carried["palette"] = read_palette(source.open())
        if isinstance(header, SgiHeader) and self.format.name == "sgi":
            carried["name"] = header.name.encode()[:MOST_NAME].decode(errors="ignore")
            stored = image.ndim == 2 and header.channels == 1 and self._keeps_colors
            if stored and (header.colormap != Colormap.COLORMAP or header.width == 4):
                carried["colormap"] = header.colormap
            # A range that the samples respect may be netpbm's maxval, which gives their scale.
            unscaled = self.reading.levels == "keep" and image.dtype == header.dtype
            if unscaled and 0 < image.max() <= header.pixmax <= full_scale(image.dtype):
                carried["pixmax"] = header.pixmax
        return carried


def _read_image(source: Any, settings: ReadSettings) -> tuple[Array, Warning | None]:
    with parsed(source, settings) as heading:
        return stages.decode(heading, settings)


def _header_if_intact(source: Input) -> SgiHeader | ImgHeader | None:
    try:
        return read_header(source.open())
    except CorruptImageError:  # reading the pixels says so, or salvages them
        return None
